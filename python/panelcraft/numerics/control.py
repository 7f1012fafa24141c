"""A control-function model in the core's terms. It is plain arrays, so that a result can be pickled."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats, Integers
from panelcraft.data.groups import Groups
from panelcraft.numerics.smoothing import Kernel


@dataclass(frozen=True)
class ControlOptions:
    method: str
    degree: int
    lag: int
    kernel: Kernel
    bandwidth: float  # zero for the default
    density_bandwidth: float
    correction: str  # "none", "estimates" or "moments"
    is_pooled: bool
    refits: bool

    @property
    def core(self) -> _core.ControlOptions:
        bandwidths = (self.kernel.canonical_factor, self.bandwidth, self.density_bandwidth)
        return _core.ControlOptions(
            self.method,
            self.degree,
            self.lag,
            self.kernel.shape,
            bandwidths,
            self.correction,
            self.is_pooled,
            self.refits,
        )


@dataclass(frozen=True, eq=False)
class ControlPanel:
    values: Floats  # [exogenous, pool, endogenous, outcome], by unit and then time
    sizes: tuple[int, int, int]  # of the first three
    starts: Integers
    positions: Integers
    order: Codes  # the sample's row behind each of these

    @property
    def core(self) -> _core.ControlPanel:
        return _core.ControlPanel(self.values, self.sizes, self.starts.tolist(), self.positions)

    def in_sample_order(self, values: Floats) -> Floats:
        result = np.empty_like(values)
        result[self.order] = values
        return result


class Instruments(NamedTuple):
    """See cpp/control/panel.hpp."""

    selected: Floats
    uses_index: Floats
    index_values: Floats
    penalties: Floats
    scales: Floats
    common: Floats

    @classmethod
    def known(cls, selected: Floats) -> "Instruments":
        none = np.empty((0, 0))
        return cls(selected, np.empty(0), none, np.full(len(selected), np.nan), np.zeros_like(selected), none)


class Strength(NamedTuple):
    """See cpp/control/strength.hpp."""

    in_levels: Floats
    in_differences: Floats
    in_halves: Floats
    instruments: Floats
    df: Floats
    signal: Floats
    noise: Floats
    best_share: Floats
    persistence: Floats


class Solved(NamedTuple):
    """See cpp/control/estimator.hpp."""

    problems: Codes
    estimates: Floats
    controls: Floats
    ratios: Floats
    trimmed: Floats
    products: Floats
    basis: Floats


@dataclass(frozen=True, eq=False)
class ControlModel:
    panel: ControlPanel
    instruments: Instruments
    options: ControlOptions
    solved: Solved

    @classmethod
    def of(cls, panel: ControlPanel, instruments: Instruments, options: ControlOptions) -> "ControlModel":
        core = panel.core
        return cls(
            panel,
            instruments,
            options,
            Solved(*_core.fit_control(core, _core.Instruments(core, *instruments), options.core)),
        )

    def strength(self) -> Strength:
        core = self.panel.core
        return Strength(*_core.first_stage_strength(core, _core.Instruments(core, *self.instruments), self.options.lag))

    def control_functions(self) -> Floats:
        return _core.control_functions(
            self.panel.core, self.solved.controls, self.solved.estimates[:, 0], self.options.core
        )

    def draws(self, groups: Groups, by_period: bool) -> _core.Statistic:
        """`groups` are by row of the sample: periods, or groups of whole units."""
        core = self.panel.core
        codes = groups.codes[self.panel.order]
        members = _core.Grouping(codes if by_period else codes[self.panel.starts[:-1]], len(groups))
        instruments = _core.Instruments(core, *self.instruments)
        return _core.ControlDraws(
            core, instruments, self.options.core, self.solved.products, self.solved.basis, members, by_period
        )
