import numpy as np
import pytest
from scipy import integrate, stats

import panelcraft as pc
from support import close

PROFILES = {
    "gaussian": stats.norm.pdf,
    "epanechnikov": lambda u: 0.75 * (1 - u**2).clip(0),
    "biweight": lambda u: 15 / 16 * (1 - u**2).clip(0) ** 2,
    "triweight": lambda u: 35 / 32 * (1 - u**2).clip(0) ** 3,
    "tricube": lambda u: 70 / 81 * (1 - np.abs(u) ** 3).clip(0) ** 3,
    "triangular": lambda u: (1 - np.abs(u)).clip(0),
    "uniform": lambda u: 0.5 * (np.abs(u) <= 1),
}
ALGORITHMS = pytest.mark.parametrize("algorithm", ["dense", "tree"])


def weight_matrix(points, at, bandwidth, kernel="gaussian"):
    return np.prod(PROFILES[kernel]((points - at[:, None]) / bandwidth) / bandwidth, axis=2)


def cloud(rows, dimensions, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.standard_t(6, (rows, dimensions)) * (1 + np.arange(dimensions))
    return points, np.column_stack([np.sin(points[:, 0]), rng.standard_normal((rows, 4))]), rng.uniform(0.1, 2, rows)


@ALGORITHMS
@pytest.mark.parametrize("kernel", PROFILES)
@pytest.mark.parametrize(("rows", "dimensions"), [(3, 1), (333, 1), (401, 2), (270, 5)])
@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
def test_exact_sums_equal_the_dense_ones(algorithm, kernel, rows, dimensions):
    points, values, weights = cloud(rows, dimensions)
    bandwidth = 0.4 * dimensions * (1 + np.arange(dimensions))
    options = {"bandwidth": bandwidth, "kernel": kernel, "weights": weights, "algorithm": algorithm}
    options |= {"rtol": 0} if kernel == "gaussian" else {"rtol": 0.5}
    new = cloud(77, dimensions, 1)[0]
    for at, leave in ((None, False), (None, True), (new, False)):
        near = weight_matrix(points, points if at is None else at, bandwidth, kernel) * weights
        near = near * (1 - np.eye(rows)) if leave else near
        close(
            pc.kernel.density(points, at=at, leave_one_out=leave, **options),
            near.sum(axis=1) / (weights.sum() - (weights if leave else 0)),
            rtol=1e-10,
            atol=1e-300,
        )
        with np.errstate(invalid="ignore"):
            close(
                pc.kernel.regression(points, values, at=at, leave_one_out=leave, **options),
                near @ values / near.sum(axis=1)[:, None],
            )


@pytest.mark.parametrize("rtol", [1e-1, 1e-3, 1e-6, 1e-7, 1e-10])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_pruning_keeps_its_bound_everywhere(rtol, dimensions):
    points, values, weights = cloud(2000, dimensions, dimensions)
    points, weights, bandwidth = points.clip(-5, 5), weights**6, np.full(dimensions, 0.25)
    at = np.vstack([points[:300], points[:100] * 1.5])  # some lie far outside
    near = weight_matrix(points, at, bandwidth) * weights
    options = {"bandwidth": bandwidth, "weights": weights, "at": at, "rtol": rtol, "algorithm": "tree"}
    errors = np.abs(pc.kernel.density(points, **options) * weights.sum() / near.sum(axis=1) - 1)
    assert 1e-6 * rtol < errors.max() <= rtol
    close(
        pc.kernel.regression(points, values[:, 0], **options),
        near @ values[:, 0] / near.sum(axis=1),
        rtol=0,
        atol=rtol * 2,
    )


@ALGORITHMS
@pytest.mark.parametrize(("kernel", "leave"), [("gaussian", False), ("gaussian", True), ("epanechnikov", True)])
def test_local_linear_equals_weighted_least_squares(algorithm, kernel, leave):
    rng = np.random.default_rng(0)
    points, values, weights = rng.random((300, 2)) + 1e6, rng.standard_normal((300, 2)), rng.uniform(0.5, 2, 300)
    bandwidth = np.array([0.08, 0.1]) * (1 if kernel == "gaussian" else 3)
    roots = np.sqrt(weight_matrix(points, points, bandwidth, kernel) * weights * (1 - leave * np.eye(300)))[:, :, None]
    expected = [
        np.linalg.lstsq(root * np.column_stack([np.ones(300), points - at]), root * values, rcond=None)[0][0]
        for root, at in zip(roots, points, strict=True)
    ]
    found = pc.kernel.regression(
        points,
        values,
        degree=1,
        bandwidth=bandwidth,
        kernel=kernel,
        weights=weights,
        leave_one_out=leave,
        algorithm=algorithm,
    )
    close(found, expected, rtol=0, atol=1e-6)


def test_ties_and_boundaries():
    points = np.repeat(np.arange(10.0), 100)
    close(pc.kernel.density(points, bandwidth=3, kernel="uniform", at=[5] * 70), [0.7 / 6] * 70)
    with pytest.warns(pc.PanelcraftWarning, match="too few neighbours"):
        assert np.isnan(pc.kernel.regression(points, points, bandwidth=0.5, kernel="biweight", degree=1)).all()
    with pytest.warns(pc.PanelcraftWarning, match="smallest bandwidth"):
        pc.kernel.select_bandwidth(points, rule="cv")


@pytest.mark.parametrize("rule", ["scott", "silverman"])
def test_rules_equal_scipy(rule):
    points, _, weights = cloud(200, 1)
    close(
        pc.kernel.density(points, bandwidth=rule, weights=weights, rtol=0),
        stats.gaussian_kde(points.T, rule, weights)(points.T),
    )


@pytest.mark.parametrize("kernel", PROFILES)
def test_canonical_factors(kernel):
    u, points = np.linspace(-8, 8, 1_600_001), cloud(50, 1)[0]
    k = PROFILES[kernel](u)
    factor = (integrate.trapezoid(k**2, u) / integrate.trapezoid(u**2 * k, u) ** 2 * 2 * np.sqrt(np.pi)) ** 0.2
    close(pc.kernel.select_bandwidth(points, kernel=kernel) / pc.kernel.select_bandwidth(points), [factor], rtol=1e-4)


def test_cross_validation_finds_a_minimum():
    rng = np.random.default_rng(1)
    points = rng.random((400, 2))
    values = np.sin(12 * points[:, 0]) + points[:, 1] + 0.2 * rng.standard_normal(400)
    losses = {
        None: lambda h: -np.log(pc.kernel.density(points, bandwidth=h, leave_one_out=True)).mean(),
        0: lambda h: np.mean((values - pc.kernel.regression(points, values, bandwidth=h, leave_one_out=True)) ** 2),
    }
    for degree, loss in losses.items():
        best = pc.kernel.select_bandwidth(points, None if degree is None else values, rule="cv")
        assert all(loss(best) < loss(best * step) for step in ([1.1, 1], [0.9, 1], [1, 1.1], [1, 0.9]))
    assert best[1] > 3 * best[0]
    close(pc.kernel.regression(points, values, bandwidth="cv"), pc.kernel.regression(points, values, bandwidth=best))


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([], {}, "empty"),
        ([1, np.nan], {}, "row 1"),
        (["a", "b"], {}, "real numbers"),
        ([1, 1], {}, "do not vary"),
        ([1, 2], {"bandwidth": 0}, "positive number"),
        ([1, 2], {"bandwidth": [1, 2]}, "one for each"),
        ([1, 2], {"kernel": "cosine"}, "choose from"),
        ([1, 2], {"weights": [1, -1]}, "zero or more"),
        ([1, 2], {"at": [[1, 2]]}, "one row per point"),
        ([1, 2], {"at": [1], "leave_one_out": True}, "own points"),
        ([1], {"bandwidth": 1, "leave_one_out": True}, "at least 2"),
        ([1, 2], {"rtol": 1}, "below 1"),
    ],
)
def test_bad_input(points, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.kernel.density(points, **options)


def test_one_far_point_does_not_set_the_bandwidth():
    rng = np.random.default_rng(0)
    points = rng.standard_normal(300)
    values = np.sin(3 * points) + 0.2 * rng.standard_normal(300)
    close(
        pc.kernel.select_bandwidth([*points, 30], [*values, 0], rule="cv"),
        pc.kernel.select_bandwidth(points, values, rule="cv"),
        rtol=0.05,
    )
