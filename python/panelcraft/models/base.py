"""What the single-equation estimators share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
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
from panelcraft.inference.options import CovarianceOptions
from panelcraft.inference.regression import Regression
from panelcraft.inference.resampling.refit import Refitted
from panelcraft.models.own_instruments import formula_cautions
from panelcraft.models.references import second_baseline_notes, with_references
from panelcraft.numerics.transform import Factor, Transformed
from panelcraft.results.base import Dropped
from panelcraft.results.holding import HoldingResult
from panelcraft.results.linear import LinearResult

R = TypeVar("R", bound=HoldingResult[Any], covariant=True)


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

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._specification.formula.text!r})"


class Estimator(Model, ABC, Generic[R]):
    """`fit` reads the data and returns a result that takes any of the usual covariances."""

    _default_cov = "iid"
    _drop_singletons = True
    _difference: int | None = None
    _has_entity_intercepts = False  # which are not among the absorbed effects
    _reads_whole_entities = False  # so that partitions must not split them

    def fit(
        self, cov: str | None = None, *, cluster: Names | None = None, lags: int | None = None, clip: bool = True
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
        options = CovarianceOptions.of(cov, cluster, lags, clip, self._specification.keys, self._default_cov)
        if options.needs_memory:
            self._require_memory(f"cov={options.kind!r}")
        bare = copy.copy(self)
        del bare._specification  # a result keeps the settings, for resampling, but not the caller's frame
        sample = self._sample(options.cluster)
        result = self._fit(sample, options)
        sample.warn_of_repeats()
        cautions = (*sample.cautions, *formula_cautions(sample.design.formula, sample.design.context))
        return replace(result, _refit=partial(bare._refit, options), _notes=(*cautions, *result._notes))

    def _sample(self, cluster: Names | None) -> Sample:
        request = SampleRequest(
            self._specification, cluster, self._drop_singletons, self._difference, self._reads_whole_entities
        )
        return with_references(request.build(), self._has_entity_intercepts)

    @abstractmethod
    def _fit(self, sample: Sample, options: CovarianceOptions) -> R: ...

    def _refit(self, options: CovarianceOptions, sample: Sample) -> Refitted:
        """On a resample of the result's own `_sample`. `options` matter only where they change the estimates."""
        return self._fit(sample, CovarianceOptions())._as_refitted()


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
    reasons = {
        names[j]: "zero in every row"
        if factor.noise[j] == 0
        else vanished
        if factor.vanishes(j)
        else "collinear with earlier terms"
        for j in wanted
        if j not in kept
    }
    if reasons:
        warn(f"dropped {by_reason(reasons)}")
    return reasons


def linear_fields(
    sample: Sample,
    regression: Regression,
    options: CovarianceOptions,
    vanished: str = "absorbed by the effects",
    instruments: Sequence[int] | None = None,
) -> dict[str, Any]:
    """The fields of a LinearResult, other than its title. `instruments` are the excluded ones that were used."""
    design, solution = sample.design, regression.solution
    wanted = [*design.regressors, *(() if instruments is None else design.instruments)]
    dropped = dropped_columns(
        regression.data, design.names, wanted, [*solution.regressors, *(instruments or ())], vanished
    )
    collinear = [j for j in design.regressors if j not in solution.regressors and not regression.data.vanishes(j)]
    notes = second_baseline_notes(design, collinear)
    if solution.rss == 0 and not regression.rows.is_weighted_by("uncertainty"):
        notes.append(
            "The model fits the outcome exactly, so its errors are zero; check for an identity in the columns."
        )
        warn(notes[-1])
    return LinearResult._fields(design, regression, options) | {
        "_dropped": Dropped(dict(sample.dropped_rows), dropped),
        "_notes": tuple(notes),
    }
