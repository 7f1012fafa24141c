import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import panelcraft as pc
from panelcraft import _core
from panelcraft.models.series.data import SeriesData
from panelcraft.models.series.draws import gaussian_null
from series_support import adf, autoregression, closed_test, deterministic, long_form, panel, regress, staggered, walks
from support import close

pytestmark = pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
roots = pc.unit_root
NAMES = [name for name in roots.__all__ if name != "battery"]
ANY_SPAN = ["ips", "fisher", "simes", "hadri", "chang"]


def run(name, wide, **options):
    return getattr(roots, name)("y", panel(long_form(y=wide)), **options)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("trend", ["c", "ct"])
def test_scale_order_labels_and_deterministic_terms_change_nothing(name, trend):
    y = walks(factor=0.5, serial=0.3)
    rng = np.random.default_rng(1)
    base = run(name, y, trend=trend)
    frame = long_form(y=1e-8 * (y + deterministic(60, trend) @ rng.uniform(-50, 50, (len(trend), 8)))).sample(
        frac=1, random_state=0
    )
    frame = frame.assign(
        unit="u" + frame.unit.astype(str), time=pd.period_range("1990Q1", periods=60, freq="Q")[frame.time]
    )
    other = getattr(roots, name)("y", panel(frame), trend=trend)
    close([other.stat, other.pvalue], [base.stat, base.pvalue], rtol=1e-7)


@pytest.mark.parametrize("name", NAMES)
def test_a_pickled_result_prints_as_a_new_one(name):
    assert pickle.loads(pickle.dumps(run(name, walks()))).summary() == run(name, walks()).summary()


@pytest.mark.parametrize("name", NAMES)
def test_json_has_the_statistic(name):
    result = run(name, walks())
    assert json.loads(result.summary().to_json())["stat"] == result.stat


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("options", [{}, {"p_source": "simulated"}, {"bootstrap": 99}])
def test_each_test_tells_roots_from_stationarity(name, options):
    root, stationary = (
        np.median([run(name, walks(root=root, seed=seed), **options).pvalue for seed in range(3)]) for root in (1, 0)
    )
    assert (stationary > 0.05 and root <= 0.05) if name == "hadri" else (root > 0.05 and stationary <= 0.01)


@pytest.mark.parametrize("rule", ["aic", "bic", "tstat"])
@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_lag_rules_equal_separate_regressions(rule, trend):
    y = staggered(walks(12, serial=0.35))
    table = run("fisher", y, trend=trend, lags=rule, max_lags=3, p_source="mackinnon1994").unit_results
    for column, (stat, lags) in zip(y.T, table[["stat", "lags"]].to_numpy(), strict=True):
        own = column[~np.isnan(column)]
        fits = [adf(own, p, trend, 3) for p in range(4)]
        n = len(own) - 4
        scores = [np.log(resid @ resid) + len(b) * (2 if rule == "aic" else np.log(n)) / n for b, _, resid in fits]
        assert lags == (
            max([0] + [p for p in (1, 2, 3) if abs(fits[p][1][-1]) >= 1.96]) if rule == "tstat" else np.argmin(scores)
        )
        close(stat, adf(own, int(lags), trend)[1][0])
    assert table["lags"].nunique() > 1


def test_lags_by_unit():
    y = walks(4, serial=0.6)
    listed = run("llc", y, lags=[0, 1, 2, 1])
    assert list(listed.unit_results["lags"]) == [0, 1, 2, 1]
    assert run("llc", y, lags={3: 1, 2: 2, 1: 1, 0: 0}).stat == listed.stat


def test_one_lag_order_for_all():
    y = walks(4, serial=0.6)
    assert run("breitung", y).stat == run("breitung", y, lags=1).stat
    with pytest.raises(pc.InputError, match="one lag order"):
        run("cips", y, lags=[0, 1, 2, 1])


def test_demeaning_does_not_jump_when_units_come_and_go():
    y = staggered(walks())
    chained = np.append(0, np.nanmean(np.diff(y, axis=0), axis=1).cumsum())
    close(
        run("ips", y + 100 * np.arange(8) + walks(1), lags=1, demean=True).stat,
        run("ips", y - chained[:, None], lags=1).stat,
    )
    with pytest.raises(pc.InputError, match="mix the units' own trends"):
        run("ips", y, trend="ct", demean=True)


def test_normal_variates():
    draws = gaussian_null(np.array([2_000_000]), np.array([0]), cumulates=False).draw(1, 0)[:, 0]
    assert stats.kstest(draws, "norm").pvalue > 0.01
    close(
        [draws.var(), np.mean(draws**4), np.mean(np.abs(draws) > 3.6) * 1e4],
        [1, 3, 2e4 * stats.norm.sf(3.6)],
        rtol=0,
        atol=0.3,
    )
    assert abs(draws.var() - 1) < 0.003
    assert abs(np.mean(draws[1:] * draws[:-1])) < 0.003


def test_a_simulated_p_value_reruns_the_whole_statistic():
    y = walks(4, 30)
    null = gaussian_null(np.full(4, 30), np.zeros(4, int))
    result = run("llc", y, reps=39, seed=5, demean=True)
    draws = [run("llc", null.draw(5, r).reshape(4, 30).T, p_source="table", demean=True).stat for r in range(39)]
    assert result.pvalue == (1 + np.sum(np.array(draws) <= result.stat)) / 40
    assert "39 draws, seed 5" in result.p_source


def test_the_sieve_draws_whole_cross_sections_of_residuals():
    y = staggered(walks(6, 50, factor=1, serial=0.4))
    series = SeriesData.of_variables("y", panel(long_form(y=y)), None, "")
    drawn = np.full(y.shape, np.nan)
    drawn.T[~np.isnan(y.T)] = _core.SieveNull(
        series.core, [2] * 6, is_stationary=False, trend=1, shocks="by_date"
    ).draw(3, 0)[:, 0]
    residuals, shocks = np.empty((47, 6)), np.empty((47, 6))
    for i in range(6):
        x = np.diff(y[:, i]) - np.nanmean(np.diff(y[:, i]))
        moments = [np.nansum(x[j:] * x[: len(x) - j]) for j in range(3)]
        a, b = linalg.solve_toeplitz(moments[:2], moments[1:])
        residuals[:, i], shocks[:, i] = (own[2:] - a * own[1:-1] - b * own[:-2] for own in (x, np.diff(drawn[:, i])))
    residuals, shocks = (table[~np.isnan(table).any(axis=1)] for table in (residuals, shocks))
    distances = np.abs(shocks[:, None] - (residuals - residuals.mean(axis=0))).max(axis=2)
    assert distances.min(axis=1).max() < 1e-10
    assert len(set(distances.argmin(axis=1))) > 15


def test_simulated_moments_of_ips_agree_with_the_table():
    y = walks(10, 102)
    close(run("ips", y, lags=1, moments="simulated").stat, run("ips", y, lags=1).stat, rtol=0, atol=0.04)


def test_simulated_moments_of_hadri_agree_with_the_exact_ones():
    noise = np.diff(walks(10, 102), axis=0)
    close(run("hadri", noise, moments="simulated").stat, run("hadri", noise).stat, rtol=0, atol=0.04)


def test_simulated_unit_p_values_agree_with_mackinnons():
    results = (run("fisher", walks(10, 102), lags=0, p_source=source) for source in ("simulated", "mackinnon1994"))
    close(*(result.unit_results["p_value"] for result in results), rtol=0, atol=0.012)


def test_the_simulated_p_value_of_cips_agrees_with_the_table():
    y = walks(10, 101, root=0.92, seed=3)
    close(*(run("cips", y, lags=0, p_source=source).pvalue for source in ("simulated", "table")), rtol=0, atol=0.015)


def test_ips_simulates_what_the_table_lacks():
    y = walks(5, 60)
    assert "simulated moments" in run("ips", y, lags="bic").p_source
    assert run("ips", y, lags=9).stat == run("ips", y, lags=9, moments="simulated").stat
    with pytest.warns(pc.PanelcraftWarning, match="do not allow for a lag rule"):
        run("ips", y, lags="bic", max_lags=3)


def test_simes_adjusts_each_units_p_value_by_the_closed_test():
    table = run("simes", walks(7, root=0.8), lags=0).unit_results
    close(table["adjusted_p_value"], closed_test(table["p_value"].to_numpy()))


def test_the_correction_centres_chang_under_serial_correlation():
    y = walks(400, 40, serial=-0.4)
    table = run("chang", y, lags=2, trend="ct", reps=200).unit_results
    assert abs(table["corrected"].mean()) < 0.12 < abs(table["stat"].mean())
    assert abs(table["corrected"].std() - 1) < 0.1


@pytest.mark.parametrize("trend", ["c", "ct"])
def test_whitening_equals_its_definition(trend):
    y = walks(5, factor=1)
    changes = np.diff(y, axis=0)
    constant = deterministic(58, "c" if trend == "ct" else "n")
    errors = np.column_stack([regress(np.column_stack([constant, own[:-1]]), own[1:])[2] for own in changes.T])
    lengths = np.linalg.norm(errors, axis=0)
    whitened = y / lengths @ np.linalg.inv(linalg.sqrtm((errors / lengths).T @ (errors / lengths)))
    close(
        run("gniv", y, trend=trend, lags=1, method="whiten").stat,
        run("chang", whitened, trend=trend, lags=1).stat,
        rtol=1e-7,
    )


@pytest.mark.parametrize("units", [60, 250])
def test_panic_counts_factors_and_their_trends(units):
    rng = np.random.default_rng(0)
    factors = autoregression(rng.standard_normal((200, 3)), np.array([1, 1, 0.3]))
    result = run("panic", factors @ rng.choice([-1, 1], (3, units)) + walks(units, 200, root=0.5) / 2, lags=1)
    assert (result.n_factors, result.n_common_trends, result.pvalue < 1e-6) == (3, 2, True)
    levels = result.factors.to_numpy()
    levels = (levels - levels.mean(axis=0)) / np.linalg.norm(np.diff(levels, axis=0), axis=0)
    bandwidth = 4 if units == 60 else 8
    for h, stat in result.factor_tests["statistic"].items():
        y = levels @ np.linalg.svd(levels, full_matrices=False)[2][:h].T
        u = y[1:] - y[:-1] @ np.linalg.lstsq(y[:-1], y[1:], rcond=None)[0]
        half = y[:-1].T @ y[1:] - sum((1 - j / (bandwidth + 1)) * u[:-j].T @ u[j:] for j in range(1, bandwidth + 1))
        close(stat, 200 * (linalg.eigvalsh((half + half.T) / 2, y[:-1].T @ y[:-1])[0] - 1), rtol=1e-7)


@pytest.mark.parametrize("name", ["levin_lin", "harris_tzavalis", "llc", "breitung", "ips", "fisher", "hadri", "chang"])
def test_dependence_is_found_and_named(name):
    with pytest.warns(pc.PanelcraftWarning, match="not independent.*cips"):
        assert "not independent" in run(name, walks(factor=1)).summary()
    assert "not independent" not in run(name, walks()).summary() + run(name, walks(factor=1), bootstrap=19).summary()


def test_the_dependence_check_is_cd_on_the_adf_residuals():
    y = walks(factor=0.3)
    residuals = np.array([adf(column, 1, "c")[2] for column in y.T])
    close(run("ips", y, lags=1).dependence.stat, np.sqrt(58 / 28) * np.triu(np.corrcoef(residuals), 1).sum())


def test_the_dependence_check_holds_its_size_after_demeaning():
    common = walks(1, 100, seed=9)
    null = [
        run("ips", walks(20, 100, seed=seed) + 3 * common, lags=1, demean=True).dependence.stat for seed in range(100)
    ]
    close([np.mean(null), np.std(null)], [0, 1], rtol=0, atol=0.3)


def test_the_dependence_check_finds_what_demeaning_leaves():
    common = walks(1, 100, seed=9)
    assert run("ips", walks(20, 100) + common * np.linspace(0, 3, 20), lags=1, demean=True).dependence.pvalue < 1e-6


def test_the_dependence_check_takes_unequal_spans():
    assert run("ips", staggered(walks(factor=1)), lags=1).dependence.pvalue < 1e-6


def test_the_same_at_any_thread_count():
    before = pc.build_info()["threads"]
    found = []
    for threads in (1, 3):
        pc.set_threads(threads)
        found.append(
            [run(name, walks(70), bootstrap=49).summary() for name in ("llc", "gniv")]
            + [run("chang", walks(70), reps=50).stat]
        )
    pc.set_threads(before)
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("y", "order"),
    [
        pytest.param(walks(10), 1, id="walk"),
        pytest.param(walks(10, factor=1), 1, id="correlated walks"),
        pytest.param(walks(10, root=0.3), 0, id="noise"),
        pytest.param(walks(10).cumsum(axis=0), None, id="twice integrated"),
        pytest.param(staggered(walks(10, root=0) + walks(1, seed=4) / 2), None, id="a common walk"),
        pytest.param(walks(10, root=0) + np.arange(60)[:, None], None, id="trending"),
    ],
)
def test_the_battery_finds_the_order(y, order):
    assert run("battery", y, bootstrap=99).orders == {"y": order}


def test_the_battery_does_not_call_noise_around_a_shared_walk_stationary():
    y = walks(10, root=0) + 2 * walks(1, seed=4) * np.linspace(0.5, 1.5, 10)
    assert run("battery", y, bootstrap=99).orders["y"] != 0


def test_the_battery_relies_on_ips_only_for_independent_units():
    data = panel(long_form(own=walks(10), shared=walks(10, factor=1)))
    relied_on = roots.battery(["own", "shared"], data, bootstrap=99).table["relied_on"]
    assert (relied_on["own", "ips"], relied_on["shared", "ips"]) == ("both", "")


def test_the_battery_reports_each_tests_own_statistic_and_null():
    result = run("battery", walks(10, factor=1), bootstrap=99)
    assert result.table.loc[("y", "cips"), "levels"] == run("cips", walks(10, factor=1)).stat
    assert "STATIONARY" in result.summary()


def test_the_battery_leaves_out_the_tests_that_need_balance():
    result = run("battery", staggered(walks(10, factor=1)), bootstrap=99)
    assert list(result.table.query("relied_on == 'both'").index) == [("y", "ips_bootstrap")]
    assert any("cips was not run" in note and "balanced" in note for note in result.notes)


@pytest.mark.parametrize("name", [*NAMES, "battery"])
def test_unusable_units_are_named(name):
    y = walks()
    for column, message in (
        (np.where(np.arange(60) == 20, np.nan, y[:, 3]), "gap"),
        (2.5, "constant"),
        (0.1 * np.arange(60), "no residual variance"),
    ):
        with pytest.raises(pc.InputError, match=rf"{message}.*\(unit 3\)"):
            run(name, np.where(np.arange(8) == 3, np.reshape(column, (-1, 1)), y), trend="ct")


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ANY_SPAN])
def test_unequal_spans_are_refused_with_the_tests_that_take_them(name):
    with pytest.raises(pc.InputError, match=r"balanced.*unit 1, 2, 3.*ips, fisher"):
        run(name, staggered(walks()))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ips", {"lags": 29}, "needs 62 periods.*smaller lags="),
        ("cips", {"max_lags": 19}, "smaller max_lags="),
        ("ips", {"trend": "n"}, "choose from 'c', 'ct'"),
        ("ips", {"lags": [1, 2]}, "2 numbers for 8 units"),
        ("ips", {"lags": 1, "max_lags": 2}, "for a rule"),
        ("llc", {"bootstrap": 99, "p_source": "simulated"}, "leave out p_source"),
        ("llc", {"bootstraps": 99}, "no option 'bootstraps'"),
        ("levin_lin", {"lags": 2}, "has no lags"),
        ("hadri", {"moments": "exact", "bandwidth": 2}, "moments='simulated'"),
        ("cips", {"demean": True}, "needs no demeaning"),
        ("panic", {"factors": 7}, "at most 6"),
        ("panic", {"trend": "ct", "p_source": "mackinnon1994"}, "Dickey-Fuller law"),
        ("gniv", {"method": "whiten", "factors": 1}, "uses no factors"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(pc.InputError, match=message):
        run(name, walks(), **options)


@pytest.mark.parametrize(
    ("name", "y", "options", "message"),
    [
        (
            "ips",
            np.where(np.abs(np.arange(60)[:, None] - [15, 44]) < 17, walks(2), np.nan),
            {"lags": 1, "bootstrap": 99},
            "share only",
        ),
        ("gniv", walks(70), {"method": "whiten"}, "more periods"),
        ("gniv", np.repeat(walks(3), 2, axis=1), {"method": "whiten", "lags": 0}, "combinations of others"),
    ],
)
def test_bad_panels(name, y, options, message):
    with pytest.raises(pc.InputError, match=message):
        run(name, y, **options)


def test_a_frame_without_keys_is_refused():
    with pytest.raises(pc.InputError, match="entity and time"):
        roots.ips("y", long_form(y=walks()))


def has_note(result, text):
    return any(text in note for note in result.notes)


def test_ips_warns_when_the_last_row_of_its_table_biases_it():
    y = walks(40, 300)
    held, simulated = (run("ips", y, lags=8, trend="ct", moments=moments) for moments in (None, "simulated"))
    # The mean is -2.088 at 100 rows and tends to -2.18, so at 291 rows it is near -2.15.
    close(simulated.stat, np.sqrt(40 / 0.6) * (simulated.unit_results.stat.mean() + 2.15), rtol=0, atol=0.1)
    assert has_note(held, "stop at 100")
    assert not has_note(simulated, "stop at 100")
    assert not has_note(run("ips", y, lags=1), "stop at 100")


def test_ips_warns_that_its_table_is_too_rough_for_very_many_units():
    assert has_note(run("ips", walks(2001, 13), lags=1), "too rough")


def test_unit_laws_grow_with_the_units():
    assert "150,000 draws" in run("fisher", walks(3000, 10), lags=0).p_source
    y = walks(2500, 30)
    y[:, 0] = walks(1, 30, root=-1.1)[:, 0]
    for start in range(1, 6):
        y[:start, start] = np.nan
    close(run("simes", y, lags=0).pvalue, 2500 * 0.5 / 125_001)


@pytest.mark.parametrize("name", ["fisher", "simes"])
@pytest.mark.parametrize(("root", "periods", "warns"), [(0, 2000, True), (1.06, 100, True), (1, 100, False)])
def test_unclamped_polynomials_warn_where_they_turn_back(name, root, periods, warns):
    y = walks(5, periods, root)
    options = {"lags": 0, "p_source": "mackinnon1994"}
    assert has_note(run(name, y, clamp=False, **options), "turn back") == warns
    held = run(name, y, **options)
    assert not has_note(held, "turn back")
    assert (held.pvalue < 0.01) == (root == 0)


@pytest.mark.parametrize(
    ("units", "periods", "warns"), [(4, 30, True), (201, 12, True), (10, 10, True), (10, 11, False)]
)
def test_cips_warns_outside_its_table(units, periods, warns):
    assert has_note(run("cips", walks(units, periods), lags=0, p_source="table"), "nearest entry") == warns


@pytest.mark.parametrize(
    ("name", "trend", "lags", "warns"),
    [("llc", "ct", 4, True), ("llc", "c", 4, True), ("llc", "c", 1, False), ("breitung", "c", 8, True)],
)
def test_pooled_tests_warn_when_lags_move_the_null(name, trend, lags, warns):
    y = walks(20, 50)
    assert has_note(run(name, y, trend=trend, lags=lags), "this many lags") == warns
    assert not has_note(run(name, y, trend=trend, lags=lags, p_source="simulated", reps=19), "this many lags")
