"""Absorbed effects behave alike in every estimator that takes them."""

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from panelcraft.models.dynamic import error_correction
from panelcraft.models.random import likelihood
from panelcraft.numerics import absorber
from properties.catalogue import CASES, simulate
from properties.readings import assert_same, readings

IV = "y ~ x1 | {} | d ~ z1 + z2"
FITS = {
    "FixedEffects": lambda on, data: pc.FixedEffects(f"y ~ x1 | {on}", data).fit(),
    "TwoSLS": lambda on, data: pc.TwoSLS(IV.format(on), data).fit(),
    "LIML": lambda on, data: pc.LIML(IV.format(on), data).fit(),
    "Fuller": lambda on, data: pc.Fuller(IV.format(on), data).fit(),
    "KClass": lambda on, data: pc.KClass(IV.format(on), data, kappa="nagar").fit(),
    "GMM": lambda on, data: pc.GMM(IV.format(on), data).fit(),
    "Lasso": lambda on, data: pc.Lasso(f"y ~ x1 + x2 + z1 | {on}", data).fit(),
    "System": lambda on, data: pc.System({"a": "y ~ y2 + x1", "b": "y2 ~ y + z1 + z2"}, data, effects=on).fit(),
}
every_fit = pytest.mark.parametrize("name", FITS)
COUNTS = {"params", "std_errors", "nobs", "df_resid"}


def test_every_estimator_that_takes_effects_is_listed():
    taking = {name for name in pc.__all__ if getattr(getattr(pc, name), "_takes_effects", False)}
    assert taking - {"ControlFunction"} == FITS.keys()  # which takes the entity's alone


@every_fit
def test_singletons_are_removed_until_none_is_left(name):
    frame = simulate(24, 8, 0.0)
    chain = frame[:4].assign(unit=[100, 100, 101, 101], year=[2000, 1, 1, 2])
    result = FITS[name]("unit + year", pd.concat([frame, chain]))
    assert result.dropped.rows == {"singleton": 4}
    assert_same(readings(result, COUNTS), readings(FITS[name]("unit + year", frame), COUNTS), 1e-10)


@every_fit
def test_each_disconnected_part_has_a_redundant_level(name):
    frame = simulate(24, 8, 0.0)
    frame["year"] += 8 * (frame.unit % 3)
    result = FITS[name]("unit + year", frame)
    slopes = 3 if name == "System" else np.count_nonzero(result.params)
    assert result.df_resid == 192 - slopes - (24 + 24 - 3)


@every_fit
def test_nested_effects_are_not_charged_to_the_clusters(name):
    if name == "Lasso":
        with pytest.raises(pc.InputError, match="post_lasso"):
            FITS[name]("unit", simulate(24, 8, 0.0)).with_cov(cluster="unit")
        return
    result = FITS[name]("unit", pc.Panel(simulate(24, 8, 0.0), "unit", "year")).with_cov(cluster="unit")
    factor = 24 / 23 * 191 / (192 - (3 if name == "System" else len(result.params)) - 1)
    assert f"{factor:.5g}" in result.summary()


@every_fit
def test_the_cap_on_demeaning_is_an_error(name, monkeypatch):
    monkeypatch.setattr(absorber, "MAX_ITERATIONS", 1)
    frame = simulate(1000, 10, 0.0)
    with pytest.raises(pc.ConvergenceError, match=r"after 1 iteration.* residual of \d"):
        FITS[name]("unit + firm", frame.assign(firm=frame.index % 503))


@pytest.mark.parametrize(("module", "cap"), [(error_correction, "MAX_ITERATIONS"), (likelihood, "_MAX_SWEEPS")])
def test_the_cap_on_a_likelihood_is_an_error(module, cap, monkeypatch):
    monkeypatch.setattr(module, cap, 1)
    panel = pc.Panel(next(case for case in CASES if case.shape == "walks").frame(), "unit", "year")
    model = (
        pc.RandomEffects("y ~ x1", panel, effects="twoway", method="ml")
        if module is likelihood
        else pc.PooledMeanGroup("y ~ x1", panel)
    )
    with pytest.raises(pc.ConvergenceError, match=r"(after|in) 1 "):
        model.fit()
