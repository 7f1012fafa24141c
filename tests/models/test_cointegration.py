import json
import pickle

import numpy as np
import pytest
from scipy import linalg, optimize, special, stats

import panelcraft as pc
from panelcraft import _core
from panelcraft.models.cointegration import systems, vecm
from panelcraft.models.series.data import SeriesData
from panelcraft.models.series.draws import gaussian_null
from series_support import adf, autoregression, deterministic, long_form, panel, regress, staggered, walks
from support import close

pytestmark = pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
tests = pc.cointegration
EQUATIONS = ["kao", "pedroni", "westerlund"]
SYSTEMS = ["johansen", "groen_kleibergen", "larsson_lyhagen", "unrestricted_pvecm"]


def related(units=3, periods=80, root=0.5, slopes=1.0, seed=0):
    x = walks(units, periods, factor=0.7, seed=seed)
    return {"y": 2 + slopes * x + walks(units, periods, root, factor=0.7, seed=seed + 100), "x": x}


def run(name, columns, **options):
    first = f"y ~ {' + '.join(list(columns)[1:])}" if name in EQUATIONS else list(columns)
    return getattr(tests, name)(first, panel(long_form(**columns)), **options)


def series_of(columns):
    return SeriesData.of_variables(list(columns), panel(long_form(**columns)), None, "")


@pytest.mark.parametrize("name", EQUATIONS + SYSTEMS)
def test_scale_order_labels_and_levels_change_nothing(name):
    columns = related()
    options = {"bootstrap": 19} | ({"rank": 1} if name in SYSTEMS[1:3] else {})
    base = run(name, columns, **options)
    frame = long_form(y=1e6 * (columns["y"] + [5, -40, 100]), x=1e-6 * (columns["x"] + 7)).sample(
        frac=1, random_state=0
    )
    other = getattr(tests, name)("y ~ x", panel(frame.assign(unit="u" + frame.unit.astype(str))), **options)
    close(other.stats, base.stats, rtol=1e-6, atol=1e-6)
    close(other.pvalues, base.pvalues)


@pytest.mark.parametrize("name", EQUATIONS + SYSTEMS)
def test_a_result_survives_pickling_and_json(name):
    result = run(name, related(), bootstrap=19)
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    assert json.loads(result.summary().to_json())["stat"] == result.stat


@pytest.mark.parametrize("name", EQUATIONS + SYSTEMS)
@pytest.mark.parametrize("options", [{"p_source": "simulated"}, {"bootstrap": 99}])
def test_each_test_tells_cointegration_from_none(name, options):
    options = (
        options
        | ({"rank": 0} if name in SYSTEMS[1:3] else {})
        | ({"reps": 99} if "p_source" in options and name != "johansen" else {})
    )
    assert run(name, related(root=0.3), **options).pvalue <= 0.01
    assert run(name, related(root=1), **options).pvalue > 0.05


@pytest.mark.parametrize(
    ("name", "options", "rank"),
    [
        ("johansen", {}, 1),
        ("johansen", {"bootstrap": 19}, 1),
        ("groen_kleibergen", {}, 1),
        ("larsson_lyhagen", {"bootstrap": 39}, 1),
        ("unrestricted_pvecm", {"bootstrap": 99}, 3),
    ],
)
def test_ranks_are_chosen_in_sequence(name, options, rank):
    assert run(name, related(periods=300), **options).rank == rank


def test_too_few_draws_for_the_level_are_refused():
    with pytest.raises(pc.InputError, match="at least 99"):
        run("johansen", related(), bootstrap=19, alpha=0.01)


def test_stationary_series_get_no_rank():
    with pytest.raises(pc.InputError, match="every rank is rejected"):
        run("groen_kleibergen", {"y": walks(3, root=0), "x": walks(3, root=0, seed=1)})


def test_the_unrestricted_system_counts_relations_across_units():
    columns = related(periods=300)
    across = {
        "y": columns["y"] - columns["x"] + columns["x"][:, :1],
        "x": walks(3, 300, root=0.3, seed=7) + columns["x"][:, :1],
    }
    assert run("unrestricted_pvecm", across, bootstrap=99).rank == 5


@pytest.mark.parametrize("name", EQUATIONS)
def test_a_simulated_p_value_reruns_the_whole_statistic(name):
    null = gaussian_null(np.full(3, 40), np.zeros(3, int), 2)
    options = {"lags": (0, 2)}
    result = run(name, related(periods=40, root=0.95), p_source="simulated", reps=19, seed=2, **options)
    draws = np.array(
        [
            run(name, dict(zip("yx", null.draw(2, r).reshape(3, 40, 2).T, strict=True)), **options).stats
            for r in range(19)
        ]
    )
    sign = np.where(result.stats.index == "panel_v", -1, 1)
    close(result.pvalues, (1 + np.sum(sign * draws <= sign * result.stats.to_numpy(), axis=0)) / 20)


def test_pedroni_takes_each_span_and_chooses_lags():
    columns = {name: staggered(values) for name, values in related(6).items()}
    columns["y"] += walks(6, 80, root=0.5, serial=0.6, seed=3)
    table = run("pedroni", columns, lags=(0, 3)).unit_results
    for y, x, (stat, lags) in zip(columns["y"].T, columns["x"].T, table[["adf", "lags"]].to_numpy(), strict=True):
        e = regress(np.column_stack([np.ones(80), x])[~np.isnan(y)], y[~np.isnan(y)])[2]
        assert lags == np.argmin([(len(e) - 4) * np.log(np.sum(adf(e, p, "n", 3)[2] ** 2)) + 2 * p for p in range(4)])
        close(stat, adf(e, int(lags), "n")[1][0])


def test_more_regressors_than_the_table_has():
    columns = {"y": walks(4, seed=20)} | {f"x{j}": walks(4, seed=j) for j in range(8)}
    assert "simulated" in run("pedroni", columns, reps=99).p_source
    with pytest.raises(pc.InputError, match="do not reach 8 regressors"):
        run("pedroni", columns, p_source="asymptotic")


def test_westerlund_ignores_the_trends_that_it_allows():
    columns = related(5, root=0.9)
    trend = np.arange(80)[:, None]
    drifting = {"y": 100 * (columns["y"] + 0.3 * trend), "x": columns["x"] + 0.5 * trend}
    options = {"trend": "ct", "lags": (0, 2), "leads": (0, 1)}
    close(run("westerlund", drifting, **options).stats, run("westerlund", columns, **options).stats, rtol=1e-7)


def test_the_westerlund_bootstrap_draws_whole_cross_sections():
    def shocks(y, x, params=None):
        dy, dx = np.diff(y), np.diff(x)
        design = np.column_stack([dy[:-2], dx[2:], dx[1:-1], dx[:-2]])
        params = regress(design, dy[1:-1])[0] if params is None else params
        return params, np.column_stack([dy[1:-1] - design @ params, dx[1:-1]])

    columns = related()
    drawn = (
        _core.WesterlundNull(series_of(columns).core, 1, lags=[1] * 3, leads=[1] * 3, shocks="by_date")
        .draw(0, 0)
        .reshape(3, 80, 2)
    )
    fits = [shocks(y, x) for y, x in zip(columns["y"].T, columns["x"].T, strict=True)]
    pool, used = (
        np.hstack([own for _, own in fits]),
        np.hstack([shocks(*unit.T, params)[1] for unit, (params, _) in zip(drawn, fits, strict=True)]),
    )
    assert np.abs(used[:, None] - (pool - pool.mean(axis=0))).max(axis=2).min(axis=1).max() < 1e-10


def blocks(levels, case, order=2):
    """Z0, Z1 with any restricted term last, and Z2."""
    changes = np.diff(levels, axis=0)
    rows = len(levels) - order
    terms = deterministic(rows, "ct")
    lagged = [changes[order - 1 - j : len(changes) - j] for j in range(1, order)]
    z1 = np.column_stack([levels[order - 1 : -1], terms[:, {2: [0], 4: [1]}.get(case, [])]])
    return changes[order - 1 :], z1, np.column_stack([terms[:, : (case - 1) // 2], *lagged])


def units_of(columns):
    return np.stack(list(columns.values()), axis=2).transpose(1, 0, 2)


@pytest.mark.parametrize("case", [1, 2, 3, 4, 5])
def test_johansen_and_its_bootstrap_equal_the_textbook(case):
    columns = related() | {"z": walks(3, 80, seed=5)}
    series = series_of(columns)
    shape = _core.VecmShape(case, 3)
    drawn = (
        _core.VecmNull(series.core, shape, _core.johansen_coefficients(series.core, shape, 1), shocks="by_date")
        .draw(0, 0)
        .reshape(3, 80, 3)
    )
    result = run("johansen", columns, case=case, var_order=3)
    pool = []
    used = []
    for i, levels in enumerate(units_of(columns)):
        z0, z1, z2 = blocks(levels, case, 3)
        r0, r1 = (z - z2 @ np.linalg.lstsq(z2, z, rcond=None)[0] for z in (z0, z1))
        roots, vectors = linalg.eigh(r1.T @ r0 @ np.linalg.solve(r0.T @ r0, r0.T @ r1), r1.T @ r1)
        close(result.unit_maxeig.iloc[i], -77 * np.log1p(-roots[:-4:-1]), rtol=1e-7)
        params = np.linalg.lstsq(np.column_stack([z1 @ vectors[:, -1], z2]), z0, rcond=None)[0]
        for found, (changes, long, short) in ((pool, (z0, z1, z2)), (used, blocks(drawn[i], case, 3))):
            found.append(changes - np.column_stack([long @ vectors[:, -1], short]) @ params)
        close(drawn[i, :3], levels[:3])
    pool, used = np.hstack(pool), np.hstack(used)
    assert np.abs(used[:, None] - (pool - pool.mean(axis=0))).max(axis=2).min(axis=1).max() < 1e-8


def test_simulated_moments_approach_doorniks():
    columns = related(5, 400, root=1)
    for case in (2, 3):
        close(
            *(
                run("johansen", columns, case=case, var_order=1, moments=moments).lrbar
                for moments in ("simulated", "doornik")
            ),
            rtol=0.03,
            atol=0.1,
        )


def loglik(residuals):
    rows, size = residuals.shape
    return -rows / 2 * (size * (1 + np.log(2 * np.pi)) + np.linalg.slogdet(residuals.T @ residuals / rows)[1])


@pytest.mark.parametrize(("case", "common"), [(1, "beta"), (2, "beta"), (2, "all"), (4, "beta"), (5, "beta")])
def test_groen_kleibergen_is_the_maximum_with_its_information(case, common):
    columns = related(slopes=np.array([0.9, 1, 1.1]))
    result = run("groen_kleibergen", columns, case=case, rank=1, common=common)
    parts = [blocks(levels, case) for levels in units_of(columns)]

    def given(beta):
        """Iterated SUR: the likelihood, the residuals' covariance, and the regressors."""
        design = linalg.block_diag(
            *(np.column_stack([z1 @ own, z2]) for (_, z1, z2), own in zip(parts, beta, strict=True) for _ in range(2))
        )
        target = np.hstack([z0 for z0, _, _ in parts]).T.ravel()
        omega = np.eye(6)
        for _ in range(15):
            weighted = (np.linalg.inv(omega) @ design.reshape(6, -1)).reshape(design.shape)
            params = np.linalg.solve(weighted.T @ design, weighted.T @ target)
            residuals = (target - design @ params).reshape(6, -1).T
            omega = residuals.T @ residuals / 78
        return loglik(residuals), params, design, np.kron(np.linalg.inv(omega), np.eye(78))

    for prefix, maximum in (("", result.loglik), ("common_", result.loglik_common)):
        beta, beta_errors, alpha, alpha_errors = (
            getattr(result, prefix + name).to_numpy().reshape(3, -1)
            for name in ("beta", "beta_std_errors", "alpha", "alpha_std_errors")
        )
        found, params, design, weights = given(beta)
        close(found, maximum, rtol=0, atol=1e-5)
        loadings = np.arange(6) * (design.shape[1] // 6)
        close(alpha.ravel(), params[loadings], rtol=0, atol=1e-4)
        close(alpha_errors.ravel(), np.sqrt(np.diag(np.linalg.inv(design.T @ weights @ design)))[loadings], rtol=1e-3)

        cells = np.eye(beta.size).reshape(-1, *beta.shape)
        last_tied = beta.shape[1] if common == "all" else 2
        tied = range(1, last_tied) if prefix else ()
        directions = [cells[j :: beta.shape[1]].sum(axis=0) for j in tied] + [
            cell for cell in cells if not cell[:, [0, *tied]].any()
        ]
        assert all(
            given(beta + 0.3 * sign * beta_errors * direction)[0] < found
            for direction in directions
            for sign in (-1, 1)
        )
        slopes = [
            np.concatenate([np.kron(a, z1 @ d) for a, (_, z1, _), d in zip(alpha, parts, direction, strict=True)])
            for direction in directions
        ]
        jacobian = np.column_stack([*slopes, np.delete(design, loadings, axis=1)])
        errors = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ weights @ jacobian)))
        close(beta_errors, np.tensordot(errors[: len(directions)], directions, 1), rtol=1e-3)
    close(result.pvalues["common"], stats.chi2.sf(result.lr_common, 4 if common == "all" else 2))


@pytest.mark.parametrize("seed", range(10))
def test_likelihoods_never_fall_and_nested_models_are_ordered(seed):
    columns = related(root=[0.5, 0.9, 1][seed % 3], seed=seed) | {"z": walks(3, 80, root=0.8, seed=seed + 50)}
    options = {"case": 1 + seed % 5, "var_order": 1 + seed % 2}
    restricted = [run("groen_kleibergen", columns, rank=rank, starts=2, **options) for rank in range(3)]
    free = [run("larsson_lyhagen", columns, rank=rank, bootstrap=2, **options) for rank in range(3)]
    for fits in (restricted, free):
        assert all(np.diff(fit._path).min(initial=0) > -1e-9 for fit in fits)
        assert (np.diff([*(fit.loglik for fit in fits), fits[0].loglik_full]) > 0).all()
    assert all(fit.loglik_common <= fit.loglik + 1e-9 for fit in restricted[1:])
    assert all(narrow.loglik <= wide.loglik + 1e-9 for narrow, wide in zip(restricted, free, strict=True))
    close(free[0].lr, run("unrestricted_pvecm", columns, bootstrap=19, **options).trace[0])


def test_one_unit_gives_johansens_test():
    columns = related(1)
    trace = run("johansen", columns).unit_trace.iloc[0, 1]
    close(
        [run("groen_kleibergen", columns, rank=1).lr, run("larsson_lyhagen", columns, rank=1, bootstrap=2).lr],
        [trace] * 2,
        rtol=1e-7,
    )


def test_larsson_lyhagen_is_the_maximum():
    columns = related(2)
    result = run("larsson_lyhagen", columns, rank=1, bootstrap=2)
    z0, z1, z2 = blocks(np.hstack(list(units_of(columns))), 2)

    def fit(free):
        design = np.column_stack([z1 @ [1, free[0], 0, 0, free[1]], z1 @ [0, 0, 1, free[2], free[3]], z2])
        params = np.linalg.lstsq(design, z0, rcond=None)[0]
        return -loglik(z0 - design @ params), params[:2].T

    best = optimize.minimize(lambda free: fit(free)[0], [-1, -2, -1, -2])
    close(result.loglik, -best.fun, rtol=0, atol=1e-6)
    close(result.beta.to_numpy()[[1, 2, 4, 5], 0], best.x, rtol=0, atol=1e-3)
    close(result.alpha, fit(best.x)[1], rtol=0, atol=1e-3)


def test_critical_values():
    close(
        tests.groen_kleibergen_critical_values(3, 1, case=3, periods=200, reps=8000),
        stats.chi2.ppf([0.9, 0.95, 0.99], 3),
        rtol=0.06,
    )
    close(
        tests.groen_kleibergen_critical_values(1, 2, case=2, levels=0.95, reps=4000), [20.26], rtol=0.03
    )  # MacKinnon, Haug and Michelis (1999)


@pytest.mark.parametrize("name", SYSTEMS[1:3])
def test_an_iteration_that_stops_short_is_refused(name, monkeypatch):
    monkeypatch.setattr(systems, "MAX_ROUNDS", 2)
    with pytest.raises(pc.ConvergenceError, match="within 2 rounds"):
        run(name, related(root=0.7), rank=1)


def test_draws_that_stop_short_are_counted(monkeypatch):
    monkeypatch.setattr(systems, "MAX_ROUNDS", 16)
    with pytest.warns(pc.PanelcraftWarning, match="draws failed.*did not converge"):
        assert 0 < run("groen_kleibergen", related(root=0.7), rank=1, common=None, bootstrap=99).failed < 50


@pytest.mark.parametrize("name", EQUATIONS + SYSTEMS)
def test_unusable_units_are_named(name):
    columns = related()
    with pytest.raises(pc.InputError, match=r"collinear.*\(unit 1\)"):
        run(name, columns | {"z": np.where(np.arange(3) == 1, 2 * columns["x"], walks(3, 80, seed=9))})
    columns["x"][30, 2] = np.nan
    with pytest.raises(pc.InputError, match=r"gap.*\(unit 2\)"):
        run(name, columns)


@pytest.mark.parametrize("name", ["kao", "westerlund", *SYSTEMS[1:]])
def test_unequal_spans_are_refused(name):
    with pytest.raises(pc.InputError, match="balanced"):
        run(name, {key: staggered(values) for key, values in related().items()})


@pytest.mark.parametrize("name", SYSTEMS[1:])
def test_systems_that_cannot_be_fitted(name):
    with pytest.raises(pc.InputError, match="largest feasible N is 16"):
        run(name, related(17, 100))
    with pytest.raises(pc.InputError, match="share one variable"):
        run(name, related() | {"x": np.repeat(walks(1, 80), 3, axis=1)})


@pytest.mark.parametrize("name", [*EQUATIONS, "johansen"])
def test_doubtful_p_values_are_flagged(name):
    text = run(name, related(30, 25)).summary().replace("\n  ", " ")
    assert "not independent" in text
    assert "should not be believed" in text
    assert "not independent" not in run(name, related(30, 25), bootstrap=19).summary()


@pytest.mark.parametrize("model", [pc.FMOLS, pc.DOLS])
@pytest.mark.parametrize("method", ["group_mean", "pooled"])
class TestLongRunSlopes:
    frame = long_form(**{name: staggered(values) for name, values in related(6).items()}).sample(frac=1, random_state=0)

    @pytest.fixture
    def fit(self, model, method):
        return model("y ~ x", panel(self.frame), method=method, trend="ct").fit()

    def test_each_unit_has_its_own_regression(self, fit, model):
        assert isinstance(fit, pc.Result)
        close(fit.unit_params.loc[4], model("y ~ x", panel(self.frame.query("unit == 4")), trend="ct").fit().params)

    def test_group_t_sums_the_units_ratios(self, fit):
        close(fit.group_t, (fit.unit_params / fit.unit_std_errors).sum() / np.sqrt(6))

    def test_residuals_are_net_of_each_units_trend(self, fit):
        distances = self.frame.assign(e=self.frame.y - fit.params["x"] * self.frame.x)
        close(fit.resid, pc.FixedEffects("e ~ 1 | unit[time]", distances).fit().resid, rtol=1e-8, atol=1e-10)

    def test_a_pickle_without_rows_predicts(self, fit):
        close(pickle.loads(pickle.dumps(fit.without_data())).predict(self.frame), fit.fitted)

    def test_the_jackknife_leaves_out_a_unit(self, fit, model, method):
        without = model("y ~ x", panel(self.frame.query("unit != 0")), method=method, trend="ct").fit()
        close(fit.bootstrap(scheme="jackknife").draws.iloc[0], without.params)

    def test_dispersion_is_the_spread_of_the_units(self, fit, method):
        spread = fit.with_cov("dispersion").std_errors
        close(spread, fit.unit_params.std() / np.sqrt(6), rtol=1e-9 if method == "group_mean" else 0.6)

    def test_demeaning_takes_out_each_periods_mean(self, model, method):
        frame = long_form(**related(6))
        centred = frame.assign(**frame[["y", "x"]] - frame.groupby("time")[["y", "x"]].transform("mean"))
        demeaned = model("y ~ x", panel(frame), method=method, demean=True).fit()
        close(demeaned.params, model("y ~ x", panel(centred), method=method).fit().params)


def test_dols_removes_the_bias_of_fixed_effects():
    shocks = np.random.default_rng(0).standard_normal((2, 60, 300))
    x = shocks[0].cumsum(axis=0)
    data = panel(long_form(y=x + autoregression(shocks[0] + shocks[1], 0.3), x=x))
    assert (
        abs(pc.DOLS("y ~ x", data, lags=(0, 3), leads=(0, 1)).fit().params["x"] - 1)
        < 0.015
        < pc.FixedEffects("y ~ x", data).fit().params["x"] - 1
    )


@pytest.mark.parametrize(
    ("name", "first", "options", "message"),
    [
        ("kao", "y ~ x | unit", {}, "set by trend="),
        ("pedroni", "y ~ C(time)", {}, "numeric series"),
        ("pedroni", "y ~ x", {"lags": (2, 1)}, "a pair such as"),
        ("westerlund", "y ~ x", {"lags": 20, "leads": 10}, "too few in 3 units"),
        ("johansen", ["y"], {}, "at least 2 variables"),
        ("johansen", ["y", "y"], {}, "listed twice"),
        ("johansen", ["y", "x"], {"case": 6}, "1 to 5"),
        ("groen_kleibergen", ["y", "x"], {"rank": 2}, "below 2"),
        ("larsson_lyhagen", ["y", "x"], {"p_source": "asymptotic"}, "choose from"),
    ],
)
def test_bad_input(name, first, options, message):
    with pytest.raises(pc.InputError, match=message):
        getattr(tests, name)(first, panel(long_form(**related())), **options)


@pytest.mark.parametrize(
    ("test", "option", "way_out"),
    [
        ("johansen", "lags", "var_order="),
        ("groen_kleibergen", "trend", "case="),
        ("larsson_lyhagen", "lags", "var_order="),
        ("unrestricted_pvecm", "trend", "case="),
        ("kao", "trend", "pedroni"),
        ("pedroni", "convention", "adf='stata'"),
        ("westerlund", "draws", "bootstrap, reps"),
    ],
)
def test_an_unknown_option_gets_a_way_out(test, option, way_out):
    with pytest.raises(pc.InputError, match=f"{test} has no option '{option}'; .*{way_out}"):
        getattr(pc.cointegration, test)("ls ~ ld", pc.datasets.panel("parity"), **{option: 1})


def test_short_correlated_panels_get_one_piece_of_advice():
    with pytest.warns(pc.PanelcraftWarning) as caught:
        pc.cointegration.pedroni("log(sales) ~ log(price / cpi)", pc.datasets.panel("cigar"), trend="ct")
    assert ["bootstrap=999" in str(item.message) for item in caught] == [True, True]


@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
@pytest.mark.parametrize("model", [pc.FMOLS, pc.DOLS])
def test_mean_group_averages_the_units_here_too(model):
    fit = model("ls ~ ld", pc.datasets.panel("parity"), method="mean_group").fit()
    close(fit.params, fit.unit_params.mean())


@pytest.mark.parametrize("shape", [1, 7, 400])
def test_log_gamma_tail_is_a_poisson_sum(shape):
    points = np.array([0.5, 1, 2, 5, 30]) * shape + [0, 0, 600, 700, 1e4]
    j = np.arange(shape)[:, None]
    expected = special.logsumexp(j * np.log(points) - special.gammaln(j + 1), axis=0) - points
    close(vecm.log_gamma_tail(points, np.array(shape), np.array(shape)), expected, rtol=1e-12)


def test_log_gamma_tail_near_one():
    close(vecm.log_gamma_tail(np.array([1e-20]), np.array(2.0), np.array(2.0)), [-0.5e-40], rtol=1e-12, atol=0)


def test_combined_statistics_are_not_capped_by_underflow():
    result = run("johansen", {"y": walks(3, 2000, 0), "x": walks(3, 2000, 0, seed=1)}, var_order=1)
    mean, variance = vecm.Vecm(2, 1).moments("trace", 2)
    a, x = mean**2 / variance, result.unit_trace[0].to_numpy() * mean / variance
    series = 1 + np.cumprod((a - np.arange(1, 8))[:, None] / x, axis=0).sum(axis=0)
    logs = (a - 1) * np.log(x) - x - special.gammaln(a) + np.log(series)
    assert logs.max() < -1000
    close(result.stats.loc[0, ["fisher_trace", "choi_z"]], [-2 * logs.sum(), special.ndtri_exp(logs).sum() / 3**0.5])


def test_simulated_moments_grow_with_the_units():
    result = run("johansen", related(500, 12), var_order=1, moments="simulated")
    mean, variance = vecm.simulated_moments(vecm.Vecm(2, 1), 12, 2, 0, 25_000)[:, 0]
    close(result.stat, np.sqrt(500 / variance) * (result.unit_trace[0].mean() - mean))
