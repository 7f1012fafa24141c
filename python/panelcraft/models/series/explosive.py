"""The check for roots beyond one, which belong to neither the null nor the alternative of any test here."""

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats, Integers, Mask
from panelcraft.models.series.data import SeriesData
from panelcraft.models.series.draws import warned

_PERIODS_FOR_LAGS = (10, 30, 80, 150)  # from which a series has 1, 2, 3 and 4 lags
_ONE_UNIT_LEVEL = 1e-4  # for the whole panel, by Bonferroni's bound
_MANY_UNITS_LEVEL = 0.01
_MANY_UNITS_SHARE = 0.2
_FEWEST_OF_MANY = 3
_FACTOR_LEVEL = 0.002
_SUSPECT = 2.0  # a t-ratio without lags
_ALL_BUT_EXACT = 100.0  # that t-ratio over root T, when the level explains all but 1e-4 of the changes


def series_cautions(series: SeriesData) -> list[str]:
    """What every result repeats about its series. Those not yet issued as warnings are issued here."""
    return [*series.cautions, *warned(explosive_cautions(series))]


def explosive_cautions(series: SeriesData) -> list[str]:
    cautions = []
    for name, column in zip(series.names, series.near_zero().values.T, strict=True):
        if (found := explosive_units(column, series.starts)).any():
            cautions.append(
                f"{name!r} looks explosive in {series.listed(found)}: it moves away from its start ever faster. That "
                "is neither a unit root nor stationarity, so the p-values and errors do not hold, and a rejection is "
                "no sign of stationarity. If it grows by a steady percentage, use its logarithm."
            )
    return cautions


def explosive_units(values: Floats, starts: Integers) -> Mask:
    """By the upper tail of each unit's ADF t-ratio: far out in one unit, or well out in many.

    With a drift that ratio is Student's t, and without one it lies further left, so Student's quantiles bound both.
    """
    from scipy import special

    lengths = np.diff(starts)
    count = len(lengths)
    plain = _adf_ratios(values, starts, "given", 0)
    is_long = lengths >= _PERIODS_FOR_LAGS[0]
    ratios = np.full(count, -np.inf)
    orders = np.searchsorted(_PERIODS_FOR_LAGS, lengths, side="right")
    # At a root of -0.9 the t-ratio is about -4.4 root T.
    for sign, suspects in ((1, plain > _SUSPECT), (-1, plain < -4 * np.sqrt(lengths))):
        for lags in np.unique(orders[suspects & is_long]).tolist():
            own = suspects & (orders == lags)
            ratios[own] = _outward_ratios(values[np.repeat(own, lengths)], lengths[own], lags, sign)
    tails = special.stdtr(np.maximum(lengths - 2 * orders - 3, 1), -ratios)
    # The core has no t-ratio where the shocks are lost beside the level.
    steps = np.abs(np.diff(values))
    outgrows = np.isnan(plain) & (steps[starts[1:] - 3] > steps[starts[:-1]])
    is_clear = (tails < _ONE_UNIT_LEVEL / count) | (is_long & (outgrows | (plain > _ALL_BUT_EXACT * np.sqrt(lengths))))
    is_likely = is_clear | (tails < _MANY_UNITS_LEVEL)
    return np.asarray(is_likely if is_likely.sum() >= max(_MANY_UNITS_SHARE * count, _FEWEST_OF_MANY) else is_clear)


def has_explosive_factor(factors: Floats) -> bool:
    """For periods x factors. They are few, so their lags can be chosen, which keeps the power in short series."""
    from scipy import special

    periods, count = factors.shape
    if not count or periods < _PERIODS_FOR_LAGS[0]:
        return False
    most = int(np.searchsorted(_PERIODS_FOR_LAGS, periods, side="right"))
    ratios = _adf_ratios(factors.T.ravel(), periods * np.arange(count + 1), "bic", most)
    return bool((special.stdtr(periods - 2 * most - 3, -ratios) < _FACTOR_LEVEL / count).any())


def _adf_ratios(values: Floats, starts: Integers, rule: str, lags: int) -> Floats:
    count = len(starts) - 1
    test = _core.adf_test(_core.UnitRootOptions(trend=1, rule=rule, lags=[lags] * count), demeans=False)
    return test(_core.SeriesPanel(values[:, None], starts.tolist(), [0] * count)).units["stat"]


def _outward_ratios(values: Floats, lengths: Integers, lags: int, sign: int) -> Floats:
    """The t-ratio of a root beyond `sign`, with a constant and lags, and the larger of the usual and HC3 errors."""
    rows = lengths - lags - 1
    heads = np.cumsum(rows) - rows
    at = np.arange(rows.sum()) + (lags + 1) * np.repeat(np.arange(1, len(rows) + 1), rows)
    basis: list[Floats] = []  # orthonormal within each unit

    def total(terms: Floats) -> Floats:
        return np.repeat(np.add.reduceat(terms, heads), rows)

    def net(column: Floats) -> Floats:
        for earlier in basis:
            column = column - earlier * total(earlier * column)
        return column

    lagged = [values[at - j] - sign * values[at - j - 1] for j in range(1, lags + 1)]
    for column in (np.ones(len(at)), *lagged, values[at - 1]):
        left = net(column)
        length = np.sqrt(total(left**2))
        basis.append(left / np.where(length > 0, length, 1))
    level = basis[-1]
    change = sign * values[at] - values[at - 1]
    residuals = net(change)
    unexplained = (1 - np.sum(np.square(basis), axis=0)).clip(1e-6)  # one less each row's leverage
    usual = np.add.reduceat(residuals**2, heads) / (rows - len(basis))
    robust = np.add.reduceat((level * residuals / unexplained) ** 2, heads)
    errors = np.sqrt(np.maximum(usual, robust))
    return np.asarray(np.add.reduceat(level * change, heads) / np.where(errors > 0, errors, np.inf))
