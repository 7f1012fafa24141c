"""The wild bootstrap beside pyfixest with wildboottest, and the unit bootstrap beside a Python loop over fereg."""

import argparse
from functools import partial

import fereg
import numpy as np
import pandas as pd
import pyfixest
from numpy.typing import ArrayLike

import designs
import harness
import panelcraft as pc
from panelcraft import _core

REGRESSORS = " + ".join(f"x{i}" for i in range(1, 11))
POOLED, WITHIN = f"y ~ {REGRESSORS} + z1", f"y ~ {REGRESSORS} | worker"
WILD_DRAWS, UNIT_DRAWS, CLUSTERS = 9999, 999, 50


def our_wild(data: pd.DataFrame, reps: int = WILD_DRAWS) -> list[ArrayLike]:
    test = pc.PooledOLS(POOLED, data).fit(cluster="state").wild_bootstrap("z1 = 0", reps, seed=0)
    return [test.stat, 1 + test.pvalue]  # offset, so that a relative tolerance is an absolute one


def their_wild(data: pd.DataFrame) -> list[ArrayLike]:
    test = pyfixest.feols(POOLED, data, vcov={"CRV1": "state"}).wildboottest(param="z1", reps=WILD_DRAWS, seed=0)
    return [float(test["t value"]), 1 + float(test["Pr(>|t|)"])]


def our_units(data: pd.DataFrame, reps: int = UNIT_DRAWS) -> list[ArrayLike]:
    return [pc.FixedEffects(WITHIN, data).fit().bootstrap(reps, seed=0, progress=False).draws]


def our_studentised(data: pd.DataFrame, reps: int) -> list[ArrayLike]:
    return [pc.FixedEffects(WITHIN, data).fit().bootstrap(reps, seed=0, progress=False).t_draws]


def their_units(data: pd.DataFrame) -> list[ArrayLike]:
    """On the same draws, so that the answers can be compared. Each worker has ten rows, in order."""
    scheme, columns = _core.Scheme("units", len(data) // 10, 1, 0), data[["y", *REGRESSORS.split(" + ")]]
    draws = []
    for replication in range(UNIT_DRAWS):
        rows = (10 * scheme.draw(replication).units[:, None] + np.arange(10)).ravel()
        draws.append(
            fereg.feols(WITHIN, columns.take(rows).assign(worker=data["worker"].to_numpy()), vcov="iid").coef()
        )
    return [np.array(draws)]


def on_threads(count: int, job: harness.Job) -> list[ArrayLike]:
    previous = pc.set_threads(count)
    try:
        return list(job())
    finally:
        pc.set_threads(previous)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=7)
    chosen = parser.parse_args()
    workers = designs.workers(chosen.rows)
    workers["state"] = workers["worker"] % CLUSTERS
    print(harness.describe_machine())
    harness.print_heading(*harness.RACE)
    for label, peer, ours, theirs, tolerances, target in (
        (f"{WILD_DRAWS:,} wild draws, {CLUSTERS} clusters", "pyfixest", our_wild, their_wild, [1e-6, 0.02], 10),
        (f"{UNIT_DRAWS} unit draws, one-way fixed effects", "a loop over fereg", our_units, their_units, [1e-9], 100),
    ):
        jobs = {harness.OURS: partial(ours, workers), peer: partial(theirs, workers)}
        harness.print_race(label, harness.race(jobs, chosen.rounds, tolerances), target)

    harness.print_heading("job", "draws", "two threads", "one thread's time over that", "extra memory")
    for label, function, counts in (
        ("wild", our_wild, (WILD_DRAWS, 100 * WILD_DRAWS)),
        ("unit", our_units, (UNIT_DRAWS, 10 * UNIT_DRAWS)),
        ("unit, with bootstrap-t", our_studentised, (UNIT_DRAWS,)),
    ):
        for reps in counts:
            job = partial(function, workers, reps)
            seconds = harness.race(
                {harness.OURS: partial(on_threads, 2, job), "one": partial(on_threads, 1, job)}, chosen.rounds, [0]
            )
            harness.print_row(
                label,
                f"{reps:,}",
                harness.duration(seconds[harness.OURS]),
                harness.times(seconds["one"] / seconds[harness.OURS]),
                f"{harness.extra_peak_bytes(job) / 1e6:.0f} MB",
            )
