"""A doubt about the sample reaches every result that is computed from it."""

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from properties.catalogue import simulate
from support import close, panel_of

FORMULA = "y ~ x1 + x2"
FRAME = simulate(12, 40, 0.0)
REPEATED = panel_of(pd.concat([FRAME, FRAME.head(7)], ignore_index=True))
BROKEN = panel_of(FRAME.assign(year=FRAME.year + (FRAME.year - 2000) // 5 * 2))  # as if at weekends


def warned(work):
    """Its summary on one line, and its warnings."""
    with pytest.warns(pc.PanelcraftWarning) as caught:
        result = work()
    return " ".join(str(result).split()), [str(warning.message) for warning in caught]


ON_REPEATS = {
    "effects_f": lambda: pc.effects_f(FORMULA, REPEATED),
    "effects_lm": lambda: pc.effects_lm(FORMULA, REPEATED),
    "honda": lambda: pc.effects_lm(FORMULA, REPEATED, method="honda"),
    "poolability": lambda: pc.poolability(FORMULA, REPEATED),
    "hausman": lambda: pc.hausman(
        pc.FixedEffects(FORMULA, REPEATED).fit(), pc.RandomEffects(FORMULA, REPEATED).fit(), method="robust"
    ),
    "lasso": lambda: pc.Lasso(FORMULA, REPEATED).fit(),
    "post-lasso": lambda: pc.Lasso(FORMULA, REPEATED).fit().post_lasso(),
    "reduced form": lambda: pc.System({"a": "y ~ y2 + x1", "b": "y2 ~ y + z1"}, REPEATED).fit().reduced_form(),
}
ON_THE_STEP = {
    "compare_differences": lambda: pc.compare_differences(FORMULA, BROKEN, lag=2),
    "serial_correlation": lambda: pc.serial_correlation(pc.FixedEffects(FORMULA, BROKEN).fit()),
    "cross_dependence": lambda: pc.cross_dependence(pc.FixedEffects("y ~ lag(x1)", BROKEN).fit()),
    "heteroskedasticity": lambda: pc.heteroskedasticity(pc.FixedEffects("y ~ lag(x1)", BROKEN).fit()),
    "gmm": lambda: pc.DynamicGMM("y ~ x1", BROKEN, gmm={"x1": (1, 2)}, collapse=True).fit(),
    "common effects": lambda: pc.CommonCorrelatedEffects("y ~ x1", BROKEN, lags=1).fit(),
    "error correction": lambda: pc.PooledMeanGroup("y ~ x1", BROKEN).fit(),
    "control": lambda: pc.ControlFunction("y ~ x1 | d ~ z1 + z2", BROKEN).fit(),
    "lasso": lambda: pc.Lasso("y ~ lag(x1) + x2", BROKEN).fit(),
}


@pytest.mark.parametrize("name", ON_REPEATS)
def test_repeats_are_warned_of_and_noted_once(name):
    summary, warnings = warned(ON_REPEATS[name])
    assert summary.count("7 repeats of a (unit, year) pair") == 1
    assert any("7 repeats" in warning for warning in warnings)


@pytest.mark.parametrize("name", ON_THE_STEP)
def test_a_doubtful_step_is_warned_of_and_noted(name):
    summary, warnings = warned(ON_THE_STEP[name])
    assert "series break at the same" in summary
    assert any("step=" in warning for warning in warnings)


def test_a_stored_lag_of_the_outcome_needs_lags_of_the_means():
    panel = panel_of(FRAME.assign(before=FRAME.groupby("unit").y.shift()))
    summary, warnings = warned(pc.CommonCorrelatedEffects("y ~ before + x1", panel).fit)
    assert "'before' repeats the outcome's past" in summary
    assert any("write it with lag(), or give lags=" in warning for warning in warnings)


def test_a_control_function_warns_of_its_own_instruments():
    summary, _ = warned(pc.ControlFunction("y ~ x1 + I(d * x1) | d ~ z1 + z2", panel_of(FRAME)).fit)
    assert "built from the endogenous 'd'" in summary


def test_a_criterion_that_reaches_its_largest_model_says_so():
    panel, _ = pc.datasets.simulate_control_function(8, 40, candidates=12, relevant=12, strength=5, seed=1)
    pool = " + ".join(f"w{k}" for k in range(1, 13))
    summary, _ = warned(pc.ControlFunction(f"y ~ x | d1 ~ {pool}", panel, penalty="bic").fit)
    assert "the lasso chose the largest model" in summary


def test_folds_that_split_entities_are_noted():
    summary, _ = warned(pc.Lasso(f"{FORMULA} | unit", simulate(30, 6, 0.0), penalty="cv", folds="shop").fit)
    assert "The folds split levels of 'unit'" in summary


@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
@pytest.mark.parametrize("model", ["swamy", "common effects"])
def test_many_short_units_leave_the_others_as_they_were(model):
    """There are too many units to keep a matrix for each, so those of the usable ones are found afterwards."""
    short = FRAME.sample(400, random_state=0).assign(unit=np.arange(100, 500))
    if model == "swamy":
        found, expected = (
            pc.VaryingCoefficients(FORMULA, panel_of(frame), method="swamy").fit()
            for frame in (pd.concat([FRAME, short]), FRAME)
        )
    else:  # units at the period means do not move them
        short[["y", "x1", "x2"]] = FRAME.groupby("year")[["y", "x1", "x2"]].mean().loc[short.year].to_numpy()
        found, expected = (
            pc.CommonCorrelatedEffects(FORMULA, panel_of(frame), method="pooled").fit()
            for frame in (pd.concat([FRAME, short]), FRAME)
        )
    close(found.params, expected.params)
    close(found.cov, expected.cov)
