"""The absorbed effects of a fit, by level."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from panelcraft.data.formula.tree import EffectTerm
from panelcraft.errors import listing, warn
from panelcraft.inference.regression import LinearIndex, Regression
from panelcraft.report.document import Fact


def recovered_effects(index: LinearIndex) -> dict[str, "pd.Series[float]"]:
    """The first set of dummies carries the constant. In each later one, the first level of every group of levels
    that it connects with that set is zero."""
    data = index.data
    members = data.absorbed.members
    if not members:
        return {}
    tables = [table[:, :, 0].copy() for table in data.absorbed.by_level(index.effect_values)]
    with_dummies = [
        (effect.groups, table) for effect, table in zip(members, tables, strict=True) if effect.term.dummies
    ]
    for groups, table in with_dummies[1:]:
        first_groups, first_table = with_dummies[0]
        first_components, components = first_groups.connected_components(groups)
        shifts = table[np.unique(components, return_index=True)[1], 0]
        table[:, 0] -= shifts[components]
        first_table[:, 0] += shifts[first_components]

    recovered: dict[str, pd.Series[float]] = {}
    for effect, table in zip(members, tables, strict=True):
        label = effect.term.id_label
        names = [f"{label}[{slope.label}]" for slope in effect.term.slopes]
        if effect.term.dummies:
            names.insert(0, label)
        for name, basis, values in zip(names, effect.basis, table.T, strict=True):
            if basis is not None:
                values = np.where(effect.groups.totals(basis**2) > 0, values, np.nan)  # no variation, no slope
            series = pd.Series(values, effect.groups.labels.copy(), name=name)
            recovered[name] = recovered[name] + series if name in recovered else series
    return recovered


def warn_if_disconnected(terms: Sequence[EffectTerm], facts: Sequence[Fact], regression: Regression | None) -> None:
    """Connected sets of dummies overlap in the constant alone. Their rank shows this even for a fit without its rows,
    unless there are slopes in it too."""
    values = {fact.key: fact.value for fact in facts}
    dummies = [term for term in terms if term.dummies]
    if len(dummies) < 2 or "effects_rank" not in values:
        return
    if not any(term.slopes for term in terms):
        levels = values["effects"]
        free = sum(levels.values()) - (len(levels) - 1) - values["effects_rank"]["rank"]
    elif regression is not None:
        groups = [effect.groups for effect in regression.data.absorbed.members if effect.term.dummies]
        free = max(int(a.connected_components(b)[0].max()) for a, b in combinations(groups, 2))
    else:
        return
    if free <= 0:
        return
    names = listing(term.id_label for term in dummies)
    if len(dummies) == 2:
        problem = f"the levels of {names} fall into {free + 1:,} connected sets, each with an arbitrary zero"
    else:
        problem = f"the levels of {names} are not fully connected, so {free:,} or more of their values are arbitrary"
    warn(f"{problem}; compare effects only within a connected set. The coefficients are not affected")
