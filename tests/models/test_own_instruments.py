"""Terms that are computed from an endogenous variable, and instruments that lack a within or a between part."""

import re

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from support import close


def simulated(entities, periods=6):
    rng = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([range(entities), range(periods)], names=["id", "t"]).to_frame(index=False)
    frame[["x", "z", "w", "u"]] = rng.normal(size=(len(frame), 4))
    frame["by_entity"] = rng.normal(size=entities)[frame.id]
    frame["by_period"] = rng.normal(size=periods)[frame.t]
    frame["g"] = np.array(["a", "b"])[frame.id % 2]
    frame["d"] = 20 + frame.z + frame.by_entity + frame.by_period + frame.u
    frame["y"] = frame.x + 0.7 * frame.d + frame.u + 2 * rng.normal(size=entities)[frame.id]
    return pc.Panel(frame, "id", "t")


@pytest.fixture(scope="module")
def data():
    return simulated(100)


@pytest.mark.parametrize("model", [pc.TwoSLS, pc.LIML, pc.Fuller, pc.GMM, pc.RandomEffects])
def test_every_estimator_names_the_term(data, model):
    with pytest.warns(pc.PanelcraftWarning, match="instruments itself.*'x:d'"):
        fit = model("y ~ x + x:d | d ~ z", data).fit()
    assert "instruments itself" in pc.compare(fit).to_json()


@pytest.mark.parametrize(
    ("formula", "term"),
    [
        ("y ~ I(d**2) | d ~ z", "I(d**2)"),
        ("y ~ d:x | log(d) ~ z", "d:x"),
        ("y ~ diff(d) | d ~ z", "diff(d)"),
        ("y ~ lead(d) | d ~ z", "lead(d)"),
        ("y ~ C(d > 20) | d ~ z", "C(d > 20)"),
        ("y ~ square(d) | d ~ z", "square(d)"),
        ("y ~ x + w:d | d:x ~ z:x", "w:d"),
        ("y ~ x:lag(d) | lag(d, 1) ~ lag(z)", "x:lag(d)"),
        ("y ~ x | g[log(d)] | d ~ z", "log(d)"),
        ("y ~ I(y * x) | d ~ z", "I(y * x)"),
        ("y ~ x | d ~ z + z:d", "z:d"),
    ],
)
def test_terms_that_hold_the_endogenous_variable(data, formula, term):
    with pytest.warns(pc.PanelcraftWarning, match="built from the endogenous.*" + re.escape(repr(term))):
        pc.TwoSLS(formula, data, context={"square": np.square}).fit()


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lag(d) + lag(y) | d ~ z",
        "y ~ x | d ~ z + lag(d) + diff(lag(d))",
        "diff(y) ~ diff(x) | lag(diff(y)) ~ lag(y, 2)",
        "y ~ x + x:w | d + d:x ~ z + z:x",
        "y ~ g | d:g ~ z:g",
        "y ~ I(x**2) | I(d + x) ~ z",
        "y ~ x | d ~ z + others(d)",
    ],
)
def test_lags_and_exogenous_factors_are_no_cause_for_alarm(data, formula):
    fit = pc.TwoSLS(formula, data, context={"others": lambda d: np.roll(d, 1)}).fit()
    assert "built from" not in str(fit)


@pytest.mark.parametrize(
    "formula", ["y ~ x*d | d ~ z", "y ~ g + d | d ~ z", "y ~ x:d | d:x ~ z", "y ~ lag(d) | lag(d, 1) ~ z"]
)
def test_a_term_in_both_parts_is_refused(data, formula):
    with pytest.raises(pc.InputError, match="both the exogenous and the endogenous"):
        pc.TwoSLS(formula, data).fit()


def test_exogenous_slopes_by_level_cannot_swallow_the_endogenous_term(data):
    with pytest.raises(pc.InputError, match="exogenous terms span the endogenous 'd'"):
        pc.TwoSLS("y ~ d:g | d ~ z", data).fit()


@pytest.mark.parametrize("iv", ["g2sls", "ec2sls"])
@pytest.mark.parametrize("instrument", ["by_entity", "by_period"])
def test_random_effects_with_an_instrument_that_varies_one_way(instrument, iv):
    fit = pc.RandomEffects(f"y ~ x | d ~ {instrument}", simulated(4000), iv=iv).fit()
    assert abs(fit.params["d"] - 0.7) < 3 * fit.std_errors["d"] < 0.12
    assert fit.variance_components["entity"] == pytest.approx(4, rel=0.07)
    assert fit.variance_components["idiosyncratic"] == pytest.approx(1, rel=0.15)
    assert "from pooled 2SLS residuals" in str(fit)


def test_a_time_invariant_instrument_gives_the_dense_g2sls(data):
    frame = data.frame.assign(one=1.0)

    def two_stage(values):
        x, z = values[["one", "x", "d"]].to_numpy(), values[["one", "x", "by_entity"]].to_numpy()
        return np.linalg.solve(z.T @ x, z.T @ values.y)

    residuals = frame.y - frame[["one", "x", "d"]] @ two_stage(frame)
    means = residuals.groupby(frame.id).transform("mean")
    theta = 1 - np.sqrt((((residuals - means) ** 2).sum() / 500) / ((means**2).sum() / 100))
    values = frame[["one", "x", "d", "by_entity", "y"]]
    expected = two_stage(values - theta * values.groupby(frame.id).transform("mean"))
    close(pc.RandomEffects("y ~ x | d ~ by_entity", data).fit().params, expected)


def test_an_absurd_number_of_steps_is_refused(data):
    with pytest.raises(pc.InputError, match="steps must be at most"):
        pc.GMM("y ~ x | d ~ z + w", data, steps=10**9)
