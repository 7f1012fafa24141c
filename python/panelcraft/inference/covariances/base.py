"""What every covariance method provides, and the classical one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.groups import Groups
from panelcraft.data.rows import Rows
from panelcraft.data.specification import Names
from panelcraft.errors import InputError
from panelcraft.inference.estimate import Covariance, Estimate
from panelcraft.stepwise import product

_ROUNDING_VARIANCE = 1e-18  # of the classical one: a smaller sandwich variance is zero but for rounding


@dataclass(frozen=True)
class NeededColumns:
    """The sample leaves out the rows in which one of these is missing, and its `Rows` then hold them."""

    ids: Names | None = None
    numbers: tuple[str, ...] = ()


class CovarianceMethod(ABC):
    """A small frozen object. A new one needs only `kind` and `sandwich`, and `columns` if it reads any."""

    # Where entities have coefficients of their own, their scores sum to zero. A method that sets this either sums no
    # scores by group, or calls `Estimate.check_sums_by` first. Any other is refused there.
    checks_its_sums: ClassVar[bool] = False

    @property
    @abstractmethod
    def kind(self) -> str:
        """Its name as a value of `cov=`."""

    @property
    def needs_memory(self) -> bool:
        """Whether it is beyond sums over partitions."""
        return True

    def columns(self) -> NeededColumns:
        return NeededColumns()

    @abstractmethod
    def sandwich(self, estimate: Estimate, frame: Floats, names: Sequence[str]) -> Covariance:
        """`frame` is that of `estimate.influence()`. A covariance in any other frame is converted to it."""

    def compute(self, estimate: Estimate, names: Sequence[str] = ()) -> Covariance:
        """`names` are the coefficients', where the covariance is shown to the user, who is then warned about them."""
        if self.needs_memory:
            estimate.rows.require_memory(f"cov={self.kind!r}")
        if not self.checks_its_sums:
            for groups in estimate.fitted_within:
                estimate.check_sums_by(groups)
        classical = estimate.classical()
        covariance = self.sandwich(estimate, classical.frame, names)
        if not isinstance(covariance, Covariance):
            raise InputError(f"{type(self).__name__}.sandwich must return a Covariance; make one with Covariance.of")
        core = covariance.core
        if covariance.frame is not classical.frame:  # the instrument diagnostics read the core
            change = np.linalg.solve(classical.frame.T, covariance.frame.T)
            core = change @ core @ change.T
        if not np.abs(core).max(initial=0) > _ROUNDING_VARIANCE * np.abs(classical.core).max(initial=0):
            core = core * 0.0
        variances = (product(classical.core, classical.frame) * classical.frame).sum(axis=0)
        floor = np.maximum(covariance.floor, _ROUNDING_VARIANCE * variances)
        return replace(covariance, core=core, frame=classical.frame, method=self, floor=floor)

    def advice(self, estimate: Estimate, has_wild_draws: bool) -> list[str]:
        """Notes for the summary, where its tests may not hold their level."""
        return []

    def summed_by(self, rows: Rows) -> list[Groups]:
        """The groupings by which it sums the scores."""
        return []

    def for_moments(self) -> Self:
        """The plain form, which weights GMM."""
        return self

    def smoothed(self, rows: Rows, values: Floats, covariance: Covariance) -> Floats:
        """K W values, where `covariance` sums K_ij s_i s_j over pairs of rows."""
        raise InputError(f"cov={self.kind!r} cannot weight GMM with absorbed effects; use another covariance")


@dataclass(frozen=True)
class IID(CovarianceMethod):
    """The covariance under the model's own assumptions."""

    kind = "iid"
    needs_memory = False

    def sandwich(self, estimate: Estimate, frame: Floats, names: Sequence[str]) -> Covariance:
        return estimate.classical()

    def compute(self, estimate: Estimate, names: Sequence[str] = ()) -> Covariance:
        return replace(estimate.classical(), method=self)
