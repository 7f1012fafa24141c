"""Identifiers as integer codes."""

import os
import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Codes, Floats, Integers
from panelcraft.data.protocols import AnyGroups
from panelcraft.data.text_ids import factorize_text
from panelcraft.errors import InputError


@dataclass(frozen=True, eq=False)
class Groups(AnyGroups):
    """One code per row, into sorted labels. A missing id has code -1, which no sample contains."""

    name: str
    codes: Codes
    labels: "pd.Index[Any]"
    has_missing: bool = False

    @classmethod
    def of(cls, name: str, values: "pd.Series[Any]") -> "Groups":
        dtype = values.dtype
        if isinstance(dtype, np.dtype) and dtype.kind in "iu" and dtype != np.uint64:
            return cls.of_integers(name, values.to_numpy())
        if isinstance(dtype, pd.CategoricalDtype):
            return cls.from_codes(name, values.cat.codes.to_numpy(), dtype.categories)
        if text := factorize_text(values):
            return cls(name, text[0], text[1].rename(name))
        try:
            found, distinct_values = values.factorize(sort=True)
        except (TypeError, NotImplementedError) as error:
            raise InputError(f"{name!r} cannot serve as an id ({error}); use numbers, text or dates") from None
        labels: pd.Index[Any] = pd.Index(distinct_values, dtype=distinct_values.dtype)
        if labels.dtype.kind == "f":
            numbers = labels.to_numpy(dtype=float, na_value=np.nan)
            if np.isinf(numbers).any():
                raise InputError(f"the id {name!r} has infinite values; correct them or mark them as missing")
            # Arrow keeps NaN apart from null.
            return cls.from_codes(name, np.where(np.append(np.isnan(numbers), True)[found], -1, found), labels)
        return cls(name, found.astype(np.int32), labels.rename(name), bool((found < 0).any()))

    @classmethod
    def of_integers(cls, name: str, values: Any) -> "Groups":
        codes, distinct = _core.factorize(np.ascontiguousarray(values, dtype=np.int64))
        return cls(name, codes, pd.Index(distinct, name=name, copy=False))

    @classmethod
    def from_codes(cls, name: str, codes: Any, labels: "pd.Index[Any]") -> "Groups":
        """Codes into `labels`, negative where missing. Unused labels are left out."""
        compact, used = _recode(codes)
        return cls(name, compact, labels.take(used).rename(name), bool((compact < 0).any()))

    @classmethod
    def combined(cls, parts: Sequence["Groups"]) -> "Groups":
        return parts[0] if len(parts) == 1 else parts[0].crossed(parts[1:])

    def crossed(self, others: Sequence["Groups"]) -> "Groups":
        parts = [self, *others]
        codes = parts[0].codes
        members = [np.arange(len(parts[0]))]
        for part in parts[1:]:
            keys = codes.astype(np.int64) * len(part) + part.codes
            keys[(codes < 0) | (part.codes < 0)] = -1
            codes, used = _recode(keys)
            earlier, own = np.divmod(used, max(len(part), 1))
            members = [*(member[earlier] for member in members), own]
        labels = pd.MultiIndex.from_arrays(
            [part.labels.to_flat_index().take(member) for part, member in zip(parts, members, strict=True)],
            names=[part.name for part in parts],
        )
        return Groups("^".join(part.name for part in parts), codes, labels, any(part.has_missing for part in parts))

    @classmethod
    def single(cls, rows: int) -> "Groups":
        return cls("all", np.zeros(rows, np.int32), pd.RangeIndex(1))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "core"}

    @property
    def rows(self) -> int:
        return len(self.codes)

    @property
    def is_in_memory(self) -> bool:
        return True

    @property
    def rows_at_once(self) -> int:
        return self.rows

    @cached_property
    def core(self) -> _core.Grouping:
        return _core.Grouping(self.codes, len(self))

    @cached_property
    def counts(self) -> Codes:
        return _core.level_counts(self.core)

    def totals(self, weights: Floats | None) -> Floats:
        if weights is None:
            return self.counts.astype(float)
        return np.asarray(np.bincount(self.codes, weights, len(self)), dtype=float)

    def take(self, rows: Codes | None) -> "Groups":
        """These rows alone, recoded so that every level has a row."""
        if rows is None:
            return self
        codes, used = _recode(self.codes[rows])
        return Groups(self.name, codes, self.labels.take(used), self.has_missing and bool((codes < 0).any()))

    def is_nested_in(self, outer: "Groups") -> bool:
        return self is outer or (len(self) >= len(outer) and _core.is_nested(self.core, outer.core))

    def parents(self, outer: "Groups") -> Codes:
        parents = np.empty(len(self), dtype=np.int32)
        parents[self.codes] = outer.codes
        parents[self.codes[parents[self.codes] != outer.codes]] = -1
        return parents

    def by_row(self, values: Floats) -> Floats:
        return values[self.codes]

    def connected_components(self, other: "Groups") -> tuple[Codes, Codes]:
        numbers = _core.level_components(self.core, other.core)
        return numbers[: len(self)], numbers[len(self) :]

    def locate_in(self, labels: "pd.Index[Any]") -> Codes:
        """Each row's position in `labels`; -1 where its id is missing or not among them."""
        return np.append(positions_in(labels, self.labels), -1).astype(np.int32)[self.codes]


# An index fills its hash table on first use, and a second thread can find it half full.
_lookup = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lookup.acquire, after_in_parent=_lookup.release, after_in_child=_lookup.release)


def positions_in(labels: "pd.Index[Any]", wanted: "pd.Index[Any]") -> Integers:
    """Where each of `wanted` stands in `labels`, or -1."""
    with _lookup:
        if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) and wanted.inferred_type == "string":
            # pandas would read 02/01/2000 with the month first, whichever was meant.
            is_clear = np.array([re.match("[0-9]{4}", text) is not None for text in wanted], dtype=bool)
            found = np.full(len(wanted), -1, dtype=np.int64)
            found[is_clear] = labels.get_indexer(wanted[is_clear])
            return found
        if not (len(labels) and labels.dtype == wanted.dtype == np.int64 and labels.is_monotonic_increasing):
            return np.asarray(labels.get_indexer(wanted), dtype=np.int64)
    known, own = labels.to_numpy(), wanted.to_numpy()
    found = np.searchsorted(known, own).clip(max=len(known) - 1)
    return np.where(known[found] == own, found, -1)


def _recode(keys: Any) -> tuple[Codes, Integers]:
    """Dense codes for keys that are -1 where missing, and the keys that they stand for."""
    codes, used = _core.factorize(np.ascontiguousarray(keys, dtype=np.int64))
    if len(used) and used[0] < 0:
        codes -= 1
        return codes, used[1:]
    return codes, used
