"""The options that every unit-root and cointegration test takes."""

from collections.abc import Callable, Mapping
from typing import Any, TypedDict

from panelcraft.data.formula.evaluate import Context
from panelcraft.errors import InputError, check_flag
from panelcraft.inference.resampling.series import Source


class Drawing(TypedDict, total=False):
    """See `panelcraft.unit_root`."""

    demean: bool
    p_source: str | None
    bootstrap: int | None
    reps: int | None
    seed: int | None
    progress: bool | None
    context: Context | None


def check_options(purpose: str, options: Mapping[str, Any]) -> None:
    for name in options.keys() - Drawing.__annotations__.keys():
        raise InputError(f"{purpose} has no option {name!r}")
    check_flag("demean", options.get("demean", False))


def source_of(options: Drawing, default: str, choices: tuple[str, ...]) -> Source:
    get: Callable[[str], Any] = options.get
    return Source.of(get("p_source"), get("bootstrap"), get("reps"), get("seed"), get("progress"), default, choices)
