import numpy as np
import pytest
from scipy import stats

import panelcraft as pc
from support import close


@pytest.fixture
def fit(frame):
    return pc.PooledOLS("y ~ x1 + x2 + log(w)", frame).fit(cluster="unit")


@pytest.mark.parametrize(
    ("text", "matrix", "values"),
    [
        ("x1 = x2", [[0, 1, -1, 0]], [0]),
        ("x1", [[0, 1, 0, 0]], [0]),
        ("2*(x1 - 1) + x2/4 == -log( w )", [[0, 2, 0.25, 1]], [2]),
        ("x1 = x2 = 1e-1", [[0, 1, 0, 0], [0, 0, 1, 0]], [0.1, 0.1]),
        (["Intercept = 1", "`x1` = 1, 2*x1 = 2"], [[1, 0, 0, 0], [0, 1, 0, 0]], [1, 1]),
    ],
)
def test_equals_the_quadratic_form(fit, text, matrix, values):
    matrix = np.array(matrix, float)
    distance = matrix @ fit.params.to_numpy() - values
    stat = distance @ np.linalg.solve(matrix @ fit.cov.to_numpy() @ matrix.T, distance) / len(values)
    test = fit.wald(text)
    assert test.df == (len(values), 29)
    close([test.stat, test.pvalue], [stat, stats.f.sf(stat, len(values), 29)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x11 = 0", "did you mean 'x1'"),
        ("x1 * x2 = 0", "only linear"),
        ("x1 = 0, x1 = 1", "contradicts"),
        ("x1 = x1", "restricts no"),
        ("x1 / 0 = 1", "divides by zero"),
        ("2 x1 = 0", "write a product"),
        ("x1 =", "expected a coefficient"),
        ("(" * 500 + "x1", "deep"),
        (3, "is text"),
    ],
)
def test_refusals(fit, text, message):
    with pytest.raises(pc.InputError, match=message):
        fit.wald(text)


def test_more_restrictions_than_clusters(frame):
    fit = pc.PooledOLS("y ~ x1 + x2 + z + w + fixed", frame).fit(cluster="region")
    assert fit.wald("x1 = x2 = z = w = 0").df == (4, 4)
    with pytest.raises(pc.InputError, match="has rank 4"):
        fit.wald("x1 = x2 = z = w = fixed = 0")


def test_a_name_that_reads_as_arithmetic_needs_backticks(frame):
    fit = pc.PooledOLS("y ~ x1 + x2 + `x1-x2`", frame.assign(**{"x1-x2": frame.z})).fit()
    with pytest.raises(pc.InputError, match="could mean"):
        fit.wald("x1-x2 = 0")
    close(fit.wald("`x1-x2` = 0").pvalue, fit.pvalues["x1-x2"])
    close(fit.wald("x1 - x2 = 0").stat, fit.wald("x1 = x2").stat)


@pytest.mark.parametrize("cluster", [None, "firm"])
def test_scale_and_collinearity_cost_no_digits(grunfeld, cluster):
    def fit(terms, frame):
        return pc.FixedEffects(f"inv ~ {terms} | firm", frame).fit(cluster=cluster)

    frame = grunfeld.frame
    scaled = fit("value + capital", frame.assign(value=frame.value * 1e8))
    close(scaled.wald("value = capital, capital = 0").stat, fit("value + capital", frame).wald("value, capital").stat)
    cubic = ["year", "I(year**2)", "I(year**3)"]
    raw, centred = (fit(" + ".join(cubic), data).wald(cubic) for data in (frame, frame.assign(year=frame.year - 1945)))
    close(raw.stat, centred.stat, rtol=1e-7)
