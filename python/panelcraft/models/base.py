"""What the single-equation estimators share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

from panelcraft.data.design import Design
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.formula.tree import Formula
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample, SampleRequest
from panelcraft.data.specification import Names, Specification
from panelcraft.errors import InputError, by_reason, listing, warn
from panelcraft.inference.covariances.base import CovarianceMethod, NeededColumns
from panelcraft.inference.covariances.shorthand import covariance_method
from panelcraft.models.own_instruments import formula_cautions
from panelcraft.models.references import with_references
from panelcraft.numerics.transform import Factor, Transformed
from panelcraft.resampling.refit import Refitted, copied_sample
from panelcraft.resampling.resamplers import Refit
from panelcraft.results.fit import NO_WILD_DRAWS, Fit
from panelcraft.results.result import Result

R = TypeVar("R", bound=Result, covariant=True)


class Model:
    """Holds a specification, checked against what the model can take."""

    _takes_effects: ClassVar[bool] = False
    _for_effects: ClassVar[str] = "or use FixedEffects"
    _takes_instruments: ClassVar[bool] = False
    _needs_panel: ClassVar[bool] = False
    _takes_partitions: ClassVar[bool] = False

    def __init__(self, formula: str | Formula, data: Any, context: Context | None, **weighting: str | None) -> None:
        name = type(self).__name__
        in_memory_for = None if self._takes_partitions else name
        self._specification = Specification.of(formula, data, context, in_memory_for, **weighting)
        parsed = self._specification.formula
        if parsed.effects and not self._takes_effects:
            raise InputError(f"{name} does not absorb effects; remove the part after '|', {self._for_effects}")
        if parsed.endogenous and not self._takes_instruments:
            raise InputError(f"{name} does not take instruments; remove the last part of the formula, or use TwoSLS")

        if self._needs_panel:
            require_keys(self._specification.keys, name)

    def _require_memory(self, what: str) -> None:
        self._specification.table.require_memory(what)

    def _refuse_other_errors(self, cov: object, cluster: object, errors: str) -> None:
        """For a model with one covariance, which `errors` describes."""
        if cov is not None or cluster is not None:
            raise InputError(f"{type(self).__name__} {errors}; leave out cov= and cluster=")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._specification.formula.text!r})"


class Estimator(Model, ABC, Generic[R]):
    """`fit` reads the data and returns a result that takes any of the usual covariances.

    A subclass writes `_fit`. Unless that opts into a shortcut, the result keeps a copy of the sample, and its bootstrap
    calls `_fit` on each resample. A class that overrides another's `_fit` does not inherit its shortcuts.
    """

    _result: type[R]
    _default_cov = "iid"
    _drop_singletons = True
    _difference: int | None = None
    _has_entity_intercepts = False  # which are not among the absorbed effects
    _reads_whole_entities = False  # so that partitions must not split them
    _overrides_a_fit: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._overrides_a_fit = sum("_fit" in vars(base) for base in cls.__mro__ if base is not Estimator) > 1

    def fit(
        self,
        cov: str | CovarianceMethod | None = None,
        *,
        cluster: Names | None = None,
        lags: int | None = None,
        clip: bool = True,
    ) -> R:
        """Estimate the model.

        Parameters
        ----------
        cov
            "iid" (the default), "hc0" to "hc3", "cluster", "cr2", "cr3", "driscoll_kraay" or "newey_west".
        cluster
            A column, or a list of them for multi-way clustering. It implies cov="cluster", which alone
            clusters by the Panel's entity.
        lags
            For "driscoll_kraay" and "newey_west". The default is floor(T^(1/4)).
        clip
            Whether to set the negative eigenvalues of a multi-way cluster covariance to zero.
        """
        method = covariance_method(cov, cluster, lags, clip, self._specification.keys, self._default_cov)
        if method.needs_memory:
            self._require_memory(f"cov={method.kind!r}")
        sample = self._sample(method.columns())
        fit = self._fit(sample, method)
        sample.warn_of_repeats()
        cautions = (*sample.cautions, *formula_cautions(sample.design.formula, sample.design.context))
        data = replace(fit.data, resampler=None, wild=NO_WILD_DRAWS) if self._overrides_a_fit else fit.data
        data = replace(
            data,
            resampler=data.resampler or Refit.of(copied_sample(sample), self._refitter(method)),
            first_effect=sample.effects[0].groups if sample.effects else None,
        )
        return self._result(replace(fit, rows=data, notes=(*cautions, *fit.notes)))

    def _sample(self, needed: NeededColumns) -> Sample:
        specification = self._specification
        if needed.numbers:
            specification = replace(specification, number_columns=needed.numbers)
        request = SampleRequest(
            specification, needed.ids, self._drop_singletons, self._difference, self._reads_whole_entities
        )
        return with_references(request.build(), self._has_entity_intercepts)

    @abstractmethod
    def _fit(self, sample: Sample, cov: CovarianceMethod) -> Fit: ...

    def _refitter(self, cov: CovarianceMethod) -> Callable[[Sample], Refitted]:
        """Where the covariance does not change the estimates, IID() saves its cost."""
        bare = copy.copy(self)
        vars(bare).pop("_specification", None)  # a result keeps the settings, but not the caller's frame
        return partial(bare._refit, cov)

    def _refit(self, cov: CovarianceMethod, sample: Sample) -> Refitted:
        return self._fit(sample, cov).as_refitted()


def require_variation(data: Transformed, design: Design) -> None:
    if data.absorbed and data.vanishes(design.outcome):
        raise InputError(
            f"the outcome {design.names[-1]!r} has no variation left after absorbing "
            f"{listing(effect.term.label for effect in data.absorbed.members)}; absorb fewer effects"
            + ("" if data.effects.weights is None else ", or check for extreme weights")
        )


def dropped_columns(
    factor: Factor, names: Sequence[str], wanted: Sequence[int], kept: Sequence[int], vanished: str
) -> dict[str, str]:
    """The reason for each wanted column that was not kept, with a warning. `vanished` explains one that is zero."""
    reasons = {}
    for j in wanted:
        if j in kept:
            continue
        if factor.noise[j] == 0:
            reasons[names[j]] = "zero in every row"
        else:
            reasons[names[j]] = vanished if factor.vanishes(j) else "collinear with earlier terms"
    if reasons:
        warn(f"dropped {by_reason(reasons)}")
    return reasons
