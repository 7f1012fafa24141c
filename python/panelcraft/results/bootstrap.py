"""The results of resampling."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.errors import (
    InputError,
    check_choice,
    check_count,
    check_level,
    counted,
    listing,
    silenced,
    warn,
)
from panelcraft.inference.distributions import critical_value, two_sided_pvalues
from panelcraft.numerics.rounding import without_rounding
from panelcraft.parts import WITHOUT_DATA, Deferred
from panelcraft.report.document import Document, Fact, Grid, pvalue_text
from panelcraft.report.plots import canvas, estimates
from panelcraft.report.plots.canvas import Plots, percent
from panelcraft.report.selection import Patterns
from panelcraft.report.summary import Summary
from panelcraft.resampling.run import WILD_WEIGHTS, Run
from panelcraft.results.output import Output
from panelcraft.results.tabulated import TableColumn, with_maketables_hooks
from panelcraft.results.term_patterns import plotted_terms
from panelcraft.results.tests import InvertibleTest

SINGLE_ROWS = "row"  # the name of the units, where each row is one
_INTERVALS = ("percentile", "bca", "t", "normal")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Draws:
    """What was drawn."""

    _run: Run
    _units: "pd.Index[Any]"

    @property
    def reps(self) -> int:
        return self._run.reps

    @property
    def seed(self) -> int:
        """The one given, or else the one that was chosen."""
        return self._run.seed

    def resample(self, replication: int) -> "pd.Series[Any]":
        """One replication's wild weights by cluster, or else the labels of the units that it drew, in order."""
        if check_count("replication", replication, 0) >= self.reps:
            raise InputError(f"replication must be below {self.reps:,}, the number of draws")
        if len(self._units) != self._run.size:
            raise InputError(WITHOUT_DATA.reason)
        units, multipliers = self._run.scheme.draw(replication)
        return (
            pd.Series(self._units[units], name=self._units.name)
            if len(units)
            else pd.Series(multipliers, self._units, name="weight")
        )

    @property
    def _units_without_rows(self) -> "pd.Index[Any]":
        return pd.Index([], dtype=object, name=SINGLE_ROWS) if self._units.name == SINGLE_ROWS else self._units


@with_maketables_hooks
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BootstrapResult(Draws, Output):
    """Draws of a fit's coefficients. A draw that failed is a row of NaN, and counts in `failed`."""

    scheme: str
    _title: str
    _names: tuple[str, ...]
    _params: Floats
    _draws: Floats
    _variances: Deferred[Floats] | None  # that studentise: the fit's own, then each draw's
    _jackknife: Deferred[Floats] | None
    _notes: tuple[str, ...]
    _fit_title: str
    _fit_outcome: str
    _fit_effects: Mapping[str, str]
    _fit_labels: Mapping[str, str] = field(default_factory=dict)
    _nobs: int

    plot = canvas.plot

    @property
    def params(self) -> "pd.Series[float]":
        """The fit's own estimates."""
        return pd.Series(self._params, self._terms, name="estimate", copy=True)

    @property
    def draws(self) -> pd.DataFrame:
        return pd.DataFrame(self._draws, columns=self._terms, copy=True).rename_axis("replication")

    @property
    def t_draws(self) -> pd.DataFrame:
        """Each draw's distance from the estimate, over its own clustered error."""
        return self.draws.sub(self.params).div(self._errors[1:])

    @property
    def failed(self) -> int:
        return self.reps - len(self._valid)

    @property
    def cov(self) -> pd.DataFrame:
        centred, count = without_rounding(self._valid - self._valid.mean(axis=0), self._params), len(self._valid)
        factor = (count - 1) / count if self.scheme == "jackknife" else 1 / (count - 1)
        return pd.DataFrame(factor * centred.T @ centred, self._terms, self._terms)

    @property
    def std_errors(self) -> "pd.Series[float]":
        return pd.Series(np.sqrt(np.diag(self.cov)), self._terms, name="std_error")

    def conf_int(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Intervals by `method`: "percentile" (the default), "bca", "t" (bootstrap-t) or "normal".

        "normal" is the estimate plus and minus t(units - 1) errors, and is the only one for the jackknife. "bca" runs a
        jackknife the first time.
        """
        check_level(level)
        choices = _INTERVALS[-1:] if self.scheme == "jackknife" else _INTERVALS
        method = choices[0] if method is None else method
        check_choice("method", method, choices)
        tails = np.array([1 - level, 1 + level]) / 2
        for note in self._interval_notes(level) if method != "normal" else ():
            warn(note)
        if method == "normal":
            ends = self._params + np.outer([-1, 1], critical_value(level, self._run.size - 1) * self.std_errors)
        elif method == "t":
            for note in self._studentising_notes():
                warn(note)
            ends = self._params - self._errors[0] * self.t_draws.quantile(tails[::-1].tolist()).to_numpy()
        else:
            ends = np.quantile(self._valid, tails, axis=0) if method == "percentile" else self._bca(tails)
        return pd.DataFrame(ends.T, self._terms, ["lower", "upper"])

    def tidy(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        interval = self.conf_int(level, method).set_axis(["conf_low", "conf_high"], axis=1)
        return pd.concat([self.params, self.std_errors, interval], axis=1)

    def summary(self, level: float = 0.95) -> Summary:
        with silenced():  # the notes carry any warning
            table, kinds = self.tidy(level), ["t" if self.scheme == "jackknife" else "percentile"]
            if self.scheme != "jackknife" and self._variances is not None:
                table, kinds = table.join(self.conf_int(level, "t").add_prefix("t_")), [*kinds, "bootstrap-t"]
        blocks = f", in blocks of {self._run.block_length}" if self.scheme.endswith("blocks") else ""
        drawn = f"{self.scheme} weights" if self.scheme in WILD_WEIGHTS else self.scheme.replace("_", " ")
        seed = [] if self.scheme == "jackknife" else [Fact("seed", "Seed", self.seed, str(self.seed))]
        facts = [
            Fact(
                "scheme",
                "Scheme",
                self.scheme,
                f"{drawn}, on {counted(self._run.size, 'level')} of {self._units.name}{blocks}",
            ),
            Fact("reps", "Draws", self.reps),
            Fact("failed", "Failed", self.failed),
            *seed,
            Fact("level", "Intervals", level, percent(level)),
        ]
        headings = ("estimate", "std. error", *(f"{kind} {end}" for kind in kinds for end in ("lower", "upper")))
        notes = (*self._notes, *self._interval_notes(level), *self._studentising_notes())
        return Summary(Document(self._title, [facts, Grid("coefficients", table, headings=headings)], notes))

    def without_data(self) -> Self:
        """A copy that no longer holds the fit. It has BCa intervals only if they were asked for before."""
        if self._variances is not None:
            self._variances.get()
        jackknife = self._jackknife if self._jackknife is not None and self._jackknife.is_known else None
        return replace(self, _jackknife=jackknife, _units=self._units_without_rows)

    def _plots(self) -> Plots:
        if self.scheme == "jackknife":
            return {"influence": self._plot_influence, "coefficients": self._plot_coefficients}
        return {"distribution": self._plot_distribution, "coefficients": self._plot_coefficients}

    def _plot_influence(self, ax: Any, terms: Patterns | None = None) -> Any:
        units = self._units if len(self._units) else pd.RangeIndex(self.reps, name=SINGLE_ROWS)
        draws = self.draws[plotted_terms(terms, self._names)].set_axis(units)
        return estimates.by_unit(ax, draws, f"estimate without that {units.name}", None, self.params)

    def _plot_distribution(self, ax: Any, terms: Patterns | None = None, level: float = 0.95) -> Any:
        shown, table = plotted_terms(terms, self._names), self.tidy(level)
        marks = {
            name: {"estimate": [estimate], f"{percent(level)} interval": [low, high]}
            for name, estimate, _, low, high in table.itertuples()
        }
        return estimates.distributions(ax, self.draws[shown], marks, "estimate in a draw")

    def _plot_coefficients(self, ax: Any, terms: Patterns | None = None, level: float = 0.95) -> Any:
        shown, axis = plotted_terms(terms, self._names), f"estimate and {percent(level)} interval"
        return estimates.by_term(ax, {"": self.tidy(level)}, shown, self._title, axis)

    def _coefficient_table(self, level: float) -> pd.DataFrame:
        """Tests and intervals both treat the errors as those of a t(units - 1) statistic, so that they agree."""
        table = self.tidy(level, "normal")
        statistics = (table["estimate"] / table["std_error"].where(table["std_error"] > 0)).to_numpy()
        table.insert(2, "statistic", statistics)
        table.insert(3, "p_value", two_sided_pvalues(statistics, self._run.size - 1))
        return table

    def _statistics(self) -> dict[str, Any]:
        draws = f"{self.scheme.replace('_', ' ')}, {counted(len(self._valid), 'draw')}"
        over = f"over {self._units.name}"
        label = f"jackknife {over}" if self.scheme == "jackknife" else f"bootstrap {over} ({draws})"
        return {"estimator": self._fit_title, "covariance": label, "nobs": self._nobs}

    def _table_column(self) -> TableColumn:
        return TableColumn(
            self._coefficient_table,
            self._statistics,
            lambda: list(self._notes),
            self._fit_outcome,
            self._fit_effects,
            self._fit_labels,
        )

    @property
    def _terms(self) -> "pd.Index[str]":
        return pd.Index(self._names, name="term")

    @property
    def _errors(self) -> Floats:
        if self._variances is None:
            raise InputError(
                "this estimator's draws have no errors of their own to studentise by; use percentile intervals"
            )
        variances = self._variances.get()
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    @cached_property
    def _valid(self) -> Floats:
        return np.asarray(self._draws[~np.isnan(self._draws).any(axis=1)])

    @cached_property
    def _acceleration(self) -> Floats:
        if self._jackknife is None:
            raise InputError(
                "BCa intervals need a jackknife on the rows; ask for them once before save() or without_data()"
            )
        values = self._jackknife.get()
        if failed := int(np.isnan(values).any(axis=1).sum()):
            raise InputError(f"the BCa interval needs every jackknife fit, and {failed:,} failed; use method='t'")
        influence = values.mean(axis=0) - values
        return np.asarray(np.sum(influence**3, axis=0) / (6 * np.sum(influence**2, axis=0) ** 1.5).clip(min=1e-300))

    def _interval_notes(self, level: float) -> tuple[str, ...]:
        """The least of B draws estimates the quantile at 1 / (B + 1), and np.quantile never goes past it."""
        needed = math.ceil(2 / (1 - level) - 1e-6) - 1
        if self.scheme == "jackknife" or len(self._valid) >= needed:
            return ()
        return (
            f"{counted(len(self._valid), 'draw')} cannot reach the ends of a {percent(level)} interval, so it is too "
            f"narrow; use at least {needed:,}.",
        )

    def _studentising_notes(self) -> tuple[str, ...]:
        if self.scheme == "jackknife" or self._variances is None:
            return ()
        is_lost = np.isnan(self._errors[1:]) & ~np.isnan(self._draws) & ~np.isnan(self._errors[0])
        if not (count := int(is_lost.any(axis=1).sum())):
            return ()
        return (
            f"{count:,} of {self.reps:,} draws have no error to studentise by and are left out of the bootstrap-t "
            "intervals, which can make them too narrow.",
        )

    def _bca(self, tails: Floats) -> Floats:
        from scipy import special

        with np.errstate(all="ignore"):
            bias = special.ndtri(np.mean(self._valid < self._params, axis=0))
            shifted = bias + special.ndtri(tails)[:, None]
            levels = np.where(
                self._acceleration * shifted < 1,
                special.ndtr(bias + shifted / (1 - self._acceleration * shifted)),
                np.nan,
            )
        defined = np.isfinite(levels.sum(axis=0))
        if not defined.all():
            warn(
                f"the draws of {listing(np.array(self._names)[~defined].tolist())} are too lopsided for a BCa interval"
            )
        beyond = defined & (np.minimum(levels[0], 1 - levels[1]) < 1 / (len(self._valid) + 1))
        if beyond.any() and not self._interval_notes(tails[1] - tails[0]):  # which would have said so already
            names = listing(np.array(self._names)[beyond].tolist())
            warn(f"the BCa interval of {names} ends beyond the draws, so it is too narrow; use more reps")
        ends = [
            np.quantile(draws, own) if ok else [math.nan] * 2
            for draws, own, ok in zip(self._valid.T, levels.T, defined, strict=True)
        ]
        return np.array(ends).T


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WildBootstrapTest(Draws, InvertibleTest):
    """`stat` is t for one restriction and F for several. The p-value is the share of draws that exceed it in size."""

    _draws: Floats

    plot = canvas.plot

    @property
    def draws(self) -> "pd.Series[float]":
        """Of the statistic; NaN where one failed."""
        return pd.Series(self._draws, name="statistic", copy=True).rename_axis("replication")

    @property
    def failed(self) -> int:
        return int(np.isnan(self._draws).sum())

    @property
    def is_enumerated(self) -> bool:
        return self._run.kind == "sign_patterns"

    @property
    def interval(self) -> tuple[float, float]:
        """From the lowest to the highest value in `confidence_set`."""
        intervals = self.confidence_set.intervals
        return (intervals[0][0], intervals[-1][1]) if intervals else (math.nan, math.nan)

    def without_data(self) -> Self:
        return replace(super().without_data(), _units=self._units_without_rows)

    def _plots(self) -> Plots:
        return {"distribution": self._plot_distribution}

    def _plot_distribution(self, ax: Any) -> Any:
        marks = {f"observed, p-value {pvalue_text(self.pvalue)}": [self.stat]}
        if self._inversions:  # one restriction, so the test is two-sided
            marks["its mirror image"] = [-self.stat]
        axis = "t statistic" if self._inversions else "F statistic"
        return estimates.distributions(ax, self.draws.to_frame(self.null), {self.null: marks}, axis)
