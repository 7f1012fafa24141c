"""The regressors of dynamic-panel GMM that its transform leaves estimable. Period dummies are never written out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Floats, Integers
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample
from panelcraft.errors import IdentificationError, InputError, listing
from panelcraft.models.base import dropped_columns
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.rounding import require_digits
from panelcraft.numerics.transform import absorb

MOST_INSTRUMENTS = 3000
_NAME = "DynamicGMM"


@dataclass(frozen=True, eq=False)
class Regressors:
    slopes: list[int]  # columns of the design
    periods: Integers  # the codes of those that have a dummy
    names: list[str]  # of both
    lengths: Floats  # likewise
    dropped: dict[str, str]

    @classmethod
    def of(cls, sample: Sample, is_system: bool, is_orthogonal: bool, has_time_effects: bool) -> "Regressors":
        design, keys = sample.design, require_keys(sample.rows.keys, _NAME)
        time = keys.require_time(_NAME)
        wanted = [j for j in design.regressors if is_system or design.recipes[j].parts]
        names, columns = [design.names[j] for j in wanted], sample.columns.pick([*wanted, design.outcome])
        constant = [0] if is_system and design.has_intercept else []
        removed = []
        if not is_system:
            removed.append(keys.entity if is_orthogonal else _spells(keys))
        data = absorb(columns, Effects.dummies(removed, None))
        # The periods are taken out first, so that it is a regressor which they span that is dropped and named.
        net, periods, leading = data, np.arange(0), []
        if has_time_effects:
            periods = np.arange(len(constant), len(time)) if is_system else _identified_periods(removed[0], time)
            if len(periods) > MOST_INSTRUMENTS:
                raise InputError(
                    f"time_effects=True gives {len(periods):,} instruments, over the limit of {MOST_INSTRUMENTS:,}; "
                    "subtract the period means from the data instead"
                )
            net, leading = absorb(columns, Effects.dummies([*removed, time], None)), constant
        free = net.independent(range(len(leading), len(wanted)))
        kept = [*leading, *free]

        sizes = np.sqrt(data.squares / len(sample.rows))
        if constant and (far := [names[j] for j in kept[1:] if sizes[j] > 1e6 * columns.pick([j]).dense().std()]):
            raise InputError(
                f"the level of {listing(far)} is over a million times its spread, which a system cannot compute with; "
                "subtract a constant"
            )
        if not kept and not len(periods):
            raise InputError("no regressor varies over time; add one")
        if len(wanted) not in net.independent([*free, len(wanted)]):
            raise IdentificationError(
                f"the model fits {design.names[-1]!r} exactly, so it has no errors to form moments of; check for an "
                "identity in the columns, or an outcome that never changes"
            )
        if kept:
            triangle = data.block(kept)
            require_digits(triangle.T @ triangle, [names[j] for j in kept], _NAME)
        if has_time_effects and free:
            _require_digits_beside_periods(net.block(free), [data.length(j) for j in free], [names[j] for j in free])
        return cls(
            [wanted[j] for j in kept],
            periods,
            [*(names[j] for j in kept), *(f"{time.name}[T.{label}]" for label in time.labels[periods])],
            np.sqrt(np.append(data.squares[kept], time.counts[periods])),
            dropped_columns(data, names, range(len(wanted)), kept, "removed by the transform"),
        )


def _require_digits_beside_periods(net: Floats, lengths: list[float], names: list[str]) -> None:
    """`net` is the regressors' triangle once the periods are out, and `lengths` are theirs before."""
    inflation = np.sum(_core.invert_triangle(net / lengths) ** 2, axis=1)
    if spanned := [name for name, factor in zip(names, inflation, strict=True) if factor > 1e11]:
        raise InputError(
            f"{listing(spanned)} and the period effects are so nearly collinear that {_NAME} would lose its accuracy; "
            "subtract each period's mean"
        )


def _identified_periods(spells: Groups, time: Groups) -> Integers:
    """Each set of periods that spells link loses one dummy: the panel's first period, or else the set's last."""
    _, sets = spells.connected_components(time)
    omitted = np.zeros(sets.max() + 1, dtype=np.int64)
    np.maximum.at(omitted, sets, np.arange(len(time)))
    omitted[sets[0]] = 0
    return np.setdiff1d(np.arange(len(time)), omitted)


def _spells(keys: Keys) -> Groups:
    """Each unit's unbroken stretches, whose levels differencing removes."""
    codes = np.empty(len(keys.order), dtype=np.int32)
    codes[keys.order] = np.cumsum(keys.lagged_rows(1, _NAME)[keys.order] < 0) - 1
    return Groups("spell", codes, pd.RangeIndex(int(codes.max()) + 1))
