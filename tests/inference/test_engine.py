import _thread
import io
import sys
import threading

import numpy as np
import pytest
from scipy import stats

import panelcraft as pc
from panelcraft import _core
from panelcraft.resampling import run
from support import close, endogenous_frame, panel_of


def draws(kind, size, count, length=1, part=0):
    return np.array([_core.Scheme(kind, size, length, 7).draw(r)[part] for r in range(count)])


def test_the_generator_gives_philoxs_known_answer():
    """The first test vector of Philox4x32-10: a counter and key of zero."""
    signs = _core.Scheme("rademacher", 128, 1, 0).draw(0).multipliers.reshape(4, 32)
    assert ((signs < 0) @ 2 ** np.arange(32)).tolist() == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]


@pytest.mark.parametrize(("kind", "third", "fourth"), [("rademacher", 0, 1), ("webb", 0, 7 / 6), ("mammen", 1, 2)])
def test_wild_weights_have_their_moments(kind, third, fourth):
    weights = draws(kind, 500, 400, part=1)
    close([np.mean(weights**power) for power in (1, 2, 3, 4)], [0, 1, third, fourth], rtol=0, atol=0.025)
    assert abs(np.mean(weights[1:] * weights[:-1])) < 0.01
    assert abs(np.mean(weights[:, 1:] * weights[:, :-1])) < 0.01


def test_units_are_drawn_uniformly():
    assert stats.chisquare(np.bincount(draws("units", 37, 2000).ravel())).pvalue > 0.01


def test_moving_blocks_are_runs_from_every_start():
    moving = draws("moving_blocks", 20, 500, 4).reshape(-1, 5, 4)
    assert (np.diff(moving) == 1).all()
    assert set(moving[:, :, 0].ravel()) == set(range(17))


def test_stationary_blocks_have_their_mean_length():
    stationary = draws("stationary_blocks", 50, 2000, 5)
    close(np.mean(np.diff(stationary) % 50 != 1), 0.2 * 49 / 50, rtol=0.02)


def test_sign_patterns_are_all_different():
    assert len(np.unique(draws("sign_patterns", 6, 64, part=1), axis=0)) == 64


@pytest.fixture(scope="module")
def fits():
    """A fit with instruments, and its first stage."""
    fit = pc.LIML("y ~ x1 | unit + year | d1 ~ z1 + z2", panel_of(endogenous_frame(units=300))).fit()
    return fit, fit.first_stages()["d1"]


def test_one_seed_gives_one_answer_at_any_thread_count(fits):
    fit, plain = fits
    results = []
    try:
        for count in (1, 2, 5):
            pc.set_threads(count)
            tests = [fit.wild_bootstrap("d1 = 1", 200, seed=3), plain.wild_bootstrap("z1", 2000, seed=3)]
            results.append(
                np.concatenate([fit.bootstrap(200, seed=3).t_draws.stack(), *(test.draws for test in tests)])
            )
    finally:
        pc.set_threads()
    assert all(np.array_equal(results[0], other) for other in results[1:])


def test_a_run_without_a_seed_is_new_and_can_be_repeated(fits):
    _, plain = fits
    fresh = plain.bootstrap(20)
    assert fresh.draws.equals(plain.bootstrap(50, seed=fresh.seed).draws.head(20))
    assert not fresh.draws.equals(plain.bootstrap(20).draws)


@pytest.mark.parametrize("estimator", [pc.PooledOLS, pc.RandomEffects])
def test_ctrl_c_stops_a_run_that_would_take_minutes(estimator):
    fit = estimator("y ~ x1 + x2 + z + w", panel_of(endogenous_frame(units=20_000))).fit()
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        fit.bootstrap(2_000_000)


@pytest.mark.parametrize(
    ("is_terminal", "variable", "progress", "is_shown"),
    [
        (True, "", None, True),
        (False, "", None, False),
        (True, "0", None, False),
        (True, "", False, False),
        (False, "", True, True),
    ],
)
def test_the_progress_bar_shows_only_where_it_is_wanted(panel, monkeypatch, is_terminal, variable, progress, is_shown):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(run, "_DELAY_SECONDS", 0)
    monkeypatch.setenv("PANELCRAFT_PROGRESS", variable)
    pc.FixedEffects("y ~ x1", panel).fit().bootstrap(50, progress=progress)
    assert ("/50" in stream.getvalue()) == is_shown
