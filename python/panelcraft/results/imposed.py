"""A linear fit whose slopes do not come from least squares."""

from dataclasses import dataclass
from functools import cached_property

from panelcraft.arrays import Floats
from panelcraft.data.rows import Rows
from panelcraft.data.sample import Sample
from panelcraft.inference.regression import ImposedSlopes
from panelcraft.inference.resampling.refit import rebuilt_sample
from panelcraft.report.document import Fact
from panelcraft.results.fitted import FittedResult
from panelcraft.results.prediction import Predictor
from panelcraft.results.sample_facts import sample_facts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImposedResult(FittedResult[ImposedSlopes]):
    @property
    def _rows(self) -> Rows:
        return self._data.rows

    @property
    def _estimate(self) -> ImposedSlopes:
        return self._data

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor.of(self._design, self._data)

    @cached_property
    def _sample_facts(self) -> list[Fact]:
        return sample_facts(self._rows, self._data.data)

    @cached_property
    def _advice(self) -> list[str]:
        return []

    def _sample(self) -> Sample:
        return rebuilt_sample(self._design, self._data, range(len(self._design.recipes)))

    def _residuals(self) -> Floats:
        return self._data.residuals

    def _outcome(self) -> Floats:
        return self._data.original_outcome()
