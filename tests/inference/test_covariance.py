import numpy as np
import pandas as pd
import pytest
from scipy import stats

import panelcraft as pc
from panelcraft.inference.distributions import critical_value
from support import close, dense_fit, dummies, panel_of, same_fit, simulate

FORMULA = "y ~ x1 + x2 | unit + year"
OPTIONS = [{"cov": kind} for kind in ("iid", "hc0", "hc1", "hc2", "hc3")] + [
    {"cluster": "unit"},
    {"cluster": ["unit", "year"]},
    {"cluster": "region^shop"},
]


def two_way(frame, weights=None):
    return dense_fit(frame.y, frame[["x1", "x2"]], [dummies(frame, "unit"), dummies(frame, "year")], frame.get(weights))


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("kind", ["hc0", "hc1", "hc2", "hc3"])
def test_heteroskedastic(frame, kind, weights):
    dense = two_way(frame, weights)
    factors = {
        "hc0": 1,
        "hc1": len(frame) / dense.df,
        "hc2": 1 / (1 - dense.leverage),
        "hc3": (1 - dense.leverage) ** -2,
    }
    close(
        pc.FixedEffects(FORMULA, frame, weights=weights).fit(kind).cov, (dense.scores.T * factors[kind]) @ dense.scores
    )


@pytest.mark.parametrize(("cluster", "nested"), [("unit", 30), ("region", 30), ("year", 8), ("shop", 1)])
def test_nested_effects_are_not_charged(frame, cluster, nested):
    dense, groups, rows = two_way(frame, "w"), frame[cluster].nunique(), len(frame)
    fit = pc.FixedEffects(FORMULA, frame, weights="w").fit(cluster=cluster)
    close(fit.cov, groups / (groups - 1) * (rows - 1) / (rows - (dense.rank - nested + 1)) * dense.meat(frame[cluster]))
    close(fit.pvalues, 2 * stats.t.sf(np.abs(fit.tstats), groups - 1))
    close(stats.t.sf((fit.conf_int(0.9).upper - fit.params) / fit.std_errors, groups - 1), [0.05, 0.05])


def test_three_way_clusters(frame):
    dense, names, rows = dense_fit(frame.y, frame[["x1"]]), ["unit", "year", "shop"], len(frame)
    subsets = [[name for j, name in enumerate(names) if bits >> j & 1] for bits in range(1, 8)]
    meat = sum(-((-1) ** len(subset)) * dense.meat(frame.groupby(subset).ngroup()) for subset in subsets)
    close(pc.PooledOLS("y ~ x1 - 1", frame).fit(cluster=names).cov, 6 / 5 * (rows - 1) / (rows - 1) * meat)


@pytest.mark.parametrize("kind", ["driscoll_kraay", "newey_west"])
def test_lags_go_by_the_calendar(frame, kind):
    frame = frame[frame.year != 2003]
    dense, year, unit = two_way(frame, "w"), frame.year.to_numpy(), frame.unit.to_numpy()
    kernel = (1 - np.abs(year[:, None] - year) / 3).clip(min=0)
    kernel = kernel * (unit[:, None] == unit) if kind == "newey_west" else kernel
    fit = pc.FixedEffects(FORMULA, panel_of(frame), weights="w").fit(kind, lags=2)
    close(fit.cov, 7 / 6 * (len(frame) - 1) / dense.df * dense.scores.T @ kernel @ dense.scores)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_frequency_weights_equal_repeated_rows(options):
    frame = simulate(seed=2, keep=0.5)
    repeated = frame.loc[frame.index.repeat(frame["count"])]
    weighted = pc.FixedEffects(FORMULA, frame, frequency="count").fit(**options)
    plain = pc.FixedEffects(FORMULA, repeated).fit(**options)
    same_fit(weighted, plain)
    for name in ("rsquared", "rsquared_adj", "rsquared_within", "rsquared_between", "rsquared_overall"):
        close(getattr(weighted, name), getattr(plain, name))


@pytest.mark.parametrize("options", [*OPTIONS, {"cov": "driscoll_kraay"}, {"cov": "newey_west", "lags": 3}], ids=str)
def test_row_order_and_refitting_change_nothing(frame, options):
    ordered = pc.FixedEffects(FORMULA, panel_of(frame.sort_index())).fit(**options)
    same_fit(
        pc.FixedEffects(FORMULA, panel_of(frame)).fit(cluster=["region", "shop"], clip=False).with_cov(**options),
        ordered,
    )


def test_known_uncertainty_is_not_rescaled(frame):
    dense = dense_fit(frame.y, frame[["x1"]], [dummies(frame, "unit")], frame.w**-2)
    fit = pc.FixedEffects("y ~ x1 | unit", frame, uncertainty="w").fit()
    close(fit.cov, dense.bread)
    close(fit.pvalues, 2 * stats.norm.sf(np.abs(fit.tstats)))
    test = fit.chi_squared()
    close([test.stat, test.df, test.pvalue], [dense.rss, dense.df, stats.chi2.sf(dense.rss, dense.df)])
    assert "Chi-squared" in fit.summary()


def test_a_negative_multi_way_variance_is_clipped_unless_asked():
    a, b = np.divmod(np.arange(16), 4)
    frame = pd.DataFrame({"a": a, "b": b, "y": (-1.0) ** (a + b)})  # every row and column sums to zero
    with pytest.warns(pc.PanelcraftWarning, match="1 negative eigenvalue, set to zero"):
        clipped = pc.PooledOLS("y ~ 1", frame).fit(cluster=["a", "b"])
    with pytest.warns(pc.PanelcraftWarning, match="left as"):
        raw = clipped.with_cov(cluster=["a", "b"], clip=False)
    assert clipped.cov.iloc[0, 0] == 0
    close(raw.cov, [[-4 / 3 / 16]])
    assert np.isnan(raw.std_errors.iloc[0])
    assert "No test is available" in raw.summary()


def test_a_variance_that_is_zero_but_for_rounding_gives_no_t_statistic(frame):
    fit = pc.PooledOLS("y ~ C(region)", frame).fit(cluster="region")
    assert fit.tstats.isna().all()
    assert "unavailable" in fit.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": "robust"}, "choose from 'iid'"),
        ({"cov": "hc1", "cluster": "unit"}, "does not use clusters"),
        ({"lags": 2}, "does not use lags"),
        ({"cov": "newey_west", "lags": -1}, "whole number"),
        ({"cov": "newey_west", "lags": 50}, "more than the 7 steps"),
        ({"cluster": "regoin"}, "did you mean 'region'"),
        ({"cluster": "one"}, "has 1 group"),
        ({"cluster": []}, "column name or a list"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.FixedEffects(FORMULA, panel_of(frame.assign(one=1))).fit(**options)


def test_hc3_refuses_a_row_that_a_regressor_fits(frame):
    with pytest.raises(pc.InputError, match="zero in 1 row"):
        pc.PooledOLS("y ~ x1 + spike", frame.assign(spike=np.arange(len(frame)) == 0)).fit("hc3")


def test_a_significance_level_is_not_taken_for_a_coverage(panel):
    fit = pc.FixedEffects("y ~ x1", panel).fit()
    for method in (fit.conf_int, fit.tidy, fit.summary, fit.bootstrap(99, seed=0).conf_int):
        with pytest.raises(pc.InputError, match=r"did you mean 0\.95"):
            method(0.05)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999999])
def test_critical_values_equal_their_closed_forms(level):
    expected = [1 / np.tan(np.pi * (1 - level) / 2), level * np.sqrt(2 / (1 - level) / (1 + level))]
    close(critical_value(level, np.array([1.0, 2.0, np.inf])), [*expected, stats.norm.isf((1 - level) / 2)], rtol=1e-13)
