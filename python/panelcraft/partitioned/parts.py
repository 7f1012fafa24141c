"""Passes over the partitions."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dask

from panelcraft.data.partitions import PartitionedTable
from panelcraft.errors import InputError, PanelcraftError
from panelcraft.partitioned.calls import Call, run
from panelcraft.partitioned.keeping import allowance, current_client, kept
from panelcraft.partitioned.merging import merged
from panelcraft.partitioned.placement import Placement, as_task

_FAN_IN = 8
_LARGE_GRAPHS = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
_NOT_THE_DATA = ("KilledWorker", "CommClosedError", "FutureCancelledError")


class PieceSource:
    """The pieces of one fit. They are kept if they are small or were shuffled, and otherwise read for each pass."""

    def __init__(self, placement: Placement, names: Sequence[str], size: float | None = None) -> None:
        self.placement = placement
        self.names = tuple(names)
        self._size = size
        self._made: tuple[Any, tuple[str, ...], list[Any]] | None = None  # the client, the columns and the tasks
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return PieceSource, (self.placement, self.names, self._size)

    def widen(self, name: str) -> None:
        """Read this column too, from now on."""
        with self._lock:
            self.names = tuple(dict.fromkeys([*self.names, name]))

    def pieces(self) -> list[Any]:
        with self._lock:
            client = current_client()
            if self._made is None or self._made[:2] != (client, self.names):
                self._made = None
                tasks = self.placement.pieces(self.names)
                if self._size is not None and (self.placement.is_shuffled or self._size <= allowance()):
                    tasks = kept(tasks, self._size)
                self._made = client, self.names, tasks
            return self._made[2]


@dataclass(frozen=True, eq=False)
class Parts:
    """Those partitions that have rows for the work in hand."""

    source: PieceSource
    numbers: tuple[int, ...]
    stored: dict[int, Any] | None = None  # tasks that stand in for the source's pieces
    _waiting: dict[Call, list[Any]] = field(default_factory=dict, init=False)  # each with the place for its total

    @classmethod
    def of(cls, source: PieceSource) -> "Parts":
        return cls(source, tuple(range(source.placement.count)))

    def only(self, numbers: Iterable[int]) -> "Parts":
        return replace(self, numbers=tuple(sorted(numbers)))

    def tasks(self, call: Call) -> dict[int, Any]:
        shared = as_task(call)
        label = self.source.placement.label
        pieces = self.source.pieces() if self.stored is None else self.stored
        return {number: dask.delayed(run)(shared, pieces[number], number, label(number)) for number in self.numbers}

    def total(self, call: Call) -> Any:
        """One pass: the call's answers, merged in a tree whose shape does not depend on who computes what."""
        waiting = dict(self._waiting)
        self._waiting.clear()
        with self._computing():
            tasks = list(self.tasks(Call.each([call, *waiting])).values())
        if (totals := self.merge(tasks)) is None:
            return None
        for place, total in zip(waiting.values(), totals[1:], strict=True):
            place.append(total)
        return totals[0]

    def total_later(self, call: Call) -> Callable[[], Any]:
        """The call joins the next pass. If its total is wanted before there has been one, it takes its own."""
        place: list[Any] = []
        self._waiting[call] = place
        return lambda: place[0] if place else self.total(call)

    def merge(self, tasks: list[Any]) -> Any:
        with self._computing():
            while len(tasks) > 1:
                tasks = [dask.delayed(merged)(*tasks[at : at + _FAN_IN]) for at in range(0, len(tasks), _FAN_IN)]
            return tasks[0].compute()

    def store(self, call: Call, size: float) -> "Parts":
        """For many passes over a little: parts whose piece is this call's value, of about `size` bytes in all."""
        with self._computing():
            tasks = kept(list(self.tasks(call).values()), size)
        return replace(self, stored=dict(zip(self.numbers, tasks, strict=True)))

    def series(self, call: Call, name: str) -> Any:
        """Lazily, for a call that gives a `Piece` with one column."""
        with self._computing():
            return self.source.placement.series(self.tasks(call), name)

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        try:
            # A table by level is one large entry of the graph, on purpose: the scheduler can hand it out again.
            with dask.config.set(_LARGE_GRAPHS if current_client() else {}):
                yield
        except (PanelcraftError, MemoryError):
            raise
        except Exception as error:
            if type(error).__name__ not in _NOT_THE_DATA:
                _name_the_unreadable(self.source.placement.table, self.source.names)
            raise


def _name_the_unreadable(table: PartitionedTable, names: Sequence[str]) -> None:
    """An error in the caller's own graph does not say which partition it came from, so that is found by halving."""
    sizes = [dask.delayed(len)(frame) for frame in table.delayed(names)]

    def failure(numbers: range) -> Exception | None:
        try:
            dask.compute(*(sizes[number] for number in numbers))
        except Exception as error:
            return error
        return None

    suspects = range(table.count)
    while len(suspects) > 1:
        half = suspects[: len(suspects) // 2]
        suspects = half if failure(half) else suspects[len(half) :]
    if error := failure(suspects):
        raise InputError(
            f"{table.label(suspects[0])} cannot be read ({type(error).__name__}: {error}); repair it, or leave it out"
        ) from error
