"""The absorbed effects of a fit, by level."""

import numpy as np
import pandas as pd

from panelcraft.inference.regression import Regression
from panelcraft.numerics.effects import connected_components


def recovered_effects(regression: Regression) -> dict[str, "pd.Series[float]"]:
    """The first set of dummies carries the constant. In each later one, the first level of every group of levels
    that it connects with that set is zero."""
    data = regression.data
    members = data.absorbed.members
    if not members:
        return {}
    tables = [table[:, :, 0].copy() for table in data.absorbed.by_level(regression.effect_values)]
    with_dummies = [
        (effect.groups, table) for effect, table in zip(members, tables, strict=True) if effect.term.dummies
    ]
    for groups, table in with_dummies[1:]:
        first_groups, first_table = with_dummies[0]
        first_components, components = connected_components(first_groups, groups)
        shifts = table[np.unique(components, return_index=True)[1], 0]
        table[:, 0] -= shifts[components]
        first_table[:, 0] += shifts[first_components]

    recovered: dict[str, pd.Series[float]] = {}
    for effect, table in zip(members, tables, strict=True):
        label = effect.term.id_label
        names = [label] * effect.term.dummies + [f"{label}[{slope.label}]" for slope in effect.term.slopes]
        for name, basis, values in zip(names, effect.basis, table.T, strict=True):
            if basis is not None:
                values = np.where(effect.groups.totals(basis**2) > 0, values, np.nan)  # no variation, no slope
            series = pd.Series(values, effect.groups.labels.copy(), name=name)
            recovered[name] = recovered[name] + series if name in recovered else series
    return recovered
