"""Predictions on new rows, with the encoding and the effects of the fitted sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.formula.encoding import encode
from panelcraft.data.formula.evaluate import Evaluator
from panelcraft.data.formula.tree import EffectTerm
from panelcraft.data.groups import Groups
from panelcraft.data.panel import table_and_keys
from panelcraft.data.sample import Design
from panelcraft.errors import counted, listing, warn
from panelcraft.inference.regression import Regression
from panelcraft.numerics.least_squares import null_combinations, spread

_PROBES = 2
_PROBE_TOLERANCE = 1e-6  # of a probe's terms, which are scaled to be of order one


@dataclass(frozen=True, eq=False)
class LevelValues:
    term: EffectTerm
    labels: "pd.Index[Any]"
    values: Floats  # levels x [dummy, slopes] x [estimate, probes]


@dataclass(frozen=True, eq=False)
class Predictor:
    """Beside the estimates stand probes: random changes to them that leave every fitted value as it is.

    A row whose prediction a probe moves is not determined by the fit.
    """

    design: Design
    coefficients: Floats  # the design's regressors x [estimate, probes]
    effects: tuple[LevelValues, ...] = ()

    @classmethod
    def of(cls, design: Design, regression: Regression) -> "Predictor":
        data, solution = regression.data, regression.solution
        rng = np.random.default_rng(0)
        dropped = [column for column in design.regressors if column not in solution.regressors]
        sizes = np.sqrt(data.squares[dropped] / regression.rows.total_weight)
        mix = rng.standard_normal((len(dropped), _PROBES)) / np.where(sizes > 0, sizes, 1)[:, None]
        probes = null_combinations(data, solution.regressors, dropped) @ mix
        coefficients = np.column_stack([spread(solution.regressors, solution.params, solution.width), probes])
        effects: tuple[LevelValues, ...] = ()
        if absorbed := data.absorbed:
            table = np.column_stack(
                [data.table @ solution.residual, absorbed.null_vectors(rng, _PROBES) - data.table @ probes]
            )
            pairs = zip(absorbed.members, absorbed.by_level(table), strict=True)
            effects = tuple(LevelValues(effect.term, effect.groups.labels, values) for effect, values in pairs)
        return cls(design, coefficients[design.regressors], effects)

    def predict(self, data: Any) -> "pd.Series[float]":
        table, keys = table_and_keys(data)
        evaluator = Evaluator(table, keys, self.design.context)
        columns = encode([self.design.recipes[j] for j in self.design.regressors], self.design.levels, evaluator)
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
                slopes = [evaluator.numbers(slope)[:, None] for slope in effect.term.slopes]
                for j, slope in enumerate([np.ones(1), *slopes] if effect.term.dummies else slopes):
                    add(np.where(levels[:, None] < 0, np.nan, effect.values[levels, j]) * slope)

        for name, labels in unseen.items():
            if len(labels):
                warn(
                    f"{name!r} has levels that are not in the fitted sample ({listing(labels)}); their rows predict NaN"
                )
        undetermined = (np.abs(total[:, 1:]) > _PROBE_TOLERANCE * size[:, 1:]).any(axis=1)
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
    def _levels_used(self) -> dict[Any, "pd.Index[Any]"]:
        formula = self.design.formula
        factors = {factor for term in (*formula.regressors, *formula.endogenous) for factor in term}
        return {node: labels for node, labels in self.design.levels.items() if node in factors}


def _unseen(groups: Groups, labels: "pd.Index[Any]") -> "pd.Index[Any]":
    return groups.labels[labels.get_indexer(groups.labels) < 0]
