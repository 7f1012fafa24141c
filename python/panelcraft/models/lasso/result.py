"""The lasso's results: one fit, many fits, and a path."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, counted, listing
from panelcraft.inference.covariances.base import CovarianceMethod
from panelcraft.inference.covariances.shorthand import covariance_method
from panelcraft.inference.regression import LinearIndex, Regression
from panelcraft.models.linear.fit import as_least_squares, regression_fit
from panelcraft.models.linear.result import LinearResult
from panelcraft.numerics.least_squares import least_squares
from panelcraft.parts import Unavailable
from panelcraft.report.document import Document, Fact, Grid, cell_text
from panelcraft.report.plots import canvas, estimates
from panelcraft.report.plots import rows as row_plots
from panelcraft.report.plots.canvas import Plots
from panelcraft.report.selection import Patterns
from panelcraft.report.summary import Summary
from panelcraft.results.output import Output
from panelcraft.results.result import Result
from panelcraft.results.term_patterns import plotted_terms

_LISTED_FITS = 50
NO_ERRORS = Unavailable(
    "the lasso has no valid standard errors; post_lasso() gives those that take the selection as known"
)


@dataclass(frozen=True, eq=False)
class PenalisedFit:
    penalty: float
    duality_gap: float
    rss: float
    rule: str
    scales: "pd.Series[float]"
    tried: Floats


class LassoResult(Result):
    """`params` has a zero for each term left out. Errors, tests and intervals are NaN; see `post_lasso`."""

    @property
    def penalty(self) -> float:
        return self._own.penalty

    @property
    def duality_gap(self) -> float:
        return self._own.duality_gap

    @property
    def rss(self) -> float:
        return self._own.rss

    @property
    def selected(self) -> list[str]:
        """The penalised terms that are not zero."""
        kept = set(self._kept_terms)
        return [name for name in self._own.scales.index if name in kept]

    @property
    def scales(self) -> "pd.Series[float]":
        """What multiplies each penalised |b_j| in the objective, beside the penalty."""
        return self._own.scales.copy()

    @property
    def criterion(self) -> pd.DataFrame:
        """Each penalty that "ebic", "bic" or "cv" tried, with its number of terms and its score."""
        return pd.DataFrame(self._own.tried, columns=["penalty", "terms", "score"], copy=True)

    def post_lasso(
        self,
        cov: str | CovarianceMethod | None = None,
        *,
        cluster: Names | None = None,
        lags: int | None = None,
        clip: bool = True,
    ) -> LinearResult:
        """Least squares on the selected and unpenalised terms. Its errors take the selection as known."""
        fit, design = self._fit, self._fit.equation
        index = fit.part(LinearIndex)
        regression = Regression(index.data, index.rows, least_squares(index.data, design.regressors, design.outcome))
        method = covariance_method(cov, cluster, lags, clip, index.rows.source_keys)
        notes = (*fit.notes, "The errors take the selection as known, so they are too small where it is in doubt.")
        post = regression_fit("Post-lasso", design, regression, method, fit.sample.dropped, notes)
        return LinearResult(as_least_squares(post))

    def summary(self, level: float = 0.95) -> Summary:
        facts = [
            Fact("penalty", "Penalty", self.penalty, f"{cell_text(self.penalty)}, from {self._own.rule}"),
            Fact(
                "selected",
                "Selected",
                self.selected,
                f"{len(self.selected):,} of {counted(len(self._own.scales), 'penalised term')}",
            ),
            Fact("duality_gap", "Duality gap", self.duality_gap, f"{self.duality_gap:.1e}"),
            Fact("rss", "RSS", self.rss),
        ]
        table = Grid("coefficients", self.params[self._kept_terms].to_frame())
        notes = [*self._notes(), f"Terms that are not shown are zero, and {NO_ERRORS.reason}."]
        return Summary(
            Document(self._fit.title, [[*self._header(), *self._fit.sample.dropped_lines(), *facts], table], notes)
        )

    def _plots(self) -> Plots:
        return super()._plots() | {"criterion": self._plot_criterion, "path": self._plot_path}

    def _plot_coefficients(self, ax: Any, terms: Patterns | None = None) -> Any:  # type: ignore[override]
        among = self._kept_terms if terms is None else []
        shown = plotted_terms(terms, among or self._fit.coefficients.names)
        title = (
            f"{self._fit.title}: {len(self.selected):,} of {counted(len(self._own.scales), 'penalised term')} selected"
        )
        return estimates.by_term(ax, {"": self.params.to_frame()}, shown, title, "estimate")

    def _plot_criterion(self, ax: Any) -> Any:
        if not len(tried := self.criterion):
            raise InputError("this penalty was not chosen by a criterion; fit with penalty='ebic', 'bic' or 'cv'")
        return estimates.criterion(
            ax, tried["penalty"].to_numpy(), tried["score"].to_numpy(), self.penalty, self._own.rule
        )

    def _plot_path(self, ax: Any) -> NoReturn:
        raise InputError("a fit keeps only the terms that it selected; use Lasso(...).path().plot()")

    def _statistics(self) -> dict[str, Any]:
        return super()._statistics() | {"penalty": self.penalty, "n_selected": len(self.selected)}

    @property
    def _own(self) -> PenalisedFit:
        return self._fit.part(PenalisedFit)

    @property
    def _kept_terms(self) -> list[str]:
        design = self._fit.equation
        return [design.names[j] for j in design.regressors]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LassoFits(Output):
    """One row per fit."""

    _params: pd.DataFrame
    _penalised: Sequence[int]
    _penalties: Floats

    plot = canvas.plot

    @property
    def params(self) -> pd.DataFrame:
        return self._params.copy()

    @property
    def selected(self) -> pd.DataFrame:
        """Whether each penalised term is in."""
        return self._params.iloc[:, list(self._penalised)] != 0

    @property
    def penalties(self) -> "pd.Series[float]":
        return pd.Series(self._penalties, self._params.index.copy(), name="penalty", copy=True)

    def summary(self) -> Summary:
        selected = self.selected.head(_LISTED_FITS)
        table = self.penalties.head(_LISTED_FITS).to_frame()
        table["terms"] = selected.sum(axis=1)
        table["selected"] = [listing(selected.columns[own]) for own in selected.to_numpy()]
        note = "params has the estimates."
        if len(self._params) > _LISTED_FITS:
            note = f"These are the first {_LISTED_FITS}. {note}"
        return Summary(Document(counted(len(self._params), "lasso fit"), [Grid("fits", table)], [note]))

    def _plots(self) -> Plots:
        return {"selected": self._plot_selected}

    def _plot_selected(self, ax: Any, terms: Patterns | None = None) -> Any:
        selected = self.selected
        return row_plots.selections(ax, {"Selected": selected[plotted_terms(terms, list(selected.columns))]}, "term")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LassoPath(Output):
    """One row per penalty."""

    _names: tuple[Hashable, ...]
    _penalties: Floats
    _params: Floats
    _gaps: Floats

    plot = canvas.plot

    @property
    def penalties(self) -> Floats:
        return self._penalties.copy()

    @property
    def params(self) -> pd.DataFrame:
        return pd.DataFrame(
            self._params, pd.Index(self.penalties, name="penalty"), pd.Index(self._names, name="term"), copy=True
        )

    @property
    def duality_gaps(self) -> Floats:
        return self._gaps.copy()

    def summary(self) -> Summary:
        """The penalties at which terms enter or leave."""
        names, active = np.array(self._names, dtype=object), self._params != 0
        before = np.vstack([np.zeros_like(active[:1]), active[:-1]])
        steps = np.flatnonzero((active != before).any(axis=1))
        columns = {
            "penalty": self._penalties[steps],
            "terms": active[steps].sum(axis=1),
            "entering": [listing(names[active[j] & ~before[j]]) for j in steps],
            "leaving": [listing(names[before[j] & ~active[j]]) for j in steps],
        }
        grid = Grid("changes", pd.DataFrame(columns, pd.Index(steps, name="step")))
        note = f"params has the estimates at {counted(len(active), 'penalty', 'penalties')}."
        return Summary(Document("Lasso path", [grid], [note]))

    def _plots(self) -> Plots:
        return {"path": self._plot_path}

    def _plot_path(self, ax: Any, terms: Patterns | None = None) -> Any:
        return estimates.paths(ax, self._penalties, self.params[plotted_terms(terms, self._names)])
