"""A fit of one equation, with residuals and predictions."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.design import Design
from panelcraft.report.document import Fact
from panelcraft.report.plots import rows as row_plots
from panelcraft.report.plots.canvas import Plots
from panelcraft.results.holding import Held, HoldingResult
from panelcraft.results.prediction import Predictor


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedResult(HoldingResult[Held]):
    """A fit of one equation."""

    _design: Design

    _KEPT_WITHOUT_DATA: ClassVar[tuple[str, ...]] = (*HoldingResult._KEPT_WITHOUT_DATA, "_predictor")

    @property
    def resid(self) -> "pd.Series[float]":
        """The outcome less `fitted`, not weighted, on the rows used and in the caller's order."""
        return self._by_row_or_saved("resid", lambda: self._rows.series(self._residuals(), "resid"))

    @property
    def fitted(self) -> "pd.Series[float]":
        """The fitted values, absorbed effects included."""
        return self._by_row_or_saved("fitted", lambda: self._rows.series(self._outcome() - self._residuals(), "fitted"))

    def predict(self, new: Any) -> "pd.Series[float]":
        """One value per row of a frame or Panel: NaN where an input is missing or the fit cannot tell."""
        return self._predictor.predict(new)

    @property
    @abstractmethod
    def _predictor(self) -> Predictor: ...

    @abstractmethod
    def _residuals(self) -> Floats: ...

    @abstractmethod
    def _outcome(self) -> Floats: ...

    def _header(self) -> list[Fact]:
        return [Fact("formula", "Formula", self._design.formula.text), *self._sample_facts, *self._facts]

    @property
    def _outcome_name(self) -> str:
        return self._design.formula.outcome.label

    def _column_labels(self) -> Mapping[str, str]:
        return self._design.column_labels

    def _plots(self) -> Plots:
        return super()._plots() | {"residuals": self._plot_residuals}

    def _plot_residuals(self, ax: Any) -> Any:
        if self._saved_rows is None:
            self._rows.require_memory("a plot of the residuals")
        return row_plots.residuals(ax, {self._title: (np.asarray(self.fitted, float), np.asarray(self.resid, float))})
