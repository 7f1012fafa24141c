from functools import cache

import pytest

import panelcraft as pc
from series_support import dynamic_frame, panel
from support import close

pytestmark = pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
FORMULA = "y ~ lag(y, 1) + x"


@cache
def bias_corrected():
    frame = dynamic_frame(400, 11, keep=0.99)
    return frame, pc.FixedEffects(FORMULA, panel(frame), bias_correction=True).fit()


def test_only_a_lagged_outcome_in_a_short_panel_warns_of_nickell_bias():
    frame = dynamic_frame(400, 11, keep=0.99)
    with pytest.warns(pc.PanelcraftWarning, match="Nickell"):
        pc.FixedEffects(FORMULA, panel(frame)).fit()
    assert (
        "Nickell"
        not in pc.FixedEffects("y ~ lag(x, 1)", panel(frame)).fit().summary()
        + pc.FixedEffects(FORMULA, panel(dynamic_frame(5, 40))).fit().summary()
    )


def test_the_correction_removes_most_of_the_nickell_bias():
    frame, fit = bias_corrected()
    plain = pc.FixedEffects(FORMULA, panel(frame)).fit()
    assert abs(fit.params.iloc[0] - 0.5) < 0.5 * abs(plain.params.iloc[0] - 0.5)


def test_the_correction_is_the_split_panel_jackknife():
    frame, fit = bias_corrected()
    rows = frame.merge(frame.assign(time=frame.time + 1, lag=frame.y)[["unit", "time", "lag"]]).sort_values("time")
    is_late = rows.groupby("unit").cumcount() >= rows.groupby("unit").y.transform("size") // 2
    whole, *halves = (
        pc.FixedEffects("y ~ lag + x | unit", own).fit().params for own in (rows, rows[is_late], rows[~is_late])
    )
    close(fit.params, 2 * whole - sum(halves) / 2)


def test_corrected_errors_are_near_those_of_the_jackknife():
    _, fit = bias_corrected()
    close(fit.std_errors, fit.bootstrap(scheme="jackknife").std_errors, rtol=0.03)


def test_corrected_fitted_values_and_residuals_add_up_to_the_outcome():
    frame, fit = bias_corrected()
    close(fit.fitted + fit.resid, frame.y.loc[fit.resid.index])


def test_the_summary_names_the_correction():
    _, fit = bias_corrected()
    assert "split-panel" in fit.summary()


def test_a_corrected_fit_refuses_inference_that_ignores_the_correction():
    _, fit = bias_corrected()
    with pytest.raises(pc.InputError, match="use cov='cluster'"):
        fit.with_cov("hc1")
    with pytest.raises(pc.InputError, match="would not repeat"):
        fit.wild_bootstrap("x = 1")


def test_the_correction_names_a_unit_too_short_to_split():
    frame, _ = bias_corrected()
    with pytest.raises(pc.InputError, match="7 have fewer"):
        pc.FixedEffects(FORMULA, panel(frame.query("unit != 7 or time < 4")), bias_correction=True).fit()
