from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats

import panelcraft as pc
from support import annihilate, close, dense_fit, dummies, panel_of, same_fit, simulate, span

FORMULA = "y ~ x1 + x2 + fixed"
DESIGNS = [("entity", 0.6, None), ("entity", 0.8, "w"), ("time", 0.8, None), ("twoway", 1, None)]


def design(frame):
    return np.column_stack([np.ones(len(frame)), frame[["x1", "x2", "fixed"]]])


def omega(frame, variances, weights=None):
    matrix = np.diag(variances["idiosyncratic"] / np.asarray(frame.get(weights, np.ones(len(frame)))))
    for key, name in (("entity", "unit"), ("time", "year")):
        matrix += variances.get(key, 0) * dummies(frame, name) @ dummies(frame, name).T
    return matrix


@cache
def fitted_with_precision(effects, keep, weights, method):
    """The rows, their fit, and the inverse of the errors' covariance at the fitted components."""
    frame = simulate(keep=keep)
    frame["y"] += 3 * np.sin(frame.year) + 3 * np.sin(frame.unit)
    fit = pc.RandomEffects(FORMULA, panel_of(frame), effects=effects, method=method, weights=weights).fit()
    return frame, fit, np.linalg.inv(omega(frame, fit.variance_components, weights))


@pytest.mark.parametrize("method", ["swar", "ml"])
@pytest.mark.parametrize(("effects", "keep", "weights"), DESIGNS)
def test_equals_dense_gls(effects, keep, weights, method):
    frame, fit, inverse = fitted_with_precision(effects, keep, weights, method)
    x = design(frame)
    bread = np.linalg.inv(x.T @ inverse @ x)
    close(fit.params, bread @ x.T @ inverse @ frame.y)
    resid = frame.y - x @ fit.params
    close(fit.resid, resid)
    close(fit.predict(frame), fit.fitted)
    close(fit.cov, bread * (resid @ inverse @ resid) / (len(frame) - 4))


@pytest.mark.parametrize("method", ["swar", "ml"])
@pytest.mark.parametrize(("effects", "keep", "weights"), DESIGNS)
def test_rho_is_the_effects_share_of_the_variance(effects, keep, weights, method):
    _, fit, _ = fitted_with_precision(effects, keep, weights, method)
    variances = fit.variance_components
    close(fit.rho, 1 - variances["idiosyncratic"] / variances.sum())


@pytest.mark.parametrize("method", ["swar", "ml"])
@pytest.mark.parametrize(("effects", "keep", "weights"), DESIGNS)
def test_effects_are_the_best_linear_predictions(effects, keep, weights, method):
    frame, fit, inverse = fitted_with_precision(effects, keep, weights, method)
    variances, resid = fit.variance_components, frame.y - design(frame) @ fit.params
    for name, predicted in fit.effects.items():
        close(predicted, variances["entity" if name == "unit" else "time"] * dummies(frame, name).T @ inverse @ resid)


@pytest.mark.parametrize(("effects", "keep", "weights"), DESIGNS)
def test_ml_components_maximise_the_normal_likelihood(effects, keep, weights):
    frame, fit, _ = fitted_with_precision(effects, keep, weights, "ml")
    variances, resid = fit.variance_components, frame.y - design(frame) @ fit.params

    def loglik(logs):
        return stats.multivariate_normal.logpdf(
            resid, cov=omega(frame, dict(zip(variances.index, np.exp(logs), strict=True)), weights)
        )

    close(fit.loglik, loglik(np.log(variances)))
    close(optimize.approx_fprime(np.log(variances), loglik, 1e-7), np.zeros(len(variances)), atol=1e-4)


def test_weighted_swamy_arora_is_the_unbiased_quadratic_form(frame, panel):
    root = np.sqrt(frame.w.to_numpy())[:, None]
    d, x, y = dummies(frame, "unit") * root, design(frame) * root, frame.y.to_numpy() * root[:, 0]
    means = span(d) @ span(d).T
    between = annihilate(means @ x, means)
    within = dense_fit(frame.y, frame[["x1", "x2"]], [dummies(frame, "unit")], frame.w)
    idiosyncratic = within.rss / within.df
    entity = (y @ between @ y - np.trace(between) * idiosyncratic) / np.trace(d.T @ between @ d)
    fit = pc.RandomEffects(FORMULA, panel, weights="w").fit()
    close(fit.variance_components, [entity, idiosyncratic])
    close(fit.theta, 1 - np.sqrt(idiosyncratic / (idiosyncratic + frame.groupby("unit").w.sum() * entity)))


@pytest.mark.parametrize("method", ["swar", "amemiya", "walhus", "ml"])
def test_a_negative_component_is_zero_and_named(method):
    frame = simulate(keep=1)
    frame["y"] -= frame.groupby("unit").y.transform("mean")
    frame["x1"] -= frame.groupby("unit").x1.transform("mean")
    with pytest.warns(pc.PanelcraftWarning, match="entity variance component.* zero"):
        fit = pc.RandomEffects("y ~ x1", panel_of(frame), method=method).fit()
    same_fit(fit, pc.PooledOLS("y ~ x1", frame).fit())
    assert "zero" in fit.summary()


@pytest.mark.parametrize("options", [{"method": "amemiya"}, {"method": "walhus"}, {"effects": "twoway"}])
def test_methods_for_balanced_panels_say_so(panel, options):
    with pytest.raises(pc.InputError, match="balanced panel"):
        pc.RandomEffects("y ~ x1", panel, **options).fit()


def test_nerlove_names_what_the_within_fit_cannot_see(panel):
    with pytest.warns(pc.PanelcraftWarning, match="cannot estimate 'fixed'"):
        pc.RandomEffects(FORMULA, panel, method="nerlove").fit()


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("keep", [0.7, 1])
def test_mundlak_slopes_are_the_within_slopes(keep, weights):
    frame = simulate(keep=keep)
    frame.iloc[0, frame.columns.get_loc("y")] = np.nan if keep < 1 else 1
    fit = pc.CorrelatedRandomEffects(FORMULA + " + C(year)", panel_of(frame), weights=weights).fit(cluster="unit")
    within = pc.FixedEffects("y ~ x1 + x2 + C(year)", panel_of(frame), weights=weights).fit()
    close(fit.params[within.params.index], within.params)
    means = fit.params.filter(like="mean(").index.tolist()
    assert len(means) == (2 if keep == 1 and weights is None else 9)
    close(fit.mundlak_test().stat, fit.wald(means).stat)
    close(fit.without_data().predict(frame.dropna()), fit.fitted)


@cache
def hausman_taylor():
    frame = simulate()
    return frame, pc.HausmanTaylor(FORMULA + " + z", panel_of(frame), correlated=["x1", "fixed"]).fit()


def test_hausman_taylor_reports_how_it_splits_the_regressors():
    _, fit = hausman_taylor()
    assert fit.split == {
        "varying_exogenous": ["x2", "z"],
        "varying_correlated": ["x1"],
        "invariant_exogenous": ["Intercept"],
        "invariant_correlated": ["fixed"],
    }
    assert "Invariant, correlated" in fit.summary()


def test_hausman_taylor_equals_dense_2sls_when_unbalanced():
    frame, fit = hausman_taylor()

    def two_stage(y, x, z):
        projected = x - annihilate(z, x)
        params = np.linalg.lstsq(projected, y, rcond=None)[0]
        return params, y - x @ params, projected

    d, x, y, rows = dummies(frame, "unit"), np.column_stack([design(frame), frame.z]), frame.y.to_numpy(), len(frame)
    means = span(d) @ span(d).T
    within = dense_fit(y, x[:, [1, 2, 4]], [d])
    idiosyncratic = within.rss / (rows - 30)
    resid = two_stage(means @ (y - x[:, [1, 2, 4]] @ within.params), x[:, [0, 3]], x[:, [0, 2, 4]])[1]
    entity = (resid @ resid - 30 * idiosyncratic) / rows
    gls = np.eye(rows) - (1 - np.sqrt(idiosyncratic / (idiosyncratic + d @ d.sum(axis=0) * entity)))[:, None] * means
    params, resid, projected = two_stage(gls @ y, gls @ x, np.hstack([x - means @ x, means @ x[:, [0, 2, 4]]]))
    bread = np.linalg.inv(projected.T @ projected)
    close(fit.params, params)
    close(fit.cov, resid @ resid / (rows - 5) * bread)
    scores = d.T @ (projected * resid[:, None]) @ bread
    close(fit.with_cov(cluster="unit").cov, 30 / 29 * (rows - 1) / (rows - 5) * scores.T @ scores)
    close(fit.predict(frame), x @ params)


def test_hausman_taylor_refusals(panel):
    with pytest.raises(pc.IdentificationError, match=r"order condition.*\('fixed'\).*add 1 such"):
        pc.HausmanTaylor(FORMULA, panel, correlated="x1 + x2 + fixed").fit()
    with pytest.raises(pc.InputError, match="did you mean 'fixed'"):
        pc.HausmanTaylor(FORMULA, panel, correlated="fixd").fit()
    with pytest.raises(pc.InputError, match="balanced panel"):
        pc.HausmanTaylor(FORMULA, panel, correlated="fixed", method="am").fit()
