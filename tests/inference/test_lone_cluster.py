import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from panelcraft.numerics import transform

ONE = r"estimate of '(y:)?d' rests on one cluster of id \(3\)"


def policy(units=30, periods=8, treated=(3,), seed=0):
    rng = np.random.default_rng(seed)
    unit, period = np.divmod(np.arange(units * periods), periods)
    frame = pd.DataFrame({"id": unit, "t": period, "region": unit // 5, "w": rng.uniform(0.5, 2, len(unit))})
    frame[["x", "z", "u", "v"]] = rng.normal(size=(len(unit), 4))
    frame["d"] = 1.0 * (np.isin(unit, treated) & (period >= periods // 2))
    return frame.assign(y=frame.x + frame.u + rng.normal(size=units)[unit], e=frame.z + frame.v)


def panel(frame):
    return pc.Panel(frame, "id", "t")


MODELS = {
    "pooled": lambda f: pc.PooledOLS("y ~ d + x", f),
    "written out": lambda f: pc.PooledOLS("y ~ d + x + C(id) + C(t)", f),
    "one way": lambda f: pc.FixedEffects("y ~ d + x | id", f),
    "two ways": lambda f: pc.FixedEffects("y ~ d + x | id + t", f, weights="w"),
    "unbalanced": lambda f: pc.FixedEffects("y ~ d + x | id + t", f.sample(frac=0.8, random_state=1)),
    "regional periods": lambda f: pc.FixedEffects("y ~ d + x | id + region^t", f),
    "trends": lambda f: pc.FixedEffects("y ~ d + x | id[t] + t", f),
    "random": lambda f: pc.RandomEffects("y ~ d + x", panel(f)),
    "differences": lambda f: pc.FirstDifference("y ~ d + x", panel(f)),
    "2sls": lambda f: pc.TwoSLS("y ~ d | id + t | e ~ z", f),
    "system": lambda f: pc.System({"y": "y ~ d + x", "e": "e ~ z"}, f, method="sur"),
}


@pytest.mark.parametrize("units", [5, 30])
@pytest.mark.parametrize("model", MODELS)
def test_one_treated_cluster_is_warned_of(model, units):
    with pytest.warns(pc.PanelcraftWarning, match=ONE):
        fit = MODELS[model](policy(units)).fit(cluster="id")
    assert "rests on one cluster" in " ".join(str(fit).split())


@pytest.mark.parametrize("model", MODELS)
def test_several_treated_clusters_are_not(model):
    assert "rests on" not in str(MODELS[model](policy(treated=(3, 11, 24))).fit(cluster="id"))


@pytest.mark.filterwarnings("ignore:The weight matrix is singular")
@pytest.mark.parametrize("options", [{}, {"system": True}, {"time_effects": True}])
def test_dynamic_gmm_clusters_by_unit_and_warns_likewise(options):
    def fit(**design):
        data = panel(policy(**design))
        return pc.DynamicGMM("y ~ lag(y) + d + x", data, gmm={"y": (2, 3)}, collapse=True, **options).fit()

    with pytest.warns(pc.PanelcraftWarning, match=ONE):
        assert "rests on one cluster" in " ".join(str(fit()).split())
    assert "rests on" not in str(fit(treated=(3, 11, 24)))


def test_one_untreated_cluster_is_as_bad():
    frame = policy(treated=[unit for unit in range(30) if unit != 3])
    with pytest.warns(pc.PanelcraftWarning, match=ONE):
        pc.FixedEffects("y ~ d + x | id + t", frame).fit(cluster="id")


def test_the_caution_follows_the_covariance():
    fit = pc.FixedEffects("y ~ d | id + t", policy()).fit("hc1")
    with pytest.warns(pc.PanelcraftWarning, match=ONE):
        clustered = fit.with_cov(cluster=["id", "t"])
    assert "rests on" in str(clustered)
    assert "rests on" not in str(clustered.with_cov("hc1"))


def test_an_event_study_with_more_periods_than_clusters():
    frame = policy(6, 12).assign(treated=lambda f: 1.0 * (f.id == 3))
    frame["event"] = (frame.t * frame.treated).astype(int)
    with pytest.warns(pc.PanelcraftWarning, match="and 6 more rests on one cluster"):
        pc.FixedEffects("y ~ C(event) | id + t", frame).fit(cluster="id")


def test_dummies_for_units_inside_the_clusters_are_left_alone():
    frame = policy().assign(firm=lambda f: f.id)
    frame = frame[(frame.id % 2 == 0) | (frame.t < 2)]
    assert "rests on" not in str(pc.PooledOLS("y ~ x + C(firm)", frame).fit(cluster="id"))


@pytest.mark.parametrize("borrowed", [False, True])
def test_a_sample_of_many_rows_does_not_hide_it(monkeypatch, borrowed):
    monkeypatch.setattr(transform, "_SMALLEST_BORROWED", 0 if borrowed else 2**40)
    for units, periods in [(10_000, 4), (8, 4000)]:
        with pytest.warns(pc.PanelcraftWarning, match=ONE):
            pc.FixedEffects("y ~ x + d | id + t", policy(units, periods), weights="w").fit(cluster="id")


@pytest.mark.filterwarnings("ignore:The estimate of 'e' rests on one cluster")
@pytest.mark.parametrize(("clusters", "periods", "judges"), [(6, 40, 2), (300, 20, 10), (10_100, 3, 100)])
def test_an_instrument_in_one_cluster_is_refused_at_every_size(clusters, periods, judges):
    frame = policy(clusters, periods)
    frame["judge"] = np.random.default_rng(0).integers(1, judges, len(frame))
    frame.loc[:39, ["id", "judge"]] = 0
    fit = pc.TwoSLS("y ~ 1 | e ~ C(judge)", frame).fit(cluster="id")
    with pytest.raises(pc.InputError, match="rests on one level of 'id'"):
        fit.anderson_rubin(0.0)
