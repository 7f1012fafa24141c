"""A doubt about a number reaches every call that shows that number."""

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from support import close


def noise():
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((600, 4)), columns=list("xzyw"))
    frame = frame.assign(unit=np.repeat(range(100), 6), year=np.tile(range(2000, 2006), 100))
    return frame.assign(d=frame.z + frame.w, treated=1.0 * ((frame.unit == 3) & (frame.year > 2002)))


def test_one_treated_cluster_goes_with_a_clustered_fit_s_tests():
    with pytest.warns(pc.PanelcraftWarning, match="rests on one cluster"):
        fit = pc.FixedEffects("y ~ treated | unit + year", noise()).fit(cluster="unit")
    for result in (fit.wald("treated"), fit.wild_bootstrap("treated", 99, seed=1), fit.bootstrap(19, scheme="webb")):
        assert "rests on one cluster" in " ".join(str(result).split())


def test_draws_by_cluster_find_one_treated_cluster_in_any_fit():
    fit = pc.FixedEffects("y ~ treated | unit + year", noise()).fit()
    with pytest.warns(pc.PanelcraftWarning, match="rests on one cluster"):
        fit.bootstrap(19, seed=1, scheme="rademacher")
    with pytest.warns(pc.PanelcraftWarning, match="rests on one cluster"):
        fit.wild_bootstrap("treated", 99, seed=1)


@pytest.mark.parametrize("estimator", [pc.TwoSLS, pc.LIML, pc.GMM])
def test_instruments_for_another_term_leave_nickell_s_bias(estimator):
    with pytest.warns(pc.PanelcraftWarning, match="Nickell bias"):
        fit = estimator("y ~ lag(y) | unit | d ~ z", pc.Panel(noise(), "unit", "year")).fit()
    assert any("Nickell bias" in note for note in fit.wald("lag(y)").notes)


def test_differences_warn_of_the_lags_that_share_their_error():
    panel = pc.Panel(noise(), "unit", "year")
    with pytest.warns(pc.PanelcraftWarning, match=r"change in 'lag\(y\)' shares an error"):
        fit = pc.FirstDifference("y ~ lag(y)", panel).fit()
    close(fit.params["lag(y)"], -0.5, atol=0.1)  # the bias, for white noise
    assert "shares an error" not in str(pc.FirstDifference("y ~ lag(y, 2)", panel).fit())


@pytest.mark.parametrize("lag", [1, 2])
def test_one_stray_date_among_observed_times_is_named(lag):
    frame = noise().assign(year=np.tile(pd.date_range("2001-03-31", periods=6, freq="QE"), 100))
    frame.loc[2, "year"] -= pd.Timedelta(days=1)
    with pytest.warns(pc.PanelcraftWarning, match="counts 1 time that almost no entity has"):
        pc.FixedEffects(f"y ~ lag(x, {lag})", pc.Panel(frame, "unit", "year", step="observed")).fit()


@pytest.mark.parametrize("estimator", [pc.TwoSLS, pc.LIML, pc.Fuller])
def test_a_fit_whose_endogenous_term_was_absorbed_resamples_as_least_squares(estimator):
    frame = noise().assign(fixed=lambda own: own.unit % 7)
    with pytest.warns(pc.PanelcraftWarning, match="dropped 'fixed'"):
        fit = estimator("y ~ x | unit | fixed ~ z", frame).fit()
    plain = pc.FixedEffects("y ~ x | unit", frame).fit()
    close(fit.bootstrap(19, seed=1).draws, plain.bootstrap(19, seed=1).draws)
    assert fit.wild_bootstrap("x", 99, seed=1).pvalue == plain.wild_bootstrap("x", 99, seed=1).pvalue


def test_a_stored_lag_is_found_among_shuffled_rows_with_gaps_and_missing_ids():
    frame = noise()
    frame["stored"] = frame.groupby("unit").y.shift()
    frame = frame.sample(frac=0.9, random_state=0)
    frame["unit"] = frame.unit.where(frame.w < 2)
    with pytest.warns(pc.PanelcraftWarning, match="stored"):
        pc.DynamicGMM("y ~ stored + x", pc.Panel(frame, "unit", "year"), gmm={"y": (2, 3)}, collapse=True).fit()
