"""Simulated data that the speed and accuracy targets are stated on. Every true slope is 1."""

import numpy as np
import pandas as pd


def workers(rows, kind="simple", regressors=10, seed=0):
    """Workers seen for ten years, one firm per 23 workers, sorted by worker.

    `kind` sets how hard the worker-firm graph is: "simple" draws each row's firm at
    random, "ring" deals firms out in turn, and "sticky" keeps workers in skewed-size
    firms and moves 3% of them a year to a nearby one. `d` is endogenous, with
    instruments `z1` to `z3`, and enters `y_iv` only.
    """
    rng = np.random.default_rng(seed)
    n_workers = rows // 10
    n_firms = max(n_workers // 23, 2)
    rows = 10 * n_workers
    worker, year = np.divmod(np.arange(rows), 10)
    if kind == "simple":
        firm = rng.integers(n_firms, size=rows)
    elif kind == "ring":
        firm = np.arange(rows) % n_firms
    elif kind == "sticky":
        start = (n_firms * rng.random(n_workers) ** 2).astype(np.int64)
        moves = rng.integers(-20, 21, (n_workers, 10)) * (rng.random((n_workers, 10)) < 0.03)
        firm = ((start[:, None] + moves.cumsum(axis=1)) % n_firms).ravel()
    else:
        raise ValueError(f"unknown kind {kind!r}")
    effect = sum(rng.standard_normal(g.max() + 1)[g] for g in (worker, year, firm))
    x = {f"x{i}": rng.standard_normal(rows) + 0.2 * effect for i in range(1, regressors + 1)}
    z = {f"z{i}": rng.standard_normal(rows) for i in (1, 2, 3)}
    error = rng.standard_normal(rows)
    d = 0.3 * sum(z.values()) + 0.5 * error + rng.standard_normal(rows)
    y = sum(x.values()) + effect + error
    return pd.DataFrame({"worker": worker, "year": year, "firm": firm, "y": y, "y_iv": y + d, "d": d, **x, **z})
