"""A level named by `ref=` is the baseline wherever the model needs one.

In treated:C(t, ref=2003) every year has a column, since the formula has no `treated`. Whether the effects or other
terms span their sum, so that one must go, shows only in the data.
"""

from collections.abc import Sequence
from dataclasses import replace

from panelcraft.data.design import Design
from panelcraft.data.formula.encoding import names_baseline
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample
from panelcraft.errors import listing, warn
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.transform import Factor, absorb, within_transform


def with_references(sample: Sample, within_entities: bool = False, within_periods: bool = False) -> Sample:
    """Without the redundant columns of named baselines. `within_entities` is for estimators that give each entity an
    intercept, or difference it away, and `within_periods` for those that add period effects."""
    design = sample.design
    if not any(recipe.baselines for recipe in design.recipes):
        return sample
    if within_entities or within_periods:
        keys = require_keys(sample.rows.keys, "this estimator")
        groupings = [keys.entity] if within_entities else []
        if within_periods:
            groupings.append(keys.require_time("this estimator"))
        factor = absorb(sample.columns, Effects.dummies(groupings, sample.rows.weights))
    else:
        factor = within_transform(sample, may_borrow=True)
    redundant = redundant_references(factor, design, design.exogenous)
    exogenous = [j for j in design.exogenous if j not in redundant]
    for role in (design.instruments, design.endogenous):
        redundant |= redundant_references(factor, design, [*exogenous, *role])
    kept = [j for j in range(len(design.recipes)) if j not in redundant]
    first = len(exogenous)
    second = first + sum(j not in redundant for j in design.instruments)
    reduced = replace(
        design,
        recipes=tuple(design.recipes[j] for j in kept),
        exogenous=range(first),
        instruments=range(first, second),
        endogenous=range(second, len(kept) - len(design.responses)),
    )
    cautions = idle_reference_cautions(design, design.regressors, redundant)
    return replace(sample, design=reduced, columns=sample.columns.pick(kept), cautions=(*sample.cautions, *cautions))


def redundant_references(factor: Factor, design: Design, columns: Sequence[int]) -> set[int]:
    """Those of these columns that stand for a named baseline and that the others span."""
    order = sorted(columns, key=lambda j: len(design.recipes[j].baselines))
    independent = factor.independent(order)
    return {j for j in columns if design.recipes[j].baselines and j not in independent}


def idle_reference_cautions(design: Design, columns: Sequence[int], redundant: set[int]) -> list[str]:
    """Warn of a `ref=` that is the baseline of no term."""
    recipes = [design.recipes[j] for j in columns if j not in redundant]
    whole = {(frozenset(recipe.term), factor) for recipe in recipes for factor in recipe.baselines}
    used = {factor for j in columns if j in redundant for factor in design.recipes[j].baselines}
    used |= {factor for recipe in recipes for factor in recipe.term if (frozenset(recipe.term), factor) not in whole}
    idle = [recipe.name for recipe in recipes if not used.issuperset(recipe.baselines)]
    if not idle:
        return []
    caution = (
        f"The level named by ref= has its own coefficient ({listing(idle, 3)}), so the other levels are not measured "
        "against it. For differences from it, write a*C(b) in place of a:C(b), and keep the intercept."
    )
    warn(caution)
    return [caution]


def second_baseline_notes(design: Design, dropped: Sequence[int]) -> list[str]:
    """For columns that were dropped as collinear."""
    names = [design.names[j] for j in dropped if any(map(names_baseline, design.recipes[j].term))]
    if not names:
        return []
    return [
        f"The level named by ref= is not enough of a baseline: {listing(names, 3)} had to be dropped too, and "
        "other coefficients may be measured against that as well. Name a baseline for each categorical in the term."
    ]
