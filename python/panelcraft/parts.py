"""A part that is lacking for a reason, and one that waits until it is needed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from panelcraft.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Unavailable:
    reason: str


WITHOUT_DATA = Unavailable(
    "this needs the rows of the fit, which save() and without_data() leave out; fit the model again"
)


def available(part: T | Unavailable) -> T:
    if isinstance(part, Unavailable):
        raise InputError(part.reason)
    return part


def answer_or_reason(compute: Callable[[], T]) -> T | Unavailable:
    try:
        return compute()
    except InputError as reason:
        return Unavailable(str(reason))


class Deferred(Generic[T]):
    """A value that is computed on first use. It then lets go of its arguments, which may hold the rows of a fit."""

    _value: T

    def __init__(self, compute: Callable[..., T], *arguments: Any) -> None:
        self._pending: Callable[[], T] | None = partial(compute, *arguments)

    @classmethod
    def known(cls, value: T) -> "Deferred[T]":
        made = cls.__new__(cls)
        made._value = value
        made._pending = None
        return made

    @property
    def is_known(self) -> bool:
        return self._pending is None

    def get(self) -> T:
        if (pending := self._pending) is not None:  # two threads may both compute it, and get the same
            self._value = pending()
            self._pending = None
        return self._value
