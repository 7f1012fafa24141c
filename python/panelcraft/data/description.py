"""Each column's variation within and between entities."""

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.table import Table
from panelcraft.errors import InputError

_COLUMNS = ["count", "missing", "mean", "std_overall", "std_between", "std_within", "min", "max", "note"]


def describe_columns(table: Table, keys: Keys) -> pd.DataFrame:
    rows = {}
    for name in table.names:
        if name in (part.name for part in keys.parts):
            continue
        try:
            values = table.numbers_or_categories(name)
        except InputError:
            values = table.groups(name)
        rows[name] = _categories(values, keys.entity) if isinstance(values, Groups) else _numbers(values, keys.entity)
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="column"), _COLUMNS)
    return frame.astype(dict.fromkeys(_COLUMNS[2:-1], float))


def _categories(values: Groups, entity: Groups) -> dict[str, object]:
    codes = values.codes[(values.codes >= 0) & (entity.codes >= 0)]
    distinct = np.count_nonzero(np.bincount(codes))
    return {
        "count": len(codes),
        "missing": len(values.codes) - len(codes),
        "note": f"not numeric: {distinct:,} distinct",
    }


def _numbers(values: Floats, entity: Groups) -> dict[str, object]:
    usable = np.flatnonzero(np.isfinite(values) & (entity.codes >= 0)).astype(np.int32)
    infinite = np.count_nonzero(np.isinf(values) & (entity.codes >= 0))
    row: dict[str, object] = {
        "count": len(usable),
        "missing": len(values) - len(usable),
        "note": f"{infinite:,} infinite" if infinite else "",
    }
    if not len(usable):
        return row
    x = pd.Series(values[usable])
    groups = entity.take(usable)
    by_entity = x.groupby(groups.codes)
    is_invariant = bool((by_entity.max() == by_entity.min()).all())
    within = 0.0 if is_invariant else (x - by_entity.transform("mean")).std()
    row["note"] = row["note"] or ("constant within entities" if is_invariant else "")
    return row | {
        "mean": x.mean(),
        "std_overall": x.std(),
        "std_between": by_entity.mean().std(),
        "std_within": within,
        "min": x.min(),
        "max": x.max(),
    }
