"""The rows of a sample: all that a result needs to know about them, held apart from the caller's memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelcraft.arrays import Codes, Floats
from panelcraft.data.formula.tree import EffectTerm
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.panel import require_keys
from panelcraft.data.specification import Names, Weighting, cluster_terms
from panelcraft.data.table import Table
from panelcraft.errors import InputError


class WeightFactors(NamedTuple):
    user: Floats | None
    working: Floats


@dataclass(frozen=True, eq=False)
class Rows:
    source_index: "pd.Index[Any]"
    selection: Codes | None  # positions in the caller's frame, ascending; None for all
    source_keys: Keys | None = None
    weights: Floats | None = None  # those of a solve: the user's, times any working weights
    weighting: Weighting | None = None
    ids: Mapping[str, Groups] = field(default_factory=dict)  # the id columns that the fit read, on these rows
    table: Table | None = None  # for other id columns; only kept if the caller's edits cannot reach it
    number_columns: Mapping[str, Floats] = field(default_factory=dict)  # those that the covariance read, on these rows
    factors: WeightFactors | None = None  # of `weights`, if there are working weights

    def __len__(self) -> int:
        return len(self.source_index if self.selection is None else self.selection)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "table": None}  # a pickle should not carry columns that the fit never used

    @property
    def index(self) -> "pd.Index[Any]":
        return self.source_index.copy() if self.selection is None else self.source_index.take(self.selection)

    def series(self, values: Floats, name: str) -> "pd.Series[float]":
        return pd.Series(values, self.index, name=name, copy=True)

    def require_memory(self, purpose: str) -> None:
        """Refuse if the rows lie in partitions."""

    @cached_property
    def keys(self) -> Keys | None:
        return None if self.source_keys is None else self.source_keys.take(self.selection)

    def entity(self, purpose: str) -> Groups:
        return require_keys(self.keys, purpose).entity

    def panel_groups(self, effects: str, purpose: str) -> dict[str, Groups]:
        """The groupings behind "entity", "time" or "twoway", under the keys "entity" and "time"."""
        keys = require_keys(self.keys, purpose)
        entity = {} if effects == "time" else {"entity": keys.entity}
        return entity if effects == "entity" else {**entity, "time": keys.require_time(purpose)}

    def with_working_weights(self, working: Floats) -> "Rows":
        """For one step of an iterative fit. They replace earlier ones, and count no observations."""
        user = self.user_weights
        weights = working if user is None else user * working
        return replace(self, weights=weights, factors=WeightFactors(user, working))

    @property
    def user_weights(self) -> Floats | None:
        return self.weights if self.factors is None else self.factors.user

    @property
    def frequency(self) -> Floats | None:
        return self.user_weights if self.is_weighted_by("frequency") else None

    @cached_property
    def nobs(self) -> int:
        return len(self) if self.frequency is None else int(self.frequency.sum())

    @property
    def total_weight(self) -> float:
        return len(self) if self.weights is None else float(self.weights.sum())

    def is_weighted_by(self, kind: str) -> bool:
        return self.weighting is not None and self.weighting.kind == kind

    def weighted(self, values: Floats) -> Floats:
        return values if self.weights is None else values * self.weights

    def weighted_singly(self, values: Floats) -> Floats:
        """By the weight of one observation, of which a row has `frequency`."""
        if self.frequency is None:
            return self.weighted(values)
        return values if self.factors is None else values * self.factors.working

    def take(self, rows: Codes) -> "Rows":
        if self.factors is not None:
            users = replace(self, weights=self.factors.user, factors=None)
            return users.take(rows).with_working_weights(self.factors.working[rows])
        return replace(
            self,
            selection=rows if self.selection is None else self.selection[rows],
            weights=None if self.weights is None else self.weights[rows],
            ids={label: groups.take(rows) for label, groups in self.ids.items()},
            number_columns={name: values[rows] for name, values in self.number_columns.items()},
        )

    def numbers(self, name: str) -> Floats:
        """A column that a covariance names, such as a coordinate."""
        if name in self.number_columns:
            return self.number_columns[name]
        if self.table is None:
            raise InputError(f"this result does not hold the column {name!r}; fit again with this covariance")
        values = self.table.numbers(name)[slice(None) if self.selection is None else self.selection]
        if not np.isfinite(values).all():
            raise InputError(f"{name!r} is missing in some rows of this fit; fit again with this covariance")
        return values

    def clusters(self, names: Names) -> list[Groups]:
        return [self.groups(term) for term in cluster_terms(names, self.table or list(self.ids))]

    def groups(self, term: EffectTerm) -> Groups:
        if term.id_label in self.ids:
            return self.ids[term.id_label]
        return Groups.combined([self._id_column(node.value) for node in term.ids])

    def _id_column(self, name: str) -> Groups:
        known = {**({part.name: part for part in self.keys.parts} if self.keys else {}), **self.ids}
        if name in known:
            return known[name]
        if self.table is None:
            raise InputError(
                f"this result does not hold the column {name!r}: it keeps other columns only until it is pickled, "
                f"and of a large pandas 2 frame only under copy-on-write; fit again with cluster={name!r}"
            )
        groups = self.table.groups(name).take(self.selection)
        if groups.has_missing:
            raise InputError(
                f"{name!r} is missing in some rows of this fit; fit again with cluster={name!r} to drop them"
            )
        return groups


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupRows(Rows):
    """One row for each level of a grouping of other rows."""

    parent: Rows
    members: Groups

    @classmethod
    def of(cls, parent: Rows, members: Groups, weights: Floats | None = None) -> "GroupRows":
        own = Groups(members.name, np.arange(len(members), dtype=np.int32), members.labels)
        keys = Keys(own, why_unordered=f"this estimator has one observation per {members.name}")
        weighting = None if weights is None else parent.weighting
        return cls(members.labels, None, keys, weights, weighting, parent=parent, members=members)

    def numbers(self, name: str) -> Floats:
        values = self.parent.numbers(name)
        by_member = np.empty(len(self.members))
        by_member[self.members.codes] = values
        if (by_member[self.members.codes] != values).any():
            raise InputError(
                f"this estimator has one observation per {self.members.name}, and {name!r} varies within some of "
                "them; use a column that does not"
            )
        return by_member

    def clusters(self, names: Names) -> list[Groups]:
        clusters = [Groups(g.name, self.members.parents(g), g.labels) for g in self.parent.clusters(names)]
        for groups in clusters:
            if (groups.codes < 0).any():
                raise InputError(
                    f"this estimator has one observation per {self.members.name}, and cluster {groups.name!r} "
                    "varies within some of them; cluster by a column that does not"
                )
        return clusters
