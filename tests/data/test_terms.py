"""Terms that stand for several columns, against columns made by pandas and formulas written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import panelcraft as pc
from panelcraft.data.formula.parser import parse_terms
from support import close, endogenous_frame, panel_of, simulate


def hinges(x):
    return np.column_stack([x.clip(max=0), x.clip(min=0)])


CONTEXT = {"hinges": hinges}


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("lag(x, 1:3)", "lag(x, 1) + lag(x, 2) + lag(x, 3)"),
        ("lag(log(x), k=-1:1)", "lag(log(x), -1) + log(x) + lag(log(x), 1)"),
        ("lead(a - b, 0:1)", "I(a - b) + lead(a - b, 1)"),
        ("lag(`my x`, 0:2) - lag(`my x`, 1)", "`my x` + lag(`my x`, 2)"),
        ("x + poly(x, 3)", "x + I(x**2) + I(x**3)"),
        ("poly(-a, degree=2)", "I(-a) + I((-a)**2)"),
        ("z*poly(lag(x), 2)", "z + lag(x) + I(lag(x)**2) + z:lag(x) + z:I(lag(x)**2)"),
    ],
)
def test_shorthand_is_the_formula_written_out(short, long):
    def labels(terms):
        return [[factor.label for factor in term] for term in terms]

    assert parse_terms(short) == parse_terms(long)
    assert labels(parse_terms(short)) == labels(parse_terms(long))


def test_lags_and_powers_against_dense_least_squares():
    def by_hand(frame):
        ordered = frame.sort_values(["unit", "year"])
        lags = [ordered.groupby("unit").x1.shift(k).reindex(frame.index) for k in (1, 2, 3)]
        return np.column_stack([np.ones(len(frame)), *lags, frame.x2, frame.x2**2])

    frame = simulate(keep=1)
    x = by_hand(frame)
    complete = ~np.isnan(x).any(axis=1)
    expected = np.linalg.lstsq(x[complete], frame.y[complete], rcond=None)[0]
    fit = pc.PooledOLS("y ~ lag(x1, 1:3) + poly(x2, 2)", panel_of(frame)).fit()
    assert_allclose(fit.params, expected, rtol=1e-10)
    new = simulate(seed=5, keep=1)
    assert_allclose(fit.predict(panel_of(new)), by_hand(new) @ expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("estimator", "formula", "options"),
    [
        (pc.FixedEffects, "y ~ {} + x2", {}),
        (pc.PooledOLS, "y ~ C(region)*{}", {}),
        (pc.FirstDifference, "y ~ {}", {}),
        (pc.RandomEffects, "y ~ x2:{}", {}),
        (pc.CorrelatedRandomEffects, "y ~ {}", {}),
        (pc.TwoSLS, "y ~ x2 | d1 ~ z1 + {}", {}),
        (pc.TwoSLS, "y ~ 1 | {} ~ z1 + z2 + x2", {}),
        (pc.Lasso, "y ~ x2 + {}", {"penalty": 0.01}),
        (pc.DynamicGMM, "y ~ lag(y) + {}", {"gmm": {"y": (2, 3)}}),
        (pc.CommonCorrelatedEffects, "y ~ {}", {}),
    ],
)
@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
def test_a_function_with_several_columns(estimator, formula, options):
    frame = endogenous_frame(0, units=40, periods=14, keep=1)
    frame[["low", "high"]] = hinges(frame.x1.to_numpy())
    panel = panel_of(frame)
    fit = estimator(formula.format("hinges(x1)"), panel, context=CONTEXT, **options).fit()
    written = estimator(formula.format("(low + high)"), panel, **options).fit()
    names = [name.replace("low", "hinges(x1)[0]").replace("high", "hinges(x1)[1]") for name in written.params.index]
    assert sorted(fit.params.index) == sorted(names)
    assert_allclose(fit.params[names], written.params, rtol=1e-9)
    assert_allclose(fit.std_errors[names], written.std_errors, rtol=1e-9)


def test_its_predictions_and_hypotheses():
    frame = simulate()
    calls = []

    def counted(x):
        calls.append(len(x))
        return hinges(x)

    fit = pc.PooledOLS("y ~ hinges(x1)", frame, context={"hinges": counted}).fit()
    new = simulate(seed=3)[:7]
    expected = fit.params.iloc[0] + hinges(new.x1.to_numpy()) @ fit.params.iloc[1:]
    assert_allclose(fit.predict(new), expected, rtol=1e-12)
    assert calls == [len(frame), 7]
    assert_allclose(fit.wald("hinges(x1)[1] = 0").stat, (fit.params.iloc[2] / fit.std_errors.iloc[2]) ** 2, rtol=1e-10)


def test_a_function_whose_width_changes_cannot_predict():
    frame = simulate()
    fit = pc.PooledOLS("y ~ 0 + f(region)", frame, context={"f": lambda x: x[:, None] == np.unique(x)}).fit()
    with pytest.raises(pc.InputError, match=r"f\(region\) gave \d columns in the fit"):
        fit.predict(frame[frame.region > 0])


def test_the_callers_own_poly_comes_first():
    frame = simulate()
    context = {"poly": lambda x, degree: x**degree}
    fit = pc.PooledOLS("y ~ poly(x1, 3)", frame, context=context).fit()
    assert_allclose(fit.params, pc.PooledOLS("y ~ I(x1**3)", frame).fit().params, rtol=1e-12)
    assert list(pc.within("poly(x1, 3)", panel_of(frame), context=context)) == ["poly(x1, 3)"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ lag(x1, 3:1)", "a range rises"),
        ("y ~ lag(x1, 1:1000000)", "at most 10,000 periods"),
        ("y ~ lag(x1, 1:2.5)", "must be a whole number"),
        ("y ~ lag(x1, 1:x2)", "must be a plain number"),
        ("y ~ lag(y, 0:2)", "also on the right-hand side"),
        ("y ~ lag(1:2)", "stands for several columns"),
        ("y ~ log(lag(x1, 1:2))", "stands for several columns"),
        ("poly(y, 2) ~ x1", "stands for several columns"),
        ("y ~ x1 | unit[poly(x2, 2)]", "stands for several columns"),
        ("y ~ poly(x1)", "needs a degree"),
        ("y ~ poly(x1, 0)", "needs a degree"),
        ("y ~ poly(x1, 2, raw=1)", "wrong arguments"),
        ("y ~ exp(hinges(x1))", "must give one number per row"),
        ("hinges(y) ~ x1", "must give one number per row"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(pc.InputError, match=message):
        pc.FixedEffects(formula, panel_of(simulate()), context=CONTEXT).fit()


def test_a_function_s_masked_values_are_missing():
    frame = simulate()
    fit = pc.PooledOLS("y ~ masked_log(x1)", frame, context={"masked_log": np.ma.log}).fit()
    close(fit.params, pc.PooledOLS("y ~ log(x1)", frame[frame.x1 > 0]).fit().params)
