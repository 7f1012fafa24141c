"""Simultaneous and seemingly unrelated equations."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.sample import Sample, build_sample
from panelcraft.data.specification import Names
from panelcraft.errors import (
    IdentificationError,
    InputError,
    check_choice,
    check_count,
    check_flag,
    counted,
    listing,
    warn,
)
from panelcraft.inference.covariances.base import IID, CovarianceMethod, NeededColumns
from panelcraft.inference.estimate import Covariance
from panelcraft.inference.joint import Joint
from panelcraft.inference.regression import Regression
from panelcraft.models.base import Estimator, dropped_columns
from panelcraft.models.references import idle_reference_cautions, redundant_references
from panelcraft.models.systems.fiml import fiml
from panelcraft.models.systems.identification import Identification
from panelcraft.models.systems.methods import Problem, SystemFit, indirect_least_squares
from panelcraft.models.systems.result import (
    EquationPredictors,
    SystemModel,
    SystemResult,
    SystemRows,
    effects_by_equation,
    equation_table,
)
from panelcraft.models.systems.specification import Layout, Written
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.least_squares import Solution, least_squares
from panelcraft.numerics.transform import Transformed, within_transform
from panelcraft.parts import Deferred, Unavailable
from panelcraft.resampling.refit import rebuilt_sample
from panelcraft.resampling.resamplers import Refit
from panelcraft.resampling.wild import WildScores
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.fit import Fit, RowData
from panelcraft.results.sample_facts import Dropped, SampleFacts

_TITLES = {
    "ols": "OLS, equation by equation",
    "ils": "Indirect least squares",
    "2sls": "2SLS, equation by equation",
    "liml": "LIML, equation by equation",
    "sur": "Seemingly unrelated regressions",
    "3sls": "Three-stage least squares",
    "fiml": "Full-information maximum likelihood",
}
_WITHOUT_INSTRUMENTS = ("ols", "sur")
_MOST_ITERATIONS = 10_000_000
_BY_EQUATION = Unavailable("this needs the residuals of one equation, and a system has several")
_NOTABLE_SHARE = 0.05  # of the observations, used up by absorbed effects


class System(Estimator[SystemResult]):
    """Equations that share one sample and one set of instruments. Coefficients are named `equation:term`.

    Parameters
    ----------
    equations
        Formulas by name. They may list effects after "|", the same in all.
    instruments
        The exogenous variables, such as "z1 + z2"; an intercept is added. Every other variable is then endogenous.
        Without it, only the left-hand sides are.
    identities
        Such as ["gnp = consump + invest + govExp"].
    method
        "ols", "ils", "2sls" or "liml", equation by equation; or "sur", "3sls" or "fiml".
    iterate
        For "sur" and "3sls": update the residual covariance until the estimates settle.
    effects
        To absorb in every equation, as in `FixedEffects`.
    debiased
        Divide the residual covariance by n - K, with absorbed effects counted, and not by n.
    """

    _result = SystemResult
    _takes_effects = True

    def __init__(
        self,
        equations: Mapping[str, str],
        data: Any,
        *,
        instruments: Names | None = None,
        identities: Names | None = None,
        method: str = "3sls",
        iterate: bool = False,
        effects: Names | None = None,
        debiased: bool = False,
        max_iterations: int = 1000,
        weights: str | None = None,
        frequency: str | None = None,
        context: Context | None = None,
    ) -> None:
        self._written = Written.of(equations, instruments, identities, context)
        super().__init__(self._written.union, data, context, weights=weights, frequency=frequency)
        check_choice("method", method, _TITLES)
        check_flag("iterate", iterate)
        check_flag("debiased", debiased)
        if iterate and method not in ("sur", "3sls"):
            raise InputError(f"iterate=True is for 'sur' and '3sls', not method={method!r}")
        if effects is not None:
            if self._specification.formula.effects:
                raise InputError("the formulas list their own effects; leave out effects=")
            self._specification = self._specification.with_effects(effects)
        self._method, self._iterate, self._debiased = method, iterate, debiased
        self._max_iterations = check_count("max_iterations", max_iterations, 1)
        if max_iterations > _MOST_ITERATIONS:
            raise InputError(
                f"max_iterations={max_iterations:,} is over the limit of {_MOST_ITERATIONS:,}; a system that has not "
                "settled in thousands will not"
            )

    def __repr__(self) -> str:
        return f"System({listing(self._written.equations, 20)}, method={self._method!r})"

    def identification(self) -> pd.DataFrame:
        """The order and rank conditions of each equation, without estimating.

        The rank condition is checked in the sample and, if the system is complete, on its structure too.
        """
        return self._prepare(self._sample(NeededColumns()), True)[-1].table()

    def _sample(self, needed: NeededColumns) -> Sample:
        specification = replace(self._specification, number_columns=needed.numbers)
        return build_sample(specification, needed.ids, design_of=self._written.design)

    def _prepare(self, sample: Sample, is_instrumented: bool) -> tuple[Transformed, Layout, list[str], Identification]:
        data, layout = within_transform(sample), self._written.layout(sample.design)
        if layout.doubtful and is_instrumented:
            raise InputError(
                f"{listing(sample.design.names[j] for j in layout.doubtful)} depends on a left-hand side, so it cannot "
                "be assumed exogenous; list the exogenous variables with instruments="
            )
        regressors, cautions = {}, []
        for name, wanted in layout.regressors.items():
            redundant = redundant_references(data, sample.design, wanted)
            regressors[name] = [j for j in wanted if j not in redundant]
            cautions += idle_reference_cautions(sample.design, wanted, redundant)
        unused = set().union(*layout.regressors.values()).difference(*regressors.values())
        layout = replace(layout, regressors=regressors, endogenous=[j for j in layout.endogenous if j not in unused])
        return data, layout, cautions, Identification.of(sample, data, layout)

    def _fit(self, sample: Sample, cov: CovarianceMethod) -> Fit:
        is_instrumented = self._method not in _WITHOUT_INSTRUMENTS
        data, layout, cautions, identification = self._prepare(sample, is_instrumented)
        structure, names, nobs = identification.structure, sample.design.names, sample.rows.nobs
        if is_instrumented:
            self._check_method(identification, names, nobs - data.rank)
        kappas = {
            name: equation.liml_kappa() if self._method == "liml" else 1.0
            for name, equation in identification.equations.items()
        }
        solutions = [
            _in_order(equation.solve(kappas[name]), own)
            if is_instrumented
            else least_squares(data, own, equation.outcome)
            for (name, equation), own in zip(identification.equations.items(), structure.regressors, strict=True)
        ]
        first = [Regression(data, sample.rows, solution) for solution in solutions]
        divisors = np.array([regression.df_resid if self._debiased else nobs for regression in first], dtype=float)
        fit, loglik = self._estimate(Problem(structure, list(kappas), divisors), identification, solutions, nobs)

        residuals, owners = structure.residuals(fit.params), np.array(structure.owners)
        regressions = {
            name: replace(
                regression,
                solution=replace(
                    regression.solution,
                    params=fit.params[owners == g],
                    rss=equation.rss(-residuals[equation.regressors, g]),
                ),
            )
            for g, (regression, (name, equation)) in enumerate(
                zip(first, identification.equations.items(), strict=True)
            )
        }
        adjustment = "Sigma divides by " + ("sqrt((n-K_g)(n-K_h))" if self._debiased else "n")
        own = Covariance(
            fit.core, fit.frame, divisors.min() if self._debiased else math.inf, "classical (iid)", adjustment
        )
        joint = Joint(max(first, key=lambda regression: regression.parameters), residuals, fit.loadings, own)
        dropped: dict[str, str] = {}
        for (name, wanted), kept in zip(layout.regressors.items(), structure.regressors, strict=True):
            dropped |= dropped_columns(
                data, [f"{name}:{term}" for term in names], wanted, kept, "absorbed by the effects"
            )
        designs = {
            name: replace(sample.design, formula=formula, exogenous=layout.regressors[name])
            for name, formula in self._written.equations.items()
        }
        model = SystemModel(
            designs=designs,
            whole_design=sample.design,
            identities=tuple(layout.identities),
            structure=structure,
            sigma=fit.sigma,
            kappas=kappas if self._method == "liml" else None,
            identification=identification.table(),
            is_instrumented=is_instrumented,
            is_debiased=self._debiased,
            iterations=fit.iterations,
            loglik=loglik,
            equation_table=Deferred(equation_table, designs, regressions),
            effects=Deferred(effects_by_equation, regressions),
        )
        terms = tuple(
            f"{name}:{names[j]}" for name, kept in zip(kappas, structure.regressors, strict=True) for j in kept
        )
        refit = Refit(sample.rows, partial(rebuilt_sample, sample.design, joint.widest), self._refitter(IID()))
        wild = WildScores(joint, fit.params)
        return Fit(
            title=f"{_TITLES[self._method]}, iterated" if self._iterate else _TITLES[self._method],
            coefficients=Coefficients(terms, fit.params, cov.compute(joint, terms)),
            sample=SampleFacts.of(sample.rows, joint.df_resid, Dropped(dict(sample.dropped_rows), dropped), data),
            design=None,
            predictor=Deferred(EquationPredictors.of, designs, regressions),
            rows=RowData(sample.rows, _BY_EQUATION, joint, refit, wild, (SystemRows(regressions, joint),)),
            parts=(model,),
            notes=(*dict.fromkeys(cautions), *self._effects_note(data.rank / nobs, cov)),
        )

    def _check_method(self, identification: Identification, names: list[str], free_rows: int) -> None:
        identification.require(names)
        structure = identification.structure
        for name, equation in identification.equations.items():
            if len(equation.all_instruments) >= free_rows:
                raise InputError(
                    "the instruments and effects fit every row exactly, which would give OLS; use fewer instruments"
                )
            if self._method == "ils" and (spare := len(equation.instruments) - len(equation.endogenous)):
                raise InputError(
                    f"indirect least squares needs exactly identified equations, but {name!r} has "
                    f"{counted(spare, 'instrument')} to spare; use method='2sls'"
                )
        if self._method == "fiml" and identification.shortfalls is None:
            count = len(structure.outcomes) + structure.identities.shape[1]
            raise IdentificationError(
                f"FIML needs a complete system, but {counted(count, 'equation')}, identities included, cannot "
                "determine "
                f"the {len(structure.endogenous)} endogenous variables "
                f"({listing((names[j] for j in structure.endogenous), 12)}); "
                "add identities=, or use method='3sls'"
            )

    def _estimate(
        self, problem: Problem, identification: Identification, solutions: list[Solution], nobs: int
    ) -> tuple[SystemFit, float | None]:
        structure, equations = problem.structure, identification.equations.values()
        fit = problem.one_by_one(solutions)
        if self._method == "ils":
            pairs = zip(equations, structure.regressors, strict=True)
            return replace(
                fit,
                params=np.concatenate([indirect_least_squares(eq)[_order(eq.regressors, own)] for eq, own in pairs]),
            ), None
        if self._method not in ("sur", "3sls", "fiml"):
            return fit, None
        instruments = np.eye(len(structure.factor.noise))[:, structure.columns]
        if self._method != "sur":
            instruments = np.hstack(
                [_projections(eq, own) for eq, own in zip(equations, structure.regressors, strict=True)]
            )
        if self._iterate:
            return problem.iterated_gls(instruments, fit.params, self._max_iterations), None
        fit = problem.gls(instruments, fit.params)
        if self._method != "fiml":
            return fit, None
        return fiml(problem, fit, nobs, self._max_iterations)

    def _effects_note(self, share: float, cov: CovarianceMethod) -> tuple[str, ...]:
        if self._debiased or share < _NOTABLE_SHARE or cov != IID():
            return ()
        note = (
            f"The effects use up {share:.0%} of the observations but the residual covariance divides by n, so "
            "classical "
            f"errors are {1 - math.sqrt(1 - share):.0%} too small; use debiased=True or cluster=."
        )
        warn(note)
        return (note,)


def _order(solved: list[int], written: list[int]) -> list[int]:
    return [solved.index(j) for j in written]


def _in_order(solution: Solution, written: list[int]) -> Solution:
    """With the coefficients as the formula has them, and not the exogenous ones first."""
    order = _order(solution.regressors, written)
    return replace(solution, regressors=written, params=solution.params[order], frame=solution.frame[:, order])


def _projections(equation: Equation, written: list[int]) -> Floats:
    own = np.eye(len(equation.factor.noise))[:, equation.exogenous]
    return np.hstack([own, equation.first_stage[:, :-1]])[:, _order(equation.regressors, written)]
