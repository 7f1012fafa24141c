"""The result of a system of equations."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn, cast

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.design import Design
from panelcraft.errors import InputError, check_choice
from panelcraft.inference.estimate import Covariance
from panelcraft.inference.joint import Joint, block_loadings
from panelcraft.inference.regression import Regression
from panelcraft.models.linear.goodness import goodness_of
from panelcraft.models.linear.recovered import recovered_effects
from panelcraft.models.systems.structure import Structure
from panelcraft.numerics.least_squares import least_squares, null_combinations
from panelcraft.parts import Deferred, Unavailable
from panelcraft.report.document import Fact, Grid
from panelcraft.report.plots import rows as row_plots
from panelcraft.report.plots.canvas import Plots
from panelcraft.report.selection import Patterns
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.fit import Fit
from panelcraft.results.output import NO_RESIDUALS
from panelcraft.results.prediction import Predictor
from panelcraft.results.result import Blocks, Result
from panelcraft.results.sample_facts import Dropped
from panelcraft.results.tabulated import by_label
from panelcraft.results.term_patterns import plotted_terms

OF_THE_SYSTEM = Unavailable("a reduced form has only its coefficients; ask the system's own fit for this")


@dataclass(frozen=True, eq=False)
class SystemRows:
    regressions: Mapping[str, Regression]
    joint: Joint


@dataclass(frozen=True, eq=False)
class SystemModel:
    designs: Mapping[str, Design]
    whole_design: Design
    identities: tuple[str, ...]
    structure: Structure
    sigma: Floats
    kappas: Mapping[str, float] | None
    identification: pd.DataFrame
    is_instrumented: bool
    is_debiased: bool
    iterations: int
    loglik: float | None
    equation_table: Deferred[pd.DataFrame]
    effects: Deferred[dict[str, pd.DataFrame]]


@dataclass(frozen=True, eq=False)
class EquationPredictors:
    by_equation: Mapping[str, Predictor]

    @classmethod
    def of(cls, designs: Mapping[str, Design], regressions: Mapping[str, Regression]) -> "EquationPredictors":
        return cls({name: Predictor.of(designs[name], fit.index) for name, fit in regressions.items()})

    def predict(self, data: Any) -> pd.DataFrame:
        predictions = {name: predictor.predict(data) for name, predictor in self.by_equation.items()}
        index = next(iter(predictions.values())).index
        return pd.DataFrame({name: values.to_numpy() for name, values in predictions.items()}, index)


def equation_table(designs: Mapping[str, Design], regressions: Mapping[str, Regression]) -> pd.DataFrame:
    rows = [
        (goodness_of(fit, designs[name]).rsquared, math.sqrt(fit.solution.rss / fit.rows.nobs))
        for name, fit in regressions.items()
    ]
    return pd.DataFrame(rows, pd.Index(list(designs), name="equation"), ["rsquared", "rmse"])


def effects_by_equation(regressions: Mapping[str, Regression]) -> dict[str, pd.DataFrame]:
    by_equation = {name: recovered_effects(fit.index) for name, fit in regressions.items()}
    return {
        label: pd.DataFrame({name: own[label] for name, own in by_equation.items()})
        for label in next(iter(by_equation.values()))
    }


@dataclass(frozen=True)
class ReducedVariables:
    exogenous: tuple[str, ...]
    endogenous: tuple[str, ...]


class ReducedFormResult(Result):
    """Y = X Pi + V. Coefficients are named `endogenous:exogenous`."""

    @property
    def pi(self) -> pd.DataFrame:
        """Exogenous by endogenous variables."""
        return self._as_matrix(self._fit.coefficients.values)

    @property
    def pi_std_errors(self) -> pd.DataFrame:
        return self._as_matrix(self._fit.coefficients.errors)

    def _as_matrix(self, values: Floats) -> pd.DataFrame:
        own = self._fit.part(ReducedVariables)
        matrix = values.reshape(len(own.endogenous), -1).T
        return pd.DataFrame(matrix, list(own.exogenous), list(own.endogenous), copy=True)

    def _details(self) -> Blocks:
        return []

    def _plots(self) -> Plots:
        return {"coefficients": self._plot_coefficients}

    def _with_residuals_alone(self) -> NoReturn:
        raise InputError(NO_RESIDUALS)


class SystemResult(Result):
    """The structural form Y Gamma = X B + U. `wald` tests restrictions within and across equations.

    `df_resid` is that of the equation with the most coefficients.
    """

    @property
    def iterations(self) -> int:
        """Of iterated GLS or FIML; otherwise zero."""
        return self._own.iterations

    @property
    def loglik(self) -> float | None:
        """For FIML; otherwise None."""
        return self._own.loglik

    @property
    def gamma(self) -> pd.DataFrame:
        """Endogenous variables by equations, then identities."""
        return self._structural(0, self._own.structure.endogenous)

    @property
    def beta(self) -> pd.DataFrame:
        """B: exogenous variables by equations, then identities."""
        return self._structural(1, self._own.structure.exogenous)

    @property
    def sigma(self) -> pd.DataFrame:
        """The residual covariance behind the errors: for one-step "sur" and "3sls", that of the OLS or 2SLS
        residuals."""
        return pd.DataFrame(self._own.sigma, list(self._own.designs), list(self._own.designs), copy=True)

    @property
    def kappa(self) -> "pd.Series[float] | None":
        """For LIML, by equation."""
        return None if self._own.kappas is None else pd.Series(dict(self._own.kappas), name="kappa")

    @property
    def rsquared(self) -> "pd.Series[float]":
        return self._own.equation_table.get()["rsquared"].copy()

    @property
    def resid(self) -> pd.DataFrame:  # type: ignore[override]
        """Rows by equations."""
        return self._by_equation("resid", lambda fit: fit.residuals)

    @property
    def fitted(self) -> pd.DataFrame:  # type: ignore[override]
        return self._by_equation("fitted", lambda fit: fit.index.original_outcome() - fit.residuals)

    def _by_equation(self, name: str, values: Callable[[Regression], Floats]) -> pd.DataFrame:
        def compute() -> pd.DataFrame:
            index = self._fit.data.rows.index
            return pd.DataFrame(
                {key: values(fit) for key, fit in self._fit.part(SystemRows).regressions.items()}, index
            )

        return cast(pd.DataFrame, self._saved_or_computed(name, compute))

    @property
    def effects(self) -> dict[str, pd.DataFrame]:
        """Each absorbed effect, as levels by equations."""
        return {name: values.copy() for name, values in self._own.effects.get().items()}

    def identification(self) -> pd.DataFrame:
        """As `System.identification`."""
        return self._own.identification.copy()

    def predict(self, new: Any) -> pd.DataFrame:  # type: ignore[override]
        """Each equation's right-hand side on new rows, which must hold its endogenous regressors too."""
        return cast(pd.DataFrame, super().predict(new))

    def reduced_form(self, kind: str = "derived") -> ReducedFormResult:
        """Pi with its errors, under this fit's covariance.

        "derived" is B Gamma^-1, with delta-method errors; it needs a complete system. "unrestricted" is least squares
        of each endogenous variable on all exogenous ones.
        """
        check_choice("kind", kind, ("derived", "unrestricted"))
        exogenous, params, covariance = self._derived() if kind == "derived" else self._unrestricted()
        rows, columns = ([self._variables[j] for j in role] for role in (exogenous, self._own.structure.endogenous))
        fit = self._fit
        names = tuple(f"{column}:{row}" for column in columns for row in rows)
        return ReducedFormResult(
            Fit(
                title=f"Reduced form, derived from: {fit.title}" if kind == "derived" else "Reduced form, unrestricted",
                coefficients=Coefficients(names, params.T.ravel(), covariance),
                sample=replace(
                    fit.sample, dropped=Dropped(fit.sample.dropped.rows), lines=Deferred.known(fit.sample.lines.get())
                ),
                design=None,
                predictor=OF_THE_SYSTEM,
                rows=OF_THE_SYSTEM,
                parts=(ReducedVariables(tuple(rows), tuple(columns)),),
                notes=fit.notes,
            )
        )

    def _derived(self) -> tuple[list[int], Floats, Covariance]:
        structure = self._own.structure
        if not structure.is_complete:
            raise InputError(
                "the derived reduced form needs one equation or identity for each of the "
                f"{len(structure.endogenous)} endogenous variables; add identities=, or use kind='unrestricted'"
            )
        pi, expected = structure.derived(self._fit.coefficients.values)
        # An exogenous column that the others span, as where equations code a category differently, is folded into them.
        kept = structure.factor.independent(structure.exogenous)
        spanned = [j for j in structure.exogenous if j not in kept]
        folding = np.eye(len(structure.factor.noise))[kept]
        folding[:, spanned] = -null_combinations(structure.factor, kept, spanned)[kept]
        pi, expected = folding[:, structure.exogenous] @ pi, folding[:, structure.exogenous] @ expected
        inverse = np.linalg.inv(structure.gamma_and_b(self._fit.coefficients.values)[0])
        # d Pi = (d B - Pi d Gamma) Gamma^-1, which for one parameter is an outer product.
        jacobian = (inverse[structure.owners][:, :, None] * expected.T[:, None, :]).reshape(
            len(self._fit.coefficients.values), -1
        )
        floor = (_core.DATA_PRECISION * np.nan_to_num(self._fit.coefficients.errors) @ np.abs(jacobian)) ** 2
        # Nor can an error be below the rounding of its variable, as in an equation that fits exactly.
        lengths = np.linalg.norm(structure.factor.triangle[:, kept], axis=0)
        floor += np.outer(structure.factor.noise[structure.endogenous], 1 / lengths).ravel() ** 2 / self.nobs
        covariance = self._fit.coefficients.covariance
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
        structure, data = self._own.structure, self._fit.part(SystemRows).joint.widest.data
        solutions = [least_squares(data, structure.exogenous, j) for j in structure.endogenous]
        widest = Regression(data, self._fit.data.rows, solutions[0])
        residuals = np.column_stack([solution.residual * (solution.rss > 0) for solution in solutions])
        root = data.triangle @ residuals / math.sqrt(widest.df_resid if self._own.is_debiased else self.nobs)
        scale = np.linalg.norm(root, axis=0)
        scale[scale == 0] = 1
        core, frame = (
            np.kron((root / scale).T @ (root / scale), solutions[0].core),
            np.kron(np.diag(scale), solutions[0].frame),
        )
        own = Covariance(
            core,
            frame,
            widest.df_resid if self._own.is_debiased else math.inf,
            "classical (iid)",
            self._fit.part(SystemRows).joint.own.adjustment,
        )
        joint = Joint(widest, residuals, block_loadings([solutions[0].basis / size for size in scale]), own, True)
        params = np.column_stack([solution.params for solution in solutions])
        return solutions[0].regressors, params, self._fit.cov.compute(joint)

    @property
    def _variables(self) -> list[str]:
        return self._own.whole_design.names

    def _structural(self, part: int, variables: list[int]) -> pd.DataFrame:
        matrix = self._own.structure.gamma_and_b(self._fit.coefficients.values)[part]
        return pd.DataFrame(
            matrix, [self._variables[j] for j in variables], [*self._own.designs, *self._own.identities]
        )

    @property
    def _own(self) -> SystemModel:
        return self._fit.part(SystemModel)

    def _statistics(self) -> dict[str, Any]:
        return super()._statistics() | {"rsquared": by_label("R-squared", self.rsquared), "loglik": self.loglik}

    def _plot_residuals(self, ax: Any, terms: Patterns | None = None) -> Any:
        self._require_rows_in_memory("a plot of the residuals")
        fitted, residuals, shown = self.fitted, self.resid, plotted_terms(terms, list(self._own.designs))
        return row_plots.residuals(ax, {name: (fitted[name].to_numpy(), residuals[name].to_numpy()) for name in shown})

    def _header(self) -> list[Fact]:
        formulas = {name: design.formula.text for name, design in self._own.designs.items()}
        facts = [Fact(f"formulas:{name}", f"Equation {name}", text) for name, text in formulas.items()]
        if self._own.identities:
            facts.append(Fact("identities", "Identities", self._own.identities, "; ".join(self._own.identities)))
        if self._own.is_instrumented:
            for key, role in (
                ("endogenous", self._own.structure.endogenous),
                ("instruments", self._own.structure.exogenous),
            ):
                names = [self._variables[j] for j in role]
                facts.append(Fact(key, key.capitalize(), names, ", ".join(names)))
        return [*facts, *super()._header()]

    def _details(self) -> list[Sequence[Fact] | Grid]:
        table = (
            self._own.equation_table.get()
            if self._own.kappas is None
            else self._own.equation_table.get().assign(kappa=self.kappa)
        )
        headings = ("R-squared (1 - RSS/TSS)", "sqrt(RSS/n)", "kappa")[: table.shape[1]]
        blocks: list[Sequence[Fact] | Grid] = [Grid("equations", table, "Fit", headings)]
        if self._own.is_instrumented:
            headings = ("endogenous regressors", "excluded instruments", "order", "rank", "identified")
            blocks.append(
                Grid("identification", self._own.identification.drop(columns="rank_from"), "Identification", headings)
            )
        facts = [Fact("iterations", "Iterations", self.iterations)] if self.iterations else []
        if self.loglik is not None:
            facts.append(Fact("loglik", "Log-likelihood", self.loglik, f"{self.loglik:.4f}"))
        return [*blocks, facts]
