"""The absorber as an object: warm starts, tolerances, new weights and the rank, against dense least squares."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import panelcraft as pc
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.sample import build_sample
from panelcraft.data.specification import Specification
from panelcraft.numerics.effects import Effects
from support import dummies, simulate

WORKERS = 3600  # enough rows that nothing is factorised before a solve asks for it
FIRMS = 400


class Network:
    """Workers over six years, in firms that are linked at random or in one long ring."""

    def __init__(self, kind):
        rng = np.random.default_rng(0)
        self.worker = np.repeat(np.arange(WORKERS), 6)
        rows = len(self.worker)
        self.firm = rng.integers(FIRMS, size=rows)
        if kind == "ring":
            self.firm = (self.worker // 9 + (np.arange(rows) % 6 == 0)) % FIRMS
        order = rng.permutation(rows)
        self.worker = self.worker[order]
        self.firm = self.firm[order]
        self.x = 50 + rng.standard_normal((rows, 2)) + rng.standard_normal((FIRMS, 2))[self.firm]
        self.columns = Columns.of(self.x)
        self.weights = rng.uniform(0.2, 5, rows)

    def absorber(self, weights=None):
        groupings = [Groups.of_integers("firm", self.firm), Groups.of_integers("worker", self.worker)]
        return Effects.dummies(groupings, weights).absorber()

    def residuals(self, absorber, fit):
        return absorber.subtract(self.columns, fit.table)[0]

    def dense_residuals(self, weights):
        """Workers' means are taken out of the columns and of the firms' dummies, and the rest is dense."""
        both = np.column_stack([self.x, np.eye(FIRMS)[self.firm]])
        sums = np.zeros((WORKERS, both.shape[1]))
        np.add.at(sums, self.worker, both * weights[:, None])
        both -= (sums / np.bincount(self.worker, weights)[:, None])[self.worker]
        x, firms = both[:, :2], both[:, 3:]
        weighted = firms.T * weights
        return x - firms @ np.linalg.solve(weighted @ firms, weighted @ x)


@pytest.fixture(scope="module")
def random():
    return Network("random")


@pytest.fixture(scope="module")
def ring():
    return Network("ring")


def test_a_start_at_the_solution_needs_no_iteration(random):
    absorber = random.absorber()
    cold = absorber.solve(random.columns)
    warm = absorber.solve(random.columns, start=cold.table, tolerance=1e-10)
    assert cold.iterations > 5
    assert warm.iterations == 0
    assert_allclose(random.residuals(absorber, warm), random.residuals(absorber, cold), rtol=0, atol=1e-10)


def test_a_rough_solve_is_within_its_noise_and_starts_the_exact_one(random):
    absorber = random.absorber(random.weights)
    expected = random.dense_residuals(random.weights)
    rough = absorber.solve(random.columns, tolerance=1e-5)
    errors = np.sqrt(random.weights @ (random.residuals(absorber, rough) - expected) ** 2)
    assert (errors > 1e-8).all()
    assert (errors < rough.noise).all()
    exact = absorber.solve(random.columns, start=rough.table)
    assert exact.iterations < absorber.solve(random.columns).iterations
    assert_allclose(random.residuals(absorber, exact), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("kind", ["noise", "constant"])
def test_a_wild_start_is_passed_over(random, kind):
    """A constant moves no residual, but would cost the answer its digits."""
    absorber = random.absorber()
    cold = absorber.solve(random.columns)
    change = 1e9 if kind == "constant" else 100 * np.random.default_rng(1).standard_normal(cold.table.shape)
    assert np.array_equal(absorber.solve(random.columns, start=cold.table + change).table, cold.table)


def test_bad_starts_and_tolerances(random):
    absorber = random.absorber()
    table = absorber.solve(random.columns).table
    with pytest.raises(ValueError, match="wrong shape"):
        absorber.solve(random.columns, start=table[1:])
    with pytest.raises(ValueError, match="not finite"):
        absorber.solve(random.columns, start=table * np.nan)
    for tolerance in (0.0, 1.0, np.nan):
        with pytest.raises(ValueError, match="tolerance"):
            absorber.solve(random.columns, tolerance=tolerance)


def test_a_factor_serves_the_next_solve_and_the_next_weights(ring):
    absorber = ring.absorber()
    first = absorber.solve(ring.columns)
    assert absorber.solve(ring.columns).iterations < first.iterations
    reweighted = absorber.reweighted(ring.weights)
    del absorber
    fit = reweighted.solve(ring.columns)
    assert fit.iterations < first.iterations
    assert_allclose(ring.residuals(reweighted, fit), ring.dense_residuals(ring.weights), rtol=0, atol=1e-9)
    assert reweighted.rank() == (WORKERS + FIRMS - 1, True)


def test_new_weights_give_the_bits_of_a_new_absorber_and_leave_the_old_one(random):
    absorber = random.absorber()
    before = absorber.solve(random.columns).table
    reweighted = absorber.reweighted(random.weights).solve(random.columns).table
    assert np.array_equal(reweighted, random.absorber(random.weights).solve(random.columns).table)
    assert np.array_equal(absorber.solve(random.columns).table, before)


@pytest.mark.parametrize(
    ("effects", "blocks"),
    [
        ("unit", [("unit", None)]),
        ("unit + year + region", [("unit", None), ("year", None), ("region", None)]),
        ("unit[z] + year[[x2]]", [("unit", None), ("unit", "z"), ("year", "x2")]),
    ],
)
def test_a_chain_of_weights_against_dense_least_squares(effects, blocks):
    frame = simulate(keep=1)
    sample = build_sample(Specification.of(f"y ~ x1 | {effects}", frame, None, None))
    d = np.hstack([dummies(frame, ids) * (frame[[slope]].to_numpy() if slope else 1) for ids, slope in blocks])
    x = sample.columns.dense()
    absorber = Effects.of(sample.effects, None).absorber()
    fit = absorber.solve(sample.columns)
    for weights in np.random.default_rng(0).lognormal(size=(3, len(frame))):
        absorber = absorber.reweighted(weights)
        fit = absorber.solve(sample.columns, start=fit.table)
    root = np.sqrt(weights)[:, None]
    inverse = np.linalg.pinv(root * d, rcond=1e-10)
    fitted = d @ inverse @ (root * x)
    assert_allclose(absorber.subtract(sample.columns, fit.table)[0], x - fitted, rtol=0, atol=1e-9)
    assert_allclose(absorber.leverage(), np.einsum("ij,ji->i", root * d, inverse), rtol=0, atol=1e-9)
    assert absorber.rank() == (np.linalg.matrix_rank(d), True)
    by_level = absorber.effects.by_level(fit.table[:, :2])
    on_given_slopes = np.vstack([table[:, k] for table in by_level for k in range(table.shape[1])])
    assert_allclose(d @ on_given_slopes, fitted, rtol=0, atol=1e-9)


def test_threads_share_an_absorber(ring):
    absorber = ring.absorber(ring.weights)

    def work(number):
        own = absorber.reweighted(ring.weights) if number % 2 else absorber
        return ring.residuals(own, own.solve(ring.columns)), own.rank().rank

    expected = ring.dense_residuals(ring.weights)
    with ThreadPoolExecutor(4) as pool:
        for residuals, rank in pool.map(work, range(8)):
            assert_allclose(residuals, expected, rtol=0, atol=1e-9)
            assert rank == WORKERS + FIRMS - 1


def test_a_used_absorber_pickles(random):
    absorber = random.absorber().reweighted(random.weights)
    table = absorber.solve(random.columns).table
    assert np.array_equal(pickle.loads(pickle.dumps(absorber)).solve(random.columns).table, table)


def test_a_warm_start_has_the_same_bits_at_any_thread_count(ring):
    def solved(threads):
        pc.set_threads(threads)
        absorber = ring.absorber()
        rough = absorber.solve(ring.columns, tolerance=1e-3)
        return absorber.reweighted(ring.weights).solve(ring.columns, start=rough.table).table

    before = pc.build_info()["threads"]
    try:
        assert np.array_equal(solved(1), solved(3))
    finally:
        pc.set_threads(before)
