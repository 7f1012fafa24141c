import dataclasses
import enum
import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import panelcraft as pc
from result_kinds import NAMES, every_result, new_rows
from saved_support import IDS, frame_with_ids
from support import close, endogenous_frame, panel_of, polars, simulate

BY_ROW = {"resid", "fitted", "controls", "control_functions", "density_ratios", "trimmed"}
NEEDS_ROWS = BY_ROW | {"bootstrap", "with_cov", "first_stages", "post_lasso"}
# What a result refuses even before it is saved.
UNAVAILABLE = {
    "chi_squared": {"pooled", "fixed", "between", "differences", "random", "mundlak", "taylor", "2sls", "gmm"},
    "period_deviations": {"varying"},
    "period_std_errors": {"varying"},
    "reduced_form": {"system"},
    "difference_in_hansen": {"dynamic"},
    "with_cov": {"lasso", "dynamic", "cce", "pmg", "reduced"},
    "resid": {"reduced"},
    "fitted": {"reduced"},
}


@pytest.fixture
def reloaded(tmp_path):
    def reload(result, context=None, **options):
        result.save(tmp_path / "result.pcr", **options)
        return pc.load(tmp_path / "result.pcr", context=context)

    return reload


def answer(result, name):
    """A property, or a method without arguments; the error if it is refused."""
    try:
        member = getattr(result, name)
        return member() if callable(member) else member
    except pc.InputError as error:
        return error


def members(result):
    for name in dir(result):
        member = inspect.getattr_static(result, name)
        if not name.startswith("_") and name not in ("plot", "without_data", "bootstrap"):
            parameters = list(inspect.signature(member).parameters.values())[1:] if callable(member) else []
            if all(parameter.default is not parameter.empty for parameter in parameters):
                yield name


def assert_same(found, expected):
    assert type(found) is type(expected) or isinstance(expected, np.generic)
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, check_exact=False, rtol=1e-12)
    elif isinstance(expected, pd.Series):
        pd.testing.assert_series_equal(found, expected, check_exact=False, rtol=1e-12)
    elif isinstance(expected, dict):
        assert list(found) == list(expected)
        for key in expected:
            assert_same(found[key], expected[key])
    elif isinstance(expected, float | np.ndarray):
        close(found, expected, rtol=1e-12, atol=0)
    elif hasattr(expected, "summary") or isinstance(expected, Exception):
        assert str(found) == str(expected)
    else:
        assert found == expected


@pytest.mark.parametrize("kind", NAMES)
def test_every_member_survives(kind, reloaded):
    result = every_result()[kind]
    loaded = reloaded(result)
    assert loaded.summary().to_json() == result.summary().to_json()
    assert reloaded(loaded).summary() == result.summary()
    for name in members(result):
        found, expected = answer(loaded, name), answer(result, name)
        assert isinstance(expected, pc.InputError) == (kind in UNAVAILABLE.get(name, ())), name
        if isinstance(expected, pc.InputError):
            assert_same(found, expected)
        elif name in NEEDS_ROWS and isinstance(found, pc.InputError):
            assert "save()" in str(found)
        else:
            assert name not in BY_ROW
            assert_same(found, expected)
    if kind in new_rows():
        assert loaded.predict(new_rows()[kind]).equals(result.predict(new_rows()[kind]))


def test_every_result_pickles_into_a_new_process():
    results = every_result() | {"table": pc.compare(every_result()["fixed"])}
    light = [result.without_data() for result in every_result().values()]
    code = "import pickle, sys; pickle.dump(list(map(str, pickle.load(sys.stdin.buffer))), sys.stdout.buffer)"
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps([*results.values(), *light]))
    assert pickle.loads(printed) == [*map(str, results.values()), *map(str, every_result().values())]


@pytest.mark.parametrize("name", IDS)
def test_ids_of_any_type_still_find_their_effects(name, reloaded):
    frame = frame_with_ids()
    for formula in (f"y ~ x | {name}", f"y ~ x | {name}^side", f"y ~ x + C({name}) | side"):
        fit = pc.FixedEffects(formula, frame).fit()
        close(reloaded(fit).predict(frame), fit.fitted)


@pytest.mark.parametrize("library", ["arrow", "polars"])
def test_arrow_ids_still_find_their_effects(library, reloaded):
    names = ["text", "float32", "nullable", "categorical", "zoned", "dates", "durations", "decimals", "bytes"]
    frame = frame_with_ids()[[*names, "x", "y"]]
    frame = (
        polars().from_pandas(frame) if library == "polars" else pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype)
    )
    for name in names:
        fit = pc.FixedEffects(f"y ~ x | {name}", frame).fit()
        close(reloaded(fit).predict(frame), fit.fitted)


@pytest.mark.parametrize(
    "times",
    [
        lambda year: year * 5,
        lambda year: pd.PeriodIndex.from_ordinals(year - 1900, freq="Q"),
        lambda year: pd.to_datetime(year.astype(str)).dt.tz_localize("Asia/Tehran"),
        lambda year: year.astype(str) + "Q1",
    ],
)
def test_lags_keep_the_fitted_step(times, reloaded):
    frame = simulate(keep=0.95)
    frame = frame.assign(year=times(frame.year))
    fit = pc.FixedEffects("y ~ lag(x1) + diff(x2) | unit[z] + year", panel_of(frame)).fit()
    with pytest.warns(pc.PanelcraftWarning, match="'year' has levels"):  # the first, which the lags use up
        close(reloaded(fit).predict(panel_of(frame)).loc[fit.fitted.index], fit.fitted)


@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda p: pc.FixedEffects("y ~ 1 | unit", p).fit(),
        lambda p: pc.FixedEffects("y ~ x1 + fixed | unit + shop + year", p, weights="w").fit(cluster=["unit", "shop"]),
        lambda p: pc.FixedEffects("y ~ lag(y) + x1", p, bias_correction=True).fit(),
        lambda p: pc.PooledOLS("y ~ x1", p, uncertainty="w").fit(),
        lambda p: pc.PooledOLS("y ~ x1", p, frequency="count").fit("driscoll_kraay"),
        lambda p: pc.RandomEffects("y ~ x1", p, method="ml").fit(),
        lambda p: pc.RandomEffects("y ~ x1", p, effects="twoway").fit(),
        lambda p: pc.RandomEffects("y ~ x1 | d1 ~ z1 + z2", p).fit(),
        lambda p: pc.VaryingCoefficients("y ~ x1", p, by="twoway").fit(),
        lambda p: pc.LIML("y ~ x1 | unit | d1 + d2 ~ z1 + z2 + z3", p).fit(cluster="region"),
        lambda p: pc.Fuller("y ~ x1 | d1 ~ z1", p).fit().first_stages()["d1"],
        lambda p: pc.System({"a": "y ~ d1 + x1", "b": "d1 ~ z1 + z2"}, p, method="fiml", effects="entity").fit(),
        lambda p: pc.System({"a": "y ~ x1", "b": "d1 ~ z1"}, p, method="sur").fit(cluster="unit"),
        lambda p: pc.DynamicGMM("y ~ lag(y) + x1", p, gmm={"y": (2, 3)}, system=True).fit(),
        lambda p: pc.CommonCorrelatedEffects("y ~ x1", p, method="pooled").fit(),
        lambda p: pc.Lasso("y ~ x1 + x2 + C(shop)", p, penalty="cv").fit().post_lasso(),
        lambda p: pc.Lasso("y ~ x1 + x2", p).fit_many(by="region"),
        lambda p: pc.lasso_path(p.frame[["x1", "x2"]].to_numpy(), p.frame.y.to_numpy()),
        lambda p: pc.PooledOLS("y ~ x1", p.frame).fit().bootstrap(scheme="jackknife"),
        lambda p: pc.PooledOLS("y ~ x1", p).fit().bootstrap(19, scheme="moving_blocks", seed=2**64 - 1),
        lambda p: pc.PooledOLS("y ~ x1 + x2", p).fit(cluster="region^shop").wild_bootstrap("x1 = 0, x2 = 0", 19),
        lambda p: pc.compare_differences("y ~ x1", p),
        lambda p: pc.unit_root.harris_tzavalis("y", p),
        lambda p: pc.cointegration.kao("y ~ x1", p),
    ],
)
def test_variants(make, reloaded):
    result = make(panel_of(endogenous_frame(units=20, periods=16, keep=1)))
    assert reloaded(result).summary().to_json() == result.summary().to_json()


def test_no_value_of_a_row_is_in_the_file(tmp_path):
    frame = endogenous_frame(periods=40).rename(index="private{}".format)
    fits = [
        pc.TwoSLS("y ~ x1 | unit | d1 ~ z1 + z2", frame, weights="w").fit(cluster="region"),
        pc.CorrelatedRandomEffects("y ~ x1", panel_of(frame)).fit(),
        pc.PooledOLS("y ~ x1", frame).fit().bootstrap(9),
        pc.PooledOLS("y ~ x1", frame).fit().wild_bootstrap("x1 = 0", 99, weights="webb"),
    ]
    values = [*frame[["y", "x1", "d1", "z1", "w"]].to_numpy().ravel(), *fits[0].resid, *fits[0].fitted]
    for fit in fits:
        fit.save(tmp_path / "fit")
        content = (tmp_path / "fit").read_bytes()
        assert b"private" not in content
        assert not any(np.float64(value).tobytes() in content for value in values)
        assert len(content) < 20_000


def test_saving_does_not_look_at_what_holds_the_rows(panel, reloaded):
    fit = pc.FixedEffects("y ~ x1", panel).fit()
    light = fit.without_data()
    vars(light)["_held"] = object()
    assert reloaded(light).summary() == fit.summary()


def test_residuals_on_request(frame, reloaded):
    fit = pc.FixedEffects("y ~ x1", frame.set_index(["unit", "year"])).fit()
    loaded = reloaded(reloaded(fit, residuals=True), residuals=True)
    assert_same(loaded.resid, fit.resid)
    close(loaded.resid + loaded.fitted, frame.y)
    with pytest.raises(pc.InputError, match=r"save\(\)"):
        _ = reloaded(loaded).resid
    for result in (fit.wald("x1 = 0"), every_result()["reduced"]):
        with pytest.raises(pc.InputError, match="has no residuals"):
            reloaded(result, residuals=True)


def test_tests_that_need_the_rows_say_so(panel, reloaded):
    fit = reloaded(pc.FixedEffects("y ~ x1", panel).fit())
    for test in (pc.cross_dependence, pc.serial_correlation, pc.heteroskedasticity, type(fit).bootstrap):
        with pytest.raises(pc.InputError, match=r"save\(\)"):
            test(fit)


def test_bca_intervals_survive_once_asked_for(panel, reloaded):
    drawn = pc.FixedEffects("y ~ x1", panel).fit().bootstrap(99, seed=0)
    with pytest.raises(pc.InputError, match="once before save"):
        reloaded(drawn).conf_int(0.8, "bca")
    with pytest.warns(pc.PanelcraftWarning, match="ends beyond the draws"):
        drawn.conf_int(0.95, "bca")
    expected = drawn.conf_int(0.8, "bca")
    assert reloaded(reloaded(drawn)).conf_int(0.8, "bca").equals(expected)


def test_a_loaded_long_run_fit_takes_another_covariance(reloaded):
    fit = every_result()["fmols"]
    assert reloaded(fit).with_cov("dispersion").summary() == fit.with_cov("dispersion").summary() != fit.summary()


def test_own_functions_are_given_again_and_no_builtin_stands_in(frame, reloaded):
    context = {"log": lambda x: x**2}
    fit = pc.FixedEffects("y ~ log(w) | unit", frame, context=context).fit()
    close(reloaded(fit, context).predict(frame), fit.fitted)
    assert reloaded(fit).summary() == fit.summary()
    with pytest.raises(pc.InputError, match=r"your function 'log'.*context="):
        reloaded(fit).predict(frame)


def test_a_wide_lasso_makes_a_small_file(tmp_path):
    wide = pd.DataFrame(np.random.default_rng(0).standard_normal((40, 1001))).add_prefix("x")
    pc.Lasso("x0 ~ x1 + ... + x1000", wide).fit().save(tmp_path / "fit")
    assert (tmp_path / "fit").stat().st_size < 1000 * 1000


def test_an_id_that_cannot_be_stored_is_refused_and_the_old_file_stays(tmp_path):
    side = enum.IntEnum("Side", "left right")
    frame = simulate().assign(side=lambda own: pd.Series([side(1 + j % 2) for j in own.unit], own.index, dtype=object))
    (tmp_path / "fit").write_text("old")
    with pytest.raises(pc.InputError, match="type Side cannot be saved"):
        pc.FixedEffects("y ~ x1 | side", frame).fit().save(tmp_path / "fit")
    assert (tmp_path / "fit").read_text() == "old"


def test_a_loaded_result_is_immutable(reloaded):
    with pytest.raises(dataclasses.FrozenInstanceError):
        reloaded(every_result()["fixed"]).nobs = 1
