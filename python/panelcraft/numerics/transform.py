"""Columns with effects taken out, and their triangular factor: what every linear estimator starts from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.sample import Sample
from panelcraft.data.table import Table
from panelcraft.errors import InputError
from panelcraft.numerics.absorber import Absorber
from panelcraft.numerics.deviations import BorrowedDeviations
from panelcraft.numerics.effects import Effects

# Beyond this ratio of weights, a link between levels can be lost in rounding.
_SAFE_WEIGHT_RATIO = 1e6
_SMALLEST_BORROWED = 2**21  # cells; a copy of fewer costs little


@dataclass(frozen=True, eq=False)
class Factor:
    """A triangle R with R'R = V'W V, and the length of the error in each column of V."""

    triangle: Floats
    noise: Floats

    @classmethod
    def of(cls, columns: Columns, weights: Floats | None, noise: Floats | None = None) -> "Factor":
        triangle = columns.triangle(weights)
        return Factor(triangle, _core.DATA_PRECISION * np.linalg.norm(triangle, axis=0) if noise is None else noise)

    def block(self, columns: Sequence[int]) -> Floats:
        """The triangle of these columns alone, in this order."""
        size = len(columns)
        if list(columns) == list(range(size)) and size <= len(self.triangle):
            return self.triangle[:size, :size]
        return _core.retriangulate(self.triangle[:, list(columns)])

    def independent(self, columns: Sequence[int]) -> list[int]:
        """Those of these columns that the ones before them do not span."""
        columns = list(columns)
        return [columns[j] for j in _core.independent_columns(self.triangle[:, columns], self.noise[columns])]

    def vanishes(self, column: int) -> bool:
        return bool(self.length(column) <= self.noise[column])

    def length(self, column: int) -> float:
        return float(np.linalg.norm(self.triangle[:, column]))


@dataclass(frozen=True, eq=False)
class Transformed(Factor):
    """V = X - D table."""

    deviations: Floats | BorrowedDeviations
    effects: Effects
    table: Floats
    squares: Floats  # of X's columns, weighted
    rank: int = 0  # of the effects, if they were absorbed whole
    rank_is_exact: bool = True

    @property
    def borrowed(self) -> BorrowedDeviations | None:
        return self.deviations if isinstance(self.deviations, BorrowedDeviations) else None

    @property
    def values(self) -> Floats:
        """V, column-major and not weighted."""
        return self.deviations.values if isinstance(self.deviations, BorrowedDeviations) else self.deviations

    @property
    def columns(self) -> Columns:
        return Columns.of(self.values)

    @property
    def absorbed(self) -> Effects:
        return self.effects if self.rank else Effects()

    def combined(self, loadings: Floats) -> "Transformed":
        """The columns V loadings."""
        triangle = _core.retriangulate(self.triangle @ loadings)
        sizes = np.abs(loadings)
        values = self.columns.times(loadings)
        squares = (np.sqrt(self.squares) @ sizes) ** 2
        return replace(
            self,
            triangle=triangle,
            noise=self.noise @ sizes,
            deviations=values,
            table=self.table @ loadings,
            squares=squares,
        )

    def times(self, combination: Floats) -> Floats:
        """V times a vector."""
        return (self.borrowed or self.columns).times(combination)

    def original(self, combination: Floats) -> Floats:
        """X times a vector."""
        if self.borrowed:
            return self.borrowed.original(combination)
        return self.columns.times(combination) + self.effects.times(self.table @ combination)


def within_transform(sample: Sample, may_borrow: bool = False) -> Transformed:
    """`may_borrow` is for an estimator that seldom needs V itself, which is then not stored for a large frame."""
    columns = sample.columns
    table = sample.rows.table
    borrows = may_borrow and table is not None and table.lends and table.rows * len(columns) >= _SMALLEST_BORROWED
    return absorb(columns, Effects.of(sample.effects, sample.rows.weights), table if borrows else None)


def absorb(
    columns: Columns, effects: Effects, lender: Table | None = None, absorber: Absorber | None = None
) -> Transformed:
    """The residuals of each column on the effects, under the effects' weights. `absorber` is theirs, if one is kept."""
    absorber = absorber or effects.absorber(columns)
    fit = absorber.solve(columns)
    rank = absorber.rank()
    del absorber  # its sorted rows and its factor make room for V
    _check_weights_keep_links(effects, rank.rank)
    values: Floats | BorrowedDeviations
    if lender is None:
        values, triangle = effects.absorber(columns).subtract(columns, fit.table)
    else:
        values, triangle = BorrowedDeviations.factored(lender, columns, effects, fit.table)
    noise = fit.noise + columns.added_noise(effects.weights)
    return Transformed(triangle, noise, values, effects, fit.table[:, : len(columns)], fit.squares, *rank)


def subtract(columns: Columns, effects: Effects, table: Floats, squares: Floats) -> Transformed:
    """The columns less D table, for any table. `squares` are their weighted sums of squares."""
    padded = np.pad(table, ((0, 0), (0, -len(columns) % _core.TABLE_LANES)))
    values, triangle = effects.absorber(columns).subtract(columns, padded)
    noise = _core.DATA_PRECISION * np.sqrt(squares) + columns.added_noise(effects.weights)
    return Transformed(triangle, noise, values, effects, table, squares)


def _check_weights_keep_links(effects: Effects, rank: int) -> None:
    weights = effects.weights
    if weights is None or len(effects.members) < 2 or weights.max() <= _SAFE_WEIGHT_RATIO * weights.min():
        return
    plain = all(not effect.term.slopes for effect in effects.members)
    if plain and rank < replace(effects, weights=None).rank():
        raise InputError(
            f"the largest weight is {weights.max() / weights.min():.0e} times the smallest, which hides some links "
            "between the effects in rounding; drop the rows of negligible weight"
        )
