import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import control_oracle as oracle
import panelcraft as pc
from support import close

pytestmark = pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
simulate = pc.datasets.simulate_control_function


def formula(endogenous=1, pool=8):
    return f"y ~ x | {' + '.join(f'd{i + 1}' for i in range(endogenous))} ~ w1 + ... + w{pool}"


def ragged(endogenous=1, units=6, periods=70, pool=8, **options):
    """Shuffled rows, with gaps and unequal spans."""
    panel, relevant = simulate(units, periods, endogenous=endogenous, candidates=pool, **options)
    frame = panel.frame.query("time >= unit % 4").sample(frac=0.95, random_state=1)
    return frame, relevant


def model(frame, **options):
    sizes = (len(frame.filter(regex=f"^{letter}[0-9]").columns) for letter in "dw")
    return pc.ControlFunction(formula(*sizes), pc.Panel(frame, "unit", "time"), **options)


def agrees(fit, expected):
    close(fit.params, expected[0], rtol=1e-8)
    close(fit.std_errors, expected[1], rtol=1e-7)


@pytest.mark.parametrize("endogenous", [1, 2, 3])
@pytest.mark.parametrize("method", ["kernel", "penner", "series"])
@pytest.mark.parametrize("first_stage", ["separate", "pooled"])
def test_known_sets_equal_the_dense_formulas(endogenous, method, first_stage):
    frame, relevant = ragged(endogenous, common=first_stage == "pooled")
    fit = model(frame, relevant=relevant, method=method, first_stage=first_stage).fit()
    agrees(fit, oracle.fit(frame, relevant, method=method, pooled=first_stage == "pooled"))
    assert list(fit.df_inference) == [5] * (1 + endogenous)


@pytest.mark.parametrize("correction", [False, "moments"])
@pytest.mark.parametrize(
    "options",
    [
        {"lag": 3},
        {"degree": 2, "kernel": "epanechnikov"},
        {"method": "penner", "kernel": "epanechnikov"},
        {"lag": 2, "pooled": True},
    ],
)
def test_options_equal_the_dense_formulas(correction, options):
    frame, relevant = ragged(2)
    own = {key: value for key, value in options.items() if key != "pooled"}
    fit = model(
        frame,
        relevant=relevant,
        bias_correction=correction,
        first_stage="pooled" if "pooled" in options else "separate",
        **own,
    ).fit()
    agrees(fit, oracle.fit(frame, relevant, correction=correction, **options))


@pytest.mark.parametrize("cross_fit", [True, False])
@pytest.mark.parametrize(("endogenous", "pool"), [(1, 8), (2, 8), (1, 90)])
def test_selection_equals_an_exact_path(cross_fit, endogenous, pool):
    frame, _ = ragged(endogenous, pool=pool, units=8)
    fit = model(frame, cross_fit=cross_fit).fit()
    agrees(fit, oracle.fit(frame, cross_fit=cross_fit))
    assert fit.first_stage["uses_index"].any() == cross_fit


def test_long_series_take_the_tree():
    frame, relevant = ragged(2, units=2, periods=1900)
    agrees(model(frame, relevant=relevant).fit(), oracle.fit(frame, relevant))


@pytest.mark.parametrize("first_stage", ["separate", "pooled"])
def test_the_default_recovers_the_slopes_and_the_sets(first_stage):
    panel, relevant = simulate(40, 200, endogenous=2, heteroskedastic=True, common=True, seed=3)
    fit = pc.ControlFunction(formula(2, 20), panel, first_stage=first_stage).fit()
    assert (np.abs(fit.params - 1) < 3 * fit.std_errors).all()
    assert (fit.comparison.loc[["d1", "d2"], "fixed_effects"] > 1.2).all()
    close(fit.comparison["fixed_effects"], pc.FixedEffects("y ~ x + d1 + d2", panel).fit().params)
    assert np.mean([list(row.index[row]) == relevant[unit] for (unit, _), row in fit.selected.iterrows()]) > 0.8


def test_lasso_residuals_without_refit():
    frame, _ = ragged()
    fit = model(frame, penalty=0.2, refit=False).fit()
    own = frame.query("unit == 2")
    free, pool = oracle.with_constant(own.x), own.filter(regex="^w")
    w, d = oracle.residual(free, pool.to_numpy()), oracle.residual(free, own.d1.to_numpy())
    slopes = pc.lasso_path(w, d, penalties=[0.2]).params.iloc[0, 1:].to_numpy()
    close(fit.controls.loc[own.index, "d1"], d - w @ slopes, rtol=1e-8, atol=1e-10)
    assert list(fit.selected.loc[2, "d1"]) == list(slopes != 0)
    large = model(frame, penalty=0.2, epsilon=0.4).fit().selected.loc[2, "d1"]
    assert list(large) == list(np.abs(slopes * w.std(axis=0)) > 0.4)


def test_the_pooled_lasso_is_one_problem_and_its_coefficients_are_averaged():
    frame, _ = ragged(common=True)
    units = oracle.units_of(frame)
    blocks, sizes = [u.change(u.w) for u in units], np.array([len(u.pairs(1)[0]) for u in units])
    design = np.vstack([np.kron(np.eye(len(units))[j], block) for j, block in enumerate(blocks)])
    scales = np.concatenate(
        [size / sizes.sum() * np.sqrt(np.mean(block**2, axis=0)) for size, block in zip(sizes, blocks, strict=True)]
    )
    x, d = np.vstack([u.change(u.x) for u in units]), np.concatenate([u.change(u.d[:, 0]) for u in units])
    joint = pc.lasso_path(
        np.hstack([x, design]), d, penalties=[0.3], penalty_weights=[0, *scales], intercept=False, standardize=False
    ).params.to_numpy()[0]
    own = joint[1:].reshape(len(units), -1)
    means = own.sum(axis=0) / (own != 0).sum(axis=0).clip(1)
    fit = model(frame, first_stage="pooled", penalty=0.3, refit=False).fit()
    assert (fit.selected.to_numpy() == (own != 0)).all()
    levels = [u.d[:, 0] - joint[0] * u.x[:, 0] - u.w @ (means * (row != 0)) for u, row in zip(units, own, strict=True)]
    close(
        fit.controls.loc[frame.sort_values(["unit", "time"]).index, "d1"],
        np.concatenate([v - v.mean() for v in levels]),
        rtol=1e-6,
        atol=1e-7,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "bic"},
        {"penalty": "cv"},
        {"penalty": "plugin"},
        {"l1_bound": 1.5},
        {"penalty": "plugin", "refit": False},
    ],
)
@pytest.mark.parametrize("first_stage", ["separate", "pooled"])
def test_every_rule_finds_the_instruments(options, first_stage):
    panel, relevant = simulate(6, 300, candidates=8, common=True)
    fit = pc.ControlFunction(formula(), panel, first_stage=first_stage, **options).fit()
    assert all(fit.selected.loc[(unit, "d1"), names].all() for unit, names in relevant.items())
    if "refit" in options:
        assert "shrinkage stays in the controls" in fit.summary()
    else:
        assert abs(fit.params["d1"] - 1) < 0.25


@pytest.mark.parametrize("first_stage", ["separate", "pooled"])
def test_unit_draws_equal_refits(first_stage):
    frame, relevant = ragged(common=True)
    drawn = model(frame, relevant=relevant, first_stage=first_stage).fit().bootstrap(4, seed=1)
    units = oracle.units_of(frame, relevant)
    for r in range(4):
        totals = oracle.products([units[j] for j in drawn.resample(r)], first_stage == "pooled").sum(axis=1)
        close(drawn.draws.iloc[r], oracle.slopes_of(totals, True), rtol=1e-8)
    assert "percentile" in drawn.summary()
    with pytest.raises(pc.InputError, match="studentise"):
        drawn.conf_int(method="t")


def test_block_draws_equal_refits():
    frame, relevant = ragged()
    drawn = model(frame, relevant=relevant).fit().bootstrap(3, seed=1, scheme="moving_blocks", block_length=8)
    for r in range(3):
        times = drawn.resample(r).to_numpy()
        calendar = pd.DataFrame({"time": times, "new": np.cumsum(np.where(np.diff(times, prepend=-9) == 1, 1, 2))})
        resample = frame.merge(calendar).assign(time=lambda rows: rows.new)
        close(drawn.draws.iloc[r], oracle.fit(resample, relevant)[0], rtol=1e-8)


@cache
def twelve_units():
    panel, relevant = simulate(12, 80, candidates=8)
    frame = panel.frame.assign(region=lambda rows: rows.unit // 2)
    return frame, relevant, model(frame, relevant=relevant).fit()


def test_bootstrap_errors_can_be_asked_for_later_and_are_near_the_default():
    frame, relevant, fit = twelve_units()
    for cov in ("bootstrap", "block_bootstrap"):
        other = fit.with_cov(cov, reps=199, seed=2)
        close(other.std_errors, model(frame, relevant=relevant).fit(cov, reps=199, seed=2).std_errors)
        assert 0.5 < other.std_errors["d1"] / fit.std_errors["d1"] < 2


def test_clustered_errors_are_the_jackknife_over_clusters():
    frame, relevant, _ = twelve_units()
    draws = np.array([model(frame[frame.region != g], relevant=relevant).fit().params for g in range(6)])
    close(model(frame, relevant=relevant).fit(cluster="region").std_errors, np.sqrt(5 * draws.var(axis=0)), rtol=1e-7)


def test_clusters_must_hold_whole_units():
    frame, relevant, _ = twelve_units()
    with pytest.raises(pc.InputError, match="varies within units"):
        model(frame, relevant=relevant).fit(cluster="time")


def test_one_unit_needs_the_block_bootstrap():
    frame, relevant, _ = twelve_units()
    with pytest.raises(pc.InputError, match="block_bootstrap"):
        model(frame[frame.unit == 0], relevant=relevant).fit()
    assert (
        model(frame[frame.unit == 0], relevant=relevant).fit("block_bootstrap", reps=20, seed=0).std_errors > 0
    ).all()


def test_the_wild_bootstrap_is_refused():
    *_, fit = twelve_units()
    with pytest.raises(pc.InputError, match="wild bootstrap is for"):
        fit.wild_bootstrap("d1 = 1")


def test_many_pooled_units_are_deleted_in_groups():
    panel, relevant = simulate(110, 24, candidates=8, common=True)
    fit = pc.ControlFunction(formula(), panel, relevant=relevant, first_stage="pooled", method="series").fit()
    assert fit.df_inference["d1"] == 49
    assert "in 50 groups" in fit.summary()


@cache
def default_fit():
    frame, _ = ragged(2)
    return frame, model(frame).fit()


def test_row_order_labels_scale_and_level_change_nothing():
    frame, base = default_fit()
    changed = frame.sort_index().assign(
        unit=lambda rows: "u" + (9 - rows.unit).astype(str),
        x=lambda rows: rows.x * 1e8,
        w1=lambda rows: rows.w1 * 1e-8 + 1e-6,
        y=lambda rows: rows.y + 100 * rows.time.size,
    )
    other = model(changed).fit()
    close(other.params * [1e8, 1, 1], base.params, rtol=1e-7)
    close(other.tstats, base.tstats, rtol=1e-6)
    close(other.density_ratios.loc[frame.index], base.density_ratios, rtol=1e-6)


def test_listed_instruments_equal_those_in_the_formula():
    frame, base = default_fit()
    listed = pc.ControlFunction(
        "y ~ x | d1 + d2", pc.Panel(frame, "unit", "time"), instruments=frame.filter(regex="^w").columns
    )
    assert listed.fit().params.equals(base.params)


def test_the_same_at_any_thread_count():
    panel, _ = simulate(40, 120, endogenous=2)
    fits, before = [], pc.build_info()["threads"]
    for threads in (1, 3):
        pc.set_threads(threads)
        fits.append(pc.ControlFunction(formula(2, 20), panel).fit("block_bootstrap", reps=6, seed=1))
    pc.set_threads(before)
    assert fits[0].tidy().equals(fits[1].tidy())


@cache
def trimmed_fit():
    frame, relevant = ragged(2, periods=200)
    return frame, relevant, model(frame, relevant=relevant, kernel="epanechnikov").fit()


def test_a_first_stage_equals_the_units_own_regression():
    frame, relevant, fit = trimmed_fit()
    own = frame.query("unit == 1")
    stage = pc.PooledOLS(f"d2 ~ x + {' + '.join(relevant[1])}", own).fit()
    close(fit.first_stage.loc[(1, "d2"), "f"], stage.wald([f"{name} = 0" for name in relevant[1]]).stat)
    close(fit.controls.loc[own.index, "d2"], stage.resid, rtol=1e-8, atol=1e-10)


def test_the_control_functions_explain_most_of_the_residuals():
    *_, fit = trimmed_fit()
    assert (fit.resid - fit.control_functions.sum(axis=1)).std() < 0.4 * fit.resid.std()


def test_the_summary_counts_the_trimmed_differences():
    *_, fit = trimmed_fit()
    assert fit.trimmed.any()
    assert f"{fit.trimmed.sum()} of {fit.density_ratios.count():,} differences" in fit.summary()


def test_fitted_values_agree_with_predictions_and_residuals():
    frame, _, fit = trimmed_fit()
    close(fit.predict(frame), fit.fitted)
    close(fit.fitted + fit.resid, frame.y)


def test_a_pickled_fit_gives_the_same_draws():
    *_, fit = trimmed_fit()
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.bootstrap(5, seed=0).draws.equals(fit.bootstrap(5, seed=0).draws)


def test_without_data_keeps_the_summary_and_drops_the_controls():
    *_, fit = trimmed_fit()
    assert fit.without_data().summary() == fit.summary()
    with pytest.raises(pc.InputError, match="without_data"):
        _ = fit.without_data().controls


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"periods": 30}, "Short panel"),
        ({"strength": 1 / 3}, "Weak instruments"),
        ({"instrument_root": 1}, "near-integrated"),
    ],
)
def test_it_warns_outside_its_range(options, cause):
    with pytest.warns(pc.PanelcraftWarning, match=cause):
        fit = pc.ControlFunction(formula(1, 20), simulate(**options)[0]).fit()
    assert cause in fit.summary()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"instrument_root": 0.7, "error_root": 0.5}, {"endogenous": 2}])
def test_it_is_silent_inside_its_range(options):
    assert pc.ControlFunction(formula(options.get("endogenous", 1), 20), simulate(**options)[0]).fit().nobs == 3000


def test_problem_units_are_named():
    panel, relevant = simulate(10, 60, candidates=8)
    frame = panel.frame.query("(unit != 3 or time < 5) and (unit != 4 or time < 10)").copy()
    frame.loc[frame.unit == 6, "d1"] = 2.5
    with pytest.warns(pc.PanelcraftWarning, match=r"without a relevant instrument \(5\)"):
        fit = model(frame, relevant=relevant | {5: []}).fit()
    assert set(fit.dropped.entities) == {3, 4, 6}
    assert fit.dropped.rows == {"unusable unit": 75}
    close(fit.params, oracle.fit(frame[~frame.unit.isin([3, 4, 6])], relevant | {5: []})[0], rtol=1e-8)
    with pytest.raises(pc.InputError, match="no unit is usable"):
        model(frame.query("time < 9")).fit()


@pytest.mark.parametrize("seed", range(5))
def test_an_unidentified_panel_is_refused(seed):
    panel, relevant = simulate(strength=0, seed=seed)
    for options in ({}, {"relevant": relevant}, {"relevant": dict.fromkeys(relevant, ())}, {"first_stage": "pooled"}):
        with pytest.raises(pc.IdentificationError, match="not identified"):
            pc.ControlFunction(formula(1, 20), panel, **options).fit()
    panel, relevant = simulate(seed=seed)
    twin = panel.frame.assign(d2=lambda rows: 2 * rows.d1 + np.random.default_rng(seed).standard_normal(3000) * 3)
    twin["d2"] -= 2 * pc.ControlFunction(formula(1, 20), panel, relevant=relevant).fit().controls["d1"]
    with pytest.raises(pc.IdentificationError, match="some combination"):
        model(twin, relevant=relevant).fit()


def test_regressors_that_cannot_be_estimated():
    frame, relevant = ragged()
    panel = pc.Panel(frame.assign(size=frame.unit**2, late=frame.time > 60), "unit", "time")
    fit = pc.ControlFunction("y ~ size + x | unit | d1 ~ w1 + ... + w8", panel, relevant=relevant).fit()
    assert fit.dropped.columns == {"size": "absorbed by the effects"}
    close(fit.params, model(frame, relevant=relevant).fit().params)
    with pytest.raises(pc.IdentificationError, match="one half of the periods"):
        pc.ControlFunction("y ~ late + x | d1 ~ w1 + ... + w8", panel, relevant=relevant).fit()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("y ~ x", {}, "needs endogenous"),
        ("y ~ x | time | d1 ~ w1", {}, "absorbs no others"),
        ("y ~ x | d1 ~ w1 + x", {}, "more than one of"),
        ("y ~ x | d1", {"instruments": ["w1", "v2"]}, "no column 'v2'"),
        (formula(), {"relevant": {0: ["w1"]}}, "lacks 5 units"),
        (formula(), {"relevant": dict.fromkeys(range(6), "w11")}, "did you mean 'w1'"),
        (formula(), {"relevant": "all", "penalty": 1}, "nothing is selected"),
        (formula(), {"refit": False, "cross_fit": True}, "refits by least squares"),
        (formula(), {"bandwidth": -1}, "above zero"),
        (formula(), {"method": "spline"}, "choose from"),
    ],
)
def test_bad_input(text, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.ControlFunction(text, pc.Panel(ragged()[0], "unit", "time"), **options).fit()


def test_a_pooled_stage_that_misses_instruments_warns():
    with pytest.warns(pc.PanelcraftWarning, match="pooling misses"):
        pc.ControlFunction(formula(1, 20), simulate(8)[0], relevant=simulate(8)[1], first_stage="pooled").fit()


def test_a_pooled_stage_whose_slopes_cancel_is_refused():
    frame = simulate(candidates=1, relevant=1, common=True)[0].frame
    with pytest.raises(pc.IdentificationError, match="differ so much"):
        model(frame.assign(w1=frame.w1 * (-1) ** frame.unit), first_stage="pooled").fit()


def test_a_trend_needs_the_series_method():
    panel = simulate(candidates=8)[0]
    text, trending = (
        formula().replace("x", "x + time"),
        pc.Panel(panel.frame.eval("y = y + 0.05 * time"), "unit", "time"),
    )
    with pytest.raises(pc.IdentificationError, match="'time'; use method='series'"):
        pc.ControlFunction(text, trending).fit()
    close(pc.ControlFunction(text, trending, method="series").fit().params["time"], 0.05, rtol=0.1)


def test_one_unit_with_many_instruments_is_fitted():
    assert (
        pc.ControlFunction(formula(1, 20), simulate(1, relevant=6, seed=3)[0])
        .fit("block_bootstrap", reps=9, seed=0)
        .nobs
        == 100
    )


def test_a_short_unit_fails_no_block_draw():
    panel, relevant = simulate(4, 200, candidates=8)
    assert (
        model(panel.frame.query("unit > 0 or time < 16"), relevant=relevant)
        .fit()
        .bootstrap(40, seed=0, scheme="moving_blocks")
        .failed
        == 0
    )


def test_instruments_are_named_as_in_a_formula():
    panel, relevant = pc.datasets.simulate_control_function(10, 60, candidates=4)
    listed = pc.ControlFunction("y ~ x | d1 ~ w1 + w2 + w3 + w4 + lag(w1)", panel, relevant=relevant).fit()
    sums = {unit: " + ".join(names) for unit, names in relevant.items()}
    written = pc.ControlFunction("y ~ x | d1", panel, instruments="w1 + ... + w4 + lag(w1)", relevant=sums).fit()
    assert written.nobs == 590
    close(written.params, listed.params)


def test_a_warning_does_not_advise_the_option_in_use():
    panel, relevant = pc.datasets.simulate_control_function(periods=40)
    for correction in (True, "moments"):
        with pytest.warns(pc.PanelcraftWarning) as caught:
            pc.ControlFunction(
                "y ~ x | d1 ~ w1 + ... + w20", panel, relevant=relevant, bias_correction=correction
            ).fit()
        assert ("'moments' helps" in str(caught[0].message)) == (correction is True)
