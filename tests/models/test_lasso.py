import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import control_oracle as oracle
import panelcraft as pc
from panelcraft.models.lasso import rule
from support import annihilate, close, dummies, panel_of


def sparse(rows=120, size=15, seed=0, correlation=0.5):
    rng = np.random.default_rng(seed)
    x = np.sqrt(1 - correlation) * rng.standard_normal((rows, size)) + np.sqrt(correlation) * rng.standard_normal(
        (rows, 1)
    )
    frame = pd.DataFrame(x * rng.uniform(0.1, 10, size) + 3, columns=[f"x{j + 1}" for j in range(size)])
    extra = {"y": x[:, :3] @ [2, -1.5, 1] + rng.standard_normal(rows), "w": rng.integers(1, 4, rows)}
    return frame.assign(**extra, unit=np.arange(rows) // 10, year=np.arange(rows) % 10), f"y ~ x1 + ... + x{size}"


def assert_optimal(x, residuals, params, thresholds, weights=1.0):
    weights = np.broadcast_to(weights, len(x))
    gradient = np.asarray(x).T @ (weights * np.asarray(residuals)) / weights.sum()
    params, slack = np.asarray(params), 1e-9 * np.std(np.asarray(x), axis=0) + 1e-12
    assert (np.abs(gradient) <= thresholds + slack).all()
    assert (np.abs(gradient - np.sign(params) * thresholds) <= slack)[params != 0].all()


@pytest.mark.parametrize("seed", range(25))
def test_paths_meet_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    rows, size = rng.integers(5, 300), rng.integers(4, 400)
    frame, _ = sparse(rows, size, seed, rng.choice([0, 0.9, 0.999]))
    x, y = frame.filter(regex="^x").to_numpy().copy(), frame.y.to_numpy()
    if seed % 3 == 0:  # ties and exact dependence
        x[:, 3], x[:, -1] = x[:, 0], x[:, 1] + x[:, 2]
    if seed % 4 == 0:
        x = (x > 3).astype(float)
    weights, factors = rng.uniform(0, 2, rows), rng.uniform(0.5, 2, size) * (np.arange(size) != 2)
    path = pc.lasso_path(x, y, n_penalties=30, ratio=1e-5, weights=weights, penalty_weights=factors)
    spreads = np.sqrt(np.cov(x.T, aweights=weights, ddof=0).diagonal())
    for penalty, params in zip(path.penalties, path.params.to_numpy(), strict=True):
        residuals = y - params[0] - x @ params[1:]
        assert abs(weights @ residuals) < 1e-7
        assert_optimal(x, residuals, params[1:], penalty * factors * spreads, weights)
    assert path.duality_gaps.max() <= 1e-10
    assert (
        np.count_nonzero(path.params.iloc[0, 1:] * factors) == 0 < np.count_nonzero(path.params.iloc[1, 1:] * factors)
    )


@pytest.mark.parametrize("size", [15, 200])
@pytest.mark.parametrize("penalty", [0.3, 1e-4, "ebic", "bic", "cv", "plugin"])
@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
def test_fits_with_effects_meet_the_optimality_conditions(size, penalty):
    frame, formula = sparse(size=size)
    fit = pc.Lasso(
        f"{formula} | unit + year", frame, penalty=penalty, unpenalized="x5", penalty_weights={"x6": 3}
    ).fit()
    effects = np.hstack([dummies(frame, "unit"), dummies(frame, "year")])
    x, y = annihilate(effects, frame.filter(regex="^x").to_numpy()), annihilate(effects, frame.y.to_numpy())
    close(fit.resid, y - x @ fit.params, rtol=1e-7, atol=1e-9)
    assert_optimal(
        x, fit.resid, fit.params, fit.penalty * fit.scales.reindex(fit.params.index, fill_value=0).to_numpy()
    )
    if penalty != "plugin":
        close(fit.scales[["x1", "x6"]], x[:, [0, 5]].std(axis=0) * [1, 3])
    assert "x1" in fit.selected


def test_limits_of_the_penalty():
    frame, formula = sparse()
    close(pc.Lasso(formula, frame, penalty=0).fit().params, pc.PooledOLS(formula, frame).fit().params, rtol=1e-8)
    close(pc.Lasso(formula, frame, l1_bound=1e6).fit().params, pc.PooledOLS(formula, frame).fit().params, rtol=1e-6)
    for options in ({"penalty": 100}, {"l1_bound": 0}):
        close(pc.Lasso(formula, frame, **options).fit().params, [frame.y.mean(), *[0] * 15])
    wide, formula = sparse(20, 60)
    assert pc.Lasso(formula, wide, penalty=0).fit().rss < 1e-12


@pytest.mark.parametrize("options", [{}, {"standardize": False}])
@pytest.mark.parametrize("suffix", ["", " - 1"])
def test_a_bound_gives_the_fit_with_that_norm(options, suffix):
    frame, formula = sparse()
    fit = pc.Lasso(formula + suffix, frame, penalty=0.1, **options).fit()
    close(fit.scales, 1 if options else frame.filter(regex="^x").std(ddof=0))
    bounded = pc.Lasso(formula + suffix, frame, l1_bound=(fit.params.abs() * fit.scales).sum(), **options).fit()
    close(bounded.params, fit.params, rtol=1e-8)
    close(bounded.penalty, 0.1, rtol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_ebic_scores_every_support_of_the_exact_path(seed):
    frame, formula = sparse(60, 12 + 12 * seed, seed)
    chosen, slopes = oracle.ebic_choice(np.ones((60, 1)), frame.filter(regex="^x").to_numpy(), frame.y.to_numpy())
    fit = pc.Lasso(formula, frame, refit=True).fit()
    assert fit.selected == [f"x{j + 1}" for j in chosen]
    close(fit.params[fit.selected], slopes, rtol=1e-8)


def test_cross_validation_leaves_out_blocks_of_periods():
    frame, formula = sparse()
    fit = pc.Lasso(formula, panel_of(frame.sample(frac=1, random_state=0)), penalty="cv", weights="w").fit()
    grid, errors = fit.criterion["penalty"], 0
    for fold in range(5):
        held = frame[frame.year // 2 == fold]
        params = pc.Lasso(formula, frame.drop(held.index), weights="w").path(penalties=grid).params.to_numpy()
        errors += (held.y.to_numpy() - params @ oracle.with_constant(held.filter(regex="^x")).T) ** 2 @ held.w
    close(fit.criterion["score"], errors / frame.w.sum(), rtol=1e-8)
    assert fit.penalty == grid[errors.argmin()]
    labelled = pc.Lasso(formula, frame.assign(block=frame.year // 2), penalty="cv", folds="block", weights="w").fit()
    close(labelled.params, fit.params)


def test_the_plugin_rule_is_a_fixed_point():
    frame, formula = sparse(400, correlation=0)
    fit, x = pc.Lasso(formula, frame, penalty="plugin").fit(), frame.filter(regex="^x")
    close(fit.penalty, 1.1 * stats.norm.isf(0.1 / np.log(400) / 30) / 20, rtol=1e-12)
    close(fit.scales, (x - x.mean()).mul(fit.post_lasso().resid, axis=0).pow(2).mean() ** 0.5)
    assert fit.selected == ["x1", "x2", "x3"]


@pytest.mark.parametrize("penalty", [0.05, "ebic", "plugin"])
def test_frequencies_equal_repeated_rows(penalty):
    frame, formula = sparse()
    repeated = pc.Lasso(formula, frame.loc[frame.index.repeat(frame.w)], penalty=penalty).fit()
    close(pc.Lasso(formula, frame, penalty=penalty, frequency="w").fit().params, repeated.params, rtol=1e-7)


def test_scale_changes_nothing():
    frame, formula = sparse()
    base, scaled = (
        pc.Lasso(formula, data).fit() for data in (frame, frame.assign(x1=frame.x1 * 1e8, x2=frame.x2 * 1e-8))
    )
    close(scaled.params[["x1", "x2"]] * [1e8, 1e-8], base.params[["x1", "x2"]], rtol=1e-7)


@pytest.mark.parametrize("penalty", [0.1, "ebic", "cv", "plugin"])
def test_many_fits_equal_single_ones(penalty):
    frame, formula = sparse(160)
    frame = frame.assign(unit=np.arange(160) // 40, year=np.arange(160) % 40, other=frame.x7 + frame.y.to_numpy()[::-1])
    frame.loc[40:79, "x1":"x15"] = frame.loc[:39, "x1":"x15"].to_numpy()  # two units share their regressors
    fits = pc.Lasso(formula, panel_of(frame), penalty=penalty).fit_many(["other"], by="unit")
    for (unit, outcome), params in fits.params.iterrows():
        single = pc.Lasso(outcome + formula[1:], panel_of(frame[frame.unit == unit]), penalty=penalty).fit()
        close(params, single.params, rtol=1e-7, atol=1e-10)
        close(fits.penalties[unit, outcome], single.penalty, rtol=1e-7)
        assert list(fits.selected.columns[fits.selected.loc[unit, outcome]]) == single.selected
    assert len(fits.params) == 8


@cache
def fit_with_effects():
    frame, formula = sparse()
    with pytest.warns(pc.PanelcraftWarning, match="'size': absorbed"):
        fit = pc.Lasso(f"{formula} + size + C(w) | unit", frame.assign(size=frame.unit**2), unpenalized="C(w)").fit()
    return frame, fit


def test_post_lasso_equals_fixed_effects_on_the_selected_terms():
    frame, fit = fit_with_effects()
    refitted = pc.FixedEffects(f"y ~ {' + '.join(fit.selected)} + C(w) | unit", frame).fit(cluster="unit")
    close(fit.post_lasso(cluster="unit").tidy(), refitted.tidy(), rtol=1e-8)


def test_a_pickled_fit_predicts_without_its_data():
    frame, fit = fit_with_effects()
    close(pickle.loads(pickle.dumps(fit.without_data())).predict(frame), frame.y - fit.resid)


def test_the_summary_leaves_out_terms_that_were_not_selected():
    _, fit = fit_with_effects()
    assert "x15" not in fit.summary().split("estimate")[1]


def test_inference_is_left_to_post_lasso():
    _, fit = fit_with_effects()
    assert fit.std_errors.isna().all()
    for call in (lambda: fit.wald("x1 = 0"), fit.bootstrap, fit.with_cov):
        with pytest.raises(pc.InputError, match="post_lasso"):
            call()


def test_a_solver_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(rule, "MAX_PASSES", 1)
    frame, formula = sparse(correlation=0.9)
    with pytest.raises(pc.ConvergenceError, match="duality gap"):
        pc.Lasso(formula, frame, penalty=1e-3).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": -1}, "zero or more"),
        ({"penalty": "aic"}, "choose from"),
        ({"penalty": 1, "l1_bound": 1}, "give one of them"),
        ({"unpenalized": "x99"}, "did you mean 'x9'"),
        ({"penalty_weights": {"Intercept": 1}}, "never penalised"),
        ({"folds": 3}, "for penalty='cv'"),
        ({"unpenalized": [f"x{j + 1}" for j in range(15)]}, "no term is penalised"),
    ],
)
def test_bad_input(options, message):
    frame, formula = sparse()
    with pytest.raises(pc.InputError, match=message):
        pc.Lasso(formula, frame, **options).fit()


def test_bad_arrays():
    with pytest.raises(pc.InputError, match=r"x is missing.* in row 1"):
        pc.lasso_path([[1, 2], [np.nan, 1]], [1, 2])
    with pytest.raises(pc.InputError, match="y has 3 rows"):
        pc.lasso_path([[1, 2], [3, 1]], [1, 2, 3])


@pytest.mark.parametrize(
    "text", ["y ~ ... + x3", "y ~ x3 + ... + x1", "y ~ x1 + ... + w3", "y ~ w:x1 + ... + x3", "y ~ x1 + ..."]
)
def test_a_range_needs_two_ends(text):
    with pytest.raises(pc.InputError, match="stands between"):
        pc.Lasso(text, sparse()[0])


def test_a_rule_that_prefers_the_empty_model_leaves_exact_zeros():
    frame, formula = sparse(50, 90)
    for seed in range(30):
        fit = pc.Lasso(formula, frame.assign(y=np.random.default_rng(seed).standard_normal(50))).fit()
        assert len(fit.selected) == fit.criterion["terms"][fit.criterion["score"].idxmin()]


def test_cross_validation_keeps_small_levels_whole():
    frame, formula = sparse(400, 50)
    frame = frame.assign(
        unit=np.arange(400) // 2, year=np.arange(400) % 2, y=np.random.default_rng(0).standard_normal(400)
    )
    assert len(pc.Lasso(f"{formula} | unit", panel_of(frame), penalty="cv").fit().selected) < 10
    with pytest.warns(pc.PanelcraftWarning, match="folds split levels"):
        pc.Lasso(f"{formula} | unit", frame, penalty="cv", folds="year").fit()


def test_terms_are_named_as_in_a_formula():
    panel = pc.datasets.panel("grunfeld")
    text = "inv ~ value + log(capital / 2) + capital:value + year"
    exact, *others = (
        pc.Lasso(text, panel, penalty=1e3, unpenalized=names).fit().params
        for names in (["log(capital / 2)", "capital:value"], "log(capital/2) + value:capital")
    )
    assert exact.index[exact != 0].tolist() == ["Intercept", "log(capital / 2)", "capital:value"]
    close(others[0], exact)
    with pytest.raises(pc.InputError, match="'value \\+ size' is not a term"):
        pc.Lasso(text, panel, unpenalized="value + size").fit()
