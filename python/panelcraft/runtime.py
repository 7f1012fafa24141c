"""Threads, and what this build is made of."""

import os

from panelcraft import _core
from panelcraft.cgroups import cpu_quota
from panelcraft.errors import InputError, check_count, warn

__version__ = "0.1.0"
_MOST_THREADS = 10_000


def set_threads(count: int | None = None) -> int:
    """Set how many threads the core may use, and return the previous number.

    `None` restores the default: `PANELCRAFT_THREADS` if set, otherwise the least of the processors that this process
    may use, its container's CPU quota and `OMP_NUM_THREADS`. Results do not depend on the number.
    """
    if count is not None and check_count("the thread count", count, 1) > _MOST_THREADS:
        raise InputError(f"the thread count {count:,} is over the limit of {_MOST_THREADS:,}; use the number of cores")
    previous = _core.threads()
    _core.set_threads(_default_threads() if count is None else int(count))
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
        if count := _positive_count(requested):
            return count
        warn(f"PANELCRAFT_THREADS={requested!r} is not a positive whole number up to {_MOST_THREADS:,} and is ignored")
    processors = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # OpenMP takes a list, whose first entry is for the outermost level.
    openmp = _positive_count(os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip())
    return min((limit for limit in (processors, cpu_quota(), openmp) if limit), default=1)


def _positive_count(text: str) -> int | None:
    if text.isdecimal() and len(text) <= 10 and 0 < int(text) <= _MOST_THREADS:
        return int(text)
    return None


set_threads()
