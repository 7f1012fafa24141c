from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import panelcraft as pc
from series_support import autoregression, long_form, panel, regress, staggered, walks
from support import close

pytestmark = pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
FORMULA = "y ~ lag(y, 1) + x"


def correcting_frame(spread=0.0, units=10):
    x, w = walks(units, 60), walks(units, 60, seed=1)
    speeds = np.linspace(0.2, 0.6, units)
    y = autoregression(
        speeds * ((1 + spread * np.linspace(-1, 3, units)) * x - w)
        + walks(units, 60, root=0, seed=2) * np.linspace(0.3, 1, units),
        1 - speeds,
    )
    return long_form(y=staggered(y), x=x, w=w)


LAG_ORDERS = [(1, 0), (1, 1), (3, 2)]


@cache
def error_correction_fit(lags, method):
    return pc.PooledMeanGroup("y ~ x + w", panel(correcting_frame()), lags=lags, method=method).fit()


@cache
def error_correction_columns(lags):
    """For each unit: the change in y, its lagged level, x, w, the short-run terms and a constant."""
    parts = []
    for _, own in correcting_frame().groupby("unit"):
        short = [own.y.diff().shift(j) for j in range(1, lags[0])] + [
            own[name].diff().shift(j) for name in "xw" for j in range(lags[1])
        ]
        parts.append(
            pd.concat([own.y.diff(), own.y.shift(), own.x, own.w, *short, own.y * 0 + 1], axis=1).dropna().to_numpy()
        )
    return parts


@pytest.mark.parametrize("lags", LAG_ORDERS)
def test_pooled_mean_group_is_maximum_likelihood(lags):
    pooled, parts = error_correction_fit(lags, "pooled"), error_correction_columns(lags)

    def given(theta):
        return [
            regress(np.column_stack([part[:, 1] - part[:, 2:4] @ theta, part[:, 4:]]), part[:, 0]) for part in parts
        ]

    def deviance(theta):
        return sum(len(resid) * (1 + np.log(2 * np.pi * np.mean(resid**2))) for _, _, resid in given(theta)) / 2

    best = optimize.minimize(deviance, [0.5, -0.5], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-11})
    close(pooled.params, [*best.x, *np.mean([params for params, _, _ in given(best.x)], axis=0)], rtol=0, atol=1e-6)
    close(pooled.loglik, -best.fun)
    information = 0
    for part, (params, _, resid) in zip(parts, given(best.x), strict=True):
        jacobian = np.column_stack([params[0] * part[:, 2:4], part[:, 1] - part[:, 2:4] @ best.x, part[:, 4:]])
        information += np.linalg.inv(np.linalg.inv(jacobian.T @ jacobian)[:2, :2]) / np.mean(resid**2)
    close(pooled.cov.iloc[:2, :2], np.linalg.inv(information), rtol=1e-5)


@pytest.mark.parametrize("lags", LAG_ORDERS)
def test_mean_group_error_correction_equals_a_regression_for_each_unit(lags):
    mean_group, parts = error_correction_fit(lags, "mean_group"), error_correction_columns(lags)
    own = np.array([regress(part[:, 1:], part[:, 0])[0] for part in parts])
    close(mean_group.unit_params, np.column_stack([-own[:, 1:3] / own[:, :1], own[:, 0], own[:, 3:]]), rtol=1e-7)


@pytest.mark.parametrize("lags", LAG_ORDERS)
def test_fixed_effects_error_correction_equals_the_within_fit(lags):
    frame, fixed = correcting_frame(), error_correction_fit(lags, "fixed_effects")
    within = pc.FixedEffects(
        f"diff(y) ~ {' + '.join(['x + w + lag(y, 1)', *fixed.params.index[3:]])}", panel(frame)
    ).fit(cluster="unit")
    close(fixed.params, [*(-within.params[:2] / within.params.iloc[2]), *within.params[2:]], rtol=1e-8)
    gradient = -np.array([1, 0, fixed.params["x"]]) / within.params.iloc[2]
    close(
        fixed.std_errors["x"] ** 2,
        gradient @ within.cov.iloc[:3, :3] @ gradient * (within.nobs - len(within.params) - 1) / (within.nobs - 1),
        rtol=1e-7,
    )
    close(fixed.resid, within.resid, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("lags", LAG_ORDERS)
def test_pooled_mean_group_jackknife_draws_equal_refits(lags):
    frame, pooled = correcting_frame(), error_correction_fit(lags, "pooled")
    close(
        pooled.bootstrap(scheme="jackknife").draws.iloc[0],
        pc.PooledMeanGroup("y ~ x + w", panel(frame[frame.unit > 0]), lags=lags).fit().params,
        rtol=1e-6,
    )


@cache
def pooled_and_mean_group(spread):
    data = panel(correcting_frame(spread, 60))
    return [pc.PooledMeanGroup("y ~ x + w", data, method=method).fit() for method in ("pooled", "mean_group")]


def test_hausman_finds_unequal_long_run_slopes():
    pvalues = [pc.hausman(*pooled_and_mean_group(spread)).pvalue for spread in (0, 0.5)]
    assert pvalues[1] < 0.01 < pvalues[0]


def test_hausman_notes_an_indefinite_difference_of_long_run_covariances():
    pooled, mean_group = pooled_and_mean_group(0.5)
    wide = mean_group._fit.coefficients.covariance
    doubtful = pc.hausman(mean_group, type(pooled)(pooled._fit.with_covariance(replace(wide, core=2 * wide.core))))
    assert "not positive definite" in doubtful.notes[0]
    assert "robust" not in doubtful.notes[0]  # these fits refuse that method


def test_hausman_refuses_error_correction_fits_of_different_data():
    (pooled, _), (_, mean_group) = pooled_and_mean_group(0), pooled_and_mean_group(0.5)
    with pytest.raises(pc.InputError, match="differ in their terms or rows"):
        pc.hausman(mean_group, pooled)


def test_pooled_mean_group_refuses_lags_in_the_formula():
    with pytest.raises(pc.InputError, match="adds the lags"):
        pc.PooledMeanGroup(FORMULA, panel(correcting_frame()))


def test_pooled_mean_group_on_a_tight_fit():
    def fitted(noise):
        x = walks(6, 60)
        y = autoregression(0.5 * x + noise * walks(6, 60, 0, seed=1), 0.5)
        return pc.PooledMeanGroup("y ~ x", panel(long_form(y=y, x=x)), lags=(1, 0)).fit()

    # To first order, the estimate's error and its standard error are proportional to the noise.
    loose, tight = fitted(3e-3), fitted(3e-5)
    close([100 * (tight.params.x - 1), 100 * tight.std_errors.x], [loose.params.x - 1, loose.std_errors.x], rtol=1e-3)
    with pytest.raises(pc.InputError, match="lose its accuracy"):
        fitted(1e-8)
