"""A result that keeps its rows, for other covariances and for resampling."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

from panelcraft.data.specification import Names
from panelcraft.errors import InputError
from panelcraft.inference.clustered import cluster_advice, leverage_of
from panelcraft.inference.covariance import covariance_of
from panelcraft.inference.distributions import Reference
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.inference.options import CovarianceOptions
from panelcraft.report.document import Fact
from panelcraft.results.base import WITHOUT_DATA
from panelcraft.results.resampling import ResamplingMethods
from panelcraft.results.sample_facts import sample_facts

Held = TypeVar("Held")
Values = TypeVar("Values")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HoldingResult(ResamplingMethods, Generic[Held]):
    """It holds its own copy of the transformed data; see `without_data`."""

    _held: Held | None  # everything that grows with the rows
    _saved_rows: dict[str, Any] | None = None  # `resid` and `fitted`, where a file has kept them

    _KEPT_WITHOUT_DATA: ClassVar[tuple[str, ...]] = ("_sample_facts", "_advice", "_slopes_fact", "_effect_kinds")

    def with_cov(
        self, cov: str | None = None, *, cluster: Names | None = None, lags: int | None = None, clip: bool = True
    ) -> Self:
        """The same estimates with another covariance, without refitting. The arguments are those of `fit`."""
        options = CovarianceOptions.of(cov, cluster, lags, clip, self._rows.source_keys)
        return replace(self, _covariance=covariance_of(self._estimate, options, self._names))

    def without_data(self) -> Self:
        """A copy that holds nothing per row. It still prints, tests hypotheses and predicts."""
        light = copy.copy(self)
        for name in self._KEPT_WITHOUT_DATA:
            getattr(light, name)  # caches it
        vars(light).update(_held=None, _refit=None, _saved_rows=None)
        return light

    def _with_residuals_alone(self) -> Self:
        if self._saved_rows is None:
            self._rows.require_memory("residuals=True")
        light = self.without_data()
        vars(light)["_saved_rows"] = {name: getattr(self, name) for name in ("resid", "fitted")}
        return light

    def _by_row_or_saved(self, name: str, compute: Callable[[], Values]) -> Values:
        if self._saved_rows is not None:
            return cast(Values, self._saved_rows[name].copy())
        if self._held is None:
            raise InputError(f"{WITHOUT_DATA}, and save it with residuals=True")
        return compute()

    @property
    def _data(self) -> Held:
        if self._held is None:
            raise InputError(WITHOUT_DATA)
        return self._held

    def _wald_statistic(self, hypothesis: Hypothesis) -> tuple[float, Reference]:
        stat, reference = super()._wald_statistic(hypothesis)
        if self._covariance.term_df is None:
            return stat, reference
        if self._held is None and (used := hypothesis.matrix.nonzero()[1]).size == 1:
            return stat, Reference("F", (1, float(self._covariance.term_df[used[0]])))
        (clusters,) = self._estimate.rows.clusters(self._options.cluster or ())
        df = leverage_of(self._estimate, clusters).hotelling_df(self._covariance.frame @ hypothesis.matrix.T)
        if (spare := df - len(hypothesis.matrix) + 1) <= 0:
            raise InputError(
                f"the clusters give {df:.3g} degrees of freedom, too few for {len(hypothesis.matrix)} "
                "restrictions; test fewer"
            )
        return stat * spare / df, Reference("F", (len(hypothesis.matrix), spare))

    @cached_property
    def _advice(self) -> list[str]:
        return cluster_advice(self._estimate, self._options)

    def _covariance_notes(self) -> list[str]:
        return [*super()._covariance_notes(), *self._advice]

    @cached_property
    def _sample_facts(self) -> list[Fact]:
        return sample_facts(self._rows)
