"""The absorber for rows that lie in partitions."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.errors import needs_memory
from panelcraft.numerics.absorber import (
    MAX_ITERATIONS,
    TOLERANCE,
    Absorbed,
    Absorber,
    EffectsRank,
    MemoryAbsorber,
    require_converged,
)
from panelcraft.numerics.effects import Effect, Effects
from panelcraft.partitioned.calls import Call
from panelcraft.partitioned.lazy import Axis
from panelcraft.partitioned.links import LinkedLevels
from panelcraft.partitioned.reduced import ReducedSystem


@dataclass(eq=False)
class PartitionedAbsorber(Absorber):
    """Reading the partitions is what costs, so it takes no start, and always solves to the full precision."""

    effects: Effects
    axis: Axis
    _rank: EffectsRank | None = None  # which the passes of a solve also find

    def solve(self, columns: Columns, *, start: Floats | None = None, tolerance: float = TOLERANCE) -> Absorbed:
        """The coefficients of an effect that is eliminated in the partitions stay there, so the table may be lazy."""
        return self._solve(columns, len(columns))

    def reweighted(self, weights: Floats | None) -> "PartitionedAbsorber":
        return PartitionedAbsorber(self.effects.reweighted(weights), self.axis)

    def rank(self) -> EffectsRank:
        if self._rank is None:
            self._solve(Call(Columns, (), self.axis.local_rows), 0)
        assert self._rank is not None
        return self._rank

    def leverage(self) -> Any:
        members = self.effects.members
        if all(map(_is_whole, members)):
            return self.axis.array(self._local.method("leverage"))
        if len(members) > 1:
            raise needs_memory(
                "the leverage of several effects (for cov='hc2' and 'hc3', and for resampling Fuller's fit)"
            )
        (values,) = members[0].basis
        squares = self.effects.weights
        if values is not None:
            squares = values**2 if squares is None else values**2 * squares
        norms = members[0].groups.totals(squares)
        return members[0].groups.by_row(1 / np.where(norms > 0, norms, 1)) * (1.0 if squares is None else squares)

    def times(self, coefficients: Floats) -> Any:
        return self.axis.array(self._local.method("times", self._table_axis.local(coefficients)))

    def subtract(self, columns: Columns, table: Floats) -> tuple[Floats, Floats]:
        local = self._local.method("subtract", columns, self._table_axis.local(table) if self.effects else table)
        return self.axis.array(local.item(0), len(columns)), self.axis.triangle(local.item(1))

    @property
    def _table_axis(self) -> Axis:
        return self.axis.by(*(effect.groups for effect in self.effects.members))

    @property
    def _local(self) -> Call:
        share = self.axis.local
        members = (Call(Effect, e.term, e.groups, Call.each(map(share, e.basis))) for e in self.effects.members)
        effects = Call(Effects, Call.each(members), share(self.effects.weights))
        return Call(MemoryAbsorber, effects, self.axis.local_size)

    def _solve(self, columns: Columns | Call, count: int) -> Absorbed:
        axis = self.axis
        members = self.effects.members
        width = count + -count % _core.TABLE_LANES
        whole = [effect for effect in members if _is_whole(effect)]
        if len(whole) == len(members):
            return self._solve_apart(columns, width)
        eliminated = max(whole, key=lambda effect: effect.size, default=None)
        others = [effect for effect in members if effect is not eliminated]
        plain = [effect for effect in members if effect.basis[0] is None]
        # Taking out a value near each column's centre keeps a large mean from swamping the sums.
        one_partition = axis.parts.only(axis.parts.numbers[:1])
        shift = one_partition.total(Call(_centres, columns)) if plain and count else np.zeros(count)

        system = ReducedSystem(axis, eliminated, others, self.effects.weights)
        core = Call(getattr, columns, "core")
        fit = self._solve_reduced(system, core, shift)
        blocks = dict(zip(others, np.split(fit.table, np.cumsum([effect.size for effect in others])), strict=False))
        if eliminated is not None:
            own = system.part.method("first", core, shift, fit.table)
            blocks[eliminated] = axis.by(eliminated.groups).array(own, width)
        if plain:
            blocks[plain[-1]] = blocks[plain[-1]] + np.pad(shift, (0, width - count))
        if eliminated is None:
            return fit._replace(table=np.vstack([blocks[effect] for effect in members]))
        local = Call(np.vstack, Call.each(axis.by(effect.groups).local(blocks[effect]) for effect in members))
        return fit._replace(table=self._table_axis.array(local, width))

    def _solve_reduced(self, system: ReducedSystem, core: Call, shift: Floats) -> Absorbed:
        """The table is that of X - shift, on the effects that are not eliminated."""
        by_size = sorted(self.effects.members, key=lambda effect: -effect.size)
        pairs = list(itertools.combinations(range(len(by_size)), 2))
        links = (LinkedLevels.call(by_size[a].groups, by_size[b].groups, not _is_whole(by_size[a])) for a, b in pairs)
        first_pass = (
            system.part.method("norms"),
            system.part.method("right", core, shift),
            system.early_form if pairs else None,
            Call.each(links),
        )
        norms, (right, sums, squares), system.formed, linked = self.axis.parts.total(Call.each(first_pass))
        total = self.axis.rows if self.effects.weights is None else self.effects.weights.sum()
        unshifted = (squares - sums**2 / total).clip(min=0) + total * (sums / total + shift) ** 2
        noise = _core.DATA_PRECISION * np.sqrt(unshifted)
        if not pairs:
            self._rank = EffectsRank(int(np.count_nonzero(norms)), True)
            return Absorbed(right / np.where(norms > 0, norms, 1)[:, None], unshifted, noise)

        def components(a: int, b: int) -> int:
            return int(linked[pairs.index((a, b))].count)

        levels = [effect.size for effect in by_size]
        fit = _core.solve_parts(
            rows=self.axis.rows,
            levels=levels,
            norms=norms,
            right=right,
            squares=squares,
            multiply=system.multiply,
            form=system.form,
            components=components,
            max_iterations=MAX_ITERATIONS,
        )
        require_converged(fit, self.effects)
        self._rank = EffectsRank(fit["rank"], fit["rank_is_exact"])
        return Absorbed(fit["table"], unshifted, fit["noise"] + noise, fit["iterations"])

    def _solve_apart(self, columns: Columns | Call, width: int) -> Absorbed:
        """No level joins two partitions, so each is a problem of its own."""
        absorber = self._local
        fit = absorber.method("solve", columns)
        squares, noise, rank, doubts = self.axis.parts.total(Call(_additive, fit, absorber.method("rank")))
        self._rank = EffectsRank(rank, not doubts)
        table = self._table_axis.array(fit.attribute("table"), width) if self.effects else np.zeros((0, width))
        return Absorbed(table, squares, np.sqrt(noise))


def _additive(fit: Absorbed, rank: EffectsRank) -> tuple[Floats, Floats, int, int]:
    return fit.squares, fit.noise**2, rank.rank, int(not rank.is_exact)


def _centres(columns: Columns) -> Floats:
    return np.array([np.median(values[:: len(values) // 9 + 1]) for values in columns.arrays])


def _is_whole(effect: Any) -> bool:
    return bool(effect.groups.is_whole)
