import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from series_support import autoregression, long_form, panel, regress, staggered, walks
from support import close

pytestmark = pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
FORMULA = "y ~ lag(y, 1) + x"


def factor_frame():
    factor = walks(1, 50, root=0.7, seed=9) * np.linspace(0.5, 2, 12)
    x = walks(12, 50, root=0.3) + factor
    return long_form(y=staggered(autoregression(x + factor + walks(12, 50, root=0, seed=1), 0.4)), x=x).sample(
        frac=1, random_state=0
    )


@cache
def dynamic_cce(method):
    return pc.CommonCorrelatedEffects(FORMULA, panel(factor_frame()), method=method).fit()


def test_dynamic_cce_equals_regressions_with_the_means():
    frame = factor_frame()
    fits = {method: dynamic_cce(method) for method in ("mean_group", "pooled")}
    rows = frame.sort_values("time").assign(lag=lambda own: own.groupby("unit").y.shift()).dropna()
    means = rows.groupby("time")[["y", "lag", "x"]].mean()
    rows = (
        rows.join(pd.concat([means.shift(j).add_prefix(f"m{j}") for j in range(4)], axis=1), on="time")
        .dropna()
        .assign(m=1.0)
    )
    net = (
        rows.drop(columns="unit")
        .groupby(rows.unit, group_keys=False)
        .apply(
            lambda own: (
                own[["lag", "x", "y"]]
                - own.filter(regex="^m").to_numpy()
                @ np.linalg.lstsq(own.filter(regex="^m"), own[["lag", "x", "y"]], rcond=1e-10)[0]
            )
        )
    )
    own = np.array([regress(part[["lag", "x"]].to_numpy(), part.y.to_numpy())[0] for _, part in net.groupby(rows.unit)])
    close(
        fits["mean_group"].tidy()[["estimate", "std_error"]].T,
        [own.mean(axis=0), own.std(axis=0, ddof=1) / np.sqrt(12)],
        rtol=1e-6,
    )
    params, _, resid = regress(net[["lag", "x"]].to_numpy(), net.y.to_numpy())
    close(fits["pooled"].params, params, rtol=1e-6)
    close(fits["pooled"].resid.loc[net.index], resid, rtol=0, atol=1e-6)


def test_cce_reports_the_dependence_left_in_its_residuals():
    fit = dynamic_cce("pooled")
    assert fit.dependence.stat == pc.cross_dependence(fit).stat


def test_a_pickled_cce_fit_keeps_its_caution_without_its_data():
    fit = dynamic_cce("pooled")
    assert "biased down" in pickle.loads(pickle.dumps(fit.without_data())).summary()


@pytest.mark.parametrize(("spread", "warns"), [(0, True), (0.45, False)])
def test_dynamic_cce_warns_when_its_bias_matters_beside_its_error(spread, warns):
    """With 200 periods the bias is about 0.01. That is one standard error if the roots are equal, and less if not."""
    x, errors = np.random.default_rng(0).standard_normal((2, 200, 30))
    frame = long_form(y=autoregression(x + errors, 0.4 + np.linspace(-spread, spread, 30)), x=x)
    fit = pc.CommonCorrelatedEffects(FORMULA, panel(frame)).fit()
    assert (fit.std_errors["lag(y, 1)"] < 0.02) == warns == ("biased down" in fit.summary())


def test_cce_names_what_it_cannot_fit():
    frame = factor_frame()
    assert set(
        pc.CommonCorrelatedEffects("y ~ x", panel(frame.query("unit != 3 or time < 4"))).fit().dropped.entities
    ) == {3}
    with pytest.raises(pc.InputError, match="time is constant, collinear or common to all units"):
        pc.CommonCorrelatedEffects("y ~ x + time", panel(frame)).fit()
