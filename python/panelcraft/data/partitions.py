"""Tables that lie in partitions. Only their column names are known until a fit reads them."""

import contextlib
import importlib.util
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.parquet_folder import Stretch, folder_stretches
from panelcraft.data.table import Table
from panelcraft.errors import InputError, needs_memory


@dataclass(frozen=True, eq=False)
class UnreadKeys(Keys):
    """The names of the entity and time columns, with no rows."""

    step: int | str | None = None


class PartitionedTable(Table, ABC):
    """As a Table it is empty, with the columns and index of the partitions."""

    is_in_memory = False
    divisions: tuple[Any, ...] | None = None  # the bounds of each partition's index, if they are known

    @abstractmethod
    def delayed(self, names: Sequence[str]) -> list[Any]:
        """For each partition, the task that gives a pandas frame with these columns or index levels."""

    @property
    def empty(self) -> pd.DataFrame:
        frame: pd.DataFrame = self._frame
        return frame

    def label(self, partition: int) -> str:
        return f"partition {partition}"

    def series(self, name: str) -> "pd.Series[Any]":
        raise needs_memory(f"reading {name!r} whole")

    def require_memory(self, purpose: str) -> None:
        raise needs_memory(purpose)

    def sample(self, request: Any, in_memory: Any) -> Any:
        from panelcraft.partitioned.sample import build_partitioned_sample

        return build_partitioned_sample(request, self)

    def predictions(self, predict: Any, keys: Any, design: Any, nodes: Any) -> Any:
        from panelcraft.partitioned.prediction import predict_by_partition

        return predict_by_partition(predict, design, nodes, self, keys)

    def _plain_numbers(self, name: str) -> None:
        return None

    @property
    def lends(self) -> bool:
        return False

    def unread_keys(self, entity: str, time: str | None, step: int | str | None) -> UnreadKeys:
        def named(name: str) -> Groups:
            self.require(name)
            return Groups(name, np.empty(0, np.int32), pd.Index([], name=name))

        return UnreadKeys(named(entity), None if time is None else named(time), step=step)


class DaskTable(PartitionedTable):
    def __init__(self, frame: Any) -> None:
        super().__init__(frame._meta)
        self._whole = frame.copy()
        self._is_cut_by_values = _is_cut_by_values(frame)
        # The frame's own count of partitions is a forecast: a filter, once simplified, can skip whole files.
        self._settled = frame.optimize() if self._is_cut_by_values else frame.simplify()
        self.count = self._settled.npartitions
        self.divisions = self._settled.divisions if self._settled.known_divisions else None

    @property
    def native(self) -> Any:
        return self._whole.copy()

    def delayed(self, names: Sequence[str]) -> list[Any]:
        keys = [self._keys[name] for name in names if self._keys[name] in self._frame.columns]
        # A full optimisation would join partitions, and differently for each choice of columns.
        # Dask fails to narrow some frames that it can compute whole, such as those from `categorize`.
        with contextlib.suppress(KeyError, ValueError):
            narrow = self._whole[keys].simplify()
            if not self._is_cut_by_values or (self.divisions is not None and narrow.divisions == self.divisions):
                tasks = list(narrow.to_delayed(optimize_graph=False))
                if len(tasks) == self.count:
                    return tasks
        return [task[keys] for task in self._settled.to_delayed(optimize_graph=False)]


def _is_cut_by_values(frame: Any) -> bool:
    """Whether Dask finds the partitions' bounds from quantiles or bytes, and so anew for each choice of columns."""
    return any(
        type(step).__name__ in ("SetIndex", "SortValues")
        or ("partition_size" in step._parameters and step.operand("partition_size") is not None)
        for step in frame.expr.walk()
    )


class ParquetFolder(PartitionedTable):
    def __init__(self, path: Path) -> None:
        if not all(map(importlib.util.find_spec, ("dask", "pyarrow"))):
            raise InputError("a folder of Parquet files needs the dask extra: pip install 'panelcraft[dask]'")
        self._stretches, empty = folder_stretches(path)
        super().__init__(empty)
        self.count = len(self._stretches)

    @property
    def native(self) -> Any:
        import dask
        import dask.dataframe as dd

        with dask.config.set({"dataframe.convert-string": False}):
            return dd.from_map(Stretch.read, self._stretches, meta=self._frame, enforce_metadata=False)

    def delayed(self, names: Sequence[str]) -> list[Any]:
        import dask

        return [dask.delayed(stretch.read, pure=False)(tuple(names)) for stretch in self._stretches]

    def label(self, partition: int) -> str:
        return self._stretches[partition].label


def partitioned_table(data: Any) -> PartitionedTable | None:
    """None for data of any other kind."""
    if isinstance(data, PartitionedTable):
        return data
    if isinstance(data, str | os.PathLike):
        return ParquetFolder(Path(path)) if os.path.isdir(path := os.path.expanduser(data)) else None
    frames = sys.modules.get("dask.dataframe")
    return DaskTable(data) if isinstance(data, getattr(frames, "DataFrame", ())) else None
