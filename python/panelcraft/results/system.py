"""The result of a system of equations."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.design import Design
from panelcraft.data.rows import Rows
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError, check_choice
from panelcraft.inference.covariance import covariance_of
from panelcraft.inference.estimate import Covariance
from panelcraft.inference.joint import Joint, block_loadings
from panelcraft.inference.regression import Regression
from panelcraft.inference.resampling.refit import rebuilt_sample
from panelcraft.numerics.least_squares import least_squares, null_combinations
from panelcraft.numerics.structure import Structure
from panelcraft.report.document import Fact, Grid
from panelcraft.report.plots import rows as row_plots
from panelcraft.report.plots.canvas import Plots
from panelcraft.report.selection import Patterns
from panelcraft.results.base import Dropped, Result
from panelcraft.results.goodness import goodness_of
from panelcraft.results.holding import HoldingResult
from panelcraft.results.prediction import Predictor
from panelcraft.results.recovered import recovered_effects
from panelcraft.results.sample_facts import sample_facts
from panelcraft.results.tabulated import plotted_terms


@dataclass(frozen=True, eq=False)
class SystemRows:
    regressions: Mapping[str, Regression]
    joint: Joint


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReducedFormResult(Result):
    """Y = X Pi + V. Coefficients are named `endogenous:exogenous`."""

    _exogenous: tuple[str, ...]
    _endogenous: tuple[str, ...]

    @property
    def pi(self) -> pd.DataFrame:
        """Exogenous by endogenous variables."""
        return self._as_matrix(self._params)

    @property
    def pi_std_errors(self) -> pd.DataFrame:
        return self._as_matrix(self._errors)

    def _as_matrix(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(
            values.reshape(len(self._endogenous), -1).T, list(self._exogenous), list(self._endogenous), copy=True
        )

    def _header(self) -> list[Fact]:
        return list(self._facts)

    @property
    def _outcome_name(self) -> str:
        return ""  # each term names its own

    def _details(self) -> list[Sequence[Fact] | Grid]:
        return []


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SystemResult(HoldingResult[SystemRows]):
    """The structural form Y Gamma = X B + U. `wald` tests restrictions within and across equations.

    Attributes
    ----------
    df_resid
        That of the equation with the most coefficients.
    iterations
        Of iterated GLS or FIML; otherwise zero.
    loglik
        For FIML; otherwise None.
    """

    iterations: int
    loglik: float | None
    _designs: Mapping[str, Design]
    _whole_design: Design
    _identities: tuple[str, ...]
    _structure: Structure
    _sigma: Floats
    _kappas: Mapping[str, float] | None
    _identification: pd.DataFrame
    _is_instrumented: bool
    _is_debiased: bool

    _KEPT_WITHOUT_DATA: ClassVar[tuple[str, ...]] = (
        *HoldingResult._KEPT_WITHOUT_DATA,
        "_predictors",
        "_equation_table",
        "_effects",
    )

    @property
    def gamma(self) -> pd.DataFrame:
        """Endogenous variables by equations, then identities."""
        return self._structural(0, self._structure.endogenous)

    @property
    def beta(self) -> pd.DataFrame:
        """B: exogenous variables by equations, then identities."""
        return self._structural(1, self._structure.exogenous)

    @property
    def sigma(self) -> pd.DataFrame:
        """The residual covariance behind the errors: for one-step "sur" and "3sls", that of the OLS or 2SLS
        residuals."""
        return pd.DataFrame(self._sigma, list(self._designs), list(self._designs), copy=True)

    @property
    def kappa(self) -> "pd.Series[float] | None":
        """For LIML, by equation."""
        return None if self._kappas is None else pd.Series(dict(self._kappas), name="kappa")

    @property
    def rsquared(self) -> "pd.Series[float]":
        return self._equation_table["rsquared"].copy()

    @property
    def resid(self) -> pd.DataFrame:
        """Rows by equations."""
        return self._by_equation("resid", lambda fit: fit.residuals)

    @property
    def fitted(self) -> pd.DataFrame:
        return self._by_equation("fitted", lambda fit: fit.original_outcome() - fit.residuals)

    def _by_equation(self, name: str, values: Callable[[Regression], Floats]) -> pd.DataFrame:
        def compute() -> pd.DataFrame:
            index = self._rows.index
            return pd.DataFrame({key: values(fit) for key, fit in self._data.regressions.items()}, index)

        return self._by_row_or_saved(name, compute)

    @property
    def effects(self) -> dict[str, pd.DataFrame]:
        """Each absorbed effect, as levels by equations."""
        return {name: values.copy() for name, values in self._effects.items()}

    def identification(self) -> pd.DataFrame:
        """As `System.identification`."""
        return self._identification.copy()

    def predict(self, new: Any) -> pd.DataFrame:
        """Each equation's right-hand side on new rows, which must hold its endogenous regressors too."""
        predictions = {name: predictor.predict(new) for name, predictor in self._predictors.items()}
        return pd.DataFrame(
            {name: values.to_numpy() for name, values in predictions.items()}, next(iter(predictions.values())).index
        )

    def reduced_form(self, kind: str = "derived") -> ReducedFormResult:
        """Pi with its errors, under this fit's covariance.

        "derived" is B Gamma^-1, with delta-method errors; it needs a complete system. "unrestricted" is least squares
        of each endogenous variable on all exogenous ones.
        """
        check_choice("kind", kind, ("derived", "unrestricted"))
        exogenous, params, covariance = self._derived() if kind == "derived" else self._unrestricted()
        rows, columns = ([self._variables[j] for j in role] for role in (exogenous, self._structure.endogenous))
        return ReducedFormResult(
            nobs=self.nobs,
            df_resid=self.df_resid,
            _title=f"Reduced form, {kind}" + f" from: {self._title}" * (kind == "derived"),
            _names=tuple(f"{column}:{row}" for column in columns for row in rows),
            _params=params.T.ravel(),
            _covariance=covariance,
            _dropped=Dropped(self._dropped.rows),
            _facts=tuple(self._sample_facts),
            _notes=self._notes,
            _exogenous=tuple(rows),
            _endogenous=tuple(columns),
        )

    def _derived(self) -> tuple[list[int], Floats, Covariance]:
        structure = self._structure
        if not structure.is_complete:
            raise InputError(
                "the derived reduced form needs one equation or identity for each of the "
                f"{len(structure.endogenous)} endogenous variables; add identities=, or use kind='unrestricted'"
            )
        pi, expected = structure.derived(self._params)
        # An exogenous column that the others span, as where equations code a category differently, is folded into them.
        kept = structure.factor.independent(structure.exogenous)
        spanned = [j for j in structure.exogenous if j not in kept]
        folding = np.eye(len(structure.factor.noise))[kept]
        folding[:, spanned] = -null_combinations(structure.factor, kept, spanned)[kept]
        pi, expected = folding[:, structure.exogenous] @ pi, folding[:, structure.exogenous] @ expected
        inverse = np.linalg.inv(structure.gamma_and_b(self._params)[0])
        # d Pi = (d B - Pi d Gamma) Gamma^-1, which for one parameter is an outer product.
        jacobian = (inverse[structure.owners][:, :, None] * expected.T[:, None, :]).reshape(len(self._params), -1)
        floor = (_core.DATA_PRECISION * np.nan_to_num(self._errors) @ np.abs(jacobian)) ** 2
        # Nor can an error be below the rounding of its variable, as in an equation that fits exactly.
        lengths = np.linalg.norm(structure.factor.triangle[:, kept], axis=0)
        floor += np.outer(structure.factor.noise[structure.endogenous], 1 / lengths).ravel() ** 2 / self.nobs
        covariance = self._covariance
        return (
            kept,
            pi,
            replace(
                covariance,
                frame=covariance.frame @ jacobian,
                floor=floor,
                label=f"{covariance.label}, by the delta method",
            ),
        )

    def _unrestricted(self) -> tuple[list[int], Floats, Covariance]:
        structure, data = self._structure, self._data.joint.widest.data
        solutions = [least_squares(data, structure.exogenous, j) for j in structure.endogenous]
        widest = Regression(data, self._rows, solutions[0])
        residuals = np.column_stack([solution.residual * (solution.rss > 0) for solution in solutions])
        root = data.triangle @ residuals / math.sqrt(widest.df_resid if self._is_debiased else self.nobs)
        scale = np.linalg.norm(root, axis=0)
        scale[scale == 0] = 1
        core, frame = (
            np.kron((root / scale).T @ (root / scale), solutions[0].core),
            np.kron(np.diag(scale), solutions[0].frame),
        )
        own = Covariance(
            core,
            frame,
            widest.df_resid if self._is_debiased else math.inf,
            "classical (iid)",
            self._data.joint.own.adjustment,
        )
        joint = Joint(widest, residuals, block_loadings([solutions[0].basis / size for size in scale]), own, True)
        params = np.column_stack([solution.params for solution in solutions])
        return solutions[0].regressors, params, covariance_of(joint, self._options)

    @property
    def _variables(self) -> list[str]:
        return self._whole_design.names

    def _structural(self, part: int, variables: list[int]) -> pd.DataFrame:
        matrix = self._structure.gamma_and_b(self._params)[part]
        return pd.DataFrame(matrix, [self._variables[j] for j in variables], [*self._designs, *self._identities])

    @property
    def _rows(self) -> Rows:
        return self._data.joint.rows

    @property
    def _estimate(self) -> Joint:
        return self._data.joint

    def _sample(self) -> Sample:
        return rebuilt_sample(self._whole_design, self._data.joint.widest, range(len(self._variables)))

    @cached_property
    def _sample_facts(self) -> list[Fact]:
        return sample_facts(self._rows, self._data.joint.widest.data)

    @cached_property
    def _predictors(self) -> dict[str, Predictor]:
        return {name: Predictor.of(self._designs[name], fit) for name, fit in self._data.regressions.items()}

    @cached_property
    def _effects(self) -> dict[str, pd.DataFrame]:
        by_equation = {name: recovered_effects(fit) for name, fit in self._data.regressions.items()}
        return {
            label: pd.DataFrame({name: own[label] for name, own in by_equation.items()})
            for label in next(iter(by_equation.values()))
        }

    @cached_property
    def _equation_table(self) -> pd.DataFrame:
        rows = [
            (goodness_of(fit, self._designs[name]).rsquared, math.sqrt(fit.solution.rss / self.nobs))
            for name, fit in self._data.regressions.items()
        ]
        return pd.DataFrame(rows, pd.Index(list(self._designs), name="equation"), ["rsquared", "rmse"])

    @property
    def _outcome_name(self) -> str:
        return ""  # each term names its equation

    def _plots(self) -> Plots:
        return super()._plots() | {"residuals": self._plot_residuals}

    def _plot_residuals(self, ax: Any, terms: Patterns | None = None) -> Any:
        if self._saved_rows is None:
            self._rows.require_memory("a plot of the residuals")
        fitted, residuals, shown = self.fitted, self.resid, plotted_terms(terms, list(self._designs))
        return row_plots.residuals(ax, {name: (fitted[name].to_numpy(), residuals[name].to_numpy()) for name in shown})

    def _header(self) -> list[Fact]:
        formulas = {name: design.formula.text for name, design in self._designs.items()}
        facts = [Fact(f"formulas:{name}", f"Equation {name}", text) for name, text in formulas.items()]
        facts += (
            [Fact("identities", "Identities", self._identities, "; ".join(self._identities))]
            if self._identities
            else []
        )
        for key, role in (("endogenous", self._structure.endogenous), ("instruments", self._structure.exogenous)):
            names = [self._variables[j] for j in role]
            facts += [Fact(key, key.capitalize(), names, ", ".join(names))] * self._is_instrumented
        return [*facts, *self._sample_facts]

    def _details(self) -> list[Sequence[Fact] | Grid]:
        table = self._equation_table if self._kappas is None else self._equation_table.assign(kappa=self.kappa)
        headings = ("R-squared (1 - RSS/TSS)", "sqrt(RSS/n)", "kappa")[: table.shape[1]]
        blocks: list[Sequence[Fact] | Grid] = [Grid("equations", table, "Fit", headings)]
        if self._is_instrumented:
            headings = ("endogenous regressors", "excluded instruments", "order", "rank", "identified")
            blocks.append(
                Grid("identification", self._identification.drop(columns="rank_from"), "Identification", headings)
            )
        facts = [Fact("iterations", "Iterations", self.iterations)] if self.iterations else []
        facts += [] if self.loglik is None else [Fact("loglik", "Log-likelihood", self.loglik, f"{self.loglik:.4f}")]
        return [*blocks, facts]
