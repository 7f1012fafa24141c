"""A set of parameter values found by inverting a test."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.report.document import cell_text


def whole_line(count: int) -> Floats:
    """Points that are evenly spread in angle, so that they are dense near zero and reach far out."""
    return np.tan(np.linspace(-1, 1, count + 2)[1:-1] * math.pi / 2)


@dataclass(frozen=True)
class ConfidenceSet:
    """Closed `intervals` in ascending order. There may be none or several, and their ends may be infinite."""

    intervals: tuple[tuple[float, float], ...]
    level: float

    @classmethod
    def between(cls, edges: Iterable[float], accepts: Callable[[float], bool], level: float) -> "ConfidenceSet":
        """From every point at which the verdict may change."""
        points = sorted(set(map(float, edges)))
        reach = max([abs(point) for point in points], default=0.0) or 1.0
        intervals: list[tuple[float, float]] = []
        for low, high in itertools.pairwise([-math.inf, *points, math.inf]):
            inside = (low + high) / 2 if math.isfinite(low + high) else min(max(0.0, low + reach), high - reach)
            if accepts(inside):
                start = intervals.pop()[0] if intervals and intervals[-1][1] == low else low
                intervals.append((start, high))
        return cls(tuple(intervals), level)

    @classmethod
    def search(
        cls, margin: Callable[[float], float], candidates: Iterable[float], level: float, tolerance: float = 1e-13
    ) -> "ConfidenceSet":
        """Where `margin` is not negative, given candidates so close that it changes sign at most once between two."""
        from scipy.optimize import brentq

        points = np.unique([point for point in candidates if math.isfinite(point)])
        inside = np.array([margin(point) >= 0 for point in points])
        edges = [
            float(brentq(margin, points[j], points[j + 1], xtol=tolerance * (points[j + 1] - points[j])))
            for j in np.flatnonzero(np.diff(inside))
        ]
        if inside[0]:
            edges.insert(0, -math.inf)
        if inside[-1]:
            edges.append(math.inf)
        return cls(tuple(zip(edges[::2], edges[1::2], strict=True)), level)

    @property
    def is_empty(self) -> bool:
        return not self.intervals

    @property
    def is_bounded(self) -> bool:
        return all(math.isfinite(end) for interval in self.intervals for end in interval)

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    def __str__(self) -> str:
        if self.is_empty:
            return "empty"
        pieces = [
            ("(-inf" if math.isinf(low) else f"[{cell_text(low)}")
            + ", "
            + ("inf)" if math.isinf(high) else f"{cell_text(high)}]")
            for low, high in self.intervals
        ]
        traits = [] if self.is_bounded else ["unbounded"]
        if len(pieces) > 1:
            traits.append("disjoint")
        return " U ".join(pieces) + (f" ({' and '.join(traits)})" if traits else "")

    __repr__ = __str__
