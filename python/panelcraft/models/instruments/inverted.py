"""A test that is robust to weak instruments, with its curve of p-values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.models.instruments import weak
from panelcraft.models.instruments.reduced_form import ReducedForm
from panelcraft.report.plots import canvas, estimates
from panelcraft.report.plots.canvas import Plots
from panelcraft.report.selection import Patterns
from panelcraft.results.term_patterns import plotted_terms
from panelcraft.results.tests import InvertibleTest

_POINTS = 81


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WeakInstrumentTest(InvertibleTest):
    _form: ReducedForm
    _is_conditional: bool
    _coefficients: Mapping[str, tuple[int, float, float]]  # position among the endogenous, estimate, error

    plot = canvas.plot

    def _plots(self) -> Plots:
        return {"conditional_lr" if self._is_conditional else "anderson_rubin": self._plot_curves}

    def _plot_curves(self, ax: Any, terms: Patterns | None = None) -> Any:
        sets = {name: self._sets[name] for name in plotted_terms(terms, list(self._coefficients))}
        level = next(iter(self._sets.values())).level
        intervals = {name: found.intervals for name, found in sets.items()}
        return estimates.pvalue_curves(ax, {name: self._curve(name) for name in sets}, intervals, level, self.name)

    def _curve(self, name: str) -> tuple[Floats, Floats]:
        """Over every finite end of the set, and densely around the estimate, where the peak may be narrow."""
        position, estimate, error = self._coefficients[name]
        error = error if error > 0 else abs(estimate) or 1.0
        ends = [end for interval in self._sets[name].intervals for end in interval if math.isfinite(end)]
        near = estimate + error * np.linspace(-3, 3, _POINTS)
        low, high = min([near[0], *ends]), max([near[-1], *ends])
        reach = (high - low) * (0.15 if self._sets[name].is_bounded else 0.75)
        values = np.unique([*np.linspace(low - reach, high + reach, _POINTS), *near, *ends])
        return values, np.array([self._pvalue_at(position, value) for value in values.tolist()])

    def _pvalue_at(self, position: int, value: float) -> float:
        if self._is_conditional:
            return weak.conditional_lr(self._form, value)[1]
        stat, reference = weak.anderson_rubin(self._form, {position: value})
        return reference.pvalue(stat)
