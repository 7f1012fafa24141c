"""The rows of a sample that lies in partitions."""

from dataclasses import dataclass
from typing import Any, NoReturn

from panelcraft.arrays import Codes, Floats
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.rows import Rows
from panelcraft.data.table import Table
from panelcraft.errors import InputError, needs_memory
from panelcraft.partitioned.calls import Call, Given
from panelcraft.partitioned.groups import PartitionedGroups, level_tally
from panelcraft.partitioned.lazy import Axis
from panelcraft.partitioned.pieces import Piece, category_orders


@dataclass(frozen=True, eq=False)
class PartitionedKeys(Keys):
    entity: Any  # partitioned groups

    def require_whole_entities(self, purpose: str) -> None:
        if not self.entity.is_whole:
            raise needs_memory(purpose)

    def require_unique(self, purpose: str) -> None:
        time = self.require_time(purpose)
        self.require_whole_entities(purpose)
        self.entity.axis.parts.total(Call(Keys, self.entity, time).method("require_unique", purpose))


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionedRows(Rows):
    axis: Axis
    local_selection: Call  # positions in each piece

    @property
    def index(self) -> NoReturn:
        raise needs_memory("an index of all rows")

    def series(self, values: Floats, name: str) -> Any:
        local = Call(Piece.with_values, Given.PIECE, self.local_selection, self.axis.local(values), name)
        return self.axis.parts.series(local, name)

    def require_memory(self, purpose: str) -> NoReturn:
        raise needs_memory(purpose)

    def take(self, rows: Codes) -> NoReturn:
        raise needs_memory("picking rows")

    def _id_column(self, name: str) -> Any:
        known = {**({part.name: part for part in self.keys.parts} if self.keys else {}), **self.ids}
        if name in known:
            return known[name]
        parts = self.axis.parts
        parts.source.placement.table.require(name)
        parts.source.widen(name)
        local = Call(_further_id, Given.PIECE, name, self.local_selection)
        schema, tally = parts.total(
            Call.each([Call(getattr, Given.PIECE, "schema"), Call(level_tally, local, self.weights)])
        )
        return PartitionedGroups(name, self.axis, local, category_orders(schema), self.weights, tally)


def _further_id(piece: Piece, name: str, selection: Codes | None) -> Groups:
    groups = Table(piece.frame).groups(name).take(selection)
    if groups.has_missing:
        raise InputError(f"{name!r} is missing in some rows of this fit; fit again with cluster={name!r} to drop them")
    return groups
