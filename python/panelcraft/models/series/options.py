"""The options that every unit-root and cointegration test takes."""

from collections.abc import Mapping
from typing import Any, TypedDict

from panelcraft.data.formula.evaluate import Context
from panelcraft.errors import InputError, check_choice, check_flag
from panelcraft.models.series.draws import BOOTSTRAPS, PValueSource
from panelcraft.resampling.run import Run, check_reps


class Drawing(TypedDict, total=False):
    """See `panelcraft.unit_root`."""

    demean: bool
    p_source: str | None
    bootstrap: int | None
    reps: int | None
    seed: int | None
    progress: bool | None
    context: Context | None


def check_options(purpose: str, options: Mapping[str, Any], counterparts: Mapping[str, str]) -> None:
    """`counterparts` says what this test has in place of an option of its relatives."""
    for name in sorted(options.keys() - Drawing.__annotations__.keys()):
        usual = f"it takes those that help() shows, and {', '.join(Drawing.__annotations__)}"
        raise InputError(f"{purpose} has no option {name!r}; {counterparts.get(name, usual)}")
    check_flag("demean", options.get("demean", False))


def source_of(options: Drawing, default: str, choices: tuple[str, ...]) -> PValueSource:
    """Without a seed it uses 0, so that a plain call repeats itself."""
    bootstrap = options.get("bootstrap")
    reps = options.get("reps")
    if (kind := options.get("p_source")) is None:
        kind = default if bootstrap is None else "bootstrap"
    if kind in ("table", "asymptotic"):  # two names for one thing
        kind = next((name for name in choices if name in ("table", "asymptotic", "mackinnon1994")), kind)
    check_choice("p_source", kind, choices)
    if bootstrap is not None and (kind not in BOOTSTRAPS or reps is not None):
        raise InputError("bootstrap= is the number of draws for p_source='bootstrap'; leave out p_source= and reps=")
    if bootstrap is not None:
        reps = check_reps("bootstrap", bootstrap)
    elif reps is None:
        reps = 999 if kind in BOOTSTRAPS else 1999
    seed = options.get("seed")
    return PValueSource(kind, Run.of("streams", 1, reps, 0 if seed is None else seed, options.get("progress")))
