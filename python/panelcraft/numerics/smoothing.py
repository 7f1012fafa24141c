"""Kernels by name, and weighted sums over a sample of points."""

import math
from dataclasses import dataclass

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.errors import check_choice

# The integral of k^2 and the variance of each kernel, in the core's order.
_MOMENTS = {
    "gaussian": (1 / math.sqrt(4 * math.pi), 1.0),
    "epanechnikov": (3 / 5, 1 / 5),
    "biweight": (5 / 7, 1 / 7),
    "triweight": (350 / 429, 1 / 9),
    "tricube": (175 / 247, 35 / 243),
    "triangular": (2 / 3, 1 / 6),
    "uniform": (1 / 2, 1 / 3),
}


@dataclass(frozen=True)
class Kernel:
    name: str

    def __post_init__(self) -> None:
        check_choice("kernel", self.name, _MOMENTS)

    @property
    def shape(self) -> int:
        return list(_MOMENTS).index(self.name)

    @property
    def canonical_factor(self) -> float:
        """The multiple of a Gaussian bandwidth that smooths as much (Marron and Nolan, 1988)."""
        roughness, variance = _MOMENTS[self.name]
        return float((roughness / variance**2 / _MOMENTS["gaussian"][0]) ** 0.2)


@dataclass(frozen=True, eq=False)
class Smoother:
    points: Floats  # rows x dimensions
    weights: Floats  # empty for ones
    kernel: Kernel
    rtol: float
    algorithm: str

    def density(self, bandwidths: Floats, at: Floats | None, leaves_one_out: bool) -> Floats:
        weights = self.weights if len(self.weights) else np.ones(len(self.points))
        # Sums before and after each point, since the total less a dominant weight would cancel.
        others = np.append(0, np.cumsum(weights[:-1])) + np.append(np.cumsum(weights[:0:-1])[::-1], 0)
        sums = self._run(np.empty((len(self.points), 0)), bandwidths, at, leaves_one_out, False)[:, 0]
        volume = np.prod(_core.kernel_mass(self.kernel.shape) * bandwidths)
        with np.errstate(invalid="ignore"):
            return np.asarray(sums / (others if leaves_one_out else weights.sum()) / volume)

    def regression(
        self, values: Floats, is_linear: bool, bandwidths: Floats, at: Floats | None, leaves_one_out: bool
    ) -> Floats:
        centre = np.median(values, axis=0)  # so that errors are relative to the values' spread, not their level
        found = self._run(values - centre, bandwidths, at, leaves_one_out, is_linear)
        return np.asarray(
            centre + (found if is_linear else found[:, 1:] / np.where(found[:, :1] > 0, found[:, :1], np.nan))
        )

    def _run(
        self, values: Floats, bandwidths: Floats, at: Floats | None, leaves_one_out: bool, is_linear: bool
    ) -> Floats:
        weights = self.weights
        scale = float(weights.max(initial=0)) or 1.0
        found = _core.smooth(
            sample=self.points,
            weights=weights / scale,
            values=values,
            targets=at,
            shape=self.kernel.shape,
            bandwidths=bandwidths,
            rtol=self.rtol,
            leaves_one_out=leaves_one_out,
            path=self.algorithm,
            is_linear=is_linear,
        )
        return found if is_linear else found * scale
