"""Panels drawn from known models."""

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.panel import Panel
from panelcraft.errors import InputError, check_count, check_flag, check_number

_MOST_VALUES = 10**9


def simulate_control_function(
    units: int = 30,
    periods: int = 100,
    *,
    endogenous: int = 1,
    candidates: int = 20,
    relevant: int = 3,
    strength: float = 1.0,
    heteroskedastic: bool = False,
    common: bool = False,
    instrument_root: float = 0.0,
    error_root: float = 0.0,
    seed: int | None = 0,
) -> tuple[Panel, dict[int, list[str]]]:
    """A panel for `ControlFunction` in which every slope is 1, and each unit's relevant instruments.

    The columns are `unit`, `time`, `y`, the exogenous `x`, the endogenous `d1`.., and the pool `w1`.., which the units
    share. Each unit's control functions are a v + b v^2 / 2 + sin 2v, with a and b of its own.

    Parameters
    ----------
    strength
        The first-stage slopes lie between half of this and all of it, in size.
    heteroskedastic
        Whether the spread of the first-stage errors moves with the instruments, which makes 2SLS inconsistent.
    common
        Whether units that share an instrument share its slope.
    instrument_root, error_root
        The first autocorrelation of the instruments, and of all errors. At 1 they are random walks.
    """
    _check_sizes(units, periods, endogenous, candidates, relevant)
    check_number("strength", strength, may_be_zero=True)
    check_flag("heteroskedastic", heteroskedastic)
    check_flag("common", common)
    if max(check_number("a root", root, may_be_zero=True) for root in (instrument_root, error_root)) > 1:
        raise InputError("instrument_root and error_root must lie from 0 to 1")
    rng = np.random.default_rng(None if seed is None else check_count("seed", seed, 0))

    def series(root: float, *shape: int) -> Floats:
        values = rng.standard_normal((periods, *shape))
        for t in range(1, periods if root else 0):
            values[t] = root * values[t - 1] + (np.sqrt(1 - root**2) if root < 1 else 1) * values[t]
        return values

    pool = series(instrument_root, candidates)
    is_relevant = rng.random((units, candidates)).argsort(axis=1) < relevant
    shape = (1 if common else units, candidates, endogenous)
    slopes = strength * rng.uniform(0.5, 1, shape) * rng.choice([-1, 1], shape) * is_relevant[:, :, None]
    index = np.einsum("tk,jkd->tjd", pool, slopes)  # periods x units x endogenous
    effect = rng.standard_normal(units)
    x = rng.standard_normal((periods, units)) + effect / 2
    v = series(error_root, units, endogenous) @ np.linalg.cholesky((1 + np.eye(endogenous)) / 2).T
    v *= 1 + np.tanh(index) / 2 if heteroskedastic else 1
    d = (effect + x / 2)[:, :, None] + index + v
    a, b = rng.uniform(0.5, 1.5, (2, units, endogenous))
    y = 1 + x + effect + (d + a * v + b * v**2 / 2 + np.sin(2 * v)).sum(axis=2) + series(error_root, units) / 2

    unit, time = np.divmod(np.arange(units * periods), periods)
    names = [f"w{k + 1}" for k in range(candidates)]
    columns = {"unit": unit, "time": time, "y": y[time, unit], "x": x[time, unit]}
    columns |= {f"d{i + 1}": d[time, unit, i] for i in range(endogenous)} | dict(
        zip(names, pool.T[:, time], strict=True)
    )
    return Panel(pd.DataFrame(columns), "unit", "time"), {
        j: [names[k] for k in np.flatnonzero(row)] for j, row in enumerate(is_relevant)
    }


def _check_sizes(units: int, periods: int, endogenous: int, candidates: int, relevant: int) -> None:
    given = {"units": units, "periods": periods, "endogenous": endogenous, "candidates": candidates}
    sizes = {name: check_count(name, count, 1) for name, count in given.items()}
    if check_count("relevant", relevant, 1) > candidates:
        raise InputError(f"relevant={relevant:,} is more than candidates={candidates:,}, from which they are drawn")
    units, periods, endogenous, candidates = sizes.values()
    # The frame, the first-stage slopes, and the covariance of the first-stage errors.
    values = units * periods * (4 + endogenous + candidates) + units * candidates * endogenous + endogenous**2
    if values > _MOST_VALUES:
        asked = ", ".join(f"{name}={count:,}" for name, count in sizes.items())
        raise InputError(f"{asked} would take {values:,} numbers, over the limit of {_MOST_VALUES:,}; ask for fewer")
