"""How often the Wald, Anderson-Rubin and conditional likelihood-ratio tests reject a true null, at a nominal 5%."""

import argparse
import multiprocessing
from functools import partial

import numpy as np
import pandas as pd

import harness
import panelcraft as pc

UNITS, PERIODS, INSTRUMENTS, ENDOGENEITY = 200, 5, 4, 0.9


def rejections(concentration: float, cov: str, seed: int) -> list[bool]:
    """With entity effects. The errors are heteroskedastic unless the covariance is classical."""
    rng, rows = np.random.default_rng(seed), UNITS * PERIODS
    z = rng.standard_normal((rows, INSTRUMENTS))
    u, other = rng.standard_normal((2, rows)) * (1 if cov == "iid" else np.sqrt((1 + z[:, 0] ** 2) / 2))
    effect = rng.standard_normal(UNITS).repeat(PERIODS)
    d = (
        z.sum(axis=1) * np.sqrt(concentration / (rows - UNITS))
        + effect
        + ENDOGENEITY * u
        + np.sqrt(1 - ENDOGENEITY**2) * other
    )
    names = [f"z{j}" for j in range(INSTRUMENTS)]
    frame = pd.DataFrame(z, columns=names).assign(unit=np.arange(rows) // PERIODS, d=d, y=d + effect + u)
    fit = pc.TwoSLS(f"y ~ 1 | unit | d ~ {' + '.join(names)}", pc.Panel(frame, "unit")).fit(cov)
    return [test.pvalue < 0.05 for test in (fit.wald("d = 1"), fit.anderson_rubin(1), fit.conditional_lr(1))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=4000)
    reps = parser.parse_args().reps
    harness.print_heading("errors", "concentration per instrument", "Wald", "Anderson-Rubin", "conditional LR")
    with multiprocessing.Pool() as pool:
        for kind in ("iid", "cluster"):
            for strength in (0, 0.25, 2, 50):
                rates = np.mean(pool.map(partial(rejections, strength, kind), range(reps)), axis=0)
                harness.print_row(kind, strength, *(f"{rate:.1%}" for rate in rates))
