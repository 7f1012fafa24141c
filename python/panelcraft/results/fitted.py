"""A result that keeps its rows, for residuals, predictions and other covariances."""

import copy
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.rows import Rows
from panelcraft.data.sample import Design
from panelcraft.data.specification import Names
from panelcraft.errors import InputError
from panelcraft.inference.covariance import covariance_of
from panelcraft.inference.estimate import Estimate
from panelcraft.inference.options import CovarianceOptions
from panelcraft.report.document import Fact
from panelcraft.results.base import Result
from panelcraft.results.prediction import Predictor
from panelcraft.results.sample_facts import sample_facts

Held = TypeVar("Held")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HoldingResult(Result, Generic[Held]):
    """It holds its own copy of the transformed data; see `without_data`."""

    _held: Held | None  # everything that grows with the rows

    _KEPT_WITHOUT_DATA: ClassVar[tuple[str, ...]] = ("_sample_facts",)

    def with_cov(
        self, cov: str | None = None, *, cluster: Names | None = None, lags: int | None = None, clip: bool = True
    ) -> Self:
        """The same estimates with another covariance, without refitting. The arguments are those of `fit`."""
        options = CovarianceOptions.of(cov, cluster, lags, clip, self._rows.source_keys)
        return replace(self, _covariance=covariance_of(self._estimate, options))

    def without_data(self) -> Self:
        """A copy that holds nothing per row. It still prints, tests hypotheses and predicts."""
        light = copy.copy(self)
        for name in self._KEPT_WITHOUT_DATA:
            getattr(light, name)  # caches it
        object.__setattr__(light, "_held", None)
        return light

    @property
    def _data(self) -> Held:
        if self._held is None:
            raise InputError("this needs the rows of the fit, which without_data() left out; use the full result")
        return self._held

    @property
    @abstractmethod
    def _rows(self) -> Rows: ...

    @property
    @abstractmethod
    def _estimate(self) -> Estimate: ...

    @cached_property
    def _sample_facts(self) -> list[Fact]:
        return sample_facts(self._rows)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedResult(HoldingResult[Held]):
    """A fit of one equation."""

    _design: Design

    _KEPT_WITHOUT_DATA: ClassVar[tuple[str, ...]] = (*HoldingResult._KEPT_WITHOUT_DATA, "_predictor")

    @property
    def resid(self) -> "pd.Series[float]":
        """The outcome less `fitted`, not weighted, on the rows used and in the caller's order."""
        return pd.Series(self._residuals(), self._rows.index, name="resid", copy=True)

    @property
    def fitted(self) -> "pd.Series[float]":
        """The fitted values, absorbed effects included."""
        return pd.Series(self._outcome() - self._residuals(), self._rows.index, name="fitted")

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
