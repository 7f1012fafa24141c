import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import panelcraft as pc
from series_support import dynamic_frame, panel
from support import close

pytestmark = pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
FORMULA, OWN_LAGS = "y ~ lag(y, 1) + x", {"y": (2, None)}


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


def test_effects_in_the_formula_are_not_sent_to_a_biased_estimator():
    with pytest.raises(pc.InputError, match=r"does not absorb effects; .*time_effects=True"):
        pc.DynamicGMM("emp ~ lag(emp) | firm + year", pc.datasets.panel("empluk"), gmm={"emp": (2, None)})


def test_a_system_says_why_it_has_no_sargan_test():
    model = pc.DynamicGMM("emp ~ lag(emp)", pc.datasets.panel("empluk"), gmm={"emp": (2, 4)}, system=True)
    with pytest.raises(pc.InputError, match="does not apply to a system"):
        model.fit().overidentification("sargan")
