"""The reverse of `encoding`. A tag chooses among the constructors listed here, and nothing else is ever called."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from panelcraft.data.formula.evaluate import Context
from panelcraft.errors import InputError
from panelcraft.storage.container import Contents
from panelcraft.storage.encoding import DTYPES
from panelcraft.storage.kinds import UPGRADES, rebuilt
from panelcraft.storage.labels import LABELS, in_zone


@dataclass(frozen=True)
class _AbsentFunction:
    """It stays in the context, so that a built-in function of the same name cannot take its place."""

    name: str

    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            f"the formula calls your function {self.name!r}, and a saved file holds no code; give it again, as in "
            f"pc.load(path, context={{{self.name!r}: ...}})"
        )


class Decoder:
    def __init__(self, contents: Contents, context: Context) -> None:
        self._arrays, self._offset, self._context = contents.arrays, 0, context
        self._upgrades = UPGRADES[contents.format - 1 :]
        self._largest = len(contents.text) + len(contents.arrays)  # no true count can exceed the file's size
        self._builders: dict[str, Callable[..., Any]] = {
            **{tag: label.build for tag, label in LABELS.items()},
            **_CONTAINERS,
            "array": self._array,
            "range": lambda *ends: range(*map(self._count, ends)),
        }

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, parts),) = node.items()
        if isinstance(parts, list):
            return self._builders[tag](*self.decode(parts))
        if tag in self._builders:
            raise ValueError(f"a {tag!r} has no fields")
        fields = {name: self.decode(part) for name, part in parts.items()}
        for upgrade in self._upgrades:
            tag, fields = upgrade(tag, fields)
        if tag == "design":
            fields["context"] = {name: self._context.get(name, _AbsentFunction(name)) for name in fields["context"]}
        return rebuilt(tag, fields)

    def _count(self, value: Any) -> int:
        if type(value) is not int or not 0 <= value <= self._largest:
            raise ValueError(f"{value!r} cannot be a size")
        return value

    def _array(self, dtype: str, shape: list[int]) -> Any:
        if dtype not in DTYPES:
            raise ValueError(f"arrays are not of type {dtype!r}")
        count = math.prod(map(self._count, shape))
        values = np.frombuffer(self._arrays, dtype, count, self._offset).reshape(shape)
        self._offset += values.nbytes
        return values.astype(values.dtype.newbyteorder("="))


def _objects(*items: Any) -> Any:
    return np.fromiter(items, dtype=object, count=len(items))


def _index(values: Any, name: Any) -> Any:
    return pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)


def _series(values: Any, index: Any, name: Any = None) -> Any:
    return pd.Series(values, index, dtype=values.dtype, name=name)


def _frame(columns: list[Any], index: Any, names: Any) -> pd.DataFrame:
    rows = pd.RangeIndex(len(index))
    frame = pd.DataFrame({j: _series(values, rows) for j, values in enumerate(columns)}, rows)
    return frame.set_axis(index).set_axis(names, axis=1)


_CONTAINERS: dict[str, Callable[..., Any]] = {
    "tuple": lambda *items: items,
    "map": lambda keys, values: dict(zip(keys, values, strict=True)),
    "objects": _objects,
    "index": _index,
    "labels": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "zoned_index": lambda utc, zone, name: in_zone(_index(utc, name), zone),
    "multi_index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names, verify_integrity=True),
    "series": _series,
    "matrix": lambda values, index, names: pd.DataFrame(values, index, names),
    "frame": _frame,
}
