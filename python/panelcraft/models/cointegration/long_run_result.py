"""The result of a long-run regression on cointegrated series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Codes, Floats
from panelcraft.data.arrays import real_array
from panelcraft.errors import InputError, check_choice
from panelcraft.inference.distributions import two_sided_pvalues
from panelcraft.inference.estimate import Covariance
from panelcraft.models.series.dependence import dependence_facts
from panelcraft.numerics.rounding import without_rounding
from panelcraft.parts import Unavailable
from panelcraft.report.document import Fact, Grid
from panelcraft.report.plots.canvas import Plots
from panelcraft.report.selection import Patterns
from panelcraft.results.result import Result
from panelcraft.results.tabulated import spread_table
from panelcraft.results.tests import TestResult

NO_TREND = Unavailable("predicting with trend='ct' needs whole numbers as the times; fit with period numbers")


@dataclass(frozen=True, eq=False)
class UnitSlopes:
    """Unit i's slopes solve R_i b = z_i, and have the covariance omega_i (R_i'R_i)^-1."""

    units: "pd.Index[Any]"
    variances: Floats
    orders: Floats  # units x [lags, leads]
    triangles: Floats
    targets: Floats
    is_pooled: bool

    @classmethod
    def of(cls, units: "pd.Index[Any]", found: _core.SeriesOutcome, is_pooled: bool) -> "UnitSlopes":
        targets = found.details["targets"]
        triangles = found.details["triangles"].reshape(*targets.shape, -1).transpose(0, 2, 1)
        orders = np.transpose([found.units["lags"], found.units["leads"]])
        return cls(units, found.units["variance"], orders, triangles, targets, is_pooled)

    @cached_property
    def inverses(self) -> Floats:
        return np.asarray(np.linalg.inv(self.triangles), dtype=float)

    @cached_property
    def params(self) -> Floats:
        return np.asarray(np.einsum("iab,ib->ia", self.inverses, self.targets))

    @property
    def errors(self) -> Floats:
        return np.asarray(np.sqrt(self.variances[:, None] * np.sum(self.inverses**2, axis=2)))

    def combined(self, drawn: Codes | slice = slice(None)) -> Floats:
        if not self.is_pooled:
            return np.asarray(self.params[drawn].mean(axis=0))
        size = self.targets.shape[1]
        stacked = _core.retriangulate(
            np.column_stack([self.triangles[drawn].reshape(-1, size), self.targets[drawn].ravel()])
        )
        return _core.invert_triangle(stacked[:size, :size]) @ stacked[:size, size]

    def covariance(self, kind: str | None, cluster: object) -> Covariance:
        """The estimate's error is the sum over units of loadings_i (z_i - R_i b)."""
        if cluster is not None:
            raise InputError(
                "long-run slopes take no cluster=; cov='dispersion' allows for any correlation within units"
            )
        check_choice("cov", "long_run" if kind is None else kind, ("long_run", "dispersion"))
        count, size = self.targets.shape
        loadings = self.inverses / count
        if self.is_pooled:
            inverse = _core.invert_triangle(_core.retriangulate(self.triangles.reshape(-1, size)))
            loadings = inverse @ (self.triangles @ inverse).transpose(0, 2, 1)
        if kind != "dispersion":
            return Covariance.of(
                np.einsum("i,iab,icb->ac", self.variances, loadings, loadings),
                math.inf,
                "from each unit's long-run variance",
            )
        if count < 2:
            raise InputError("cov='dispersion' needs at least 2 units; leave it out")
        params = self.combined()
        scores = without_rounding(np.einsum("iab,ib->ia", loadings, self.targets - self.triangles @ params), params)
        return Covariance.of(
            count / (count - 1) * scores.T @ scores,
            count - 1,
            "from the dispersion of the units' estimates",
            f"N/(N-1), N = {count:,}",
            count - 1,
        )


@dataclass(frozen=True, eq=False)
class LongRunUnits:
    slopes: UnitSlopes
    dependence: TestResult | None


class LongRunResult(Result):
    """`resid` is the distance from the relation with the combined slopes and each unit's deterministic terms."""

    @property
    def dependence(self) -> TestResult | None:
        """The check for correlation between the units' shocks; None where it cannot be run."""
        return self._fit.part(LongRunUnits).dependence

    @property
    def unit_params(self) -> pd.DataFrame:
        return pd.DataFrame(self._slopes.params, self._slopes.units.copy(), self._fit.coefficients.terms, copy=True)

    @property
    def unit_std_errors(self) -> pd.DataFrame:
        return pd.DataFrame(self._slopes.errors, self._slopes.units.copy(), self._fit.coefficients.terms)

    @property
    def unit_orders(self) -> pd.DataFrame:
        """Each unit's lags and leads."""
        return pd.DataFrame(self._slopes.orders.astype(int), self._slopes.units.copy(), ["lags", "leads"])

    @property
    def group_t(self) -> "pd.Series[float]":
        """Pedroni's test that every unit's slope is zero: the sum of their t-ratios over root N. It is not `tstats`."""
        return self.group_test()["statistic"].rename("group_t")

    def group_test(self, value: float | Sequence[float] = 0.0) -> pd.DataFrame:
        """`group_t` and its p-value, against one value or one for each term."""
        values = real_array("value", value, (0, 1))
        if values.shape not in ((), self._fit.coefficients.values.shape):
            raise InputError(
                f"value must be one number, or one for each of the {len(self._fit.coefficients.values)} terms"
            )
        stats = np.sum((self._slopes.params - values) / self._slopes.errors, axis=0) / math.sqrt(
            len(self._slopes.units)
        )
        return pd.DataFrame(
            {"statistic": stats, "p_value": two_sided_pvalues(stats, math.inf)}, self._fit.coefficients.terms
        )

    def with_cov(self, cov: str | None = None, *, cluster: None = None) -> Self:  # type: ignore[override]
        """The same estimates with another covariance: "long_run" or "dispersion"."""
        return type(self)(self._fit.with_covariance(self._slopes.covariance(cov, cluster)))

    @property
    def _slopes(self) -> UnitSlopes:
        return self._fit.part(LongRunUnits).slopes

    def _plots(self) -> Plots:
        return {"unit_slopes": self._plot_unit_slopes} | super()._plots()

    def _plot_unit_slopes(self, ax: Any, terms: Patterns | None = None, level: float = 0.95) -> Any:
        return self._plot_by_unit(ax, terms, level, self.unit_params, self.unit_std_errors)

    def _details(self) -> list[Sequence[Fact] | Grid]:
        spread = spread_table(self.unit_params)
        table = spread.join(self.group_test().rename(columns={"statistic": "group_t"}))
        return [
            Grid("by_entity", table, "Slopes across entities"),
            [*dependence_facts(self.dependence), *self._fit.slopes_test],
        ]
