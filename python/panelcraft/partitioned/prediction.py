"""Predictions for a table that lies in partitions, as a lazy series."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from panelcraft.data.design import Design
from panelcraft.data.formula.tree import Node
from panelcraft.data.keys import Keys, Timeline
from panelcraft.data.panel import require_keys
from panelcraft.data.partitions import PartitionedTable, UnreadKeys
from panelcraft.data.table import Table
from panelcraft.partitioned.calls import Call, Given
from panelcraft.partitioned.parts import Parts, PieceSource
from panelcraft.partitioned.pieces import Piece
from panelcraft.partitioned.placement import Placement
from panelcraft.partitioned.sample import looks_across_periods, require_builtin_functions
from panelcraft.partitioned.survey import SharedKeys, Survey

Predict = Callable[[Table, Keys | None], "pd.Series[float]"]


def predict_by_partition(
    predict: Predict, design: Design, nodes: Sequence[Node], table: PartitionedTable, keys: Keys | None
) -> "pd.Series[float]":
    """`nodes` are what the prediction reads. Only lags and differences take a pass at once, over the ids."""
    require_builtin_functions(design.context)
    ids = [part.name for part in keys.parts] if keys else []
    names = list(dict.fromkeys([*ids, *(node.value for node in nodes if node.kind == "name")])) or table.names[:1]
    for name in names:
        table.require(name)
    placement = Placement(table)
    shared = SharedKeys(keys) if isinstance(keys, UnreadKeys) else None
    if design.difference or looks_across_periods(nodes):
        entity = require_keys(keys, "predicting from a lag or difference").entity.name
        survey = Survey.of(table, ids, entity)
        placement = survey.placement(table, entity, [], [])
        shared = shared and survey.keys(shared.unread, table)
        if shared is not None and shared.periods is not None:
            shared = replace(shared, periods=shared.periods.on_timeline(design.timeline))
    local = Call(_predicted, Given.PIECE, predict, shared)
    lazy: pd.Series[float] = Parts.of(PieceSource(placement, names)).series(local, "predicted")  # in truth Dask's
    return lazy


class _PlacedKeys(Keys):
    """On the fitted timeline already, with the new times of all partitions among its periods."""

    def on_timeline(self, fitted: Timeline | None) -> Keys:
        return self


def _predicted(piece: Piece, predict: Predict, shared: SharedKeys | None) -> Piece:
    table = Table(piece.frame)
    keys = None if shared is None else shared.of(table)
    if keys is not None and shared is not None and shared.periods is not None:
        keys = _PlacedKeys(keys.entity, keys.time, keys.calendar, keys.why_unordered)
    return piece.with_values(None, predict(table, keys), "predicted")
