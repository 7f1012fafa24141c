"""Predictions on new rows, with the encoding and the effects of the fitted sample."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.design import Design
from panelcraft.data.formula.encoding import differenced, encode
from panelcraft.data.formula.evaluate import Evaluator, check_names
from panelcraft.data.formula.tree import EffectTerm, Node
from panelcraft.data.groups import Groups, positions_in
from panelcraft.data.keys import Keys
from panelcraft.data.panel import require_keys, table_and_keys
from panelcraft.data.table import Table
from panelcraft.errors import counted, listing, warn
from panelcraft.inference.regression import LinearIndex
from panelcraft.numerics.least_squares import null_combinations, spread

_PROBES = 2
_NULL_TOLERANCE = 1e-6  # the solver's error grows across a weakly connected graph


@dataclass(frozen=True, eq=False)
class LevelValues:
    term: EffectTerm
    labels: "pd.Index[Any]"
    values: Floats  # levels x [dummy, slopes] x [estimate, probes]
    on_regressors: bool = False  # the slopes are those of the design's regressors, and there is no dummy

    @classmethod
    def of(cls, groups: Groups, values: Floats, on_regressors: bool = False) -> "LevelValues":
        return cls(EffectTerm((Node.column(groups.name),)), groups.labels, values, on_regressors)


@dataclass(frozen=True, eq=False)
class Predictor:
    """Beside the estimates stand probes: random changes to them that leave every fitted value as it is.

    A row whose prediction a probe moves is not determined by the fit.
    """

    design: Design
    coefficients: Floats  # the design's regressors x [estimate, probes]
    effects: tuple[LevelValues, ...] = ()
    tolerances: Floats | float = 1e-9  # for each probe, relative to its terms, which are scaled to be of order one

    @classmethod
    def of(cls, design: Design, index: LinearIndex) -> "Predictor":
        data = index.data
        rng = np.random.default_rng(0)
        dropped = [column for column in design.regressors if column not in index.regressors]
        sizes = np.sqrt(data.squares[dropped] / index.rows.total_weight)
        mix = rng.standard_normal((len(dropped), _PROBES)) / np.where(sizes > 0, sizes, 1)[:, None]
        probes = null_combinations(data, index.regressors, dropped) @ mix
        # A dropped column is spanned only to within its noise, which a single row can exceed many times over.
        tolerances = np.full(_PROBES, 100 * np.max(data.noise @ np.abs(probes)) / math.sqrt(index.rows.total_weight))
        coefficients = np.column_stack([spread(index.regressors, index.params, len(data.noise)), probes])
        effects: tuple[LevelValues, ...] = ()
        if absorbed := data.absorbed:
            table = np.column_stack([index.effect_values, -data.table @ probes, absorbed.null_vectors(rng, _PROBES)])
            coefficients = np.pad(coefficients, ((0, 0), (0, _PROBES)))
            tolerances = np.append(tolerances, [_NULL_TOLERANCE] * _PROBES)
            pairs = zip(absorbed.members, absorbed.by_level(table), strict=True)
            effects = tuple(LevelValues(effect.term, effect.groups.labels, values) for effect, values in pairs)
        return cls(design, coefficients[design.regressors], effects, tolerances)

    @classmethod
    def exact(cls, design: Design, params: Floats) -> "Predictor":
        """X b, for a fit that has every regressor and no effects, so that it determines every prediction."""
        return cls(design, params[:, None])

    def predict(self, data: Any) -> "pd.Series[float]":
        table, keys = table_and_keys(data)
        return table.predictions(self._on_rows, keys, self.design, self._columns_read)

    def _on_rows(self, table: Table, keys: Keys | None) -> "pd.Series[float]":
        keys = keys.on_timeline(self.design.timeline) if keys else None
        check_names(self._columns_read, table, self.design.context)  # the formula may come from a file
        evaluator = Evaluator(table, keys, self.design.context)
        recipes = [self.design.recipes[j] for j in self.design.regressors]
        columns = encode(recipes, self.design.levels, evaluator)
        if periods := self.design.difference:
            purpose = "predicting changes"
            columns = differenced(columns, recipes, require_keys(keys, purpose).lagged_rows(periods, purpose))
        total = np.zeros((table.rows, self.coefficients.shape[1]))
        size = np.ones_like(total)
        unseen = {node.label: _unseen(evaluator.groups(node), labels) for node, labels in self._levels_used.items()}

        def add(terms: Floats) -> None:
            np.add(total, terms, out=total)
            np.add(size, np.abs(terms), out=size)

        with np.errstate(all="ignore"):
            for column, coefficients in zip(columns, self.coefficients, strict=True):
                add(column[:, None] * coefficients)
            for effect in self.effects:
                groups = Groups.combined([evaluator.groups(node) for node in effect.term.ids])
                unseen[effect.term.id_label] = _unseen(groups, effect.labels)
                levels = groups.locate_in(effect.labels)
                slopes = [evaluator.numbers(slope) for slope in effect.term.slopes]
                if effect.term.dummies:
                    slopes.insert(0, np.ones(1))
                for j, slope in enumerate(columns if effect.on_regressors else slopes):
                    add(np.where(levels[:, None] < 0, np.nan, effect.values[levels, j]) * slope[:, None])

        for name, labels in unseen.items():
            if len(labels):
                warn(
                    f"{name!r} has levels that are not in the fitted sample ({listing(labels)}), so their rows predict "
                    "NaN; ids must also have the fitted type, since 1 and '1' differ"
                )
        undetermined = (np.abs(total[:, 1:]) > self.tolerances * size[:, 1:]).any(axis=1)
        if undetermined.any():
            warn(
                f"the fit does not determine {counted(int(undetermined.sum()), 'prediction')}, given as NaN: "
                "such a row depends on a dropped regressor, or joins levels that the sample does not connect"
            )
        if infinite := int(np.isinf(total[:, 0]).sum()):
            warn(f"a term is infinite or undefined in {counted(infinite, 'row')}, which gives NaN")
        return pd.Series(
            np.where(undetermined | np.isinf(total[:, 0]), np.nan, total[:, 0]), table.index, name="predicted"
        )

    @property
    def _columns_read(self) -> list[Node]:
        factors = [factor for j in self.design.regressors for factor, _ in self.design.recipes[j].parts]
        terms = [node for effect in self.effects for node in (*effect.term.ids, *effect.term.slopes)]
        return [node for root in (*factors, *self._levels_used, *terms) for node in root.walk()]

    @property
    def _levels_used(self) -> dict[Node, "pd.Index[Any]"]:
        formula = self.design.formula
        factors = {factor for term in (*formula.regressors, *formula.endogenous) for factor in term}
        return {node: labels for node, labels in self.design.levels.items() if node in factors}


def _unseen(groups: Groups, labels: "pd.Index[Any]") -> "pd.Index[Any]":
    return groups.labels[positions_in(labels, groups.labels) < 0]
