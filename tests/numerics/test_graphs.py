"""Weakly linked effects, on which rounding in long sums decides the rank and the convergence."""

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from random_graphs import SLOPES, random_graph
from support import close


def movers(seed, is_ring, workers=50_000, firms=20_000, years=5):
    """Small firms, between which 5% of the workers move each year."""
    rng = np.random.default_rng(seed)
    steps = rng.choice([-1, 1], (workers, years)) if is_ring else rng.integers(firms, size=(workers, years))
    moves = (steps * (rng.random((workers, years)) < 0.05)).cumsum(axis=1)
    firm = (rng.integers(firms, size=(workers, 1)) + moves).ravel() % firms
    worker, year = np.divmod(np.arange(workers * years), years)
    effect = rng.standard_normal(workers)[worker] + rng.standard_normal(firms)[firm]
    x = effect + rng.standard_normal(len(firm))
    y = x + effect + rng.standard_normal(len(firm))
    return pd.DataFrame({"worker": worker, "year": year, "firm": firm, "x": x, "y": y})


def rank_of(fit):
    return fit.nobs - fit.df_resid - len(fit.params)


@pytest.mark.parametrize("is_ring", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_absorbing_years_beside_many_small_firms_equals_their_dummies(seed, is_ring):
    frame = movers(seed, is_ring)
    absorbed = pc.FixedEffects("y ~ x | worker + firm + year", frame).fit()
    explicit = pc.FixedEffects("y ~ x + C(year) | worker + firm", frame).fit()
    close(absorbed.params["x"], explicit.params["x"], rtol=1e-12)
    assert absorbed.df_resid == explicit.df_resid
    assert "(exact)" in absorbed.summary()


@pytest.mark.parametrize("weight", [0.1, 1 / 3])
@pytest.mark.parametrize("levels", [(3, 3, 3), (50, 40, 2)])
def test_long_groups_of_equal_weights_keep_an_exact_rank(levels, weight):
    rng, rows = np.random.default_rng(0), 400_000
    ids = {name: (count * rng.random(rows) ** 3).astype(int) for name, count in zip("abc", levels, strict=True)}
    frame = pd.DataFrame(ids).assign(x=rng.random(rows), y=rng.random(rows), w=weight, nested=ids["b"] % 2)
    fit = pc.FixedEffects("y ~ x | a + b + c + nested", frame, weights="w").fit()
    assert rank_of(fit) == sum(levels) - 2
    assert "(exact)" in fit.summary()


@pytest.mark.parametrize("seed", range(40))
def test_random_graphs_give_the_planted_slopes_and_residuals(seed):
    graph = random_graph(seed, fewest_rows=3e3, most_rows=6e4)
    fit = pc.FixedEffects(graph.formula, graph.frame, weights=graph.weights).fit()
    close(fit.params, list(SLOPES.values()), rtol=1e-10)
    close(fit.resid, graph.frame.error[fit.resid.index], atol=1e-7)


@pytest.mark.parametrize("seed", range(100, 120))
def test_small_random_graphs_have_the_dense_rank(seed):
    graph = random_graph(seed, fewest_rows=400, most_rows=800)
    fit = pc.FixedEffects(graph.formula, graph.frame, weights=graph.weights).fit()
    blocks = []
    for codes, values in graph.columns(graph.frame.loc[fit.resid.index]):
        blocks.append(np.eye(codes.max() + 1)[codes] * (values - values.mean() + values.std() + 1)[:, None])
    dense = np.hstack(blocks)
    assert rank_of(fit) == np.linalg.matrix_rank(dense / np.linalg.norm(dense, axis=0))
    assert "(exact)" in fit.summary()
