"""The lasso's results: one fit, many fits, and a path."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, counted, listing
from panelcraft.inference.estimate import Covariance
from panelcraft.inference.options import CovarianceOptions
from panelcraft.inference.regression import Regression
from panelcraft.inference.resampling.refit import refit_least_squares
from panelcraft.numerics.least_squares import least_squares
from panelcraft.report.document import Document, Fact, Grid, cell_text
from panelcraft.report.plots import estimates
from panelcraft.report.plots import rows as row_plots
from panelcraft.report.plots.canvas import Plots, Plottable
from panelcraft.report.selection import Patterns
from panelcraft.report.summary import Summary
from panelcraft.results.imposed import ImposedResult
from panelcraft.results.linear import LinearResult
from panelcraft.results.saving import Savable
from panelcraft.results.tabulated import plotted_terms

_LISTED_FITS = 50
_NO_ERRORS = "the lasso has no valid standard errors; post_lasso() gives those that take the selection as known"


def no_covariance(size: int) -> Covariance:
    unknown = np.broadcast_to(np.nan, (size, size))
    covariance = Covariance(unknown, unknown, math.inf, "none")
    vars(covariance)["matrix"] = unknown  # which would cost a product of the two
    return covariance


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LassoResult(ImposedResult):
    """`params` has a zero for each term left out. Errors, tests and intervals are NaN; see `post_lasso`."""

    penalty: float
    duality_gap: float
    rss: float
    _rule: str
    _scales: "pd.Series[float]"
    _tried: Floats

    @property
    def selected(self) -> list[str]:
        """The penalised terms that are not zero."""
        kept = set(self._design.names[:-1])
        return [name for name in self._scales.index if name in kept]

    @property
    def scales(self) -> "pd.Series[float]":
        """What multiplies each penalised |b_j| in the objective, beside the penalty."""
        return self._scales.copy()

    @property
    def criterion(self) -> pd.DataFrame:
        """Each penalty that "ebic", "bic" or "cv" tried, with its number of terms and its score."""
        return pd.DataFrame(self._tried, columns=["penalty", "terms", "score"], copy=True)

    def post_lasso(
        self, cov: str | None = None, *, cluster: Names | None = None, lags: int | None = None, clip: bool = True
    ) -> LinearResult:
        """Least squares on the selected and unpenalised terms. Its errors take the selection as known."""
        data, design = self._data.data, self._design
        regression = Regression(data, self._rows, least_squares(data, design.regressors, design.outcome))
        return LinearResult(
            _title="Post-lasso",
            _dropped=self._dropped,
            _notes=(
                *self._notes,
                "The errors take the selection as known, so they are too small where it is in doubt.",
            ),
            _refit=refit_least_squares,
            **LinearResult._fields(
                design, regression, CovarianceOptions.of(cov, cluster, lags, clip, self._rows.source_keys)
            ),
        )

    def with_cov(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(_NO_ERRORS)

    def summary(self, level: float = 0.95) -> Summary:
        facts = [
            Fact("penalty", "Penalty", self.penalty, f"{cell_text(self.penalty)}, from {self._rule}"),
            Fact(
                "selected",
                "Selected",
                self.selected,
                f"{len(self.selected):,} of {counted(len(self._scales), 'penalised term')}",
            ),
            Fact("duality_gap", "Duality gap", self.duality_gap, f"{self.duality_gap:.1e}"),
            Fact("rss", "RSS", self.rss),
        ]
        table = Grid("coefficients", self.params[self._design.names[:-1]].to_frame())
        notes = [*self._notes, f"Terms that are not shown are zero, and {_NO_ERRORS}."]
        return Summary(Document(self._title, [[*self._header(), *self._dropped_facts(), *facts], table], notes))

    def _plots(self) -> Plots:
        return super()._plots() | {"criterion": self._plot_criterion, "path": self._plot_path}

    def _plot_coefficients(self, ax: Any, terms: Patterns | None = None) -> Any:  # type: ignore[override]
        shown = plotted_terms(terms, self._design.names[:-1] or self._names if terms is None else self._names)
        title = f"{self._title}: {len(self.selected):,} of {counted(len(self._scales), 'penalised term')} selected"
        return estimates.by_term(ax, {"": self.params.to_frame()}, shown, title, "estimate")

    def _plot_criterion(self, ax: Any) -> Any:
        if not len(tried := self.criterion):
            raise InputError("this penalty was not chosen by a criterion; fit with penalty='ebic', 'bic' or 'cv'")
        return estimates.criterion(ax, tried["penalty"].to_numpy(), tried["score"].to_numpy(), self.penalty, self._rule)

    def _plot_path(self, ax: Any) -> NoReturn:
        raise InputError("a fit keeps only the terms that it selected; use Lasso(...).path().plot()")

    def _details(self) -> list[Sequence[Fact] | Grid]:
        return []

    def _wald_statistic(self, *_: Any) -> NoReturn:
        raise InputError(_NO_ERRORS)

    def _require_residuals(self) -> NoReturn:
        raise InputError(_NO_ERRORS)

    @cached_property
    def _slopes_fact(self) -> list[Fact]:
        return []


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LassoFits(Savable, Plottable):
    """One row per fit."""

    _params: pd.DataFrame
    _penalised: Sequence[int]
    _penalties: Floats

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
        note = (
            f"These are the first {_LISTED_FITS}. " * (len(self._params) > _LISTED_FITS) + "params has the estimates."
        )
        return Summary(Document(counted(len(self._params), "lasso fit"), [Grid("fits", table)], [note]))

    def _plots(self) -> Plots:
        return {"selected": self._plot_selected}

    def _plot_selected(self, ax: Any, terms: Patterns | None = None) -> Any:
        selected = self.selected
        return row_plots.selections(ax, {"Selected": selected[plotted_terms(terms, list(selected.columns))]}, "term")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LassoPath(Savable, Plottable):
    """One row per penalty."""

    _names: tuple[Hashable, ...]
    _penalties: Floats
    _params: Floats
    _gaps: Floats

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
