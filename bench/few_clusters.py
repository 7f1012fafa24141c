"""How often a true null is rejected at a nominal 5%, with few and unequal clusters."""

import argparse
import multiprocessing
from functools import partial

import numpy as np
import pandas as pd

import harness
import panelcraft as pc

ROWS_PER_CLUSTER, DRAWS = 40, 399
METHODS = ["clustered", "CR2", "CR3", "wild", "wild, jackknife scores", "wild, jackknife both"]


def rejections(clusters: int, seed: int) -> list[bool]:
    """Cluster sizes grow geometrically, by a factor of e^2 in all. Regressors and errors share cluster components."""
    rng, shares = np.random.default_rng(seed), np.exp(2 * np.arange(clusters) / (clusters - 1))
    group = np.repeat(np.arange(clusters), (ROWS_PER_CLUSTER * shares / shares.mean()).round().astype(int))
    x1, x2, error = rng.standard_normal((3, len(group))) + rng.standard_normal((3, clusters))[:, group] * [
        [1],
        [1],
        [0.5],
    ]
    fit = pc.PooledOLS("y ~ x1 + x2", pd.DataFrame({"g": group, "x1": x1, "x2": x2, "y": x2 + error})).fit(cluster="g")
    pvalues = [fit.with_cov(cov, cluster="g").pvalues["x1"] for cov in ("cluster", "cr2", "cr3")]
    pvalues += [
        fit.wild_bootstrap("x1 = 0", DRAWS, seed=seed, variant=kind).pvalue for kind in ("classic", "scores", "both")
    ]
    return [pvalue < 0.05 for pvalue in pvalues]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=5000)
    reps = parser.parse_args().reps
    harness.print_heading("clusters", *METHODS)
    with multiprocessing.Pool() as pool:
        for count in (10, 20, 50):
            harness.print_row(
                count, *(f"{rate:.1%}" for rate in np.mean(pool.map(partial(rejections, count), range(reps)), axis=0))
            )
