"""Data that cannot carry the method give the refusal in refusals.toml, or numbers that they still determine."""

from functools import cache

import numpy as np
import pytest

import panelcraft as pc
from properties.catalogue import MEASURED, cases, frame_of, rescaled
from properties.readings import UNIT_FREE, assert_same, baseline, printed, readings, refused_members, usual
from properties.refusals import outcome


def clones(frame):
    return frame.assign(**{name: np.tile(frame[name][frame.unit == 0], frame.unit.nunique()) for name in MEASURED})


SHAPES = {
    "one-entity": lambda f: f[f.unit == 0],
    "one-period": lambda f: f[f.year == 2000],
    "three-periods": lambda f: f[f.year < 2003],
    "one-row": lambda f: f[:1],
    "constant-outcome": lambda f: f.assign(y=0.1),
    "exact-fit": lambda f: f.assign(y=0.1 * f.x1 + 0.003 * f.x2),
    "equal-entities": clones,
}


@cache
def degenerate(source, shape):
    return SHAPES[shape](frame_of(source))


def assert_determined(situation, case, frame, *more_terms):
    """A number made of rounding errors changes with the rows' order and the columns' units."""
    result = outcome(situation, case.name, lambda: case(frame, *more_terms))
    if result is None:
        return
    printed(result)
    if "table" in case.traits:
        is_undefined = (case.name, situation) == ("kernel.regression", "one-period")  # a plane through two points
        assert all((np.isnan(values) == is_undefined).all() for values in readings(result).values())
    else:
        again = case(rescaled(frame[::-1], np.linspace(1.1, 3.7, len(MEASURED))), *more_terms)
        names = UNIT_FREE - refused_members(situation, case, result, UNIT_FREE)
        refused_members(situation, case, again, UNIT_FREE)
        assert_same(readings(again, names), readings(result, names), 1e-6)


@cases()
@pytest.mark.parametrize("shape", SHAPES)
def test_degenerate_shapes(case, shape):
    assert_determined(shape, case, degenerate(case.shape, shape))


@cases(having="absorbs", lacking="selects")
def test_an_outcome_that_is_constant_within_entities_tests_no_slope(case):
    frame = case.frame()
    result = outcome("outcome-constant-within-entities", case.name, lambda: case(frame.assign(y=frame.fixed / 3)))
    if result is not None:
        assert result.pvalues[["x1", "x2"]].isna().all()


def test_no_test_is_made_of_rounding_errors():
    frame = frame_of("short")
    exact, equal = (pc.Panel(degenerate("short", shape), "unit", "year") for shape in ("exact-fit", "equal-entities"))
    system = pc.System({"a": "y ~ y2 + x1 + x2", "b": "y2 ~ y + z1 + z2"}, exact, method="liml").fit()
    pvalues = system.reduced_form().pvalues
    assert list(pvalues.isna()) == [name.startswith("y:") for name in pvalues.index]
    assert not pc.VaryingCoefficients("y ~ x1 + x2", exact, method="separate").fit("hc1").std_errors.any()
    with pytest.raises(pc.IdentificationError, match="exactly"):
        pc.DynamicGMM("y ~ lag(y, 1) + x1 + x2", exact, gmm={"y": (2, 3)}, steps=1).fit()
    # With period effects, two units mirror each other.
    two = pc.Panel(frame[frame.unit < 2], "unit", "year")
    mirrored = pc.DynamicGMM("y ~ lag(y, 1) + x1", two, gmm={"y": (2, 3)}, steps=1, time_effects=True).fit()
    assert "No test is available for 'lag(y, 1)', 'x1'," in mirrored.summary()
    assert mirrored.long_run().p_value.isna().all()
    assert not pc.FMOLS("y ~ x1", equal).fit("dispersion").std_errors.any()
    assert not pc.PooledMeanGroup("y ~ x1", equal, method="fixed_effects").fit().std_errors.any()
    within = pc.FixedEffects("y ~ x1", equal).fit()
    assert not within.bootstrap(9, seed=1).std_errors.any()
    with pytest.raises(pc.InputError, match="are zero"):
        within.wild_bootstrap("x1 = 0", 19, seed=1)


@cases(having="regressors", lacking="arrays")
def test_more_regressors_than_rows(case):
    frame = case.frame()
    frame = frame[(frame.unit < 2) & (frame.year < 2005)]
    extra = {f"e{j}": column for j, column in enumerate(np.random.default_rng(0).standard_normal((12, len(frame))))}
    assert_determined("more-regressors-than-rows", case, frame.assign(**extra), *extra)


@cases()
def test_no_rows_and_unusable_columns_are_refused(case):
    frame = case.frame()
    for name in ("y", *case.terms[:1]) if case.public != "kernel.density" else ("x1",):
        infinite = frame[name].mask(frame.index == 9, -np.inf)
        for values, cause in [(np.nan, "missing"), (infinite, "infinite"), ("1,5", "text|numbers|numeric")]:
            with pytest.raises(pc.InputError, match=cause):
                case(frame.assign(**{name: values}))
    with pytest.raises(pc.InputError, match=r"no rows|empty"):
        case(frame[:0])


@cases(having="regressors", lacking="table")
@pytest.mark.parametrize("kind", ["duplicate", "32-bit-duplicate", "spanned"])
def test_a_redundant_regressor_is_named_and_changes_nothing(case, kind):
    frame = case.frame()
    spanned = 1e6 + frame.fixed / 3 if "absorbs" in case.traits else 0.1
    frame["extra"] = spanned if kind == "spanned" else (frame.x1 / 3).astype("float32" if "32" in kind else float)
    result = outcome(kind, case.name, lambda: case(frame, "extra"))
    if result is None:
        return
    if case.public == "Lasso":  # it keeps every term, and may share a coefficient between equal ones
        assert_same(readings(result.fitted), readings(baseline(case)[0].fitted), 1e-6)
        return
    if case.public == "compare_differences" and kind != "spanned":  # the slope of x1 is then not its own
        assert list(result.estimates.index) == ["x2"]
        assert "'x1', 'extra'" in result.notes[1]
        return
    if "fit" in case.traits:
        assert [name.split(":")[-1] for name in result.dropped.columns] == ["extra"]
    assert_same(readings(result, UNIT_FREE), usual(case, UNIT_FREE), 1e-7)


def test_a_likelihood_with_large_effects_leaves_out_a_32_bit_duplicate():
    frame = frame_of("short")
    frame = frame.assign(y=frame.y + 100 * frame.fixed, extra=(frame.x1 / 3).astype("float32"))
    panel = pc.Panel(frame, "unit", "year")
    fits = [pc.RandomEffects(f"y ~ x1 + x2{more}", panel, method="ml").fit() for more in (" + extra", "")]
    assert_same(*(readings(fit, {"loglik", "variance_components", "params"}) for fit in fits), 1e-9)
