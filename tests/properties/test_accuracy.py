"""Large levels and near collinearity, where a method that squares the condition number goes wrong in silence."""

from functools import cache

import numpy as np

import panelcraft as pc
from properties.catalogue import MEASURED, cases
from properties.readings import UNIT_FREE, assert_same, baseline, readings
from properties.refusals import outcome


def about_slopes(result):
    if not isinstance(result, pc.Result):
        return readings(result, UNIT_FREE - {"fit"})
    slopes = ["Intercept" not in name for name in result.params.index]
    return readings([result.params[slopes], result.std_errors[slopes]]) | readings(
        result, UNIT_FREE - {"tstats", "pvalues", "rsquared", "reduced_form"}
    )


@cache
def usual_slopes(case):
    return about_slopes(baseline(case)[0])


@cases(having="absorbs", lacking="reads-effects")
def test_large_entity_effects_change_no_slope(case):
    frame = case.frame()
    frame["y"] += 2**17 * frame.fixed
    assert_same(about_slopes(case(frame)), usual_slopes(case), 1e-7)


@cases(lacking="table reads-levels")
def test_large_levels_change_no_slope(case):
    frame = case.frame()
    frame[MEASURED] += 2**24  # exactly
    assert_same(about_slopes(case(frame)), usual_slopes(case), 1e-6)


@cases(having="fit", lacking="selects")
def test_near_collinearity_is_accurate_or_refused(case):
    """x1 + e / 2^27 spans with x1 what e does, so nothing about x2 may change."""
    frame = case.frame()
    noise = np.random.default_rng(5).integers(-200, 200, len(frame)) / 64
    expected = case(frame.assign(extra=noise), "extra").tidy().filter(like="x2", axis=0)
    near = frame.assign(extra=frame.x1 + noise / 2**27)
    result = outcome("nearly-collinear", case.name, lambda: case(near, "extra"))
    if result is not None:
        assert_same(readings(dict(result.tidy().loc[expected.index].items())), readings(dict(expected.items())), 1e-5)
