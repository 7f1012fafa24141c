"""The results of cointegration tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.errors import InputError
from panelcraft.models.series.result import SeriesTestResult
from panelcraft.report.document import Fact, Grid
from panelcraft.report.plots import estimates
from panelcraft.report.plots.canvas import Plots


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CointegrationResult(SeriesTestResult):
    """A family of statistics, the most reliable first. `stat` and `pvalue` are that one's."""

    _table: pd.DataFrame

    @property
    def stats(self) -> "pd.Series[float]":
        return self._table["statistic"].copy()

    @property
    def pvalues(self) -> "pd.Series[float]":
        return self._table["p_value"].copy()

    @property
    def raw_stats(self) -> "pd.Series[float]":
        """Before they are standardised."""
        return self._table["raw" if "raw" in self._table else "statistic"].copy()

    def _details(self) -> list[Sequence[Fact] | Grid]:
        return [Grid("statistics", self._table), *super()._details()]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankResult(SeriesTestResult):
    """Tests that the rank is at most 0, 1, and so on. `stat` and `pvalue` are the first statistic's, at rank 0."""

    _stats: pd.DataFrame
    _pvalues: pd.DataFrame
    _alpha: float

    @property
    def stats(self) -> pd.DataFrame:
        """By rank under the null."""
        return self._stats.copy()

    @property
    def pvalues(self) -> pd.DataFrame:
        return self._pvalues.copy()

    @property
    def ranks(self) -> "pd.Series[int]":
        """For each statistic, the first rank that it does not reject."""
        return pd.Series(first_accepted(self._pvalues.to_numpy().T, self._alpha), self._pvalues.columns, name="rank")

    @property
    def rank(self) -> int:
        """By the first statistic."""
        return int(self.ranks.iloc[0])

    def _details(self) -> list[Sequence[Fact] | Grid]:
        table = pd.DataFrame(
            {
                key: frame[name]
                for name in self._stats
                for key, frame in ((name, self._stats), (f"{name}_p_value", self._pvalues))
            }
        )
        headings = tuple(heading for name in self._stats for heading in (str(name), "p-value"))
        chosen = Fact(
            "rank",
            "Rank",
            self.rank,
            f"{self.rank}, the first that {self._stats.columns[0]} does not reject at {100 * self._alpha:g}%",
        )
        return [
            Grid("statistics", table, "By the largest rank under the null", headings),
            [chosen],
            *super()._details(),
        ]


def first_accepted(pvalues: Floats, alpha: float) -> "np.ndarray[tuple[int], np.dtype[np.intp]]":
    """Along each row; its length if all are rejected."""
    return np.asarray(np.cumprod(pvalues <= alpha, axis=1).sum(axis=1))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JohansenResult(RankResult):
    """The frames by unit have a column for each rank under the null."""

    _by_unit: Mapping[str, pd.DataFrame]

    @property
    def lrbar(self) -> "pd.Series[float]":
        return self.stats["lrbar"]

    @property
    def fisher_trace(self) -> "pd.Series[float]":
        return self.stats["fisher_trace"]

    @property
    def fisher_maxeig(self) -> "pd.Series[float]":
        return self.stats["fisher_maxeig"]

    @property
    def unit_trace(self) -> pd.DataFrame:
        return self._by_unit["trace"].copy()

    @property
    def unit_maxeig(self) -> pd.DataFrame:
        return self._by_unit["maxeig"].copy()

    @property
    def unit_eigenvalues(self) -> pd.DataFrame:
        return self._by_unit["eigenvalues"].copy()

    @property
    def unit_trace_pvalues(self) -> pd.DataFrame:
        """From the gamma approximation, whatever `p_source` is."""
        return self._by_unit["trace_pvalues"].copy()

    @property
    def unit_maxeig_pvalues(self) -> pd.DataFrame:
        return self._by_unit["maxeig_pvalues"].copy()

    def _plot_units(self, ax: Any) -> Any:
        traces = self.unit_trace.rename(columns="Rank at most {}".format)
        return estimates.by_unit(ax, traces, "each unit's own trace statistic")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SystemRankResult(RankResult):
    """The ranks are totals over all units."""

    _eigenvalues: Floats

    @property
    def eigenvalues(self) -> "pd.Series[float]":
        """The squared canonical correlations."""
        return pd.Series(self._eigenvalues, self._stats.index.copy(), name="eigenvalue", copy=True)

    @property
    def trace(self) -> "pd.Series[float]":
        return self.stats["trace"]

    @property
    def maxeig(self) -> "pd.Series[float]":
        return self.stats["maxeig"]

    def _plots(self) -> Plots:
        return {"eigenvalues": self._plot_eigenvalues} | super()._plots()

    def _plot_eigenvalues(self, ax: Any) -> Any:
        table = pd.DataFrame({"estimate": self._eigenvalues}, [f"relation {j + 1}" for j in range(len(self._stats))])
        return estimates.by_term(ax, {"": table}, list(table.index), self.name, "squared canonical correlation")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PanelVecmResult(SeriesTestResult):
    """A panel error-correction model at one rank per unit, tested against full rank.

    `beta` and `alpha` have a row per unit and variable, and a column per relation. Each unit's beta starts with the
    identity.
    """

    rank: int
    loglik: float
    loglik_full: float
    _table: pd.DataFrame
    _estimates: Mapping[str, pd.DataFrame]
    _path: Floats

    @property
    def stats(self) -> "pd.Series[float]":
        return self._table["statistic"].copy()

    @property
    def pvalues(self) -> "pd.Series[float]":
        return self._table["p_value"].copy()

    @property
    def raw_stats(self) -> "pd.Series[float]":
        """Before they are standardised."""
        return self._table["raw" if "raw" in self._table else "statistic"].copy()

    @property
    def lr(self) -> float:
        return 2 * (self.loglik_full - self.loglik)

    @property
    def beta(self) -> pd.DataFrame:
        return self._estimates["beta"].copy()

    @property
    def alpha(self) -> pd.DataFrame:
        return self._estimates["alpha"].copy()

    def _details(self) -> list[Sequence[Fact] | Grid]:
        grids = [self._grid(key) for key in ("beta", "alpha", "common_beta") if self.rank and key in self._estimates]
        return [
            Grid("statistics", self._table),
            *super()._details(),
            [Fact("loglik", "Log-likelihood", self.loglik, f"{self.loglik:.4f}; at full rank {self.loglik_full:.4f}")],
            *grids,
        ]

    def _unprinted(self) -> dict[str, Any]:
        return super()._unprinted() | {"rank": self.rank, "loglik_full": self.loglik_full}

    def _grid(self, key: str) -> Grid:
        found, errors = self._estimates[key], self._estimates.get(f"{key}_errors")
        parts = [("", found)] if errors is None else [("", found), (" std. error", errors)]
        table = pd.DataFrame({f"relation {r}{suffix}": frame[r] for r in found for suffix, frame in parts})
        records = pd.DataFrame(
            [(unit, name, str(r)) for unit, name in found.index for r in found],
            columns=["unit", "variable", "relation"],
        ).assign(estimate=found.to_numpy().ravel(), std_error=np.nan if errors is None else errors.to_numpy().ravel())
        shown = table.set_axis([f"{unit}: {name}" for unit, name in table.index])
        return Grid(key, shown, key.replace("_", " ").capitalize(), records=records.set_index("unit"))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RestrictedVecmResult(PanelVecmResult):
    """`loglik_common` and `lr_common` are NaN unless common vectors were tested. The errors are asymptotic."""

    loglik_common: float

    @property
    def lr_common(self) -> float:
        return 2 * (self.loglik - self.loglik_common)

    @property
    def beta_std_errors(self) -> pd.DataFrame:
        return self._estimates["beta_errors"].copy()

    @property
    def alpha_std_errors(self) -> pd.DataFrame:
        return self._estimates["alpha_errors"].copy()

    @property
    def common_beta(self) -> pd.DataFrame:
        return self._common("beta")

    @property
    def common_beta_std_errors(self) -> pd.DataFrame:
        return self._common("beta_errors")

    @property
    def common_alpha(self) -> pd.DataFrame:
        return self._common("alpha")

    @property
    def common_alpha_std_errors(self) -> pd.DataFrame:
        return self._common("alpha_errors")

    def _common(self, key: str) -> pd.DataFrame:
        if f"common_{key}" not in self._estimates:
            raise InputError(
                "common vectors were not fitted; they need a rank above 0, several units, and common='beta' or 'all'"
            )
        return self._estimates[f"common_{key}"].copy()
