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
    def core(self) -> _core.ControlSettings:
        return _core.ControlSettings(
            method=self.method,
            degree=self.degree,
            lag=self.lag,
            shape=self.kernel.shape,
            bandwidth_factor=self.kernel.canonical_factor,
            bandwidth=self.bandwidth,
            density_bandwidth=self.density_bandwidth,
            correction=self.correction,
            is_pooled=self.is_pooled,
            refits=self.refits,
        )


@dataclass(frozen=True, eq=False)
class ControlPanel:
    values: Floats  # [exogenous, pool, endogenous, outcome], by unit and then time
    sizes: tuple[int, int, int]  # of the first three
    starts: Integers
    positions: Integers
    order: Codes  # the sample's row behind each of these

    @property
    def core(self) -> _core.ControlData:
        exogenous, pool, endogenous = self.sizes
        return _core.ControlData(
            values=self.values,
            exogenous=exogenous,
            pool=pool,
            endogenous=endogenous,
            starts=self.starts.tolist(),
            positions=self.positions,
        )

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

    @classmethod
    def of(cls, found: _core.InstrumentSelection) -> "Instruments":
        return cls(**{name: getattr(found, name) for name in cls._fields})

    def core(self, panel: _core.ControlData) -> _core.InstrumentTables:
        return _core.InstrumentTables(panel, **self._asdict())


@dataclass(frozen=True, eq=False)
class ControlModel:
    panel: ControlPanel
    instruments: Instruments
    options: ControlOptions
    solved: _core.ControlFit

    @classmethod
    def of(cls, panel: ControlPanel, instruments: Instruments, options: ControlOptions) -> "ControlModel":
        core = panel.core
        return cls(panel, instruments, options, _core.fit_control(core, instruments.core(core), options.core))

    def strength(self) -> _core.Strength:
        core = self.panel.core
        return _core.first_stage_strength(core, self.instruments.core(core), self.options.lag)

    def control_functions(self) -> Floats:
        return _core.control_functions(
            self.panel.core,
            controls=self.solved.controls,
            slopes=self.solved.estimates[:, 0],
            options=self.options.core,
        )

    def draws(self, groups: Groups, by_period: bool) -> _core.Statistic:
        """`groups` are by row of the sample: periods, or groups of whole units."""
        core = self.panel.core
        codes = groups.codes[self.panel.order]
        members = _core.Grouping(codes if by_period else codes[self.panel.starts[:-1]], len(groups))
        return _core.ControlDraws(
            core,
            self.instruments.core(core),
            self.options.core,
            products=self.solved.products,
            basis=self.solved.basis,
            members=members,
            by_period=by_period,
        )
