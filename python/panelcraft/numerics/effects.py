"""Absorbed effects as design columns D, in the form that the core solves for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.formula.tree import EffectTerm, Node
from panelcraft.data.groups import Groups
from panelcraft.data.sample import SampleEffect
from panelcraft.numerics.absorber import Absorber, MemoryAbsorber


@dataclass(frozen=True, eq=False)
class Effect:
    term: EffectTerm
    groups: Groups
    basis: tuple[Floats | None, ...] = (None,)  # None for the dummies, then slopes made orthogonal within each level
    transforms: Floats | None = None  # by level, the T with [dummy, basis] = [dummy, slopes] T

    @classmethod
    def of(cls, effect: SampleEffect, weights: Floats | None) -> "Effect":
        if not effect.term.slopes:
            return cls(effect.term, effect.groups)
        return cls.with_slopes(effect.term, effect.groups, effect.slopes, weights)

    @classmethod
    def with_slopes(cls, term: EffectTerm, groups: Groups, slopes: Columns, weights: Floats | None) -> "Effect":
        made = _core.orthogonal_slopes(groups.core, dummies=term.dummies, slopes=slopes.core, weights=weights)
        basis = (None, *made["slopes"].T) if term.dummies else tuple(made["slopes"].T)
        return cls(term, groups, basis, made["transforms"].reshape(len(groups), len(basis), len(basis)))

    @classmethod
    def dummies(cls, groups: Groups) -> "Effect":
        return cls(EffectTerm((Node.column(groups.name),)), groups)

    def reweighted(self, weights: Floats | None) -> "Effect":
        """With its slopes made orthogonal under these weights."""
        if self.transforms is None:
            return self
        slopes = Columns.of_vectors([values for values in self.basis if values is not None])
        again = self.with_slopes(self.term, self.groups, slopes, weights)
        return replace(again, transforms=self.transforms @ np.asarray(again.transforms))

    @property
    def size(self) -> int:
        return len(self.groups) * len(self.basis)


@dataclass(frozen=True, eq=False)
class Effects:
    """A table of coefficients on D has one row per effect, then basis column, then level."""

    members: tuple[Effect, ...] = ()
    weights: Floats | None = None

    @classmethod
    def of(cls, effects: Sequence[SampleEffect], weights: Floats | None) -> "Effects":
        return cls(tuple(Effect.of(effect, weights) for effect in effects), weights)

    @classmethod
    def dummies(cls, groupings: Sequence[Groups], weights: Floats | None) -> "Effects":
        return cls(tuple(map(Effect.dummies, groupings)), weights)

    def __bool__(self) -> bool:
        return bool(self.members)

    @property
    def has_dummies(self) -> bool:
        return any(effect.term.dummies for effect in self.members)

    @property
    def components(self) -> list[tuple[Groups, Floats | None]]:
        return [(effect.groups, values) for effect in self.members for values in effect.basis]

    def reweighted(self, weights: Floats | None) -> "Effects":
        return Effects(tuple(effect.reweighted(weights) for effect in self.members), weights)

    def absorber(self, columns: Columns | None = None) -> Absorber:
        """A new one. Where there may be no effects, `columns` say where the rows lie."""
        return (self.members[0].groups if columns is None else columns).absorber(self, MemoryAbsorber)

    def rank(self) -> int:
        if len(self.members) == 1 and not self.members[0].term.slopes:
            return self.members[0].size
        return self.absorber().rank().rank if self else 0

    def leverage(self) -> Floats:
        return self.absorber().leverage()

    def times(self, coefficients: Floats) -> Floats | float:
        """D times one column of a table."""
        return self.absorber().times(coefficients) if self else 0.0

    def deviations(self, columns: Columns, table: Floats) -> _core.Deviations:
        """X - D table, for rows in memory."""
        return _core.Deviations(columns.core, [(groups.core, values) for groups, values in self.components], table)

    def by_level(self, table: Floats) -> list[Floats]:
        """For each effect, a table's coefficients on [dummy, slopes as given], as levels x columns x table width."""
        blocks = np.split(np.asarray(table), np.cumsum([effect.size for effect in self.members]))
        shaped = []
        for effect, block in zip(self.members, blocks, strict=False):
            block = block.reshape(len(effect.basis), len(effect.groups), -1).transpose(1, 0, 2)
            shaped.append(block if effect.transforms is None else effect.transforms @ block)
        return shaped

    def null_vectors(self, rng: np.random.Generator, count: int) -> Floats:
        """Random tables t with D t = 0. Their entries are of order one in the directions that D cannot see."""
        scales = []
        for groups, values in self.components:
            sizes = np.ones(len(groups)) if values is None else np.sqrt(groups.totals(values**2) / groups.counts)
            scales.append(np.where(sizes > 0, sizes, 1.0))
        table = rng.standard_normal((sum(map(len, scales)), count)) / np.concatenate(scales)[:, None]
        absorber = self.absorber()
        images = Columns.of_vectors([absorber.times(column) for column in table.T])
        return np.asarray(table - absorber.solve(images).table[:, :count])
