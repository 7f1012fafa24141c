"""Simulated panels, and dense textbook evaluations to compare with."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import panelcraft as pc


def simulate(seed=0, units=30, periods=8, keep=0.85):
    """Shuffled rows with gaps, regressors that correlate with the effects, and heteroskedastic errors."""
    rng = np.random.default_rng(seed)
    unit, year = np.divmod(np.arange(units * periods), periods)
    rows = len(unit)
    effect = rng.standard_normal(units)[unit] + rng.standard_normal(periods)[year]
    x1, x2, z = rng.standard_normal((3, rows)) + 0.5 * effect
    frame = pd.DataFrame(
        {
            "unit": unit,
            "year": 2000 + year,
            "region": unit % 5,
            "shop": rng.integers(6, size=rows),
            "x1": x1,
            "x2": x2,
            "z": z,
            "fixed": rng.standard_normal(units)[unit],
            "w": rng.uniform(0.2, 3, rows),
            "count": rng.integers(1, 4, rows),
            "y": 1 + x1 - 0.5 * x2 + effect + rng.standard_normal(rows) * (1 + 0.3 * np.abs(x1)),
        }
    )
    return frame.sample(frac=keep, random_state=seed)


def endogenous_frame(seed=0, strength=0.6, invalid=0.0, **options):
    """With regressors d1 and d2 that share the outcome's error, and instruments z1 to z4."""
    frame, rng = simulate(seed, **options), np.random.default_rng(seed + 100)
    z, noise = rng.standard_normal((len(frame), 4)), rng.standard_normal((3, len(frame)))
    frame[["z1", "z2", "z3", "z4"]] = z
    frame["d1"] = strength * (z[:, 0] + z[:, 1]) + noise[0] + noise[2] + 0.3 * frame.x1
    frame["d2"] = strength * (z[:, 1] - z[:, 2]) + noise[1] + noise[2]
    frame["y"] += frame.d1 + 0.5 * frame.x2 + noise[2] + invalid * z[:, 3]
    return frame


def panel_of(frame):
    return pc.Panel(frame, "unit", "year")


def dummies(frame, *names):
    """One column for each combination of the named ids."""
    return pd.get_dummies(frame.groupby(list(names)).ngroup()).to_numpy(float)


def span(matrix):
    """An orthonormal basis of the columns."""
    u, s, _ = np.linalg.svd(matrix, full_matrices=False)
    return u[:, s > 1e-9 * s.max(initial=0)]


def annihilate(matrix, values):
    basis = span(matrix)
    return values - basis @ (basis.T @ values)


@dataclass
class Dense:
    params: np.ndarray
    resid: np.ndarray
    bread: np.ndarray
    scores: np.ndarray  # each row's contribution to the estimate
    leverage: np.ndarray
    rank: int  # of the regressors and dummies
    rss: float

    @property
    def df(self):
        return len(self.resid) - self.rank

    @property
    def cov(self):
        return self.rss / self.df * self.bread

    def meat(self, ids):
        sums = pd.DataFrame(self.scores).groupby(np.asarray(ids)).sum().to_numpy()
        return sums.T @ sums


def dense_fit(y, x, blocks=(), weights=None):
    """Weighted least squares of y on x and every block of dummies."""
    y, x = np.asarray(y, float), np.asarray(x, float)
    root = np.ones(len(y)) if weights is None else np.sqrt(np.asarray(weights, float))
    basis = span(np.column_stack([np.empty((len(y), 0)), *blocks]) * root[:, None])
    x, y = x * root[:, None], y * root
    x, y = x - basis @ (basis.T @ x), y - basis @ (basis.T @ y)
    bread = np.linalg.inv(x.T @ x)
    params = np.linalg.lstsq(x, y, rcond=None)[0]
    resid = y - x @ params
    leverage = (basis**2).sum(axis=1) + (x @ bread * x).sum(axis=1)
    scores = x * resid[:, None] @ bread
    return Dense(params, resid / root, bread, scores, leverage, basis.shape[1] + x.shape[1], resid @ resid)


def close(actual, expected, *, rtol=1e-9, atol=1e-12):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=rtol, atol=atol)


def same_fit(a, b, *, rtol=1e-9):
    close(a.params, b.params, rtol=rtol)
    scale = np.outer(b.std_errors, b.std_errors)
    close(a.cov / scale, b.cov / scale, rtol=rtol)
    assert (a.nobs, a.df_resid) == (b.nobs, b.df_resid)
    close(a.df_inference, b.df_inference, rtol=rtol)


def polars():
    """Imported late, and only by tests with "polars" in their name: the import crashes under the thread sanitizer."""
    import polars

    return polars
