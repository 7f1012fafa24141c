"""Threads, and what this build is made of."""

import os

from panelcraft import _core
from panelcraft.errors import check_count, warn

__version__ = "0.1.0"


def set_threads(count: int | None = None) -> int:
    """Set how many threads the core may use, and return the previous number.

    `None` restores the default: `PANELCRAFT_THREADS` if set, otherwise every processor that this process may use.
    Results do not depend on the number.
    """
    previous = _core.threads()
    _core.set_threads(_default_threads() if count is None else check_count("the thread count", count, 1))
    return previous


def build_info() -> dict[str, str | int]:
    """The version, compiler, Eigen version, vector instructions in use and thread count."""
    return {
        "version": __version__,
        "compiler": _core.compiler(),
        "eigen": _core.eigen_version(),
        "simd": _core.instructions(),
        "threads": _core.threads(),
    }


def _default_threads() -> int:
    if requested := os.environ.get("PANELCRAFT_THREADS", "").strip():
        if requested.isdecimal() and 0 < int(requested) < 2**31:
            return int(requested)
        warn(f"PANELCRAFT_THREADS={requested!r} is not a positive whole number and is ignored")
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


set_threads()
