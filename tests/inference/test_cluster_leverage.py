import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import panelcraft as pc
from panelcraft.inference import cluster_leverage
from panelcraft.numerics import sparse_effects
from support import annihilate, close, dense_fit, dummies, endogenous_frame, panel_of, simulate, span


def powered(matrix, power):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-9
    return vectors[:, kept] * values[kept] ** -power @ vectors[:, kept].T


def dense_parts(frame, effects, cluster, power):
    """With every dummy written out: I - H, the corrected rows of (X'X)^-1 X', and the cluster dummies."""
    frame = frame.sort_values(cluster)
    root = np.sqrt(frame[["w"]].to_numpy())
    d = np.hstack([dummies(frame, name) for name in effects]) * root
    x = annihilate(d, frame[["x1", "x2"]].to_numpy() * root)
    left, members = annihilate(np.hstack([x, d]), np.eye(len(frame))), dummies(frame, cluster)
    correction = linalg.block_diag(*(powered(left[np.ix_(rows, rows)], power) for rows in members.T > 0))
    return left, correction @ x @ np.linalg.inv(x.T @ x), members, left @ (frame.y.to_numpy() * root[:, 0])


@pytest.fixture(params=["dense", "sparse"])
def frame(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(cluster_leverage, "_FEW_CROSSING", 0)
        monkeypatch.setattr(sparse_effects, "_BLOCK", 3)
    frame = simulate()
    return frame.assign(place=frame.region.where((frame.unit > 5) | (frame.year < 2004), 0))  # a few units move


CASES = [
    (["unit"], "unit"),
    (["unit", "year"], "unit"),
    (["unit", "year"], "region"),
    (["unit"], "shop"),
    (["unit", "shop"], "place"),
]


def cr2_fit(frame, effects, cluster):
    return pc.FixedEffects(f"y ~ x1 + x2 | {' + '.join(effects)}", frame, weights="w").fit("cr2", cluster=cluster)


@pytest.mark.parametrize(("effects", "cluster"), CASES)
def test_cr2_and_its_degrees_of_freedom_equal_their_definitions(frame, effects, cluster):
    left, loadings, members, resid = dense_parts(frame, effects, cluster, 0.5)
    scores = members.T @ (loadings * resid[:, None])
    fit = cr2_fit(frame, effects, cluster)
    close(fit.cov, scores.T @ scores)

    p = np.array([left @ (members * own[:, None]) for own in loadings.T])  # contrasts x rows x clusters
    roots = [np.linalg.eigvalsh(own.T @ own) for own in p]
    df = [values.sum() ** 2 / np.sum(values**2) for values in roots]
    close(fit.df_inference, df)
    close(fit.pvalues, 2 * stats.t.sf(np.abs(fit.tstats), df))
    close(fit.wald("x2 = 0").pvalue, fit.pvalues["x2"])

    p = np.einsum("st,tng->sng", powered(np.einsum("sng,tng->st", p, p), 0.5), p)
    products = np.einsum("sng,tnh->stgh", p, p)
    wishart = 6 / (np.einsum("stgh,tsgh->", products, products) + np.einsum("ssgh,ttgh->", products, products))
    joint = fit.wald("x1 = 0, x2 = 0")
    close(
        [joint.stat, joint.df[1]],
        [fit.params @ np.linalg.solve(fit.cov, fit.params) * (wishart - 1) / (2 * wishart), wishart - 1],
    )


@pytest.mark.parametrize(("effects", "cluster"), CASES)
def test_a_cr2_fit_keeps_its_summary_without_its_data(frame, effects, cluster):
    fit = cr2_fit(frame, effects, cluster)
    assert fit.without_data().summary() == fit.summary()


@pytest.mark.parametrize(("effects", "cluster"), CASES)
def test_cr3_is_the_jackknife(frame, effects, cluster):
    def params(rows):
        return dense_fit(rows.y, rows[["x1", "x2"]], [dummies(rows, name) for name in effects], rows.w).params

    moves = np.array([params(frame[frame[cluster] != level]) - params(frame) for level in frame[cluster].unique()])
    fit = pc.FixedEffects(f"y ~ x1 + x2 | {' + '.join(effects)}", frame, weights="w").fit("cr3", cluster=cluster)
    close(fit.cov, (len(moves) - 1) / len(moves) * moves.T @ moves)


@pytest.mark.parametrize("cov", ["cr2", "cr3"])
def test_slopes_dummies_and_frequencies(frame, cov):
    explicit = pc.PooledOLS("y ~ x1 + C(shop)*z + C(unit)", frame.loc[frame.index.repeat(frame["count"])]).fit(
        cov, cluster="unit"
    )
    absorbed = pc.FixedEffects("y ~ x1 | shop[z] + unit", frame, frequency="count").fit(cov, cluster="unit")
    close(absorbed.tidy(), explicit.tidy().loc[["x1"]], rtol=1e-8)
    assert "One cluster alone determines" in explicit.summary()


def movers(workers, firms, seed=0):
    rng, worker = np.random.default_rng(seed), np.arange(4 * workers) // 4
    moved = rng.random(len(worker)) < 0.3
    firm = np.where(moved, rng.integers(firms, size=len(worker)), rng.integers(firms, size=workers)[worker])
    frame = pd.DataFrame({"worker": worker, "firm": firm, "year": np.arange(len(worker)) % 4, "town": worker // 30})
    frame[["y", "x1", "x2"]] = rng.normal(size=(len(worker), 3))
    return frame.assign(w=rng.uniform(0.5, 2, len(worker)))


@pytest.mark.parametrize("cluster", ["worker", "town", "year"])
@pytest.mark.parametrize("cov", ["cr2", "cr3"])
def test_many_crossing_levels_give_what_dense_columns_give(monkeypatch, cov, cluster):
    model = pc.FixedEffects("y ~ x1 + x2 | worker + firm + year", movers(200, 150), weights="w")
    fits = []
    for few in (0, 10**6):
        monkeypatch.setattr(cluster_leverage, "_FEW_CROSSING", few)
        fit = model.fit(cov, cluster=cluster)
        fits.append([*fit.cov.to_numpy().ravel(), *fit.df_inference, fit.wald("x1 = 0, x2 = 0").pvalue])
    close(*fits, rtol=1e-8)


def test_many_crossing_levels_take_no_array_of_rows_by_levels():
    model = pc.FixedEffects("y ~ x1 | worker + firm", movers(5000, 1000))
    tracemalloc.start()
    fit = model.fit("cr2", cluster="worker")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 1000 * 8 / 3
    close(fit.std_errors, model.fit(cluster="worker").std_errors, rtol=0.05)


def test_single_rows_give_hc2(frame):
    fit = pc.FixedEffects("y ~ x1 | shop", frame.assign(row=range(len(frame)))).fit("hc2")
    close(fit.with_cov("cr2", cluster="row").cov, fit.cov)


def test_instruments_take_the_projected_regressors():
    frame = endogenous_frame().sort_values("unit")
    fit = pc.TwoSLS("y ~ 1 | unit | d1 ~ z1 + z2", panel_of(frame)).fit("cr2")
    z, members = span(annihilate(dummies(frame, "unit"), frame[["z1", "z2"]].to_numpy())), dummies(frame, "unit")
    x = z @ z.T @ frame.d1
    shares = members.T @ x**2 / (x @ x)
    close(fit.cov, [[np.sum((members.T @ (x * fit.resid)) ** 2 / (1 - shares)) / (x @ x) ** 2]])
    stage = fit.first_stages()["d1"]
    close(fit.first_stage_tests().f["d1"], stage.params @ np.linalg.solve(stage.cov, stage.params) / 2)


def test_the_summary_advises_when_clusters_are_few_or_unequal():
    frame = simulate(units=100)
    fit = pc.PooledOLS("y ~ x1", frame.assign(lumpy=frame.unit.clip(upper=59))).fit(cluster="unit")
    assert "wild_bootstrap" not in fit.summary()
    assert "wild_bootstrap" in fit.with_cov(cluster="region").summary()
    assert "so unequal" in fit.with_cov(cluster="lumpy").summary()
