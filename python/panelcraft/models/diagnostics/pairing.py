"""Two fits of one model, checked to be comparable."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.formula.encoding import INTERCEPT
from panelcraft.errors import InputError, listing
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.least_squares import null_combinations
from panelcraft.numerics.transform import absorb
from panelcraft.results.linear import LinearResult
from panelcraft.results.random_effects import HausmanTaylorResult, MundlakResult, RandomEffectsResult

_NEGLIGIBLE_SHARE = 1e-7  # of a dropped column that a kept one explains


@dataclass(frozen=True, eq=False)
class Pairing:
    consistent: LinearResult
    efficient: LinearResult
    names: list[str]  # the consistent fit's slopes
    selection: Floats  # those slopes from its coefficients
    mapping: Floats  # the same parameters from the efficient fit's coefficients
    unmatched: list[str]  # effects that only the consistent fit allows for
    notes: list[str]

    @classmethod
    def of(cls, first: Any, second: Any) -> "Pairing":
        consistent, efficient = _ordered(first, second)
        names = _common_terms(consistent, efficient)
        _check_same_sample(consistent, efficient, names)
        selection = np.eye(len(consistent._names))[[consistent._names.index(name) for name in names]]
        mapping, notes = _mapping(consistent, efficient, names)
        unmatched = _unmatched_effects(consistent, efficient)
        if unmatched:
            notes.append(
                f"Only the first fit allows for {listing(unmatched)}, so a rejection may come from those effects."
            )
        return cls(consistent, efficient, names, selection, mapping, unmatched, notes)


def _ordered(first: Any, second: Any) -> tuple[LinearResult, LinearResult]:
    """The one that assumes less comes first. Where neither does, the order stands."""
    for fit in (first, second):
        if not isinstance(fit, LinearResult):
            raise InputError(
                "hausman takes two results of linear or IV models, as in hausman(fixed.fit(), random.fit()), not "
                f"{type(fit).__name__}"
            )
        if fit._data.has_imposed_slopes:
            raise InputError("hausman does not allow for bias_correction=True; fit without it")
        if isinstance(fit, MundlakResult):
            raise InputError("a Mundlak fit already has the within slopes; use its mundlak_test()")

    def assumptions(fit: LinearResult) -> tuple[int, bool]:
        about_effects = 0 if fit._data.absorbed else 1 if isinstance(fit, HausmanTaylorResult) else 2
        return about_effects, not fit._design.endogenous

    pairs = list(zip(assumptions(first), assumptions(second), strict=True))
    return (second, first) if all(a >= b for a, b in pairs) and any(a > b for a, b in pairs) else (first, second)


def _common_terms(consistent: LinearResult, efficient: LinearResult) -> list[str]:
    """The consistent fit's slopes. The other may have more only if the first one's effects absorb them."""
    names = [name for name in consistent._names if name != INTERCEPT]
    written = {*consistent._design.names, INTERCEPT}
    extra = [
        (name, j)
        for name, j in zip(efficient._names, efficient._data.solution.regressors, strict=True)
        if name not in written
    ]
    if extra and consistent._data.absorbed and efficient._rows.keys:
        efficient._rows.require_memory("hausman")
        data, keys = efficient._data.data, efficient._rows.keys
        columns = Columns(tuple(data.original(np.eye(len(data.noise))[j]) for _, j in extra), len(efficient._rows))
        absorbed = [part for part in keys.parts if part.name in consistent._effects]
        left = absorb(columns, Effects.dummies(absorbed, None))
        extra = [pair for j, pair in enumerate(extra) if not left.vanishes(j)]
    if unshared := [name for name in names if name not in efficient._names] + [name for name, _ in extra]:
        raise InputError(f"the two fits differ in their regressors ({listing(unshared)}); fit both with one formula")
    if not names:
        raise InputError("the fits have no slope in common to compare; add a regressor that varies over time")
    return names


def _check_same_sample(consistent: LinearResult, efficient: LinearResult, names: list[str]) -> None:
    """Singletons may differ: they change no fixed-effects estimate."""
    a, b = consistent._rows, efficient._rows
    sizes = [len(fit._rows) + fit._dropped.rows.get("singleton", 0) for fit in (consistent, efficient)]
    same = sizes[0] == sizes[1] and a.weighting == b.weighting
    if same and len(a) == len(b):  # in any row order
        a.require_memory("hausman")
        b.require_memory("hausman")
        first, second = (np.sort(fit._outcome()) for fit in (consistent, efficient))
        same = np.allclose(first, second, rtol=0, atol=1e-8 * np.abs(first).max())
        same = same and np.allclose(_squares(consistent, names), _squares(efficient, names), rtol=1e-8, atol=0)
    if not same or consistent._design.formula.outcome != efficient._design.formula.outcome:
        raise InputError(
            f"the two fits must have one outcome, sample and weighting, but they differ ({sizes[0]:,} and {sizes[1]:,} "
            "rows); fit both to the same data"
        )


def _squares(fit: LinearResult, names: list[str]) -> Floats:
    return fit._data.data.squares[[fit._design.names.index(name) for name in names]]


def _mapping(consistent: LinearResult, efficient: LinearResult, names: list[str]) -> tuple[Floats, list[str]]:
    """Where the effects make terms collinear, as age and a trend, the kept one's slope includes the dropped one's."""
    data, kept, columns = consistent._data.data, consistent._data.solution.regressors, consistent._design.names
    mapping = np.eye(len(efficient._names))[[efficient._names.index(name) for name in names]]
    rows = [columns.index(name) for name in names]
    mixed = [
        j
        for j in consistent._design.regressors
        if j not in kept and columns[j] in efficient._names and not data.vanishes(j)
    ]
    for j, combination in zip(mixed, null_combinations(data, kept, mixed).T, strict=True):
        is_part = np.abs(combination[rows]) * [data.length(row) for row in rows] > _NEGLIGIBLE_SHARE * data.length(j)
        mapping[:, efficient._names.index(columns[j])] = -combination[rows] * is_part
    note = f"The first fit cannot tell {listing(columns[j] for j in mixed)} from other terms; both sides include it."
    return mapping, [note] if mixed else []


def _unmatched_effects(consistent: LinearResult, efficient: LinearResult) -> list[str]:
    if not isinstance(efficient, RandomEffectsResult) or not consistent._data.absorbed:
        return []
    fixed, random = (
        {effect.term.label for effect in fit._data.data.effects.members} for fit in (consistent, efficient)
    )
    if missing := random - fixed:
        raise InputError(
            f"the second fit has random effects for {listing(sorted(missing))} that the first does not absorb; "
            "give both the same effects"
        )
    written = {part.value for node in efficient._design.levels for part in node.walk()}
    return sorted(fixed - random - written)
