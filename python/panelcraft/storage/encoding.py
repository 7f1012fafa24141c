"""A result as a tree of JSON values. Whatever JSON lacks is an object with one key, its tag."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.errors import InputError
from panelcraft.storage.kinds import records, tag_of
from panelcraft.storage.labels import LABEL_TAGS, LABELS, zone_of

# Little-endian, whatever the machine.
DTYPES = frozenset(
    {"|b1", "|i1", "|u1", "<f2", "<f4", "<f8"}
    | {f"<{kind}{size}" for kind in "iu" for size in (2, 4, 8)}
    | {f"<{kind}8[{unit}]" for kind in "Mm" for unit in ("s", "ms", "us", "ns")}
)


class Encoder:
    def __init__(self) -> None:
        self.arrays: list[bytes] = []  # in the order in which the tree names them

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.datetime64 | np.timedelta64):
            value = pd.Index([value])[0]
        elif isinstance(value, np.generic):
            value = value.item()
        cls: type = type(value)
        if value is None or cls in (bool, int, str) or (cls is float and math.isfinite(value)):
            return value
        if cls is list:
            return [self.encode(item) for item in value]
        if (kind := tag_of(cls)) is not None:
            return {kind: {name: self.encode(field) for name, field in records()[kind].written(value).items()}}
        tag, parts = self._parts(value)
        return {tag: self.encode(parts)}

    def _parts(self, value: Any) -> tuple[str, list[Any]]:
        if (tag := LABEL_TAGS.get(type(value))) is not None:
            return tag, LABELS[tag].parts(value)
        if isinstance(value, tuple):
            return "tuple", list(value)
        if isinstance(value, range):
            return "range", [value.start, value.stop, value.step]
        if isinstance(value, Mapping):
            return "map", [list(value), list(value.values())]
        if isinstance(value, np.ndarray) and _dtype_code(value.dtype) in DTYPES:
            self.arrays.append(value.astype(_dtype_code(value.dtype), copy=False).tobytes())
            return "array", [_dtype_code(value.dtype), list(value.shape)]
        if isinstance(value, np.ndarray) and value.dtype.kind in "OU" and value.ndim == 1:
            return "objects", value.tolist()
        if isinstance(value, pd.Index):
            return _index_parts(value)
        if isinstance(value, pd.Series):
            return "series", [_column(value), value.index, value.name]
        if isinstance(value, pd.DataFrame):
            if len(dtypes := set(value.dtypes)) == 1 and _dtype_code(dtypes.pop()) in DTYPES:
                return "matrix", [value.to_numpy(), value.index, value.columns]
            return "frame", [[_column(column) for _, column in value.items()], value.index, value.columns]
        raise InputError(
            f"a value of type {type(value).__name__} cannot be saved; if it is an id, a time or a category, convert "
            "that column to text or numbers and fit again"
        )


def _dtype_code(dtype: Any) -> str | None:
    return dtype.newbyteorder("<").str if isinstance(dtype, np.dtype) else None


def _column(values: "pd.Series[Any]") -> Any:
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else pd.Index(values.array)


def _index_parts(index: "pd.Index[Any]") -> tuple[str, list[Any]]:
    if isinstance(index, pd.MultiIndex):
        index = index.remove_unused_levels()
        return "multi_index", [list(index.levels), list(map(np.asarray, index.codes)), list(index.names)]
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return "zoned_index", [index.tz_convert(None).to_numpy(), zone_of(index.tz), index.name]
    if isinstance(index.dtype, np.dtype):
        return "index", [index.to_numpy(), index.name]
    if index.dtype.kind in "Mm":  # Arrow's. As objects they match times of any type; pandas 2 finds none otherwise
        return "index", [np.array(index.tolist(), dtype=object), index.name]
    # Text, periods, and the nullable and Arrow types: the same values, in whatever type pandas gives them on loading.
    return "labels", [index.tolist(), index.name]
