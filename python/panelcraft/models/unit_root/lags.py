"""The `lags` option of a unit-root test."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from panelcraft.arrays import Integers
from panelcraft.errors import InputError, check_choice, check_count, counted, listing
from panelcraft.models.series.data import SeriesData

Lags = int | str | Sequence[int] | Mapping[Any, int] | None


def lag_rule(
    series: SeriesData, lags: Lags, max_lags: int | None, is_common: bool, feasible: Integers
) -> tuple[str, Integers]:
    """The rule, and by unit the order or the largest that the rule may choose."""
    if lags is None or isinstance(lags, str):
        default = "aic" if is_common else "bic"
        rule = default if lags is None else lags
        check_choice("lags", rule, ("aic", "bic", "tstat"))
        if max_lags is None:
            return rule, np.minimum((4 * (series.lengths / 100) ** 0.25).astype(np.int64), feasible)
        return rule, np.full(len(series), check_count("max_lags", max_lags, 0))
    if max_lags is not None:
        raise InputError("max_lags is for a rule such as lags='bic'; leave it out")
    given: Any = lags
    if hasattr(given, "keys"):
        if unlisted := [unit for unit in series.units if unit not in given]:
            raise InputError(
                f"lags= lacks {counted(len(unlisted), 'unit')} ({listing(unlisted)}); list every unit by its id"
            )
        given = [given[unit] for unit in series.units]
    if not np.iterable(given):
        return "given", np.full(len(series), check_count("lags", given, 0))
    orders = np.array([check_count("lags", order, 0) for order in given], dtype=np.int64)
    if len(orders) != len(series):
        raise InputError(
            f"lags= has {len(orders):,} numbers for {counted(len(series), 'unit')}; give one for each, in the order "
            "of their ids, or choose from a range with lags='aic' and max_lags="
        )
    if is_common and np.ptp(orders):
        raise InputError("this test uses one lag order for all units; give one number, or a rule")
    return "given", orders
