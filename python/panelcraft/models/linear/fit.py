"""From a solved regression to the parts of a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from panelcraft.data.design import Design
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample
from panelcraft.errors import warn
from panelcraft.inference.covariances.base import CovarianceMethod
from panelcraft.inference.regression import Regression
from panelcraft.models.base import dropped_columns
from panelcraft.models.linear.goodness import Goodness, goodness_of
from panelcraft.models.linear.recovered import recovered_effects
from panelcraft.models.references import second_baseline_notes
from panelcraft.numerics.instrumental import Equation
from panelcraft.parts import Deferred, available
from panelcraft.resampling.refit import Refitted, rebuilt_sample, refit_least_squares
from panelcraft.resampling.resamplers import BySummaries, Refit
from panelcraft.resampling.summaries import SummaryModel
from panelcraft.resampling.wild import WildScores
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.fit import Fit, Response, RowData
from panelcraft.results.prediction import Predictor
from panelcraft.results.sample_facts import Dropped, SampleFacts


@dataclass(frozen=True, eq=False)
class RegressionFacts:
    """What outlives the `Regression`, which is among the parts of the rows."""

    rss: float
    has_known_variance: bool
    goodness: Deferred[Goodness]
    effects: "Deferred[dict[str, pd.Series[float]]]"


def linear_fit(
    title: str,
    sample: Sample,
    regression: Regression,
    cov: CovarianceMethod,
    vanished: str = "absorbed by the effects",
    instruments: Sequence[int] | None = None,
) -> Fit:
    """It warns of the columns that were dropped. `instruments` are the excluded ones that were used."""
    design, solution = sample.design, regression.solution
    wanted = [*design.regressors, *(() if instruments is None else design.instruments)]
    dropped = dropped_columns(
        regression.data, design.names, wanted, [*solution.regressors, *(instruments or ())], vanished
    )
    collinear = [j for j in design.regressors if j not in solution.regressors and not regression.data.vanishes(j)]
    notes = second_baseline_notes(design, collinear)
    if solution.rss == 0 and not regression.rows.is_weighted_by("uncertainty"):
        notes.append(
            "The model fits the outcome exactly, so its errors are zero; check for an identity in the columns."
        )
        warn(notes[-1])
    return regression_fit(title, design, regression, cov, Dropped(dict(sample.dropped_rows), dropped), notes)


def regression_fit(
    title: str,
    design: Design,
    regression: Regression,
    cov: CovarianceMethod,
    dropped: Dropped,
    notes: Sequence[str] = (),
) -> Fit:
    solution, rows, index = regression.solution, regression.rows, regression.index
    columns = design.names
    names = tuple(columns[j] for j in solution.regressors)
    sample = SampleFacts.of(rows, regression.df_resid, dropped, regression.data)
    if design.difference:
        entity = require_keys(rows.source_keys, "differencing").entity
        sample = replace(sample, effects={entity.name: "differenced", **sample.effects})
    own = RegressionFacts(
        rss=solution.rss,
        has_known_variance=rows.is_weighted_by("uncertainty"),
        goodness=Deferred(goodness_of, regression, design),
        effects=Deferred(recovered_effects, index),
    )
    absorbed = regression.absorbed
    return Fit(
        title=title,
        coefficients=Coefficients(names, solution.params, cov.compute(regression, names)),
        sample=sample,
        design=design,
        predictor=Deferred(Predictor.of, design, index),
        rows=RowData(
            rows,
            Response(index.original_outcome, regression.model_residuals),
            regression,
            parts=(regression,),
            first_effect=absorbed.members[0].groups if absorbed else None,
        ),
        parts=(own,),
        notes=tuple(notes),
    )


def rebuilding(fit: Fit, refit: Callable[[Sample], Refitted]) -> Refit:
    """Refits that need no copy of the sample, for a regression on its columns with nothing but effects taken out."""
    regression = fit.part(Regression)
    return Refit(regression.rows, partial(rebuilt_sample, fit.equation, regression), refit)


def wild_scores(fit: Fit) -> WildScores:
    return WildScores(available(fit.data.estimate), fit.coefficients.values)


def as_least_squares(fit: Fit, refit: Callable[[Sample], Refitted] = refit_least_squares) -> Fit:
    """With the shortcuts of plain least squares on the sample as it was given."""
    regression = fit.part(Regression)
    solution = regression.solution
    model = SummaryModel(regression, Equation(regression.data, solution.regressors, [], [], solution.outcome))
    return fit.with_resampling(BySummaries(model, rebuilding(fit, refit)), wild_scores(fit))
