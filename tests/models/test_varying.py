from functools import cache

import numpy as np
import pytest

import panelcraft as pc
from support import close, dense_fit, dummies, panel_of, simulate

FORMULA = "y ~ x1 + x2"


def varying_frame():
    frame = simulate(units=25, periods=14, keep=0.9)
    rng = np.random.default_rng(1)
    for x in (1, frame.x1, frame.x2):
        frame["y"] += x * 2 * (rng.standard_normal(25)[frame.unit] + rng.standard_normal(14)[frame.year - 2000])
    return frame


@pytest.fixture
def frame():
    return varying_frame()


def design(frame):
    return np.column_stack([np.ones(len(frame)), frame.x1, frame.x2])


def spread_over(frame, name):
    return (dummies(frame, name)[:, :, None] * design(frame)[:, None, :]).reshape(len(frame), -1)


@pytest.mark.parametrize("weights", [None, "w"])
def test_separate_regressions(frame, panel, weights):
    fits = [dense_fit(part.y, design(part), weights=part.get(weights)) for _, part in frame.groupby("unit")]
    fit = pc.VaryingCoefficients(FORMULA, panel, method="separate", weights=weights).fit()
    close(fit.unit_params, [own.params for own in fits])
    close(fit.unit_std_errors, [np.sqrt(np.diag(own.cov)) for own in fits])
    close(fit.cov, sum(own.cov for own in fits) / 25**2)
    close(fit.with_cov("hc0").cov, sum(own.scores.T @ own.scores for own in fits) / 25**2)
    close(fit.rss, sum(own.rss for own in fits))
    close(fit.predict(frame), fit.fitted)


def test_mean_group_errors_are_those_clustered_by_entity(panel):
    fit = pc.VaryingCoefficients(FORMULA, panel).fit()
    close(fit.cov, fit.unit_params.cov() / 25)
    close(fit.with_cov(cluster="unit").cov, fit.cov)


@pytest.mark.filterwarnings("ignore:The estimated covariance")
def test_swamy_predictions_average_to_the_estimate(panel):
    fit = pc.VaryingCoefficients(FORMULA, panel, method="swamy").fit()
    close(fit.predicted_unit_params.mean(), fit.params)
    assert (fit.predicted_unit_params.std() < fit.unit_params.std()).all()


@cache
def constrained_regression(weights):
    """The fit whose deviations sum to zero, and the maps from it to units' coefficients and periods' deviations."""
    frame = varying_frame()
    contrasts = [np.kron(np.vstack([np.eye(size - 1), -np.ones(size - 1)]), np.eye(3)) for size in (25, 14)]
    x = np.hstack([design(frame), spread_over(frame, "unit") @ contrasts[0], spread_over(frame, "year") @ contrasts[1]])
    dense = dense_fit(frame.y, x, weights=frame.get(weights))
    units = np.hstack([np.tile(np.eye(3), (25, 1)), contrasts[0], np.zeros((75, 39))])
    periods = np.hstack([np.zeros((42, 75)), contrasts[1]])
    return dense, units, periods


@pytest.mark.parametrize("weights", [None, "w"])
def test_two_way_deviations_equal_the_constrained_regression(frame, panel, weights):
    dense, units, periods = constrained_regression(weights)
    fit = pc.VaryingCoefficients(FORMULA, panel, by="twoway", weights=weights).fit()
    assert fit.df_resid == dense.df
    close(fit.params, dense.params[:3])
    close(fit.cov, dense.cov[:3, :3])
    close(fit.with_cov("hc0").cov, (dense.scores.T @ dense.scores)[:3, :3])
    for rows, params, errors in (
        (units, fit.unit_params, fit.unit_std_errors),
        (periods, fit.period_deviations, fit.period_std_errors),
    ):
        close(params.stack(), rows @ dense.params)
        close(errors.stack(), np.sqrt(np.diag(rows @ dense.cov @ rows.T)))
    close(fit.predict(frame), frame.y - dense.resid)


@pytest.mark.parametrize("weights", [None, "w"])
def test_hsiao_is_gls_with_the_dispersion_of_the_two_way_deviations(frame, panel, weights):
    dense, units, periods = constrained_regression(weights)
    hsiao = pc.VaryingCoefficients(FORMULA, panel, method="hsiao", weights=weights).fit()
    variance = np.diag(dense.rss / dense.df / np.asarray(frame.get(weights, np.ones(len(frame)))))
    for key, name, rows, size in (("entity", "unit", units, 25), ("time", "year", periods, 14)):
        centred = np.kron(np.eye(size) - 1 / size, np.eye(3)) @ rows
        values = (centred @ dense.params).reshape(size, 3)
        sampling = np.einsum("iaib->ab", (centred @ dense.cov @ centred.T).reshape(size, 3, size, 3))
        close(hsiao.dispersion[key], (values.T @ values - sampling) / (size - 1))
        variance += spread_over(frame, name) @ np.kron(np.eye(size), hsiao.dispersion[key]) @ spread_over(frame, name).T
    inverse, x = np.linalg.inv(variance), design(frame)
    close(hsiao.cov, np.linalg.inv(x.T @ inverse @ x), rtol=1e-8)
    close(hsiao.params, hsiao.cov.to_numpy() @ x.T @ inverse @ frame.y, rtol=1e-8)
    deviations = (spread_over(frame, "unit").T @ inverse @ (frame.y - x @ hsiao.params)).reshape(25, 3)
    close(
        hsiao.predicted_unit_params,
        hsiao.params.to_numpy() + deviations @ hsiao.dispersion["entity"].to_numpy(),
        rtol=1e-8,
    )


def test_units_that_cannot_have_a_regression_are_named(frame):
    frame = frame[(frame.unit != 3) | (frame.groupby("unit").cumcount() < 3)]
    frame = frame.assign(x2=frame.x2.mask(frame.unit == 7, 2.0))
    with pytest.warns(pc.PanelcraftWarning, match="left out 2 entities: 3: fewer than the 4 .*; 7: x2 is constant"):
        fit = pc.VaryingCoefficients(FORMULA, panel_of(frame)).fit()
    assert list(fit.dropped.entities) == [3, 7]
    assert "Entities dropped" in fit.summary()
    close(fit.params, pc.VaryingCoefficients(FORMULA, panel_of(frame.query("unit not in (3, 7)"))).fit().params)


def test_a_time_invariant_regressor_is_named(frame, panel):
    with pytest.warns(pc.PanelcraftWarning, match="'fixed': constant or collinear within every entity"):
        fit = pc.VaryingCoefficients("y ~ fixed + x1", panel).fit()
    close(fit.predict(frame), fit.fitted)
    with pytest.warns(pc.PanelcraftWarning, match="does not determine"):
        assert fit.predict(frame.assign(fixed=9.0)).isna().all()


def test_refusals(frame, panel):
    with pytest.raises(pc.IdentificationError, match="same for all entities"):
        pc.VaryingCoefficients("y ~ x1 + year", panel, by="twoway").fit()
    with pytest.raises(pc.InputError, match="at least 2 entities"):
        pc.VaryingCoefficients(FORMULA, panel_of(frame[frame.year < 2003])).fit()
    with pytest.raises(pc.InputError, match="only its own covariance"):
        pc.VaryingCoefficients(FORMULA, panel, method="hsiao").fit("hc1")


@pytest.mark.parametrize(("by", "cluster"), [("entity", "region"), ("entity", ["unit", "year"]), ("twoway", "year")])
def test_fixed_deviations_refuse_clusters_in_which_their_scores_cancel(panel, by, cluster):
    with pytest.raises(pc.InputError, match="scores sum to zero"):
        pc.VaryingCoefficients(FORMULA, panel, by=by, method="separate").fit(cluster=cluster)


@pytest.mark.filterwarnings("ignore:The estimated covariance")
def test_swamy_refuses_to_lose_its_digits(frame):
    with pytest.raises(pc.InputError, match="centre"):
        pc.VaryingCoefficients("y ~ I(z + 1e7)", panel_of(frame), method="swamy").fit()
