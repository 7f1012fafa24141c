"""The lasso on a formula."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.design import Design
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.formula.tree import Node
from panelcraft.data.groups import Groups
from panelcraft.data.sample import Sample, build_sample
from panelcraft.data.specification import Names, name_list
from panelcraft.errors import (
    InputError,
    by_reason,
    check_count,
    check_flag,
    check_number,
    check_probability,
    listing,
    warn,
)
from panelcraft.inference.regression import LinearIndex
from panelcraft.models.base import Model
from panelcraft.models.lasso.path import path_of
from panelcraft.models.lasso.result import NO_ERRORS, LassoFits, LassoPath, LassoResult, PenalisedFit
from panelcraft.models.lasso.rule import Rule
from panelcraft.models.references import with_references
from panelcraft.models.term_lookup import TermLookup
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.transform import absorb, within_transform
from panelcraft.parts import Deferred
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.fit import Fit, Response, RowData
from panelcraft.results.prediction import Predictor
from panelcraft.results.sample_facts import Dropped, SampleFacts

_AT_LIMIT = "The rule chose the largest model that it tries, so the truth may not be sparse."
_SMALL_LEVEL = 20  # rows
_MOST_SPARE_FOLDS = 10_000  # up to here, more folds than rows mean one fold for each
_BLOCK = 32  # columns that are absorbed at once


@dataclass(frozen=True, eq=False)
class _Problem:
    core: _core.LassoData
    free: list[int]  # columns of the design
    penalised: list[int]
    absorbed: list[int]
    effects_rank: int

    @property
    def order(self) -> list[int]:
        return [*self.free, *self.penalised]


class Lasso(Model):
    """Minimises RSS / (2 n) + penalty * sum_j sd_j |b_j|. The intercept and any absorbed effects are free.

    Parameters
    ----------
    formula
        Such as "y ~ x1 + ... + x200 | firm".
    penalty
        A number, or a rule: "ebic" (the default), "bic", "cv" or "plugin".
    l1_bound
        In place of a penalty, a bound on sum_j sd_j |b_j|.
    unpenalized
        Terms that always stay, without shrinkage.
    penalty_weights
        A further factor on the penalty, by term; 1 for the rest.
    refit
        Whether `params` is least squares on the selected terms: the post-lasso.
    standardize
        Without it, sd_j is 1.
    folds
        For "cv": a number of contiguous blocks of periods (of rows, without a Panel), or a column that labels them. If
        an absorbed effect has under 20 rows per level, the blocks are of whole levels.
    tol
        The duality gap at which to stop, relative to the objective with no penalised term.
    """

    _takes_effects = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        penalty: float | str | None = None,
        l1_bound: float | None = None,
        unpenalized: Names = (),
        penalty_weights: Mapping[str, float] | None = None,
        refit: bool = False,
        standardize: bool = True,
        folds: int | str | None = None,
        tol: float = 1e-10,
        weights: str | None = None,
        frequency: str | None = None,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context, weights=weights, frequency=frequency)
        check_flag("refit", refit)
        check_flag("standardize", standardize)
        check_probability("tol", tol)
        rule = Rule.of(penalty, l1_bound)
        if folds is not None and rule.kind != "cv":
            raise InputError("folds is for penalty='cv'; leave it out")
        if penalty_weights is not None and not hasattr(penalty_weights, "items"):
            raise InputError("penalty_weights must map terms to numbers, as in {'x1': 2}")
        self._fold_column = folds if isinstance(folds, str) else None
        self._rule = replace(
            rule, folds=5 if isinstance(folds, str | None) else check_count("folds", folds, 2), tolerance=tol
        )
        given = {} if penalty_weights is None else penalty_weights
        self._factors = {
            term: check_number(f"the penalty weight of {term!r}", factor, may_be_zero=True)
            for term, factor in given.items()
        }
        self._factors |= dict.fromkeys(name_list("unpenalized", unpenalized), 0.0)
        self._refits, self._standardizes = refit, standardize

    def fit(self, cov: None = None, *, cluster: None = None) -> LassoResult:
        """Estimate the model. It takes no covariance: see the result's `post_lasso`."""
        self._refuse_other_errors(
            cov, cluster, "has no valid standard errors, though post_lasso() takes any covariance"
        )
        sample = with_references(build_sample(self._specification, self._fold_column))
        design, problem = sample.design, self._problem(sample, [])
        folds, notes = self._folds(sample, None)
        (found,) = _core.fit_lasso(problem.core, self._rule.core, groups=None, folds=folds)
        names, params = design.names, np.zeros(len(design.exogenous))
        params[problem.order] = found["refitted" if self._refits else "coefficients"]
        coefficients = dict(zip(problem.order, found["coefficients"], strict=True))
        kept = sorted(j for j, value in coefficients.items() if value != 0)
        idle = dict.fromkeys(problem.absorbed, "absorbed by the effects")
        idle |= {
            j: "spanned by the unpenalised terms"
            for j, scale in zip(problem.penalised, found["scales"], strict=True)
            if not scale
        }
        if dropped := {names[j]: reason for j, reason in sorted(idle.items())}:
            warn(f"held at zero: {by_reason(dropped)}")
        if found["is_at_limit"]:
            warn(_AT_LIMIT)
            notes.append(_AT_LIMIT)
        chosen = sample.with_regressors(kept)
        index = LinearIndex.of(within_transform(chosen), sample.rows, params[kept])
        scales = pd.Series(found["scales"], pd.Index([names[j] for j in problem.penalised], name="term"), name="scale")
        df_resid = sample.rows.nobs - len(kept) - problem.effects_rank
        fit = Fit(
            title="Post-lasso" if self._refits else "Lasso",
            coefficients=Coefficients.without_errors(names[:-1], params, NO_ERRORS),
            sample=SampleFacts.of(sample.rows, df_resid, Dropped(dict(sample.dropped_rows), dropped), index.data),
            design=chosen.design,
            predictor=Deferred(Predictor.of, chosen.design, index),
            rows=RowData(sample.rows, Response.of_index(index), NO_ERRORS, parts=(index,)),
            parts=(PenalisedFit(found["penalty"], found["gap"], index.rss, str(self._rule), scales, found["tried"]),),
            notes=(*sample.cautions, *notes),
        )
        return LassoResult(fit)

    def path(
        self, n_penalties: int = 100, *, ratio: float | None = None, penalties: ArrayLike | None = None
    ) -> LassoPath:
        """The solutions at `penalties`, or at `n_penalties` in geometric order from the largest that matters.

        `ratio` is the last over the first: by default 1e-4, or 1e-2 with more columns than rows.
        """
        sample = with_references(build_sample(self._specification))
        problem, names = self._problem(sample, []), sample.design.names[:-1]
        return path_of(
            problem.core, names, problem.order, len(sample.rows) < len(names), self._rule, n_penalties, ratio, penalties
        )

    def fit_many(self, outcomes: Names = (), *, by: str | None = None) -> LassoFits:
        """One fit for the formula's outcome and for each further column in `outcomes`, within each level of `by`.

        Each has its own penalty. All use the rows on which every outcome is observed, and those with the same
        regressors share one Gram matrix.
        """
        formula = self._specification.formula
        if by is not None and formula.effects:
            raise InputError(
                "by= fits each level on its own, which absorbing effects across them would undo; use one of them"
            )
        further = [name for name in name_list("outcomes", outcomes) if name != formula.outcome.label]
        for name in further:
            self._specification.table.numbers(name)
            if (Node.column(name),) in formula.regressors:
                raise InputError(f"the outcome {name!r} is also a regressor; remove it from one of the two")
        if by is not None:
            self._specification.table.require(by)
        specification = self._specification.with_formula(instruments=tuple((Node.column(name),) for name in further))
        sample = build_sample(specification, [name for name in (by, self._fold_column) if name is not None] or None)
        sample = with_references(sample)
        design, groups = sample.design, None if by is None else sample.rows.clusters(by)[0]
        problem = self._problem(sample, design.instruments)
        fits = _core.fit_lasso(
            problem.core,
            self._rule.core,
            groups=None if groups is None else groups.core,
            folds=self._folds(sample, groups)[0],
        )
        index: pd.Index[Any] = pd.Index([formula.outcome.label, *further], name="outcome")
        if groups is not None:
            index = pd.MultiIndex.from_product([groups.labels, index]) if further else groups.labels
        if at_limit := [label for label, fit in zip(index, fits, strict=True) if fit["is_at_limit"]]:
            warn(f"{_AT_LIMIT} The fits concerned: {listing(at_limit)}.")
        params = np.zeros((len(fits), len(design.exogenous)))
        params[:, problem.order] = [fit["refitted" if self._refits else "coefficients"] for fit in fits]
        frame = pd.DataFrame(params, index, pd.Index(design.names[: params.shape[1]], name="term"))
        return LassoFits(
            _params=frame, _penalised=problem.penalised, _penalties=np.array([fit["penalty"] for fit in fits])
        )

    def _problem(self, sample: Sample, further: Sequence[int]) -> _Problem:
        sample.warn_of_repeats()
        design, rows, factors = sample.design, sample.rows, self._penalty_factors(sample.design)
        if not factors.any():
            raise InputError("no term is penalised; use PooledOLS or FixedEffects")
        columns, vanished, rank = _net_of_effects(sample)
        outcomes = [design.outcome, *further]
        if lost := [design.names[j] for j in outcomes if j in vanished]:
            raise InputError(
                f"the outcome {listing(lost)} has no variation left after absorbing the effects; absorb fewer"
            )
        free = [j for j in design.exogenous if not factors[j] and j not in vanished]
        penalised = [j for j in design.exogenous if factors[j] and j not in vanished]
        core = _core.LassoData(
            free=columns.pick(free).core,
            x=columns.pick(penalised).core,
            y=columns.pick(outcomes).core,
            weights=Columns(() if rows.weights is None else (rows.weights,), len(rows)).core,
            standardises=self._standardizes,
            penalty_weights=factors[penalised],
            starts_with_constant=design.has_intercept,
            weights_are_counts=rows.frequency is not None,
            absorbed=rank,
        )
        return _Problem(core, free, penalised, sorted(vanished), rank)

    def _penalty_factors(self, design: Design) -> Floats:
        """A name stands for one column, or for every column of the terms written in it."""
        recipes = design.recipes[: len(design.exogenous)]
        factors = np.array([float(bool(recipe.parts)) for recipe in recipes])
        terms = TermLookup(recipes if self._factors else ())
        for name, factor in self._factors.items():
            if not (columns := terms.columns(name)):
                raise InputError(f"{name!r} is not a term of the formula; {terms.suggestion(name, 'terms')}")
            if factor and not recipes[columns[0]].parts:
                raise InputError("the intercept is never penalised; leave it out of penalty_weights")
            factors[columns] = factor
        return factors

    def _folds(self, sample: Sample, groups: Groups | None) -> tuple[_core.Grouping | None, list[str]]:
        """With any caution about them, which is warned here."""
        if self._rule.kind != "cv":
            return None, []
        keys, count, notes = sample.rows.keys, self._rule.folds, []
        if count > max(len(sample.rows), _MOST_SPARE_FOLDS):
            raise InputError(f"folds={count:,} is far more than the {len(sample.rows):,} rows; use 5 or 10")
        within = (Groups.single(len(sample.rows)) if groups is None else groups).codes
        # Absorbing ties the rows of a level together, so a fold that splits a small one would see its own errors.
        finest = max((effect.groups for effect in sample.effects), key=len, default=None)
        whole = finest if finest is not None and len(within) < _SMALL_LEVEL * len(finest) else None
        if self._fold_column is not None:
            (folds,) = sample.rows.clusters(self._fold_column)
            codes, count = folds.codes, len(folds)
            if whole is not None and not whole.is_nested_in(folds):
                notes.append(
                    f"The folds split levels of {whole.name!r}, which have few rows, so too many terms will be "
                    "selected; leave out folds=."
                )
                warn(notes[-1])
        elif whole is not None:
            codes = (count * whole.codes.astype(np.int64) // len(whole)).astype(np.int32)
        else:
            if keys and keys.time is not None and keys.calendar is None:
                raise InputError(f"cross-validation needs a time order, but {keys.why_unordered}")
            order = keys.time.codes if keys and keys.time is not None else np.arange(len(within))
            ranks = pd.Series(order).groupby(within).rank(method="dense")
            codes = (count * (ranks - 1) // ranks.groupby(within).transform("max")).to_numpy(np.int32)
        if pd.Series(codes).groupby(within).nunique().min() < 2:
            raise InputError("cross-validation needs at least 2 folds in every fit; name a column of them with folds=")
        return _core.Grouping(codes, count), notes


def _net_of_effects(sample: Sample) -> tuple[Columns, set[int], int]:
    """The columns, those that the effects span, and the effects' rank. In blocks, since no triangle is needed."""
    effects, count = Effects.of(sample.effects, sample.rows.weights), len(sample.columns)
    if not effects:
        return sample.columns, set(), 0
    absorber = effects.absorber()
    blocks = [
        absorb(sample.columns.pick(range(first, min(first + _BLOCK, count))), effects, absorber=absorber)
        for first in range(0, count, _BLOCK)
    ]
    vanished = {_BLOCK * b + j for b, block in enumerate(blocks) for j in range(len(block.noise)) if block.vanishes(j)}
    return (
        Columns(tuple(column for block in blocks for column in block.values.T), len(sample.rows)),
        vanished,
        blocks[0].rank,
    )
