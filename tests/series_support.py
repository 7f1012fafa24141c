"""Simulated panels of time series, and textbook evaluations of their regressions."""

import itertools

import numpy as np
import pandas as pd

import panelcraft as pc


def long_form(**wide):
    """From arrays of periods x units, where NaN marks a period that a unit lacks."""
    periods, units = next(iter(wide.values())).shape
    unit, time = np.divmod(np.arange(units * periods), periods)
    return pd.DataFrame(
        {"unit": unit, "time": time, **{name: values.T.ravel() for name, values in wide.items()}}
    ).dropna()


def panel(frame):
    return pc.Panel(frame, "unit", "time")


def autoregression(shocks, root):
    values = shocks.copy()
    for t in range(1, len(values)):
        values[t] += root * values[t - 1]
    return values


def walks(units=8, periods=60, root=1.0, factor=0.0, serial=0.0, seed=0):
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((periods, units)) + factor * rng.standard_normal((periods, 1)) * rng.uniform(
        0.5, 1.5, units
    )
    return autoregression(autoregression(shocks, serial), root)


def staggered(wide):
    time, unit = np.indices(wide.shape)
    return np.where((time >= 3 * (unit % 3)) & (time < len(wide) - 2 * (unit % 2)), wide, np.nan)


def deterministic(rows, trend):
    return np.vander(np.arange(rows, dtype=float), {"n": 0, "c": 1, "ct": 2}[trend], increasing=True)


def regress(x, y):
    """The coefficients, their t-ratios and the residuals."""
    params = np.linalg.lstsq(x, y, rcond=None)[0]
    resid = y - x @ params
    return params, params / np.sqrt(resid @ resid / (len(y) - x.shape[1]) * np.diag(np.linalg.inv(x.T @ x))), resid


def adf(y, lags, trend, skip=None):
    """With the level first and the last lag last. `skip` drops rows as that many lags would."""
    skip = lags if skip is None else skip
    changes = np.diff(y)
    lagged = [changes[skip - j : len(changes) - j] for j in range(1, lags + 1)]
    return regress(np.column_stack([y[skip:-1], deterministic(len(changes) - skip, trend), *lagged]), changes[skip:])


def closed_test(pvalues):
    """For each unit, the largest Simes p-value of any set that holds it."""
    units = range(len(pvalues))
    subsets = [list(subset) for size in units for subset in itertools.combinations(units, size + 1)]
    simes = [np.min(np.sort(pvalues[own]) * len(own) / np.arange(1, len(own) + 1)) for own in subsets]
    return [max(p for p, own in zip(simes, subsets, strict=True) if unit in own) for unit in units]


def dynamic_frame(units=120, periods=7, seed=0, keep=1.0):
    rng = np.random.default_rng(seed)
    effect, (x, z, errors) = rng.standard_normal(units), rng.standard_normal((3, periods + 30, units))
    y = autoregression(x + z + effect + errors, 0.5)
    return long_form(y=y[30:], x=(x + z + effect / 2)[30:], z=z[30:]).sample(frac=keep, random_state=0)
