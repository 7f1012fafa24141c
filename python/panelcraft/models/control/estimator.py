"""A fixed-effects panel in which each unit has its own instruments and its own control function."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Mask
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.formula.parser import parse_terms
from panelcraft.data.formula.tree import Node, term_label
from panelcraft.data.groups import Groups
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample, build_sample
from panelcraft.data.specification import Names, Specification, name_list
from panelcraft.errors import (
    IdentificationError,
    InputError,
    by_reason,
    check_choice,
    check_count,
    check_flag,
    check_number,
    counted,
    listing,
    warn,
)
from panelcraft.inference.estimate import Covariance
from panelcraft.inference.regression import LinearIndex
from panelcraft.models.base import Model, dropped_columns, require_variation
from panelcraft.models.control.checks import (
    pooling_notes,
    range_notes,
    require_changes,
    require_identification,
    selection_notes,
)
from panelcraft.models.control.engine import ControlModel, ControlOptions, ControlPanel, Instruments
from panelcraft.models.control.errors import ErrorOptions, with_errors
from panelcraft.models.control.parts import NO_WILD_DRAWS, ControlDraws, FirstStages, smoothing_facts
from panelcraft.models.control.result import ControlFunctionResult
from panelcraft.models.lasso.rule import Rule
from panelcraft.models.own_instruments import formula_cautions
from panelcraft.models.references import with_references
from panelcraft.models.term_lookup import TermLookup
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.least_squares import least_squares
from panelcraft.numerics.smoothing import Kernel
from panelcraft.numerics.transform import Transformed, absorb
from panelcraft.parts import Deferred
from panelcraft.report.document import Fact
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.fit import Fit, Response, RowData
from panelcraft.results.prediction import Predictor
from panelcraft.results.sample_facts import Dropped, SampleFacts

_NAME = "ControlFunction"
_FEWEST_ROWS = 4  # in a unit, or in each of its halves
_PROBLEMS = {1: "its first stage leaves no residual", 2: "too short"}
_CORRECTIONS = {"none": "none", "estimates": "split panel, on the estimates", "moments": "split panel, on the moments"}


class ControlFunction(Model):
    """y = Z b + entity effect + sum_d f_jd(V_d) + u, where V_d is the first-stage error of endogenous regressor d.

    Each unit j has its own unknown functions f_jd, and its own subset of a pool of instruments. The model is Eric
    Penner's, from "Parametric Panel, Selection, and Control". It needs about 50 periods and strong instruments.

    Parameters
    ----------
    formula
        Such as "y ~ x | d1 + d2 ~ w1 + ... + w20", or "y ~ x | d1 + d2" with `instruments`.
    instruments
        Columns or terms to add to the pool, as a list or as "w1 + ... + w20".
    relevant
        Each unit's instruments, as {unit: [names]}, or "all". By default the lasso selects them.
    first_stage
        "separate" for each unit, or "pooled": on differences, with coefficients that the units share.
    method
        "kernel": a polynomial in the controls, then a local mean of what is left. "series": the polynomial alone, in
        levels. "penner": the proposal's kernel step to the letter, which is biased.
    penalty, l1_bound
        Of each unit's lasso, as in `Lasso`.
    epsilon
        An instrument is selected if its coefficient, times its standard deviation, exceeds this in size.
    refit
        Whether least squares on the selected instruments replaces the lasso's shrunken fit.
    cross_fit
        Whether a unit whose selection is unstable uses an out-of-fold index. By default it does, where it refits.
    degree, lag
        Of the polynomial (3), and of the differences (1).
    kernel, bandwidth, density_bandwidth
        As in `kernel.density`, for controls with unit variance.
    bias_correction
        True corrects the estimates by those of the two half panels, and "moments" corrects the cross-products.
    """

    _takes_effects = True
    _takes_instruments = True
    _needs_panel = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        instruments: Names = (),
        relevant: Mapping[Any, Names] | str | None = None,
        first_stage: str = "separate",
        method: str = "kernel",
        penalty: float | str | None = None,
        l1_bound: float | None = None,
        epsilon: float = 0.0,
        refit: bool = True,
        cross_fit: bool | None = None,
        degree: int = 3,
        lag: int = 1,
        kernel: str = "gaussian",
        bandwidth: float | None = None,
        density_bandwidth: float | None = None,
        bias_correction: bool | str = True,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context)
        self._specification = _with_pool(self._specification, name_list("instruments", instruments))
        check_choice("first_stage", first_stage, ("separate", "pooled"))
        check_choice("method", method, ("kernel", "series", "penner"))
        check_flag("refit", refit)
        if cross_fit is not None:
            check_flag("cross_fit", cross_fit)
        if bias_correction not in (True, False, "moments"):
            raise InputError(f"bias_correction must be True, False or 'moments', not {bias_correction!r}")
        if not (relevant is None or hasattr(relevant, "items") or (isinstance(relevant, str) and relevant == "all")):
            raise InputError("relevant must be None, 'all', or a mapping such as {unit: ['w1', 'w4']}")
        if relevant is not None and (penalty is not None or l1_bound is not None or epsilon):
            raise InputError("with relevant=, nothing is selected; leave out penalty=, l1_bound= and epsilon=")
        if cross_fit and not refit:
            raise InputError("cross_fit=True refits by least squares; leave it out, or leave out refit=False")
        if check_count("degree", degree, 1) > 10:
            raise InputError(f"degree={degree} is too high for a stable polynomial; use at most 10")
        self._relevant = (
            relevant
            if relevant is None or isinstance(relevant, str)
            else {unit: name_list("relevant", names) for unit, names in relevant.items()}
        )
        self._rule, self._epsilon = Rule.of(penalty, l1_bound), check_number("epsilon", epsilon, may_be_zero=True)
        self._cross_fits = relevant is None and (bool(refit) if cross_fit is None else bool(cross_fit))
        self._options = ControlOptions(
            method,
            int(degree),
            check_count("lag", lag, 1),
            Kernel(kernel),
            0.0 if bandwidth is None else check_number("bandwidth", bandwidth),
            0.0 if density_bandwidth is None else check_number("density_bandwidth", density_bandwidth),
            {"moments": "moments", True: "estimates", False: "none"}[bias_correction],
            first_stage == "pooled",
            bool(refit) or relevant is not None,
        )

    def fit(
        self,
        cov: str | None = None,
        *,
        cluster: Names | None = None,
        reps: int | None = None,
        seed: int | None = None,
        block_length: int | None = None,
        progress: bool | None = None,
    ) -> ControlFunctionResult:
        """Estimate the model.

        Parameters
        ----------
        cov
            "jackknife" (the default) leaves out each unit, "bootstrap" draws units, and "block_bootstrap" draws blocks
            of periods, for a panel of very few units. None of them selects the instruments again.
        cluster
            A column that groups the units, to leave out or draw together.
        reps, seed, block_length, progress
            As in a result's `bootstrap`.
        """
        errors = ErrorOptions.of(cov, cluster, reps, seed, block_length, progress)
        shifts = [] if self._options.method == "series" else [self._options.lag]
        if self._options.is_pooled:
            shifts.append(1)
        sample = with_references(build_sample(self._specification, cluster, shifts=shifts), within_entities=True)
        span = int(np.ptp(require_keys(sample.rows.keys, _NAME).require_calendar(_NAME).positions))
        if self._options.method != "series" and self._options.lag > max(span, 1):
            raise InputError(f"lag={self._options.lag:,} is more than the {span:,} steps that the sample spans; use 1")
        cautions = [*sample.cautions, *formula_cautions(sample.design.formula, sample.design.context)]
        design, unusable = sample.design, dict[Hashable, str]()
        too_short = sample.rows.entity(_NAME).counts < _FEWEST_ROWS * (1 if self._options.correction == "none" else 2)
        problems, model = 2 * too_short, None
        while model is None or problems.any():
            sample = _without_units(sample, problems, unusable)
            slopes, data = _within(sample)
            model = self._solve(sample, slopes)
            problems = model.solved.problems
        if unusable:
            warn(f"left out {counted(len(unusable), 'unit')}: {by_reason(unusable)}")
        dropped = _dropped_terms(sample, slopes)

        units, endogenous, strength = (
            sample.rows.entity(_NAME),
            [design.names[j] for j in design.endogenous],
            model.strength(),
        )
        require_identification(strength, endogenous, len(design.instruments) if self._relevant is None else None)
        if self._options.method != "series":
            require_changes(sample, slopes, self._options.lag)
        self._require_estimates(model)
        selected, first_stage = _unit_tables(
            model, strength, units, endogenous, [design.names[j] for j in design.instruments]
        )
        notes = pooling_notes(model, strength, endogenous) + range_notes(model, strength, units, endogenous)
        if self._relevant is None and self._rule.kind in ("bic", "ebic"):
            notes += selection_notes(model, units)
        if len(lacking := first_stage.index[first_stage["instruments"] == 0].unique(0)):
            notes.append(
                f"{counted(len(lacking), 'unit')} without a relevant instrument ({listing(lacking, 10)}) stayed in, "
                "but cannot inform the endogenous slopes."
            )
        for note in notes:
            warn(note)
        params = model.solved.estimates[:, 0].copy()
        estimates = {
            "reported": params,
            "uncorrected": model.solved.estimates[:, 1],
            "fixed_effects": least_squares(data, range(len(slopes)), len(slopes)).params,
        }
        names = tuple(design.names[j] for j in slopes)
        rows = sample.rows
        index = LinearIndex.of(data, rows, params)
        own_design = sample.with_regressors(slopes).design
        left_out = Dropped(dict(sample.dropped_rows), dropped, unusable)
        comparison = pd.DataFrame(estimates, pd.Index(names, name="term"))
        resampler = ControlDraws(rows, model)
        fit = Fit(
            title="Control function",
            coefficients=Coefficients(names, params, Covariance.unknown(len(params))),
            sample=SampleFacts.of(rows, rows.nobs - len(units) - len(slopes), left_out, data),
            design=own_design,
            predictor=Deferred(Predictor.of, own_design, index),
            rows=RowData(rows, Response.of_index(index), resampler=resampler, wild=NO_WILD_DRAWS, parts=(model,)),
            parts=(FirstStages(comparison, selected, first_stage, Deferred(smoothing_facts, model)),),
            facts=self._facts(),
            notes=(*cautions, *notes),
        )
        return ControlFunctionResult(with_errors(fit, errors))

    def _solve(self, sample: Sample, slopes: Sequence[int]) -> ControlModel:
        design, keys = sample.design, require_keys(sample.rows.keys, _NAME)
        exogenous = [j for j in slopes if j not in design.endogenous]
        columns, order = (
            sample.columns.pick([*exogenous, *design.instruments, *design.endogenous, design.outcome]),
            keys.order,
        )
        values, starts = columns.take(order).dense(), np.append(0, np.cumsum(keys.entity.counts, dtype=np.int64))
        for column in values.T:  # each unit has intercepts of its own, and its levels would only cost digits
            column -= np.repeat(column[starts[:-1]], keys.entity.counts)
        panel = ControlPanel(
            values,
            (len(exogenous), len(design.instruments), len(design.endogenous)),
            starts,
            keys.positions(_NAME)[order],
            order,
        )
        if self._relevant is None:
            instruments = Instruments.of(
                _core.select_instruments(
                    panel.core,
                    self._rule.core,
                    epsilon=self._epsilon,
                    is_pooled=self._options.is_pooled,
                    cross_fits=self._cross_fits,
                )
            )
        else:
            instruments = Instruments.known(
                np.repeat(self._known_sets(sample), len(design.endogenous), axis=0).astype(float)
            )
        return ControlModel.of(panel, instruments, self._options)

    def _known_sets(self, sample: Sample) -> Mask:
        units, design = sample.rows.entity(_NAME).labels, sample.design
        pool = TermLookup([design.recipes[j] for j in design.instruments])
        sets = np.full((len(units), len(design.instruments)), isinstance(self._relevant, str))
        if not isinstance(self._relevant, dict):
            return sets
        if unlisted := [unit for unit in units if unit not in self._relevant]:
            raise InputError(
                f"relevant= lacks {counted(len(unlisted), 'unit')} ({listing(unlisted)}); list every unit by its id, "
                "with [] for one that has no instrument"
            )
        for row, unit in zip(sets, units, strict=True):
            for name in self._relevant[unit]:
                if not (columns := pool.columns(name)):
                    raise InputError(
                        f"relevant= gives unit {unit} the instrument {name!r}, which is not in the pool; "
                        f"{pool.suggestion(name, 'instruments')}"
                    )
                row[columns] = True
        return sets

    def _require_estimates(self, model: ControlModel) -> None:
        reported, whole = np.isnan(model.solved.estimates[0, :2])
        if whole:
            raise IdentificationError(
                "the regressors are collinear once the control functions are taken out; add instruments, drop a "
                "regressor, or widen a compact kernel's bandwidth"
            )
        if reported and self._options.correction == "moments":
            raise IdentificationError(
                "the corrected moments are not positive definite; use bias_correction=True or False"
            )
        if reported:
            raise IdentificationError(
                "one half of the periods does not identify the slopes, as when a regressor varies in the other half "
                "alone; use bias_correction='moments' or False"
            )

    def _facts(self) -> tuple[Fact, ...]:
        options = self._options
        smoother = f"{options.kernel.name} kernel on differences over {counted(options.lag, 'period')}"
        method = {
            "kernel": f"polynomial of degree {options.degree}, then {smoother}",
            "series": f"polynomial of degree {options.degree}, in levels",
            "penner": f"Penner's {smoother}",
        }[options.method]
        chosen = f"lasso with {self._rule}"
        if self._cross_fits:
            chosen += ", cross-fitted"
        elif options.refits:
            chosen += ", refitted"
        return (
            Fact("first_stage", "First stage", "pooled" if options.is_pooled else "separate"),
            Fact("selection", "Instruments", chosen if self._relevant is None else "given"),
            Fact("method", "Control functions", options.method, method),
            Fact("bias_correction", "Bias correction", _CORRECTIONS[options.correction]),
        )


def _with_pool(specification: Specification, further: Sequence[str]) -> Specification:
    formula, entity = specification.formula, Node.column(require_keys(specification.keys, _NAME).entity.name)
    listed = [
        term
        for text in further
        for term in (
            ((Node.column(text),),) if text in specification.table else parse_terms(text, specification.context)
        )
    ]
    effects, endogenous = (
        [effect for effect in formula.effects if effect.ids != (entity,) or effect.slopes],
        formula.endogenous,
    )
    if further and not endogenous and all(len(effect.ids) == 1 and not effect.slopes for effect in effects):
        effects, endogenous = [], tuple(effect.ids for effect in effects)
    if not endogenous:
        raise InputError(
            f"{_NAME} needs endogenous regressors and a pool: write 'y ~ x | d ~ w1 + w2', or 'y ~ x | d' with "
            "instruments=[...]"
        )
    if effects:
        raise InputError(
            f"{_NAME} has entity effects and absorbs no others; remove {listing(effect.label for effect in effects)}"
        )
    pool = tuple(dict.fromkeys([*formula.instruments, *listed]))
    roles = [(formula.outcome,), *formula.regressors, *endogenous, *pool]
    if twice := [term_label(term) for term, count in Counter(roles).items() if count > 1]:
        raise InputError(f"{listing(twice)} cannot be more than one of outcome, exogenous, endogenous and instrument")
    return specification.with_formula(intercept=True, effects=(), endogenous=endogenous, instruments=pool)


def _without_units(sample: Sample, problems: Any, unusable: dict[Hashable, str]) -> Sample:
    units = sample.rows.entity(_NAME)
    unusable |= {units.labels[j]: _PROBLEMS[problems[j]] for j in np.flatnonzero(problems).tolist()}
    if problems.all():
        raise InputError(
            f"no unit is usable ({by_reason(unusable)}); each half of a unit needs more periods than its instruments "
            "and its polynomial have terms"
        )
    return (
        sample.take(np.flatnonzero(problems[units.codes] == 0).astype(np.int32), "unusable unit")
        if problems.any()
        else sample
    )


def _candidates(sample: Sample) -> list[int]:
    return [j for j in sample.design.regressors if sample.design.recipes[j].parts]


def _demeaned(sample: Sample, regressors: Sequence[int]) -> Transformed:
    return absorb(
        sample.columns.pick([*regressors, sample.design.outcome]), Effects.dummies([sample.rows.entity(_NAME)], None)
    )


def _within(sample: Sample) -> tuple[list[int], Transformed]:
    """The regressors that entity effects leave estimable, and those with the outcome, demeaned."""
    design, wanted = sample.design, _candidates(sample)
    data = _demeaned(sample, wanted)
    require_variation(data, sample.with_regressors(wanted).design)
    slopes = [wanted[j] for j in data.independent(range(len(wanted)))]
    if lost := [design.names[j] for j in design.endogenous if j not in slopes]:
        raise IdentificationError(f"the entity effects and the other regressors span {listing(lost)}; remove it")
    if len(wanted) not in data.independent(range(len(wanted) + 1)):
        raise InputError(
            "the regressors and entity effects fit the outcome exactly; check for an identity in the columns"
        )
    return slopes, data if slopes == wanted else _demeaned(sample, slopes)


def _dropped_terms(sample: Sample, slopes: Sequence[int]) -> dict[str, str]:
    if (wanted := _candidates(sample)) == slopes:
        return {}
    names, kept = [sample.design.names[j] for j in wanted], [wanted.index(j) for j in slopes]
    return dropped_columns(_demeaned(sample, wanted), names, range(len(wanted)), kept, "absorbed by the effects")


def _unit_tables(
    model: ControlModel, strength: _core.Strength, units: Groups, endogenous: Sequence[str], pool: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    index, found = (
        pd.MultiIndex.from_product([units.labels, endogenous], names=[units.name, "endogenous"]),
        model.instruments,
    )
    first_stage = {
        "instruments": np.count_nonzero(found.selected, axis=1),
        "f": strength.in_levels.ravel(),
        "f_differences": strength.in_differences.ravel(),
        "uses_index": np.repeat(found.uses_index != 0, len(endogenous)) if len(found.uses_index) else False,
        "penalty": found.penalties,
    }
    return pd.DataFrame(found.selected != 0, index, pd.Index(pool, name="instrument")), pd.DataFrame(first_stage, index)
