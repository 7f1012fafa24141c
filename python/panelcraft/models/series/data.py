"""A panel as one unbroken series per unit, for the methods that treat time series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Floats, Integers, Mask
from panelcraft.data.columns import Columns
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.formula.parser import parse_formula, parse_variable
from panelcraft.data.formula.tree import Formula, Node
from panelcraft.data.panel import require_keys, table_and_keys
from panelcraft.data.sample import Sample, build_sample
from panelcraft.data.spacing import step_doubt
from panelcraft.data.specification import Names, Specification, name_list
from panelcraft.errors import InputError, counted, listing, warn
from panelcraft.models.series.rounding import (
    MARGIN,
    RowErrors,
    all_have_early_shocks,
    distances_from_lines,
    follow_recurrences,
    unit_rounding,
)

_FEWEST_PERIODS = 4
_FEWEST_SPARE = 3  # degrees of freedom; with fewer, a close fit can be chance
_FAR = 1e6  # a level so many times the range is taken out before the core sees it
_DOUBTFUL = 1e-10  # variation, relative to the level


@dataclass(frozen=True, eq=False)
class SeriesData:
    values: Floats  # by unit and then time, with a column per variable
    names: tuple[str, ...]
    units: "pd.Index[Any]"
    lengths: Integers
    firsts: Integers  # into `periods`
    periods: "pd.Index[Any]"
    step: str
    dropped_rows: Mapping[str, int]
    rounding: Floats  # units x variables: the largest error of one value
    cautions: tuple[str, ...] = ()  # already issued as warnings

    @classmethod
    def of_variables(cls, variables: Names, data: Any, context: Context | None, purpose: str) -> "SeriesData":
        """Column names, expressions such as "log(x)", or a formula that lists them."""
        if isinstance(variables, str) and "~" in variables and variables not in table_and_keys(data)[0]:
            return cls.of_formula(variables, data, context, purpose)
        if not isinstance(variables, str | list | tuple | pd.Index) or not len(variables):
            raise InputError(f"{purpose} takes the variable's name first and the Panel second")
        table = table_and_keys(data)[0]
        names = name_list("the variables", variables)
        first, *others = nodes = [Node.column(name) if name in table else parse_variable(name) for name in names]
        if len(set(nodes)) < (1 if isinstance(variables, str) else len(variables)):
            raise InputError(f"a variable is listed twice among {listing(variables)}")
        formula = Formula(", ".join(names), first, tuple((node,) for node in others), intercept=False)
        specification = Specification.of(formula, data, context, purpose)
        return cls.of_sample(series_sample(specification, purpose), specification, purpose)

    @classmethod
    def of_formula(cls, formula: str, data: Any, context: Context | None, purpose: str) -> "SeriesData":
        specification = Specification.of(parse_formula(formula, context), data, context, purpose)
        return cls.of_sample(series_sample(specification, purpose, is_equation=True), specification, purpose)

    @classmethod
    def of_sample(cls, sample: Sample, specification: Specification, purpose: str) -> "SeriesData":
        """The outcome comes first."""
        keys = require_keys(sample.rows.keys, purpose)
        calendar = keys.require_calendar(purpose)
        time = keys.require_time(purpose)
        order = keys.order
        design = sample.design
        lengths = keys.entity.counts.astype(np.int64)
        ends = np.cumsum(lengths)
        firsts, lasts = time.codes[order[ends - lengths]], time.codes[order[ends - 1]]
        chosen = [design.outcome, *design.regressors]
        values = sample.columns.pick(chosen).take(order).dense()
        names = tuple(design.names[j] for j in chosen)
        errors = RowErrors(specification)
        rows = order if sample.rows.selection is None else sample.rows.selection[order]
        products = [[node for node, _ in design.recipes[j].parts] for j in chosen]
        rounding = [
            unit_rounding(column, errors.of_product(factors)[rows], np.append(0, ends))
            for column, factors in zip(values.T, products, strict=True)
        ]
        series = cls(
            values,
            names,
            keys.entity.labels,
            lengths,
            firsts.astype(np.int64),
            time.labels,
            calendar.step,
            dict(sample.dropped_rows),
            np.column_stack(rounding),
            sample.cautions,
        )
        if (has_gaps := calendar.positions[lasts] - calendar.positions[firsts] >= lengths).any():
            way_out = (
                f"fill it, or keep one unbroken stretch; if the step is not {calendar.step}, give the Panel step= "
                "('observed' for trading days)"
            )
            if doubt := step_doubt(keys):
                way_out = f"{way_out}. {doubt}"
            series.refuse(
                has_gaps, f"{purpose} needs unbroken series, but there is a gap or a missing value inside", way_out
            )
        series.require_periods(_FEWEST_PERIODS, purpose, "drop them")
        doubts = series.require_shocks()
        for doubt in doubts:
            warn(doubt)
        return replace(series, cautions=(*series.cautions, *doubts))

    def require_shocks(self, context: str = "") -> list[str]:
        """Refuse series that hold nothing random but their rounding. The result has cautions on those that may not."""
        doubts = []
        starts = self.starts
        for name, column, rounding in zip(self.names, self.values.T, self.rounding.T, strict=True):
            subject = f"{name!r}{context}"
            limits = MARGIN * rounding
            sizes = np.maximum.reduceat(np.abs(column), starts[:-1])
            if all_have_early_shocks(column, starts, np.maximum(limits, _DOUBTFUL * sizes)):
                continue
            from_mean, from_line = distances_from_lines(column, starts)
            self._refuse_variable(from_mean == 0, f"{subject} is constant in")
            self._refuse_variable(from_mean <= limits, f"{subject} is constant, but for rounding, in")
            self.refuse(
                from_line <= limits,
                f"{subject} is an exact trend, with no residual variance but rounding, in",
                "leave out those units or the variable; trend= or case= gives each unit a trend",
            )
            self._refuse_variable(
                follow_recurrences(column, starts, rounding),
                f"{subject} follows exactly from its own past, with no residual variance but rounding, in",
            )
            if (is_faint := from_line <= _DOUBTFUL * sizes).any():
                doubts.append(
                    f"{subject} leaves a straight line only after its tenth significant digit in "
                    f"{self.listed(is_faint)}. If that is rounding, the result means nothing; if not, subtract the "
                    "level."
                )
        self.refuse(
            self.are_collinear(),
            "the variables are collinear, but for the rounding of 32-bit floats or a large level, in",
            "drop those units, or a variable",
        )
        return doubts

    def _refuse_variable(self, failing: Mask, problem: str) -> None:
        self.refuse(failing, problem, "use a variable that has shocks of its own" if failing.all() else "drop them")

    def require_distinct_units(self, purpose: str) -> None:
        if self.side_by_side().are_collinear().any():
            raise InputError(
                f"{purpose} finds the units' series collinear with one another, but for rounding; drop the units, or "
                "the variable, that repeat others"
            )

    def are_collinear(self) -> Mask:
        """The units where a line and the other variables leave one only rounding, too coarse for the core to see."""
        found = np.zeros(len(self), dtype=bool)
        size = len(self.names)
        heads = self.starts[:-1]
        if size < 2:
            return found
        centred = self.values - np.repeat(self.values[heads], self.lengths, axis=0)
        if not (self.rounding > _core.DATA_PRECISION * np.maximum.reduceat(np.abs(centred), heads)).any():
            return found
        units = _core.Grouping(np.repeat(np.arange(len(self), dtype=np.int32), self.lengths), len(self))
        ones = np.ones(len(centred))
        for terms in ([ones], [ones, self.period_codes.astype(float)]):
            # The outcome is a stand-in: the inverse's diagonal is one over each column's squares net of the others.
            columns = Columns.of_vectors([*terms, *centred.T, ones])
            diagonals = _core.unit_regressions(columns.core, units, weights=None, whole_breads=False).breads[
                :, len(terms) :
            ]
            spare = self.lengths - size - len(terms) + 1
            is_spanned = diagonals * spare[:, None] * (MARGIN / 2 * self.rounding) ** 2 > 1
            found |= is_spanned.any(axis=1) & (spare >= _FEWEST_SPARE)
        return found

    def near_zero(self) -> "SeriesData":
        """For a method with a constant for each unit: without a level so large that it would swamp the changes."""
        heads = self.starts[:-1]
        spans = np.maximum.reduceat(self.values, heads) - np.minimum.reduceat(self.values, heads)
        if not (is_far := np.abs(self.values[heads]) > _FAR * spans).any():
            return self
        return replace(self, values=self.values - np.repeat(self.values[heads] * is_far, self.lengths, axis=0))

    def __len__(self) -> int:
        return len(self.units)

    @property
    def starts(self) -> Integers:
        return np.append(0, np.cumsum(self.lengths))

    @cached_property
    def core(self) -> _core.SeriesPanel:
        return _core.SeriesPanel(self.values, self.starts.tolist(), self.firsts.tolist())

    @property
    def is_balanced(self) -> bool:
        return bool((self.lengths == len(self.periods)).all())

    @property
    def period_codes(self) -> Integers:
        return np.arange(len(self.values)) + np.repeat(self.firsts - self.starts[:-1], self.lengths)

    def common_dates(self, lost: Integers | int, lost_at_end: int = 0) -> int:
        return max(int((self.firsts + self.lengths).min() - lost_at_end - (self.firsts + lost).max()), 0)

    def require_demeanable(self, has_trends: bool) -> None:
        self.require_units(3, "demean=True")
        if has_trends and not self.is_balanced:
            raise InputError(
                "with unequal spans, demean=True would mix the units' own trends; keep the common periods, or use "
                "bootstrap= instead"
            )
        self.demeaned.require_shocks(", less each period's mean,")

    def drifting(self) -> list[str]:
        """The variables whose net change in most units goes one way, and further than a random walk's would."""
        starts = self.starts
        squares = np.diff(self.values, axis=0, prepend=0) ** 2
        squares[starts[:-1]] = 0
        ratios = (self.values[starts[1:] - 1] - self.values[starts[:-1]]) / np.sqrt(
            np.add.reduceat(squares, starts[:-1])
        )
        return [name for name, ratio in zip(self.names, np.median(ratios, axis=0), strict=True) if abs(ratio) > 2.3]

    @cached_property
    def demeaned(self) -> "SeriesData":
        return replace(self, values=self.core.demeaned(), rounding=self.rounding + self.rounding.mean(axis=0))

    def side_by_side(self) -> "SeriesData":
        """A balanced panel as one series, with every unit's variables."""
        count = len(self.periods)
        values = self.values.reshape(len(self), count, -1).transpose(1, 0, 2).reshape(count, -1)
        names = tuple(f"{unit}:{name}" for unit in self.units for name in self.names)
        return replace(
            self,
            values=values,
            names=names,
            units=pd.Index(["system"]),
            lengths=self.lengths[:1],
            firsts=self.firsts[:1],
            rounding=self.rounding.reshape(1, -1),
        )

    def listed(self, marked: Mask) -> str:
        return f"{counted(int(marked.sum()), 'unit')} ({self.units.name} {listing(self.units[marked])})"

    def refuse(self, failing: Mask, problem: str, way_out: str) -> None:
        if failing.any():
            raise InputError(f"{problem} {self.listed(failing)}; {way_out}")

    def require_periods(self, needed: Integers | int, purpose: str, way_out: str) -> None:
        short = self.lengths < needed
        most = int(np.max(np.where(short, needed, 0)))
        self.refuse(short, f"{purpose} needs {most:,} periods here, and there are too few in", way_out)

    def require_balance(self, purpose: str, alternatives: str) -> None:
        self.refuse(
            self.lengths < len(self.periods),
            f"{purpose} needs a balanced panel, but some of the {len(self.periods):,} periods are lacking in",
            f"drop them or keep the common periods, or use {alternatives}",
        )

    def require_units(self, count: int, purpose: str) -> None:
        if len(self) < count:
            raise InputError(
                f"{purpose} needs at least {count} units, and there {'is' if len(self) == 1 else 'are'} {len(self)}; "
                "add units"
            )


def series_sample(specification: Specification, purpose: str, is_equation: bool = False) -> Sample:
    formula = specification.formula
    require_keys(specification.keys, purpose)
    if formula.effects or formula.endogenous or (is_equation and not (formula.intercept and formula.regressors)):
        raise InputError(
            f"{purpose} takes a formula such as 'y ~ x1 + x2'; each unit's constant and trend are set by trend="
        )
    sample = build_sample(specification.with_formula(intercept=False))
    if sample.design.levels:
        raise InputError(
            f"{purpose} needs numeric series, but {listing(node.label for node in sample.design.levels)} holds "
            "categories"
        )
    return sample
