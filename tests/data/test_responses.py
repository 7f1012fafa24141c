"""Samples with several outcomes, an offset or working weights, which no public option gives yet."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import panelcraft as pc
from panelcraft.data.formula.parser import parse_variable
from panelcraft.data.sample import build_sample
from panelcraft.data.specification import Specification
from panelcraft.inference.covariances.shorthand import covariance_method
from panelcraft.models.linear.ols import regress
from panelcraft.models.references import with_references
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.least_squares import least_squares
from panelcraft.numerics.transform import within_transform
from support import dummies, simulate


def sample_of(formula, frame, further=(), offset=None, **weighting):
    specification = Specification.of(formula, frame, None, None, **weighting).with_formula(
        further_outcomes=tuple(map(parse_variable, further)), offset=offset and parse_variable(offset)
    )
    return build_sample(specification)


def test_several_outcomes_share_their_rows_and_one_absorption():
    frame = simulate(keep=1).reset_index(drop=True)
    frame.loc[3, "z"] = np.nan
    frame.loc[40, "w"] = np.nan
    sample = sample_of("y ~ x1 + x2 | unit + year", frame, ["z"], "log(w)")
    design = sample.design
    assert (design.regressors, list(design.outcomes), design.offset) == ([0, 1], [2, 3], 4)
    assert sample.dropped_rows == {"missing": 2}
    kept = frame.dropna()
    assert_allclose(sample.columns.dense()[:, design.offset], np.log(kept.w), rtol=1e-15)
    data = within_transform(sample)
    x = np.hstack([kept[["x1", "x2"]], dummies(kept, "unit"), dummies(kept, "year")])
    for column in design.outcomes:
        expected = np.linalg.lstsq(x, kept[design.names[column]], rcond=None)[0][:2]
        assert_allclose(least_squares(data, design.regressors, column).params, expected, rtol=1e-9)


def test_they_outlast_a_change_of_regressors():
    sample = sample_of("y ~ x1 + fixed:C(year, ref=2001) | unit", simulate(keep=1), ["z"], "w")
    for changed in (with_references(sample), sample.with_regressors([0])):
        design = changed.design
        assert len(design.recipes) < len(sample.design.recipes)
        assert [design.names[j] for j in (*design.outcomes, design.offset)] == ["y", "z", "w"]
        assert not design.endogenous


@pytest.mark.parametrize("extra", [{"further": ["z"]}, {"offset": "w"}])
def test_a_method_for_one_outcome_does_not_pass_them_over(extra):
    with pytest.raises(pc.InputError, match="one outcome and no offset"):
        regress(sample_of("y ~ x1", simulate(), **extra))


def test_working_weights_replace_earlier_ones_and_follow_their_rows():
    frame = simulate(keep=1)
    working = np.arange(1.0, len(frame) + 1)
    rows = sample_of("y ~ x1", frame, frequency="count").rows
    taken = rows.with_working_weights(7 * working).with_working_weights(working).take(np.array([2, 5], np.int32))
    counts = frame["count"].to_numpy()[[2, 5]]
    assert taken.nobs == counts.sum()
    assert_allclose(taken.user_weights, counts, rtol=0)
    assert_allclose(taken.weights, counts * [3, 6], rtol=0)


@pytest.mark.parametrize(("cov", "cluster"), [("iid", None), ("hc1", None), ("hc3", None), ("cluster", "unit")])
def test_working_weights_on_frequencies_are_weights_on_repeated_rows(cov, cluster):
    frame = simulate(keep=1).reset_index(drop=True)
    sample = sample_of("y ~ x1 + x2 | unit", frame, frequency="count")
    regression = regress(replace(sample, rows=sample.rows.with_working_weights(frame.w.to_numpy())))
    repeated = frame.loc[frame.index.repeat(frame["count"])]
    expected = pc.FixedEffects("y ~ x1 + x2 | unit", repeated, weights="w").fit(cov, cluster=cluster)
    assert_allclose(regression.solution.params, expected.params, rtol=1e-10)
    matrix = covariance_method(cov, cluster, None, True, None).compute(regression).matrix
    assert_allclose(np.sqrt(np.diag(matrix)), expected.std_errors, rtol=1e-10)


def test_poisson_iterations_on_one_absorber_solve_the_score_equations():
    frame = simulate(keep=1)
    frame["events"] = np.random.default_rng(0).poisson(5 * frame.w * np.exp(0.2 * frame.x1))
    sample = sample_of("events ~ x1 | unit + year", frame, offset="log(w)", frequency="count")
    values = sample.columns.dense()
    x, y, offset = (values[:, j] for j in (0, *sample.design.outcomes, sample.design.offset))
    absorber = Effects.of(sample.effects, sample.rows.weights).absorber()
    mean = y + 0.5
    table = None
    for _ in range(10):
        rows = sample.rows.with_working_weights(mean)
        absorber = absorber.reweighted(rows.weights)
        response = np.log(mean) - offset + (y - mean) / mean
        columns = sample.columns.of_vectors([x, response])
        table = absorber.solve(columns, start=table).table
        within, triangle = absorber.subtract(columns, table)
        residuals = within[:, 1] - within[:, 0] * triangle[0, 1] / triangle[0, 0]
        mean = np.exp(offset + response - residuals)
    regressors = np.column_stack([frame.x1, dummies(frame, "unit"), dummies(frame, "year")])
    assert_allclose(regressors.T @ (frame["count"] * (y - mean)), 0, atol=1e-8)
    index = np.log(mean) - offset
    assert_allclose(regressors @ np.linalg.lstsq(regressors, index, rcond=None)[0], index, rtol=0, atol=1e-10)
