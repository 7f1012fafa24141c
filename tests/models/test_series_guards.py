"""What every time-series method does about rounding, explosive series, absurd counts and failed draws."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from panelcraft.models.series import data as series_module
from panelcraft.models.series.draws import PValueSource
from panelcraft.models.series.explosive import explosive_units
from panelcraft.models.unit_root.combined import _hommel
from panelcraft.numerics import correlations
from series_support import autoregression, closed_test, long_form, panel, staggered, walks
from support import close

pytestmark = pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")

UNIT_ROOTS = {
    **{name: {} for name in ("levin_lin", "harris_tzavalis", "hadri")},
    **{name: {"lags": 1} for name in ("llc", "breitung", "ips")},
    **{name: {"lags": 1, "p_source": "mackinnon1994"} for name in ("fisher", "simes", "panic")},
    **{name: {"lags": 1, "reps": 50} for name in ("cips", "chang", "gniv")},
}
EQUATIONS = ("kao", "pedroni", "westerlund")
SYSTEMS = {
    "johansen": {},
    "unrestricted_pvecm": {"p_source": "asymptotic"},
    "groen_kleibergen": {"rank": 0},
    "larsson_lyhagen": {"rank": 0, "bootstrap": 9},
}
METHODS = [*UNIT_ROOTS, *EQUATIONS, *SYSTEMS, "FMOLS", "DOLS"]
TIME = np.arange(60.0)
SCALES = np.random.default_rng(1).uniform(1, 9, 60)
SHORT = SCALES.astype(np.float32)
FLICKER = SHORT * np.float32(3.67) / SHORT


def run(name, data, y="y", **options):
    data = panel(data) if isinstance(data, pd.DataFrame) else data
    if name in UNIT_ROOTS:
        return getattr(pc.unit_root, name)(y, data, **UNIT_ROOTS[name] | options)
    if name in SYSTEMS:
        return getattr(pc.cointegration, name)([y, "x"], data, **SYSTEMS[name] | options)
    if name in EQUATIONS:
        return getattr(pc.cointegration, name)(f"{y} ~ x", data, **options)
    return getattr(pc, name)(f"{y} ~ x", data, **options).fit()


def frame(first=None, offset=0.0, root=1.0, periods=60):
    y = walks(4, periods, root) + offset
    if first is not None:
        y[:, 0] = first
    return long_form(y=y, x=walks(4, periods, seed=1))


def number(result):
    return result.stat if hasattr(result, "stat") else result.params["x"]


def text(result):
    return " ".join(str(result.summary()).split())


def as_printed(values):
    return np.array([float(str(value)) for value in np.float32(values)])


DETERMINISTIC = {
    "last bit": (frame(SCALES * 3.67 / SCALES), "y", "is constant"),
    "large level": (frame(SCALES * 3.67e12 / SCALES), "y", "is constant"),
    "float32": (frame(FLICKER).astype({"y": "float32"}), "y", "is constant"),
    "float32 in one unit": (frame(FLICKER), "y", "is constant"),
    "float32 rescaled": (frame(np.log(FLICKER.astype(float))), "y", "is constant"),
    "trend": (frame(0.1 * TIME), "y", "exact trend"),
    "float32 trend, widened": (frame(0.1 * TIME).astype("float32").astype({"y": float}), "y", "exact trend"),
    "float32 trend, printed": (frame(TIME / 7).assign(y=lambda d: as_printed(d.y)), "y", "exact trend"),
    "changes of a trend": (frame(1e9 + 0.1 * TIME), "diff(y)", "is constant"),
    "level taken out": (frame(1e9 + 0.1 * TIME), "I(y - 1e9)", "exact trend"),
    "log of growth": (frame(1.0001**TIME, 50).astype({"y": "float32"}), "log(y)", "exact trend"),
    "growth": (frame(1.02**TIME).astype({"y": "float32"}), "y", "its own past"),
    "parabola": (frame(TIME**2 / 7).astype({"y": "float32"}), "y", "its own past"),
    "cycle": (frame(np.sin(TIME)), "y", "its own past"),
}


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("kind", DETERMINISTIC)
def test_a_series_without_shocks_is_refused(kind, name):
    data, y, message = DETERMINISTIC[kind]
    with pytest.raises(pc.InputError, match=rf"{message}.* 1 unit \(unit 0\)"):
        run(name, data.astype({"unit": int, "time": int}), y)


@pytest.mark.parametrize("name", METHODS)
def test_short_floats_with_a_large_level_give_the_same_answer(name):
    rounded = frame(offset=1e5).astype({"y": "float32"})
    exact = rounded.assign(y=rounded.y.astype(float) - 1e5)
    assert number(run(name, rounded)) == pytest.approx(number(run(name, exact)), abs=1e-6)


@pytest.mark.parametrize("name", [name for name in METHODS if name not in ("groen_kleibergen", "larsson_lyhagen")])
def test_a_huge_level_changes_nothing_but_is_noted(name):
    far = frame(offset=1e12)
    with pytest.warns(pc.PanelcraftWarning, match="tenth significant digit"):
        result = run(name, far)
    assert "tenth significant digit" in text(result)
    assert number(result) == pytest.approx(number(run(name, far.assign(y=far.y - 1e12))), abs=1e-8)


@pytest.mark.parametrize("first", [TIME > 30, np.where(TIME == 2, 5.0, 1.0), 1e7 + np.round(walks(1)[:, 0])])
def test_steps_and_counts_are_not_rounding(first):
    assert np.isfinite(run("ips", frame(first), lags=0).stat)


@pytest.mark.parametrize("name", [*EQUATIONS, *SYSTEMS, "FMOLS", "DOLS"])
def test_a_relation_that_holds_to_rounding_is_refused(name):
    data = frame()
    data["x"] = data.x.astype("float32").astype(float)
    data["y"] = np.where(data.unit == 0, 0.7 * data.x + 3, data.y).astype("float32").astype(float)
    with pytest.raises(pc.InputError, match=r"collinear, but for the rounding.*\(unit 0\)"):
        run(name, data)


@pytest.mark.parametrize(
    ("name", "options"),
    [("ips", {"demean": True}), ("cips", {}), ("panic", {"factors": 1}), ("gniv", {"method": "whiten"})],
)
def test_one_series_shared_to_rounding_is_refused(name, options):
    shared = long_form(y=walks(1) + 1000 * np.arange(1, 7)).astype({"y": "float32"})
    with pytest.raises(pc.InputError, match=r"but (for )?rounding"):
        run(name, shared, **options)


@pytest.mark.parametrize("name", METHODS)
def test_explosive_series_are_named(name):
    with pytest.warns(pc.PanelcraftWarning, match="'y' looks explosive"):
        result = run(name, frame(root=1.05, periods=100))
    assert "'y' looks explosive" in text(result)


@pytest.mark.parametrize("root", [1.06, -1.06])
def test_one_explosive_unit_is_found(root):
    y = walks(30, 100)
    y[:, 7] = walks(1, 100, root, seed=3)[:, 0]
    assert np.flatnonzero(explosive_units(y.T.ravel(), 100 * np.arange(31))).tolist() == [7]


@pytest.mark.parametrize(
    ("root", "drift", "serial", "factor"),
    [(1, 0, 0, 0), (1, 1, 0, 0), (1, 2, 0.7, 0), (1, 0, 0, 3), (1, 0, 1, 0), (0.9, 0, 0, 0), (-0.9, 0, 0, 0)],
)
def test_other_series_are_not_called_explosive(root, drift, serial, factor):
    panels = [autoregression(walks(10, 50, serial, factor, seed=seed) + drift, root) for seed in range(100)]
    assert sum(explosive_units(y.T.ravel(), 50 * np.arange(11)).any() for y in panels) == 0


def test_the_battery_gives_explosive_series_no_order():
    with pytest.warns(pc.PanelcraftWarning, match="looks explosive"):
        found = pc.unit_root.battery("y", panel(frame(root=1.1)), lags=0, bootstrap=39)
    assert found.orders == {"y": None}
    assert "explosive" in found.conclusions["y"]
    assert "explosive" in found.notes[0]


@pytest.mark.parametrize("name", METHODS)
def test_the_samples_cautions_reach_the_notes(name, monkeypatch):
    build = series_module.build_sample
    monkeypatch.setattr(series_module, "build_sample", lambda given: replace(build(given), cautions=("Take care.",)))
    assert "Take care." in text(run(name, frame()))


@pytest.mark.parametrize(
    ("name", "option", "more"),
    [
        *((name, "bandwidth", {}) for name in ("llc", "hadri", "kao", "FMOLS")),
        *((name, "lags", {}) for name in ("ips", "cips", "pedroni", "DOLS")),
        ("ips", "max_lags", {"lags": "aic"}),
        ("westerlund", "leads", {}),
        ("panic", "factors", {}),
        ("gniv", "max_factors", {}),
        ("ips", "bootstrap", {}),
        ("chang", "reps", {}),
        ("johansen", "var_order", {}),
        ("kao", "var_order", {"bootstrap": 9}),
        ("groen_kleibergen", "starts", {}),
    ],
)
def test_an_absurd_count_names_its_option(name, option, more):
    with pytest.raises(pc.InputError, match=option):
        run(name, frame(), **more, **{option: 10**9})


@pytest.mark.parametrize("option", ["units", "dimension", "periods", "reps"])
def test_an_absurd_simulation_names_its_option(option):
    with pytest.raises(pc.InputError, match=f"{option}=1,000,000,000"):
        pc.cointegration.groen_kleibergen_critical_values(**{"units": 2, "dimension": 1, option: 10**9})


def test_the_battery_refuses_an_absurd_bootstrap():
    with pytest.raises(pc.InputError, match="bootstrap="):
        pc.unit_root.battery("y", panel(frame()), bootstrap=10**9)


def test_a_bootstrap_too_large_to_hold_names_its_option():
    with pytest.raises(pc.InputError, match="bootstrap= can be at most 4,473,924"):
        run("fisher", long_form(y=walks(60, 40)), p_source=None, bootstrap=9_000_000)


def test_failed_draws_of_changs_correction_are_counted(monkeypatch):
    draws = PValueSource.draws

    def with_failures(*arguments, **options):
        found = draws(*arguments, **options)
        found[:3] = np.nan
        return found

    monkeypatch.setattr(PValueSource, "draws", with_failures)
    with pytest.warns(pc.PanelcraftWarning, match="3 of 50 draws failed"):
        result = run("chang", frame())
    assert result.failed == 3
    assert "3 of 50 draws failed" in text(result)


@pytest.mark.parametrize("name", METHODS)
def test_trading_days_count_as_periods_with_an_observed_step(name):
    data = frame()
    days = pd.bdate_range("2021-01-04", periods=64).delete([7, 20, 21, 45])
    traded = pc.Panel(data.assign(time=days[data.time]), "unit", "time", step="observed")
    assert number(run(name, traded)) == number(run(name, data))
    assert json.loads(run(name, traded).summary().to_json())["step"] == traded.step


def test_dols_counts_the_rows_in_its_regressions():
    assert run("DOLS", frame(), lags=2, leads=1).nobs == 4 * (60 - 1 - 2 - 1)


@pytest.mark.parametrize("demean", [False, True])
def test_the_check_without_all_pairs_holds_its_size_and_finds_dependence(demean, monkeypatch):
    for name in ("_PRODUCTS_PER_ROW", "_PRODUCTS_IN_ALL"):
        monkeypatch.setattr(correlations, name, 0)

    def check(factor, seed):
        y = staggered(walks(100, 50, factor=factor, seed=seed))
        return run("ips", long_form(y=y), demean=demean).dependence

    stats = [check(0, seed).stat for seed in range(40)]
    assert abs(np.mean(stats)) < 0.5
    assert 0.7 < np.std(stats) < 1.3
    assert check(2, 0).pvalue < 1e-6


@pytest.mark.parametrize("digits", [1, 2, 16])
def test_hommels_p_values_equal_the_closed_test_with_ties(digits):
    for pvalues in (np.random.default_rng(0).random((20, 7)) ** 2).round(digits):
        close(_hommel(pvalues), closed_test(pvalues))


@pytest.mark.parametrize(("units", "periods"), [(320, 350), (350, 320)])
def test_the_factors_of_a_large_panel_are_its_principal_components(units, periods):
    y = walks(units, periods, factor=1)
    changes = np.diff(y, axis=0)
    left, sizes, _ = np.linalg.svd(changes / np.sqrt(np.mean(changes**2, axis=0)), full_matrices=False)
    found = np.diff(run("panic", long_form(y=y), factors=3).factors, axis=0)
    assert np.abs(np.abs(found) - np.abs(left * sizes)[:, :3]).max() < 1e-9
    assert run("panic", long_form(y=y)).n_factors == 1
