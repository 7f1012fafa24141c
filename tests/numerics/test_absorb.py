import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from panelcraft.numerics import absorber
from support import annihilate, close, dense_fit, dummies, simulate


def blocks_of(frame, text):
    blocks = []
    for effect in text.split(" + "):
        ids, _, slopes = effect.partition("[")
        own = dummies(frame, *ids.split("^"))
        values = frame[[slope for slope in slopes.strip("[]").split(", ") if slope]]
        if not slopes.startswith("["):
            blocks.append(own)
            values = values - values.mean()  # the same span, without the digits that years near 2000 would cost
        blocks += [own * values[[slope]].to_numpy() for slope in values]
    return blocks


def graph(kind, workers, firms, seed=0):
    """Workers over six years, in firms that are linked at random, in a long ring, or by a few movers."""
    rng = np.random.default_rng(seed)
    worker, year = np.divmod(np.arange(6 * workers), 6)
    moves = (rng.integers(-3, 4, (workers, 6)) * (rng.random((workers, 6)) < 0.1)).cumsum(axis=1)
    firm = {
        "simple": rng.integers(firms, size=len(worker)),
        "ring": np.arange(len(worker)) % firms,
        "sticky": (rng.integers(firms, size=(workers, 1)) + moves).ravel() % firms,
    }[kind]
    effect = sum(rng.standard_normal(ids.max() + 1)[ids] for ids in (worker, year, firm))
    x1, x2, error = rng.standard_normal((3, len(worker))) + effect
    return pd.DataFrame({"worker": worker, "year": year, "firm": firm, "x1": x1, "x2": x2, "y": x1 + x2 + error})


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    "absorbed",
    [
        "unit",
        "unit + year",
        "year + shop + unit",
        "unit + region",
        "unit + region^year",
        "region^year + unit + year + shop",
        "unit[z]",
        "unit[year] + year",
        "shop[z, w] + unit",
        "region[[z]]",
        "unit[fixed] + shop[[z]]",
    ],
)
def test_absorbing_equals_dummies(frame, absorbed, weights):
    fit = pc.FixedEffects(f"y ~ x1 + x2 - 1 | {absorbed}", frame, weights=weights, drop_singletons=False).fit()
    dense = dense_fit(frame.y, frame[["x1", "x2"]], blocks_of(frame, absorbed), frame.get(weights))
    assert fit.df_resid == dense.df
    close(fit.params, dense.params)
    close(fit.cov, dense.cov)
    close(fit.resid, dense.resid, atol=1e-9)
    close(fit.predict(frame), fit.fitted, atol=1e-8)
    close(fit.fitted + fit.resid, frame.y, atol=1e-9)
    squares = dense.scores**2 / np.where(dense.leverage > 1 - 1e-9, np.inf, 1 - dense.leverage)[:, None]
    close(fit.with_cov("hc2").std_errors, np.sqrt(squares.sum(axis=0)), rtol=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_random_sparse_designs_have_the_dense_rank(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(60, 200))
    frame = pd.DataFrame({name: rng.integers(rng.integers(2, rows // 6), size=rows) for name in "abc"})
    frame["b"] += 1000 * (frame.a % 3)  # three disconnected parts
    frame[["x", "y"]] = rng.standard_normal((rows, 2))
    dense = dense_fit(frame.y, frame[["x"]], blocks_of(frame, "a + b + c"))
    fit = pc.FixedEffects("y ~ x | a + b + c", frame.iloc[rng.permutation(rows)]).fit()
    assert fit.df_resid == dense.df
    close(fit.params, dense.params, rtol=1e-8)
    close(
        pc.within("y", frame, effects="a + b + c").y,
        annihilate(np.hstack(blocks_of(frame, "a + b + c")), frame.y),
        atol=1e-9,
    )


@pytest.mark.parametrize("absorbed", ["worker + firm", "worker + year + firm"])
@pytest.mark.parametrize("kind", ["simple", "ring", "sticky"])
def test_hard_graphs_match_a_dense_solve(kind, absorbed):
    frame = graph(kind, workers=3600, firms=360)  # large enough for the iterative solver
    columns = np.hstack([frame[["y", "x1", "x2"]], *blocks_of(frame, absorbed.removeprefix("worker + "))])
    columns = columns - columns.reshape(3600, 6, -1).mean(axis=1).repeat(6, axis=0)
    dense = dense_fit(columns[:, 0], columns[:, 1:3], [columns[:, 3:]])
    fit = pc.FixedEffects(f"y ~ x1 + x2 | {absorbed}", frame.sample(frac=1, random_state=0)).fit()
    close(fit.params, dense.params, rtol=1e-10)
    close(fit.resid.sort_index(), dense.resid, atol=1e-8)
    assert fit.df_resid == dense.df - 3600


@pytest.mark.parametrize("absorbed", ["unit + a + b", "unit[z] + a + b + year + shop", "unit + a[z] + region"])
def test_several_long_effects_beside_short_ones(absorbed):
    frame, rng = simulate(units=150), np.random.default_rng(0)
    frame = frame.assign(a=rng.integers(45, size=len(frame)), b=(frame.unit + frame.year % 2) % 40)
    fit = pc.FixedEffects(f"y ~ x1 + x2 | {absorbed}", frame, weights="w", drop_singletons=False).fit("hc2")
    dense = dense_fit(frame.y, frame[["x1", "x2"]], blocks_of(frame, absorbed), frame.w)
    squares = dense.scores**2 / np.where(dense.leverage > 1 - 1e-9, np.inf, 1 - dense.leverage)[:, None]
    assert fit.df_resid == dense.df
    close(fit.params, dense.params)
    close(fit.std_errors, np.sqrt(squares.sum(axis=0)), rtol=1e-7)


@pytest.mark.parametrize("years", [10, 50])
def test_the_rank_survives_long_sums_of_tenths(years):
    unit, year = np.divmod(np.arange(300_000), years)
    frame = pd.DataFrame({"unit": unit, "year": year, "era": year // 5, "region": unit % 3, "w": 0.1})
    frame[["x", "y"]] = np.random.default_rng(0).standard_normal((len(frame), 2))
    fit = pc.FixedEffects("y ~ x | unit + year + era^region", frame, weights="w").fit()
    assert fit.df_resid == len(frame) - 1 - (len(frame) // years + years - 1 + 2 * (years // 5 - 1))


def test_a_rank_that_is_only_a_bound_says_so():
    frame = graph("simple", workers=20_000, firms=4000)
    assert "(an upper bound)" in pc.FixedEffects("y ~ x1 | worker + year + firm", frame).fit().summary()
    assert "(exact)" in pc.FixedEffects("y ~ x1 | worker + firm", frame).fit().summary()


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize("absorbed", ["worker + year + firm", "firm + year + worker"])
@pytest.mark.parametrize("kind", ["simple", "ring", "sticky"])
def test_a_regressor_that_the_effects_span_is_dropped(kind, absorbed, scale):
    frame = graph(kind, workers=5000, firms=1000)
    frame["spanned"] = scale * (np.sin(frame.worker) + np.cos(frame.firm / 90) + frame.year)
    frame["mixed"] = frame.x1 * scale + frame.spanned
    with pytest.warns(pc.PanelcraftWarning, match="dropped"):
        fit = pc.FixedEffects(f"y ~ spanned + x1 + mixed + x2 | {absorbed}", frame).fit()
    assert fit.dropped.columns == {"spanned": "absorbed by the effects", "mixed": "collinear with earlier terms"}
    close(fit.params, pc.FixedEffects(f"y ~ x1 + x2 | {absorbed}", frame).fit().params)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_rescaling_a_column_changes_no_t_statistic(frame, scale):
    def fit(data):
        return pc.FixedEffects("y ~ x1 + x2 | unit[z] + year", data).fit(cluster=["unit", "year"])

    plain, scaled = fit(frame), fit(frame.assign(x1=frame.x1 * scale, z=frame.z * scale))
    close(scaled.params * [scale, 1], plain.params)
    close(scaled.tstats, plain.tstats)
    close(scaled.wald("x1 = 0, x2 = 0").stat, plain.wald("x1 = 0, x2 = 0").stat)


def test_a_large_mean_does_not_swamp_the_variation(frame):
    fit = pc.FixedEffects("y ~ I(x1 + 1e8) + x2 | unit + year", frame).fit()
    close(fit.params, pc.FixedEffects("y ~ x1 + x2 | unit + year", frame).fit().params, rtol=1e-7)


def test_singletons_are_removed_until_none_is_left():
    core = simulate(keep=1)[["unit", "year", "x1", "y"]]
    chain = pd.DataFrame({"unit": [100, 100, 101, 101], "year": [2000, 1, 1, 2], "x1": [1.0, 2, 4, 3], "y": 1.0})
    fit = pc.FixedEffects("y ~ x1 | unit + year", pd.concat([core, chain])).fit(cluster="unit")
    assert (fit.dropped.rows, fit.nobs, fit.df_inference.iloc[0]) == ({"singleton": 4}, len(core), 29)


def test_the_iteration_cap_is_an_error(monkeypatch):
    monkeypatch.setattr(absorber, "MAX_ITERATIONS", 1)
    frame = graph("ring", workers=5000, firms=1000)
    with pytest.raises(pc.ConvergenceError, match=r"after 1 iteration.* residual of \d"):
        pc.FixedEffects("y ~ x1 | worker + firm", frame).fit()
    with pytest.raises(pc.ConvergenceError):
        pc.within("y", frame, effects="worker + firm")


def test_within_keeps_the_callers_rows(frame):
    frame.iloc[3, frame.columns.get_loc("x1")] = np.nan
    result = pc.within(["y", "x1"], pc.Panel(frame, "unit", "year"), effects="twoway")
    kept = frame.dropna()
    assert result.index.equals(frame.index)
    assert result.iloc[3].isna().all()
    close(
        result.dropna(), annihilate(np.hstack(blocks_of(kept, "unit + year")), kept[["y", "x1"]].to_numpy()), atol=1e-10
    )


def test_slopes_hide_redundant_levels_from_the_pairwise_bound():
    firm, year = np.divmod(np.arange(40_000), 4)
    frame = pd.DataFrame({"firm": firm, "year": year, "sector": firm // 2})
    frame[["x", "y"]] = np.random.default_rng(0).standard_normal((40_000, 2))
    per_sector = 8 - np.linalg.matrix_rank(np.hstack(blocks_of(frame.head(8), "firm[year] + sector^year")))
    assert pc.FixedEffects("y ~ x | firm[year] + sector^year", frame).fit().df_resid == 5000 * per_sector - 1


def test_a_lone_row_under_a_slope_is_no_singleton(frame):
    frame = frame[(frame.unit > 2) | ~frame.duplicated("unit")].assign(post=lambda f: 1.0 * (f.unit > 2) * f.z)
    dense = dense_fit(frame.y, frame[["x1"]], blocks_of(frame, "year + unit[[post]]"))
    close(pc.FixedEffects("y ~ x1 | year + unit[[post]]", frame).fit().params, dense.params)


def test_single_precision_columns_are_judged_at_their_own_precision(frame):
    frame["age"] = (frame.year - 1900 - 1.37 * frame.unit).astype("float32")
    with pytest.warns(pc.PanelcraftWarning, match="'age': absorbed"):
        fit = pc.FixedEffects("y ~ x1 + age | unit + year", frame.astype({"x1": "float32"})).fit()
    close(fit.predict(frame), fit.fitted, atol=1e-5)
