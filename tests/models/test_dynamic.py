import json
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

import panelcraft as pc
from series_support import autoregression, long_form, panel, regress, staggered, walks
from support import close

pytestmark = pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
FORMULA, OWN_LAGS = "y ~ lag(y, 1) + x", {"y": (2, None)}


def dynamic_frame(units=120, periods=7, seed=0, keep=1.0):
    rng = np.random.default_rng(seed)
    effect, (x, z, errors) = rng.standard_normal(units), rng.standard_normal((3, periods + 30, units))
    y = autoregression(x + z + effect + errors, 0.5)
    return long_form(y=y[30:], x=(x + z + effect / 2)[30:], z=z[30:]).sample(frac=keep, random_state=0)


@pytest.fixture(scope="module")
def employment():
    frame = pc.datasets.load("empluk")
    return pc.Panel(
        frame.assign(n=np.log(frame.emp), w=np.log(frame.wage), k=np.log(frame.capital), ys=np.log(frame.output)),
        "firm",
        "year",
    )


def test_arellano_and_bonds_table_4(employment):
    def fit(formula, steps, cov):
        return pc.DynamicGMM(
            f"n ~ lag(n, 1) + lag(n, 2) + w + lag(w, 1) + k + {formula}",
            employment,
            gmm={"n": (2, None)},
            time_effects=True,
            steps=steps,
        ).fit(cov)

    long = "lag(k, 1) + lag(k, 2) + ys + lag(ys, 1) + lag(ys, 2)"
    a1, a2, b = fit(long, 1, None), fit(long, 2, "uncorrected"), fit("ys + lag(ys, 1)", 2, "uncorrected")
    published = [
        (
            a1,
            [0.686, -0.085, -0.608, 0.393, 0.357, -0.058, -0.020, 0.608, -0.711, 0.106],
            [0.145, 0.056, 0.178, 0.168, 0.059],
        ),
        (
            a2,
            [0.629, -0.065, -0.526, 0.311, 0.278, 0.014, -0.040, 0.592, -0.566, 0.101],
            [0.090, 0.027, 0.054, 0.094, 0.045],
        ),
        (b, [0.474, -0.053, -0.513, 0.225, 0.293, 0.610, -0.446], [0.085, 0.027, 0.049, 0.080, 0.039]),
    ]
    for result, params, errors in published:
        close(result.params.iloc[: len(params)], params, rtol=0, atol=6e-4)
        close(result.std_errors.iloc[:5], errors, rtol=0, atol=6e-4)
    close(
        [a1.overidentification("sargan").stat, a2.overidentification().stat, b.overidentification().stat],
        [65.8, 31.4, 30.1],
        rtol=0,
        atol=0.06,
    )
    close(a1.autocorrelation(2).stat, -0.516, rtol=0, atol=6e-4)
    assert (a1.nobs, a1.n_instruments, a1.overidentification().df) == (611, 41, 25)


@pytest.mark.parametrize(
    ("formula", "options", "estimate", "error", "hansen", "ar2"),
    [  # plm 2.6-2, whose AR tests of a system differ by design
        (
            "lag(n, 2) + w + lag(w, 1) + k + ys + lag(ys, 1)",
            {"time_effects": True},
            0.4741506014811,
            0.1853984543019,
            30.112466577,
            -0.279682923207,
        ),
        ("w + k", {"collapse": True}, 0.698981047126, 0.1282409603808, 21.4284761728, -1.38675445858),
        ("w + k - 1", {"system": True}, 0.737963237519, 0.0646288566904, 69.8754641054, None),
        (
            "w + lag(w, 1) + k + lag(k, 1)",
            {"system": True, "time_effects": True, "steps": 1},
            0.935605351768,
            0.0262950530981,
            118.763008867,
            None,
        ),
        (
            "w + lag(w, 1) + k + lag(k, 1)",
            {"system": True, "time_effects": True},
            0.932213521871,
            0.0268593761901,
            110.70088564,
            None,
        ),
    ],
)
def test_gmm_equals_plm(employment, formula, options, estimate, error, hansen, ar2):
    gmm = dict.fromkeys("nwk" if "lag(k" in formula else "n", (2, None))
    fit = pc.DynamicGMM(f"n ~ lag(n, 1) + {formula}", employment, gmm=gmm, **options).fit()
    close(
        [fit.params["lag(n, 1)"], fit.std_errors["lag(n, 1)"], fit.overidentification().stat],
        [estimate, error, hansen],
        rtol=1e-7,
    )
    assert ar2 is None or fit.autocorrelation(2).stat == pytest.approx(ar2, 1e-7)


def first_differences(times):
    """The matrix that gives v[t] - v[t-1] where both are observed, and each equation's date t."""
    identity = np.eye(len(times))
    rows, dates = [], []
    for now in range(1, len(times)):
        if times[now] == times[now - 1] + 1:
            rows.append(identity[now] - identity[now - 1])
            dates.append(times[now])
    return np.reshape(rows, (len(dates), len(times))), dates


def orthogonal_deviations(times):
    """The matrix that gives sqrt(n / (n + 1)) (v[t] - the mean of the n later values), and each equation's date.

    That is t + 1, so that the same lags are valid instruments as for differences.
    """
    identity = np.eye(len(times))
    rows, dates = [], []
    for now in range(len(times) - 1):
        later = identity[now + 1 :]
        scale = np.sqrt(len(later) / (len(later) + 1))
        rows.append(scale * (identity[now] - later.mean(axis=0)))
        dates.append(times[now] + 1)
    return np.reshape(rows, (len(dates), len(times))), dates


def dense_moments(frame, is_system, is_orthogonal):
    """Each unit's moments and the first step's covariance, for FORMULA with lags 2 and 3 of y as instruments.

    After Arellano and Bond (1991) and Blundell and Bond (1998). A system's last 7 instruments are lagged differences.
    """
    # With D_i the transform of unit i's rows and Z_i its instruments:
    #     moments_i  = Z_i' D_i [X_i, y_i]
    #     covariance = sum over i of Z_i' H_i Z_i,  where H_i = D_i D_i'
    periods = 7
    moments, covariances = [], []
    for _, rows in frame.groupby("unit"):
        series = rows.set_index("time").reindex(range(periods))
        levels = pd.DataFrame({"constant": 1.0, "lagged_y": series.y.shift(), "x": series.x, "y": series.y}).dropna()
        if is_orthogonal:
            transform, dates = orthogonal_deviations(levels.index)
        else:
            transform, dates = first_differences(levels.index)

        # E[y[t-2] (D e)[t]] = E[y[t-3] (D e)[t]] = 0: two columns for each date t, with zero for a missing lag.
        observed_y = series.y.dropna()
        lagged_levels = np.zeros((len(dates), 2 * periods))
        for equation, date in enumerate(dates):
            column = 2 * (date - 1)
            lagged_levels[equation, column] = observed_y.get(date - 2, 0)
            lagged_levels[equation, column + 1] = observed_y.get(date - 3, 0)
        transformed_x = transform @ levels.x.to_numpy()  # x is exogenous, and so its own instrument
        instruments = np.column_stack([lagged_levels, transformed_x])

        if is_system:
            # The equations in levels go below, with E[(y[t-1] - y[t-2]) (effect + e[t])] = 0: a column for each date.
            lagged_change = series.y.diff().shift().fillna(0)
            lagged_differences = np.zeros((len(levels), periods))
            for equation, date in enumerate(levels.index):
                lagged_differences[equation, date] = lagged_change[date]
            level_instruments = np.column_stack([levels.constant, levels.x, lagged_differences])
            instruments = linalg.block_diag(instruments, level_instruments)
            transform = np.vstack([transform, np.eye(len(levels))])
        else:
            levels = levels.drop(columns="constant")  # the transform removes it

        moments.append(instruments.T @ transform @ levels.to_numpy())
        covariances.append(instruments.T @ transform @ transform.T @ instruments)
    return np.array(moments), np.sum(covariances, axis=0)


def gmm_step(products, covariance):
    total, weight = products.sum(axis=0), np.linalg.pinv(covariance, hermitian=True)
    projector = np.linalg.solve(total[:, :-1].T @ weight @ total[:, :-1], total[:, :-1].T @ weight)
    scores = products @ np.append(-projector @ total[:, -1], 1)
    return projector @ total[:, -1], projector, scores, scores.sum(axis=0) @ weight @ scores.sum(axis=0)


@pytest.mark.parametrize("is_system", [False, True])
@pytest.mark.parametrize("transform", ["differences", "orthogonal"])
@pytest.mark.parametrize("cluster", [None, "region"])
def test_gmm_with_gaps_equals_dense_matrices(is_system, transform, cluster):
    frame = dynamic_frame(keep=0.88).assign(region=lambda rows: rows.unit // 2)
    products, first_weight = dense_moments(frame, is_system, transform == "orthogonal")
    products = products[::2] + products[1::2] if cluster else products
    one, two, iterated = (
        pc.DynamicGMM(FORMULA, panel(frame), gmm={"y": (2, 3)}, system=is_system, transform=transform, steps=steps).fit(
            cluster=cluster
        )
        for steps in (1, 2, "iterated")
    )

    def after(params):
        scores = products @ np.append(-params, 1)
        return gmm_step(products, scores.T @ scores)

    def derivative(params):
        return np.column_stack(
            [(after(params + step)[0] - after(params - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(params))]
        )

    first, first_projector, scores, _ = gmm_step(products, first_weight)
    second, projector, _, hansen = after(first)
    first_cov, bread, drift = (
        first_projector @ scores.T @ scores @ first_projector.T,
        projector @ scores.T @ scores @ projector.T,
        derivative(first),
    )
    close([*one.params, *two.params, two.overidentification().stat], [*first, *second, hansen], rtol=1e-8)
    close(one.cov, first_cov, rtol=1e-7)
    close(two.cov, bread + drift @ bread + bread @ drift.T + drift @ first_cov @ drift.T, rtol=1e-5, atol=1e-9)
    fixed, projector, own, _ = after(iterated.params.to_numpy())
    spread = np.linalg.solve(np.eye(len(fixed)) - derivative(fixed), projector @ own.T)
    close(iterated.params, fixed, rtol=1e-7)
    close(iterated.cov, spread @ spread.T, rtol=1e-5, atol=1e-9)
    if is_system:
        close(
            two.difference_in_hansen().stat,
            hansen - gmm_step(products[:, :-7], (scores.T @ scores)[:-7, :-7])[3],
            rtol=1e-7,
        )


def test_both_transforms_agree_with_every_lag_in_a_balanced_panel():
    fits = [
        pc.DynamicGMM("y ~ lag(y, 1)", panel(dynamic_frame()), gmm=OWN_LAGS, transform=name).fit()
        for name in ("differences", "orthogonal")
    ]
    close(fits[0].tidy(), fits[1].tidy(), rtol=1e-8)


@cache
def instrumented_gmm():
    frame = dynamic_frame(600)
    fit = pc.DynamicGMM("y ~ lag(y, 1) + size | x ~ z", panel(frame.assign(size=frame.unit)), gmm=OWN_LAGS).fit()
    return frame, fit


def test_gmm_recovers_the_slopes():
    _, fit = instrumented_gmm()
    assert (np.abs(fit.params - [0.5, 1]) < 3 * fit.std_errors).all()


def test_gmm_names_a_regressor_that_the_transform_removes():
    _, fit = instrumented_gmm()
    assert fit.dropped.columns == {"size": "removed by the transform"}


def test_differenced_errors_correlate_at_the_first_lag_only():
    _, fit = instrumented_gmm()
    assert fit.autocorrelation(1).pvalue < 1e-6 < 0.01 < fit.autocorrelation(2).pvalue


def test_long_run_effects_follow_the_delta_method():
    _, fit = instrumented_gmm()
    (rho, slope), long_run = fit.params, fit.long_run().loc["x"]
    gradient = np.array([slope / (1 - rho), 1]) / (1 - rho)
    close(long_run[["estimate", "std_error"]], [slope / (1 - rho), np.sqrt(gradient @ fit.cov @ gradient)])


def test_a_pickled_gmm_fit_predicts_without_its_data():
    frame, fit = instrumented_gmm()
    copy = pickle.loads(pickle.dumps(fit))
    close(copy.without_data().predict(panel(frame)).dropna().loc[fit.fitted.index], fit.fitted)


def test_draws_of_a_pickled_gmm_fit_equal_refits():
    frame, fit = instrumented_gmm()
    drawn = pickle.loads(pickle.dumps(fit)).bootstrap(2, seed=0)
    resample = pd.concat(frame[frame.unit == unit].assign(unit=j) for j, unit in enumerate(drawn.resample(1)))
    close(
        drawn.draws.iloc[1],
        pc.DynamicGMM("y ~ lag(y, 1) | x ~ z", panel(resample), gmm=OWN_LAGS).fit().params,
        rtol=1e-8,
    )


def test_the_gmm_summary_counts_the_instruments():
    _, fit = instrumented_gmm()
    assert json.loads(fit.summary().to_json())["n_instruments"] == 16


def test_row_order_and_scale_change_no_gmm_t_statistic():
    frame, fit = instrumented_gmm()
    scaled = pc.DynamicGMM(
        "y ~ lag(y, 1) | x ~ z", panel(frame.sort_index().assign(x=frame.x * 1e8, z=frame.z * 1e-8)), gmm=OWN_LAGS
    ).fit()
    close(scaled.tstats, fit.tstats, rtol=1e-7)


def test_long_run_effects_do_not_depend_on_how_the_lags_are_written():
    formulas = ("y ~ lag(y, 1) + lag(y, 2) + x + lag(x, 1)", "diff(y) ~ lag(y, 1) + lag(diff(y), 1) + x + diff(x)")
    first, second = (pc.DynamicGMM(text, panel(dynamic_frame()), gmm=OWN_LAGS).fit().long_run() for text in formulas)
    assert list(second.index) == ["x"]
    close(second, first, rtol=1e-7)


def test_too_many_instruments():
    with pytest.warns(pc.PanelcraftWarning, match="singular") as caught:
        fit = pc.DynamicGMM(FORMULA, panel(dynamic_frame(20, 10)), gmm=OWN_LAGS).fit()
    assert any("37 instruments for 20" in str(item.message) for item in caught)
    with pytest.raises(pc.InputError, match="singular"):
        fit.overidentification()
    assert "unavailable" in fit.summary()


@pytest.mark.parametrize(
    ("formula", "periods", "gmm", "error", "message"),
    [
        (FORMULA, 2, OWN_LAGS, pc.InputError, "2 consecutive periods"),
        (FORMULA, 7, {"y": (9, None)}, pc.IdentificationError, "1 instrument cannot identify 2"),
        (FORMULA, 7, {"y": (1, None)}, pc.InputError, "first lag of 'y'"),
        ("diff(y) ~ lag(y, 1)", 7, {"y": (1, 3)}, pc.InputError, "first lag of 'y'"),
        (FORMULA, 7, {"lag(y, 1)": (0, 3)}, pc.InputError, "first lag of"),
        (FORMULA, 7, {"x": (1, 2)}, pc.InputError, "cannot be its own instrument"),
        ("y ~ lag(y, 1):x", 7, {"z": (0, 2)}, pc.InputError, "cannot be its own instrument"),
        (FORMULA, 7, {"yy": (2, 3)}, pc.InputError, "did you mean 'y'"),
        (FORMULA, 7, ["y"], pc.InputError, "must map"),
    ],
)
def test_gmm_refusals(formula, periods, gmm, error, message):
    with pytest.raises(error, match=message):
        pc.DynamicGMM(formula, panel(dynamic_frame(periods=periods)), gmm=gmm).fit()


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


def test_effects_in_the_formula_are_not_sent_to_a_biased_estimator():
    with pytest.raises(pc.InputError, match=r"does not absorb effects; .*time_effects=True"):
        pc.DynamicGMM("emp ~ lag(emp) | firm + year", pc.datasets.panel("empluk"), gmm={"emp": (2, None)})


def test_a_system_says_why_it_has_no_sargan_test():
    model = pc.DynamicGMM("emp ~ lag(emp)", pc.datasets.panel("empluk"), gmm={"emp": (2, 4)}, system=True)
    with pytest.raises(pc.InputError, match="does not apply to a system"):
        model.fit().overidentification("sargan")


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
