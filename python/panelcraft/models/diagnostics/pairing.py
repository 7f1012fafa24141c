"""Two fits of one model, checked to be comparable."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.formula.encoding import INTERCEPT
from panelcraft.errors import InputError, listing
from panelcraft.inference.regression import Regression
from panelcraft.models.linear.fit import RegressionFacts
from panelcraft.models.linear.split_panel import SplitPanel
from panelcraft.models.random.result import (
    EntityMeans,
    ErrorComponents,
    TermRoles,
)
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.least_squares import null_combinations
from panelcraft.numerics.transform import absorb
from panelcraft.parts import available
from panelcraft.results.fit import Fit
from panelcraft.results.result import Result, parts_of

_NEGLIGIBLE_SHARE = 1e-7  # of a dropped column that a kept one explains


@dataclass(frozen=True, eq=False)
class Pairing:
    consistent: Fit
    efficient: Fit
    names: list[str]  # the consistent fit's slopes
    selection: Floats  # those slopes from its coefficients
    mapping: Floats  # the same parameters from the efficient fit's coefficients
    is_swapped: bool  # whether the consistent fit was given second
    unmatched: list[str]  # effects that only the consistent fit allows for
    notes: list[str]

    @classmethod
    def of(cls, first: Any, second: Any) -> "Pairing":
        consistent, efficient = _ordered(_linear_parts(first), _linear_parts(second))
        names = _common_terms(consistent, efficient)
        _check_same_sample(consistent, efficient, names)
        selection = np.eye(len(consistent.coefficients.names))[
            [consistent.coefficients.names.index(name) for name in names]
        ]
        mapping, notes = _mapping(consistent, efficient, names)
        unmatched = _unmatched_effects(consistent, efficient)
        if unmatched:
            notes.append(
                f"Only the first fit allows for {listing(unmatched)}, so a rejection may come from those effects."
            )
        return cls(
            consistent, efficient, names, selection, mapping, consistent is not parts_of(first), unmatched, notes
        )


def _linear_parts(result: Any) -> Fit:
    if not isinstance(result, Result) or parts_of(result).find(RegressionFacts) is None:
        raise InputError(
            "hausman takes two results of linear or IV models, as in hausman(fixed.fit(), random.fit()), not "
            f"{type(result).__name__}"
        )
    fit = parts_of(result)
    if isinstance(fit.part(Regression), SplitPanel):
        raise InputError("hausman does not allow for bias_correction=True; fit without it")
    if fit.find(EntityMeans):
        raise InputError("a Mundlak fit already has the within slopes; use its mundlak_test()")
    return fit


def _ordered(first: Fit, second: Fit) -> tuple[Fit, Fit]:
    """The one that assumes less comes first. Where neither does, the order stands."""

    def assumptions(fit: Fit) -> tuple[int, bool]:
        about_effects = 1 if fit.find(TermRoles) else 2
        return 0 if fit.part(Regression).absorbed else about_effects, not fit.equation.endogenous

    pairs = list(zip(assumptions(first), assumptions(second), strict=True))
    return (second, first) if all(a >= b for a, b in pairs) and any(a > b for a, b in pairs) else (first, second)


def _common_terms(consistent: Fit, efficient: Fit) -> list[str]:
    """The consistent fit's slopes. The other may have more only if the first one's effects absorb them."""
    names = [name for name in consistent.coefficients.names if name != INTERCEPT]
    written = {*consistent.equation.names, INTERCEPT}
    extra = [
        (name, j)
        for name, j in zip(efficient.coefficients.names, efficient.part(Regression).solution.regressors, strict=True)
        if name not in written
    ]
    if extra and consistent.part(Regression).absorbed and efficient.data.rows.keys:
        efficient.data.rows.require_memory("hausman")
        data, keys = efficient.part(Regression).data, efficient.data.rows.keys
        columns = Columns(tuple(data.original(np.eye(len(data.noise))[j]) for _, j in extra), len(efficient.data.rows))
        absorbed = [part for part in keys.parts if part.name in consistent.part(RegressionFacts).effects.get()]
        left = absorb(columns, Effects.dummies(absorbed, None))
        extra = [pair for j, pair in enumerate(extra) if not left.vanishes(j)]
    if unshared := [name for name in names if name not in efficient.coefficients.names] + [name for name, _ in extra]:
        raise InputError(f"the two fits differ in their regressors ({listing(unshared)}); fit both with one formula")
    if not names:
        raise InputError("the fits have no slope in common to compare; add a regressor that varies over time")
    return names


def _check_same_sample(consistent: Fit, efficient: Fit, names: list[str]) -> None:
    """Singletons may differ: they change no fixed-effects estimate."""
    a, b = consistent.data.rows, efficient.data.rows
    sizes = [len(fit.data.rows) + fit.sample.dropped.rows.get("singleton", 0) for fit in (consistent, efficient)]
    same = sizes[0] == sizes[1] and a.weighting == b.weighting
    if same and len(a) == len(b):  # in any row order
        a.require_memory("hausman")
        b.require_memory("hausman")
        first, second = (np.sort(available(fit.data.response).outcome()) for fit in (consistent, efficient))
        same = np.allclose(first, second, rtol=0, atol=1e-8 * np.abs(first).max())
        same = same and np.allclose(_squares(consistent, names), _squares(efficient, names), rtol=1e-8, atol=0)
    if not same or consistent.equation.formula.outcome != efficient.equation.formula.outcome:
        raise InputError(
            f"the two fits must have one outcome, sample and weighting, but they differ ({sizes[0]:,} and {sizes[1]:,} "
            "rows); fit both to the same data"
        )


def _squares(fit: Fit, names: list[str]) -> Floats:
    return fit.part(Regression).data.squares[[fit.equation.names.index(name) for name in names]]


def _mapping(consistent: Fit, efficient: Fit, names: list[str]) -> tuple[Floats, list[str]]:
    """Where the effects make terms collinear, as age and a trend, the kept one's slope includes the dropped one's."""
    data, kept, columns = (
        consistent.part(Regression).data,
        consistent.part(Regression).solution.regressors,
        consistent.equation.names,
    )
    mapping = np.eye(len(efficient.coefficients.names))[[efficient.coefficients.names.index(name) for name in names]]
    rows = [columns.index(name) for name in names]
    mixed = [
        j
        for j in consistent.equation.regressors
        if j not in kept and columns[j] in efficient.coefficients.names and not data.vanishes(j)
    ]
    for j, combination in zip(mixed, null_combinations(data, kept, mixed).T, strict=True):
        is_part = np.abs(combination[rows]) * [data.length(row) for row in rows] > _NEGLIGIBLE_SHARE * data.length(j)
        mapping[:, efficient.coefficients.names.index(columns[j])] = -combination[rows] * is_part
    note = f"The first fit cannot tell {listing(columns[j] for j in mixed)} from other terms; both sides include it."
    return mapping, [note] if mixed else []


def _unmatched_effects(consistent: Fit, efficient: Fit) -> list[str]:
    if not efficient.find(ErrorComponents) or not consistent.part(Regression).absorbed:
        return []
    fixed, random = (
        {effect.term.label for effect in fit.part(Regression).data.effects.members} for fit in (consistent, efficient)
    )
    if missing := random - fixed:
        raise InputError(
            f"the second fit has random effects for {listing(sorted(missing))} that the first does not absorb; "
            "give both the same effects"
        )
    written = {part.value for node in efficient.equation.levels for part in node.walk()}
    return sorted(fixed - random - written)
