"""Difference and system GMM for panels with a lagged outcome."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats, Integers
from panelcraft.data.columns import Columns
from panelcraft.data.design import Design
from panelcraft.data.formula.evaluate import Context, Evaluator, check_names
from panelcraft.data.formula.lags import involves, lags_outcome, shifted, source_dates, steady_state, undated
from panelcraft.data.formula.parser import parse_variable
from panelcraft.data.formula.tree import EffectTerm, Node
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.panel import require_keys
from panelcraft.data.rows import GroupRows
from panelcraft.data.sample import Sample, SampleEffect, build_sample
from panelcraft.errors import (
    IdentificationError,
    InputError,
    check_choice,
    check_count,
    check_flag,
    listing,
    warn,
)
from panelcraft.inference.covariances.clustered import require_several
from panelcraft.inference.estimate import Covariance
from panelcraft.inference.lone_cluster import check_lone_cluster
from panelcraft.inference.regression import LinearIndex, Regression
from panelcraft.models.base import Model
from panelcraft.models.dynamic.gmm_cautions import own_instrument_cautions
from panelcraft.models.dynamic.gmm_regressors import MOST_INSTRUMENTS, Regressors
from panelcraft.models.dynamic.gmm_steps import DynamicModel, Moments
from panelcraft.models.dynamic.gmm_tests import autocorrelation_tests, overidentification_tests, subset_tests
from panelcraft.models.dynamic.result import LEVELS_REMARK, DynamicResult, MomentTests, SteadyState
from panelcraft.models.dynamic.stored_lags import StoredLag, stored_lags
from panelcraft.models.references import with_references
from panelcraft.numerics.least_squares import least_squares
from panelcraft.numerics.transform import within_transform
from panelcraft.parts import Deferred
from panelcraft.report.document import Fact
from panelcraft.resampling.resamplers import BY_UNITS_ALONE, ByUnits
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.fit import Fit, Response, RowData
from panelcraft.results.prediction import Predictor
from panelcraft.results.sample_facts import Dropped, SampleFacts, sample_lines
from panelcraft.stepwise import product

_NAME = "DynamicGMM"
_CROWDED = 0.75  # instruments, as a share of the units
_LONGEST_SPAN = 300_000  # steps
_STEPS: dict[int | str, tuple[str, str]] = {
    1: ("one-step", "robust"),
    2: ("two-step", "robust, with Windmeijer's correction"),
    "iterated": ("iterated", "robust, with Windmeijer's correction in the limit"),
}


class DynamicGMM(Model):
    """Arellano and Bond's (1991) difference GMM, and Blundell and Bond's (1998) system GMM.

    Parameters
    ----------
    formula
        Such as "y ~ lag(y, 1) + x". A regressor that involves no variable of `gmm` is its own instrument. Ordinary
        instruments go in the last part, as in "y ~ lag(y, 1) | d ~ z".
    gmm
        {variable: (first_lag, last_lag)}: the lags of its level that instrument each period, with None for all. Start
        at 2 for the outcome or an endogenous regressor, and at 1 for a predetermined one.
    steps
        1, 2 or "iterated".
    system
        Whether to add the equations in levels, with an intercept and each variable's difference at lag first_lag - 1.
    collapse
        Whether a lag has one column for all periods, in place of one for each.
    transform
        "differences", or "orthogonal" for forward orthogonal deviations, which lose less to gaps.
    """

    _for_effects = "since the transform removes entity effects, and time_effects=True adds those of periods"
    _takes_instruments = True
    _needs_panel = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        gmm: Mapping[str, tuple[int, int | None]],
        steps: int | str = 2,
        system: bool = False,
        collapse: bool = False,
        time_effects: bool = False,
        transform: str = "differences",
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context)
        for name, flag in {"system": system, "collapse": collapse, "time_effects": time_effects}.items():
            check_flag(name, flag)
        check_choice("transform", transform, ("differences", "orthogonal"))
        if isinstance(steps, bool) or steps not in tuple(_STEPS):
            raise InputError(f"steps must be 1, 2 or 'iterated', not {steps!r}")
        if not hasattr(gmm, "items") or not all(
            isinstance(name, str) and isinstance(lags, tuple | list) and len(lags) == 2 for name, lags in gmm.items()
        ):
            raise InputError("gmm must map variables to (first_lag, last_lag), as in {'y': (2, None)}")
        specification = self._specification
        self._gmm = {
            Node.column(name) if name in specification.table else parse_variable(name): lags
            for name, lags in gmm.items()
        }
        check_names([node for variable in self._gmm for node in variable.walk()], specification.table, context)
        outcome = steady_state(specification.formula.outcome)[0]
        for variable, (first, last) in self._gmm.items():
            # The outcome's last two values hold the differenced error. Of a ratio, the other column may be exogenous.
            dates, needed = source_dates(variable), source_dates(outcome)
            soonest = (
                min(min(dates[name]) - min(own) for name, own in needed.items())
                if needed and needed.keys() <= dates.keys()
                else 2
            )
            check_count(f"the first lag of {variable.label!r}", first, max(2 - soonest, 0))
            if first > _LONGEST_SPAN:
                raise InputError(f"the first lag of {variable.label!r} in gmm= is {first:,}, beyond any panel's span")
            check_count(f"the last lag of {variable.label!r}", first if last is None else last, first)
        self._steps, self._is_system, self._collapses, self._has_time_effects, self._is_orthogonal = (
            steps,
            system,
            collapse,
            time_effects,
            transform == "orthogonal",
        )

    def fit(self, cov: str | None = None, *, cluster: str | None = None) -> DynamicResult:
        """Estimate the model.

        Parameters
        ----------
        cov
            "robust" (the default), or "uncorrected" for the two-step errors of the 1991 paper, which are far too small.
        cluster
            A column that groups the units, for the weight and the errors.
        """
        check_choice(
            "cov",
            "robust" if cov in (None, "cluster") else cov,
            ("robust", "uncorrected")[: 1 if self._steps == 1 else 2],
        )
        sample = self._usable(build_sample(self._specification, cluster, shifts=(1,)))
        sample = with_references(sample, not self._is_system, self._has_time_effects)
        keys, design = require_keys(sample.rows.keys, _NAME), sample.design
        self._require_instrumented_lags(design)
        regressors = Regressors.of(sample, self._is_system, self._is_orthogonal, self._has_time_effects)
        names, slopes = regressors.names, regressors.slopes
        model, subsets = self._model(sample, keys, regressors)
        clusters = require_several(keys.entity if cluster is None else _by_unit(sample, cluster))
        moments = Moments.of(model, np.arange(len(keys.entity), dtype=np.int32), None if cluster is None else clusters)
        noise = _core.DATA_PRECISION * regressors.lengths
        if len(found := _core.independent_columns(moments.products[:, :-1], noise)) < len(names):
            raise IdentificationError(
                f"the instruments do not identify {listing(name for j, name in enumerate(names) if j not in found)}; "
                "add instruments, or remove it"
            )
        step = moments.solve()
        scores = moments.first_scores if self._steps == 1 else moments.scores(step.params)
        matrix, (kind, label) = moments.covariance(step, scores), _STEPS[self._steps]
        if cov == "uncorrected":
            root = product(scores if self._steps == "iterated" else moments.first_scores, step.projector.T)
            matrix, label = product(root.T, root), "asymptotic, without Windmeijer's correction"

        count, stored = len(moments.instruments), self._stored_lags(design)
        notes = self._instrument_cautions(design, slopes, stored, int(model.history[1].max()))
        if count > _CROWDED * len(clusters):
            notes.append(
                f"{count:,} instruments for {len(clusters):,} levels of {clusters.name} bias the estimates towards "
                "least squares and weaken Hansen's test; use collapse=True, or limit the lags."
            )
        if len(step.root) < count:
            notes.append(
                f"The weight matrix is singular (rank {len(step.root):,} of {count:,}), so a generalised inverse "
                "stands in for it; use fewer instruments."
            )
        for note in notes:
            warn(note)
        if self._is_system and subsets["ordinary"]:
            notes.append(LEVELS_REMARK)
        earlier = _earlier_rows(model.rows[0], model.rows[1])
        if self._is_system:
            nobs = len(sample.rows)
        elif self._is_orthogonal:
            nobs = len(sample.rows) - len(keys.entity)
        else:
            nobs = int(np.sum(earlier >= 0))
        covariance = Covariance.of(matrix, math.inf, f"{label}, by {clusters.name}", max_rank=len(clusters))
        tests = MomentTests(
            n_instruments=count,
            overidentification=overidentification_tests(moments, step, earlier, self._is_system),
            subsets=subset_tests(moments, subsets),
            autocorrelation=autocorrelation_tests(moments, step, scores, matrix, earlier),
            steady_state=_steady_state(design, slopes, len(names), stored),
        )
        own_design, index = self._in_levels(sample, slopes, dict(zip(names, step.params, strict=True)))
        notes += _lone_cluster_cautions(own_design, index, cluster)
        rows = sample.rows
        effects = {keys.entity.name: "differenced"}
        if self._has_time_effects:
            effects[keys.require_time(_NAME).name] = "fixed"
        dropped = Dropped(dict(sample.dropped_rows), regressors.dropped)
        resampler = ByUnits(rows, model.on_drawn_units if len(clusters) == len(keys.entity) else None)
        transform = "forward orthogonal deviations" if self._is_orthogonal else "first differences"
        fit = Fit(
            title=f"{'System' if self._is_system else 'Difference'} GMM, {kind}",
            coefficients=Coefficients(tuple(names), step.params, covariance),
            sample=SampleFacts(nobs, nobs - len(names), dropped, effects, Deferred(sample_lines, rows, nobs)),
            design=own_design,
            predictor=Deferred(Predictor.of, own_design, index),
            rows=RowData(rows, Response.of_index(index), resampler=resampler, wild=BY_UNITS_ALONE),
            parts=(tests,),
            facts=(Fact("transform", "Transform", transform), Fact("n_instruments", "Instruments", count)),
            notes=(*sample.cautions, *notes),
        )
        return DynamicResult(fit)

    def _in_levels(
        self, sample: Sample, slopes: Sequence[int], params: Mapping[str, float]
    ) -> tuple[Design, LinearIndex]:
        """The slopes with the effects that suit them, for residuals and predictions."""
        keys, design = require_keys(sample.rows.keys, _NAME), sample.design
        own = sample.with_regressors([j for j in slopes if design.recipes[j].parts])
        groupings = keys.parts[: 1 + self._has_time_effects]
        effects = tuple(
            SampleEffect(EffectTerm((Node.column(groups.name),)), groups, Columns((), len(sample.rows)))
            for groups in groupings
        )
        values = np.array([params[own.design.names[j]] for j in own.design.regressors], dtype=float)
        return own.design, LinearIndex.of(within_transform(replace(own, effects=effects)), sample.rows, values)

    def _usable(self, sample: Sample) -> Sample:
        """Without the units that give no equation."""
        keys = require_keys(sample.rows.keys, _NAME)
        paired = np.bincount(keys.entity.codes, keys.lagged_rows(1, _NAME) >= 0) > 0
        usable = keys.entity.counts > 1 if self._is_orthogonal else paired
        if not usable.any():
            raise InputError(
                f"{_NAME} needs 2 consecutive periods with every term present, and no unit has them; use fewer lags "
                f"or more periods. {' '.join(sample.cautions)}".rstrip(". ")
            )
        return (
            sample
            if self._is_system or usable.all()
            else sample.take(np.flatnonzero(usable[keys.entity.codes]).astype(np.int32), "no second period")
        )

    def _require_instrumented_lags(self, design: Design) -> None:
        for j in design.exogenous:
            if lags_outcome(design.recipes[j], design.formula.outcome) and not self._is_instrumented(design.recipes[j]):
                raise InputError(
                    f"{design.names[j]!r} cannot be its own instrument; add the outcome to gmm=, as in "
                    f"{{{steady_state(design.formula.outcome)[0].label!r}: (2, None)}}"
                )

    def _stored_lags(self, design: Design) -> dict[str, StoredLag]:
        formula = design.formula
        outcome = steady_state(formula.outcome)[0]
        variables = [outcome, shifted("diff", outcome), *(node for node, lags in self._gmm.items() if lags[0])]
        variables += [term[0] for term in formula.endogenous if len(term) == 1]
        return stored_lags(self._specification, [*formula.factors, *self._gmm], list(dict.fromkeys(variables)))

    def _own_instruments(self, design: Design, slopes: Sequence[int]) -> list[int]:
        exogenous = [j for j in slopes if j in design.exogenous and design.recipes[j].parts]
        return [j for j in exogenous if not self._is_instrumented(design.recipes[j])]

    def _instrument_cautions(
        self, design: Design, slopes: Sequence[int], stored: Mapping[str, StoredLag], last_period: int
    ) -> list[str]:
        first_lags = {variable: first for variable, (first, _) in self._gmm.items()}
        columns = [*self._own_instruments(design, slopes), *design.instruments]
        is_differenced = not self._is_system and not self._is_orthogonal
        cautions = own_instrument_cautions(design, columns, first_lags, stored, is_differenced)
        if idle := [variable.label for variable, first in first_lags.items() if first > last_period]:
            cautions.append(
                f"The lags of {listing(idle)} in gmm= start before the panel does, so they give no instruments."
            )
        return cautions

    def _is_instrumented(self, recipe: Any) -> bool:
        return any(involves(recipe, variable) for variable in self._gmm)

    def _model(self, sample: Sample, keys: Keys, regressors: Regressors) -> tuple[DynamicModel, dict[str, list[int]]]:
        """With the columns of Z in each subset that can be tested."""
        design, order = sample.design, keys.order
        slopes, size = regressors.slopes, len(regressors.names)
        history, origin = self._history(keys)
        periods = keys.positions(_NAME)[order] - origin
        dummy_periods = keys.require_calendar(_NAME).positions[regressors.periods] - origin
        values = sample.columns.pick([*slopes, design.outcome, *design.instruments]).take(order).dense()
        ordinary = [slopes.index(j) for j in self._own_instruments(design, slopes)]
        ordinary += range(size + 1, size + 1 + len(design.instruments))
        fixed = [p for p, j in enumerate(slopes) if not design.recipes[j].parts] + list(range(len(slopes), size))
        transformed, in_levels = (ordinary, ordinary + fixed) if self._is_system else (ordinary + fixed, [])
        lagged = self._lagged_columns(np.unique(periods).tolist(), int(history[1].max()))
        subsets = {
            variable.label: [j for j, column in enumerate(lagged) if column[0] == v]
            for v, variable in enumerate(self._gmm)
        }
        subsets["ordinary"] = [
            len(lagged) + j for j, column in enumerate([*transformed, *in_levels]) if column in ordinary
        ]
        subsets["levels"] = [j for j, column in enumerate(lagged) if column[3]]
        starts = np.append(0, np.cumsum(keys.entity.counts, dtype=np.int64))
        return DynamicModel(
            (starts, periods, values),
            history,
            size,
            lagged,
            transformed,
            in_levels,
            self._is_orthogonal,
            dummy_periods.tolist(),
            self._steps,
        ), subsets

    def _history(self, keys: Keys) -> tuple[tuple[Integers, Integers, Floats], int]:
        """The variables of `gmm` on all of these units' rows, in the sample or not, and the first period's position."""
        specification = self._specification
        whole = require_keys(specification.keys, _NAME)
        units = whole.entity.locate_in(keys.entity.labels)
        rows: Codes = np.flatnonzero((units >= 0) & (whole.require_time(_NAME).codes >= 0)).astype(np.int32)
        own = whole.take(None if len(rows) == len(units) else rows)
        positions, rows = own.positions(_NAME)[own.order], rows[own.order]
        evaluator = Evaluator(specification.table, whole, specification.context)
        values = np.empty((len(rows), len(self._gmm)), order="F")
        for column, variable in zip(values.T, self._gmm, strict=True):
            column[:] = evaluator.numbers(variable)[rows]
            if (np.abs(column) > 1e50).any():
                raise InputError(
                    f"{variable.label!r} is infinite or undefined in some rows; correct them, or set them to missing"
                )
        if np.ptp(positions) > _LONGEST_SPAN:
            raise InputError(
                f"the panel spans {np.ptp(positions):,} steps, mostly empty; give the Panel the right step="
            )
        return (np.append(0, np.cumsum(own.entity.counts, dtype=np.int64)), positions - positions.min(), values), int(
            positions.min()
        )

    def _lagged_columns(self, periods: Sequence[int], last_period: int) -> list[tuple[int, int, int, int]]:
        """[variable, lag, period or -1, whether for the levels]. The first period has no transformed equation."""
        dates = [period + 1 for period in periods[:-1]]
        columns: list[tuple[int, int, int, int]] = []
        for v, (first, last) in enumerate(self._gmm.values()):
            for date in [-1] if self._collapses else dates:
                reach = last_period if self._collapses else date
                columns += [(v, lag, date, 0) for lag in range(first, min(reach, reach if last is None else last) + 1)]
                if len(columns) > MOST_INSTRUMENTS:
                    raise InputError(
                        f"gmm= gives over {MOST_INSTRUMENTS:,} instruments; use collapse=True, or limit the lags"
                    )
            columns += [(v, first - 1, date, 1) for date in ([-1] if self._collapses else periods) if self._is_system]
        return columns


def _steady_state(
    design: Design, slopes: Sequence[int], size: int, stored: Mapping[str, StoredLag]
) -> SteadyState | None:
    """None if the outcome's past enters other than linearly."""
    outcome, own = steady_state(design.formula.outcome)
    sums: dict[Node, Floats] = {outcome: np.zeros(size)}
    past = {name: lag for name, lag in stored.items() if outcome in undated(lag.original).walk()}
    for position, recipe in enumerate(design.recipes[j] for j in slopes):
        is_plain = len(recipe.parts) == 1 and recipe.parts[0][1] is None
        variable, share = steady_state(recipe.parts[0][0]) if is_plain else (Node.column(recipe.name), 1.0)
        if variable.kind == "name" and (lag := past.get(variable.value)) and lag.factor is not None:
            variable, lasting = steady_state(lag.original)
            share *= lasting * lag.factor
        elif any(past.keys() & source_dates(factor).keys() for factor, _ in recipe.parts):
            return None
        if variable != outcome and involves(recipe, outcome):
            return None
        if recipe.parts and share:
            sums.setdefault(variable, np.zeros(size))[position] = share
    return SteadyState(own, sums.pop(outcome), {variable.label: row for variable, row in sums.items()})


def _lone_cluster_cautions(design: Design, index: LinearIndex, cluster: str | None) -> tuple[str, ...]:
    """A coefficient that rests on one cluster in the within regression does so in the moments too."""
    within, rows = index.data, index.rows
    if not (slopes := within.independent(design.regressors)):
        return ()
    regression = Regression(within, rows, least_squares(within, slopes, design.outcome))
    clusters = rows.entity(_NAME) if cluster is None else rows.clusters(cluster)[0]
    return check_lone_cluster(regression, clusters, [design.names[j] for j in slopes])()


def _by_unit(sample: Sample, cluster: str) -> Groups:
    found = GroupRows.of(sample.rows, sample.rows.entity(_NAME)).clusters(cluster)
    if len(found) > 1:
        raise InputError(f"{_NAME} clusters one way; name one column")
    return found[0]


def _earlier_rows(starts: Integers, periods: Integers) -> Integers:
    """For rows in order of unit and time: the one a period before, or -1."""
    follows = np.diff(periods, prepend=0) == 1
    follows[starts[:-1]] = False
    return np.where(follows, np.arange(len(periods)) - 1, -1)
