"""The result of a model whose coefficients differ by entity, or by entity and period."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.errors import InputError
from panelcraft.report.document import Fact, Grid
from panelcraft.report.plots.canvas import Plots
from panelcraft.report.selection import Patterns
from panelcraft.results.result import Result
from panelcraft.results.tabulated import spread_table


@dataclass(frozen=True, eq=False)
class ByLevel:
    labels: "pd.Index[Any]"
    params: Floats  # levels x terms
    errors: Floats


@dataclass(frozen=True, eq=False)
class OwnCoefficients:
    rss: float
    by_level: Mapping[str, ByLevel]  # under "entity", and "time" if two-way
    dispersion: Mapping[str, Floats]
    shrunk: Floats | None


class VaryingResult(Result):
    """`params` is the common or mean coefficient. `fitted` and `predict` use each entity's and period's own."""

    @property
    def rss(self) -> float:
        return self._own.rss

    @property
    def unit_params(self) -> pd.DataFrame:
        """Each entity's least-squares coefficients, b + m_i."""
        return self._frame("entity", self._level("entity").params)

    @property
    def unit_std_errors(self) -> pd.DataFrame:
        """The classical errors of `unit_params`."""
        return self._frame("entity", self._level("entity").errors)

    @property
    def period_deviations(self) -> pd.DataFrame:
        """With by="twoway": what each period adds to every entity's coefficients, l_t. They sum to zero."""
        return self._frame("time", self._level("time").params)

    @property
    def period_std_errors(self) -> pd.DataFrame:
        return self._frame("time", self._level("time").errors)

    @property
    def predicted_unit_params(self) -> pd.DataFrame:
        """For "swamy" and "hsiao": the best linear prediction of b + m_i, which shrinks it towards the mean."""
        if self._own.shrunk is None:
            raise InputError("predicted coefficients need a random-coefficient model; use method='swamy' or 'hsiao'")
        return self._frame("entity", self._own.shrunk)

    @property
    def dispersion(self) -> dict[str, pd.DataFrame]:
        """For "swamy" and "hsiao": the covariance of the random coefficients, under "entity" and "time"."""
        return {
            key: pd.DataFrame(matrix, self._fit.coefficients.terms, self._fit.coefficients.terms, copy=True)
            for key, matrix in self._own.dispersion.items()
        }

    @property
    def _own(self) -> OwnCoefficients:
        return self._fit.part(OwnCoefficients)

    def _level(self, key: str) -> ByLevel:
        if key not in self._own.by_level:
            raise InputError("the coefficients of this fit do not vary by period; fit with by='twoway'")
        return self._own.by_level[key]

    def _frame(self, key: str, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self._own.by_level[key].labels.copy(), self._fit.coefficients.terms, copy=True)

    def _plots(self) -> Plots:
        return {"unit_slopes": self._plot_unit_slopes} | super()._plots()

    def _plot_unit_slopes(self, ax: Any, terms: Patterns | None = None, level: float = 0.95) -> Any:
        return self._plot_by_unit(ax, terms, level, self.unit_params, self.unit_std_errors)

    def _details(self) -> list[Sequence[Fact] | Grid]:
        blocks: list[Sequence[Fact] | Grid] = []
        for key, level in self._own.by_level.items():
            table = spread_table(self._frame(key, level.params))
            if key in self._own.dispersion:
                table["model_std_dev"] = np.sqrt(np.diag(self._own.dispersion[key]).clip(min=0))
            title = "Coefficients across entities" if key == "entity" else "Deviations across periods"
            blocks.append(Grid(f"by_{key}", table, title))
        return [*blocks, [Fact("df_resid", "Residual df", self.df_resid), *self._fit.slopes_test]]
