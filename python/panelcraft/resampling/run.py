"""One run of the engine: a scheme, a seed, a number of replications, and a progress bar."""

import numbers
import os
import secrets
import sys
from dataclasses import dataclass

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.errors import InputError, check_count, check_flag

WILD_WEIGHTS = ("rademacher", "webb", "mammen")
_MAX_REPS = 10_000_000  # so many give a p-value to within 0.0002
MAX_VALUES = 2**28  # in all the draws of a run: 2 GiB
_DELAY_SECONDS = 1.0  # a shorter run shows no bar


def check_reps(option: str, value: object, minimum: int = 2) -> int:
    """A number of draws, of any bootstrap or simulation."""
    if isinstance(value, numbers.Integral) and int(value) > _MAX_REPS:
        raise InputError(
            f"{option}={int(value):,} is more than the limit of {_MAX_REPS:,} draws; 9,999 are enough for most uses"
        )
    return check_count(option, value, minimum)


@dataclass(frozen=True)
class Run:
    kind: str
    size: int  # the units that are resampled
    reps: int
    seed: int = 0
    block_length: int = 1
    progress: bool | None = False  # None shows a bar on a terminal or in a notebook

    @classmethod
    def of(
        cls, kind: str, size: int, reps: object, seed: object, progress: bool | None, block_length: int = 1
    ) -> "Run":
        """Without a seed it takes a fresh one, which the result records. The jackknife has one draw for each unit."""
        if progress is not None:
            check_flag("progress", progress)
        if seed is None:
            seed = secrets.randbits(32)
        elif isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or not 0 <= int(seed) < 2**64:
            raise InputError(f"seed must be a whole number from 0 to 2^64 - 1, not {seed!r}")
        count = size if kind == "jackknife" else check_reps("reps", reps)
        return cls(kind, size, count, int(seed), block_length, progress)

    @classmethod
    def unchanged(cls, size: int) -> "Run":
        """One draw whose weights are all one."""
        return cls("sign_patterns", size, 1)

    @property
    def scheme(self) -> _core.Scheme:
        return _core.Scheme(self.kind, size=self.size, block_length=self.block_length, seed=self.seed)

    def __call__(self, statistic: _core.Statistic) -> Floats:
        """One row per replication; NaN where it failed."""
        if self.kind != "jackknife" and self.reps * statistic.width() > MAX_VALUES:
            raise InputError(
                f"reps={self.reps:,} draws of {statistic.width():,} numbers each are too many to hold; use at most "
                f"{MAX_VALUES // statistic.width():,}"
            )
        if not (_is_watched() if self.progress is None else self.progress):
            return _core.replicate(statistic, self.scheme, replications=self.reps, progress=None)
        from tqdm.auto import tqdm

        with tqdm(
            total=self.reps, unit="draw", leave=False, delay=_DELAY_SECONDS if self.progress is None else 0
        ) as bar:

            def advance(done: int) -> None:
                bar.update(done - bar.n)

            return _core.replicate(statistic, self.scheme, replications=self.reps, progress=advance)


def _is_watched() -> bool:
    if os.environ.get("PANELCRAFT_PROGRESS", "").strip() == "0":
        return False
    return "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
