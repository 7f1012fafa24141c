"""The library's exceptions and its warning, with the helpers that word them."""

import contextlib
import contextvars
import difflib
import inspect
import math
import numbers
import os
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

# Control codes, line separators, the marks that reverse the text after them, and halves of characters.
CONTROLS = r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"


def printable(text: str) -> str:
    """With control characters spelt out, so that a user's label cannot break a line or steer a terminal."""
    return text if text.isprintable() else re.sub(CONTROLS, lambda found: repr(found[0])[1:-1], text)


class PanelcraftError(Exception):
    """Base of every error that panelcraft raises on purpose."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(printable(part) if isinstance(part, str) else part for part in args))


class InputError(PanelcraftError, ValueError):
    """The data, formula or options cannot be used as given."""


class IdentificationError(PanelcraftError):
    """The data do not determine the coefficients of the model."""


class ConvergenceError(PanelcraftError):
    """An iterative solver stopped short of its tolerance."""


class PanelcraftWarning(UserWarning):
    """Advice about a result that is returned all the same."""


_PACKAGE = os.path.dirname(__file__) + os.sep
_silent = contextvars.ContextVar("silent", default=False)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Hold back the warnings of fits that the caller did not ask for. Other threads keep theirs."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def warn(message: str) -> None:
    """Issue a PanelcraftWarning that points at the caller's own line."""
    if _silent.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), PanelcraftWarning, stacklevel=level)


def needs_memory(what: str) -> InputError:
    """The refusal of partitioned data."""
    return InputError(
        f"{what} is not supported on partitioned data, since it needs all rows in one place; if they fit "
        "in memory, pass a pandas frame (ddf.compute(), or pandas.read_parquet of the folder) or a single file"
    )


def listing(items: Iterable[object], limit: int = 5) -> str:
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    more = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def by_reason(reasons: Mapping[Any, str]) -> str:
    """Such as "1, 2: too short; 7: collinear"."""
    grouped: dict[str, list[object]] = {}
    for item, reason in reasons.items():
        grouped.setdefault(reason, []).append(item)
    return "; ".join(f"{listing(items, 10)}: {reason}" for reason, items in grouped.items())


def suggestion(name: str, known: Collection[str], kind: str) -> str:
    """The way out for an unknown name: the nearest known one, or else the list."""
    folded = {candidate.casefold(): candidate for candidate in known}
    if nearest := difflib.get_close_matches(name.casefold(), folded, n=1):
        return f"did you mean {folded[nearest[0]]!r}?"
    return f"the {kind} are {listing(known, 12)}" if known else f"there are no {kind}"


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{option}={value!r} is not known; choose from {listing(choices, 20)}")


def check_count(option: str, value: object, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not minimum <= int(value) < 2**31:
        raise InputError(f"{option} must be a whole number from {minimum} to 2^31 - 1, not {value!r}")
    return int(value)


def check_probability(option: str, value: object) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{option} must lie strictly between 0 and 1, not {value!r}")


def check_level(level: float) -> None:
    check_probability("level", level)
    if level < 0.5:
        raise InputError(f"level is the interval's coverage, and must be 0.5 or more; did you mean {1 - level:g}?")


def check_flag(option: str, value: object) -> None:
    if value not in (True, False):
        raise InputError(f"{option} must be True or False, not {value!r}")


def check_number(option: str, value: object, *, may_be_zero: bool = False) -> float:
    """A finite number above zero."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = float(value) if is_real else math.nan  # type: ignore[arg-type]
    if not (0 < number < math.inf or (may_be_zero and number == 0)):
        raise InputError(
            f"{option} must be a finite number {'of zero or more' if may_be_zero else 'above zero'}, not {value!r}"
        )
    return number
