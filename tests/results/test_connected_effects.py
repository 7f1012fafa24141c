"""Effects compare only within a connected set."""

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc


@pytest.fixture(scope="module")
def islands():
    """Three islands, each with its own 10 workers and 3 firms."""
    rng = np.random.default_rng(0)
    worker = np.repeat(np.arange(30), 8)
    firm = worker // 10 * 3 + rng.integers(0, 3, 240)
    values = pd.DataFrame(rng.normal(size=(240, 3)), columns=["y", "x", "s"])
    return values.assign(worker=worker, firm=firm, year=np.arange(240) % 8)


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ("worker + firm", "3 connected sets"),
        ("worker + firm[s]", "3 connected sets"),
        ("year + worker + firm", "not fully connected, so 2 or more"),
    ],
)
def test_reading_them_warns(islands, effects, message):
    fit = pc.FixedEffects(f"y ~ x | {effects}", islands).fit()
    with pytest.warns(pc.PanelcraftWarning, match=message):
        assert len(fit.effects["worker"]) == 30


def test_a_loaded_fit_warns_too(islands, tmp_path):
    pc.FixedEffects("y ~ x | worker + firm", islands).fit().save(tmp_path / "fit")
    with pytest.warns(pc.PanelcraftWarning, match="3 connected sets"):
        assert len(pc.load(tmp_path / "fit").effects["firm"]) == 9


@pytest.mark.parametrize("effects", ["worker", "worker + firm", "worker + firm + year", "worker[s] + firm"])
def test_one_connected_set_gives_no_warning(islands, effects):
    assert len(pc.FixedEffects(f"y ~ x | {effects}", islands.head(80)).fit().effects["worker"]) == 10


def test_a_prediction_across_sets_is_missing(islands):
    fit = pc.FixedEffects("y ~ x | worker + firm", islands).fit()
    with pytest.warns(pc.PanelcraftWarning, match="does not connect"):
        predicted = fit.predict(pd.DataFrame({"x": 0.0, "worker": [0, 0], "firm": [1, 5]}))
    assert predicted.isna().tolist() == [False, True]
