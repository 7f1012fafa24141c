"""Estimators and covariances written as the architecture page says."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from panelcraft.inference.covariances.base import CovarianceMethod
from panelcraft.inference.estimate import Covariance
from support import close, dummies, panel_of, simulate


@cache
def manual():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
    scope = {"__name__": __name__}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, scope)
    return SimpleNamespace(**scope)


@dataclass(frozen=True)
class White(CovarianceMethod):
    """HC0, as a plain matrix of the coefficients."""

    kind = "white"

    def sandwich(self, estimate, frame, names):
        columns, loadings = estimate.influence()
        scores = columns.times(loadings, estimate.rows.weighted(estimate.residuals)) @ frame
        return Covariance.of(scores.T @ scores, estimate.df_resid, "White")


def counts(seed=0):
    rng = np.random.default_rng(seed)
    unit, year = np.divmod(np.arange(400), 8)
    x = rng.standard_normal(400)
    return pd.DataFrame({"unit": unit, "year": year, "x": x, "events": rng.poisson(np.exp(1 + 0.3 * x))})


def test_a_subclass_does_not_inherit_the_shortcuts():
    frame = simulate()
    fit = manual().Winsorized("y ~ x1 | unit", frame).fit(cluster="unit")
    drawn = fit.bootstrap(19, seed=1)
    units = drawn.resample(0)
    resample = pd.concat([frame[frame.unit == unit].assign(unit=j) for j, unit in enumerate(units)])
    close(drawn.draws.iloc[0], manual().Winsorized("y ~ x1 | unit", resample).fit().params)
    with pytest.raises(pc.InputError, match="wild draws would not repeat"):
        fit.wild_bootstrap("x1 = 0")


def test_few_clusters_are_sent_to_a_call_that_the_fit_has():
    fit = manual().PooledPoisson("events ~ x", counts().head(80)).fit(cluster="unit")
    assert "bootstrap(scheme='jackknife')" in " ".join(str(fit).split())
    assert len(fit.bootstrap(scheme="jackknife").draws) == 10


def test_one_treated_cluster_is_seen_in_any_estimate():
    frame = counts().assign(treated=lambda own: 1.0 * (own.unit == 0))
    with pytest.warns(pc.PanelcraftWarning, match=r"estimate of 'treated' rests on one cluster of unit \(0\)"):
        manual().PooledPoisson("events ~ x + treated", frame).fit(cluster="unit")
    fit = manual().PooledPoisson("events ~ x + treated", frame.assign(treated=frame.unit % 2)).fit(cluster="unit")
    assert "rests on" not in str(fit)


def test_a_singular_draw_is_counted_as_failed():
    frame = counts()
    fit = manual().PooledPoisson("events ~ x + rare", frame.assign(rare=1.0 * (frame.unit < 2))).fit()
    with pytest.warns(pc.PanelcraftWarning, match="draws failed"):
        drawn = fit.bootstrap(40, seed=1, cluster="unit")
    assert drawn.draws.rare.isna().tolist() == [min(drawn.resample(r)) > 1 for r in range(40)]


def test_a_covariance_reads_its_columns_on_the_rows_that_have_them():
    frame = simulate(keep=1)
    frame["place"] = frame.z.where(np.arange(len(frame)) % 11 > 0)
    fit = pc.FixedEffects("y ~ x1 + x2 | unit", frame).fit(manual().Nearby("place", 0.5))
    kept = frame.dropna()
    x = np.hstack([kept[["x1", "x2"]], dummies(kept, "unit")])
    weights = np.linalg.pinv(x)
    scores = weights[:2] * (kept.y - x @ weights @ kept.y).to_numpy()
    distances = np.abs(np.subtract.outer(kept.place.to_numpy(), kept.place.to_numpy()))
    close(fit.cov, scores @ np.maximum(1 - distances / 0.5, 0) @ scores.T)


def test_a_covariance_finds_its_columns_after_the_fit():
    frame = simulate().assign(holes=lambda own: own.z.where(own.z > 0))
    model, nearby = pc.FixedEffects("y ~ x1 | unit", frame), manual().Nearby
    close(model.fit().with_cov(nearby("z", 1)).cov, model.fit(nearby("z", 1)).cov)
    with pytest.raises(pc.InputError, match="'holes' is missing in some rows"):
        model.fit().with_cov(nearby("holes", 1))


def test_entity_means_take_columns_that_are_constant_within_entities():
    model = pc.Between("y ~ x1", panel_of(simulate()))
    close(model.fit(manual().Nearby("fixed", 1e-9)).cov, model.fit("hc0").cov)
    with pytest.raises(pc.InputError, match="'z' varies within"):
        model.fit(manual().Nearby("z", 1))


@pytest.mark.parametrize("test", ["kleibergen_paap", "overidentification", "anderson_rubin"])
def test_instrument_diagnostics_take_a_covariance_in_any_frame(test):
    model = pc.TwoSLS("lcrmrte ~ lprbconv | county | lpolpc ~ ltaxpc + lmix", pc.datasets.panel("crime"))
    close(getattr(model.fit(White()), test)().stat, getattr(model.fit("hc0"), test)().stat)


def test_a_covariance_that_may_sum_an_entity_s_zero_scores_is_refused():
    model = pc.VaryingCoefficients("y ~ x1", panel_of(simulate(keep=1)), method="separate")
    with pytest.raises(pc.InputError, match="its scores sum to zero"):
        model.fit(manual().Nearby("z", 1))


def test_a_sandwich_must_return_a_covariance():
    class Bare(White):
        def sandwich(self, estimate, frame, names):
            return np.eye(len(frame))

    with pytest.raises(pc.InputError, match="must return a Covariance"):
        pc.PooledOLS("y ~ x1", simulate()).fit(Bare())
