import json

import pytest

import panelcraft as pc
from panelcraft.cli import main
from support import close


def run(capsys, *arguments):
    assert main([*arguments, "--format", "json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_describe(frame, tmp_path, capsys):
    frame.assign(label="a").to_csv(tmp_path / "own.csv", index=False)
    record = run(capsys, "describe", str(tmp_path / "own.csv"), "--entity", "unit", "--time", "year")
    gaps = (frame.sort_values("year").groupby("unit").year.diff() > 1).sum()
    assert (record["rows"], record["balanced"], record["n_gaps"]) == (len(frame), False, gaps)
    columns = {row["column"]: row for row in record["columns"]}
    by_unit = frame.groupby("unit").y
    expected = [frame.y.std(), by_unit.mean().std(), (frame.y - by_unit.transform("mean")).std()]
    close([columns["y"][f"std_{kind}"] for kind in ("overall", "between", "within")], expected)
    assert (columns["fixed"]["std_within"], columns["label"]["mean"]) == (0, None)


def test_choose(capsys):
    record = run(capsys, "choose", "example:wages", "lwage ~ exp + wks + ed")
    assert record["model"] in ("fixed_effects", "varying_coefficients")
    assert "serially correlated" in record["findings"]["errors"]


@pytest.mark.parametrize(
    ("flags", "title"),
    [
        ("between", "Between estimator (firm means)"),
        ("fd", "First differences"),
        ("ld --lag 3", "Differences over 3 periods"),
        ("re --method ml", "Random effects (maximum likelihood)"),
        ("cre", "Correlated random effects (Mundlak, Swamy-Arora)"),
        ("ht --correlated value --method am", "Amemiya-MaCurdy"),
        ("vc --by twoway", "Fixed coefficients by entity and period"),
    ],
)
def test_every_model(capsys, flags, title):
    assert run(capsys, "fit", "example:grunfeld", "inv ~ value + capital", "--model", *flags.split())["title"] == title


@pytest.mark.parametrize(
    ("flags", "title"),
    [
        ("", "Two-stage least squares"),
        ("--model kclass --kappa nagar", "Nagar's estimator"),
        ("--model gmm --steps iterated", "Iterated GMM"),
    ],
)
def test_instrument_models(capsys, flags, title):
    record = run(capsys, "fit", "example:mroz", "lwage ~ exper | educ ~ motheduc + fatheduc", *flags.split())
    assert (record["title"], record["overidentification"]["df"]) == (title, 1)


def test_system(capsys):
    equations = ["demand: consump ~ price + income", "supply: consump ~ price + farmPrice + trend"]
    record = run(capsys, "system", "example:kmenta", *equations, "--instruments", "income + farmPrice + trend")
    close(record["coefficients"][0]["estimate"], 94.6333038678591)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """A panel with instruments, and the start of a command that fits its file."""
    panel, _ = pc.datasets.simulate_control_function(10, candidates=6)
    path = tmp_path_factory.mktemp("simulated") / "own.csv"
    panel.frame.to_csv(path, index=False)
    return panel, ("fit", str(path), "--entity", "unit", "--time", "time")


def test_control_function_takes_its_options(simulated, capsys):
    panel, start = simulated
    formula = "y ~ x | d1 ~ w1 + ... + w6"
    record = run(
        capsys, *start, formula, "--model", "control-function", "--bias-correction", "moments", "--no-cross-fit"
    )
    expected = pc.ControlFunction(formula, panel, bias_correction="moments", cross_fit=False).fit()
    close([row["std_error"] for row in record["coefficients"]], expected.std_errors)


def test_lasso_lists_the_selected_terms(simulated, capsys):
    _, start = simulated
    assert run(capsys, *start, "y ~ x + d1 + w1 + ... + w6", "--model", "lasso", "--penalty", "0.5")["selected"] == [
        "x",
        "d1",
    ]


def test_lasso_refuses_clusters(simulated):
    _, start = simulated
    assert main([*start, "y ~ x", "--model", "lasso", "--cluster", "unit"]) == 2


@pytest.fixture(scope="module")
def parity():
    return pc.datasets.panel("parity")


@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
def test_unit_root_concludes_an_order_of_integration(capsys):
    assert (
        "I(1)"
        in run(capsys, "unit-root", "example:parity", "ls", "--lags", "1", "--bootstrap", "49")["conclusions"]["ls"]
    )


@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
def test_unit_root_runs_the_named_test(parity, capsys):
    assert (
        run(capsys, "unit-root", "example:parity", "ls", "--test", "harris-tzavalis", "--demean")["stat"]
        == pc.unit_root.harris_tzavalis("ls", parity, demean=True).stat
    )


@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
def test_cointegration_of_a_formula_is_pedronis_test(parity, capsys):
    assert (
        run(capsys, "cointegration", "example:parity", "ls ~ ld", "--lags", "0:3")["stat"]
        == pc.cointegration.pedroni("ls ~ ld", parity, lags=(0, 3)).stat
    )


@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
def test_cointegration_of_columns_is_johansens_test(parity, capsys):
    assert (
        run(capsys, "cointegration", "example:parity", "ls", "ld", "--case", "4")["stat"]
        == pc.cointegration.johansen(["ls", "ld"], parity, case=4).stat
    )


@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
def test_dols_takes_its_lags_and_covariance(parity, capsys):
    record = run(capsys, "fit", "example:parity", "ls ~ ld", "--model", "dols", "--lags", "2", "--cov", "dispersion")
    assert (
        record["coefficients"][0]["std_error"] == pc.DOLS("ls ~ ld", parity, lags=2).fit("dispersion").std_errors["ld"]
    )


def test_cointegration_refuses_an_option_of_another_test(capsys):
    assert main(["cointegration", "example:parity", "ls ~ ld", "--case", "4"]) == 2
    assert "--case does not apply to --test pedroni" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
def test_dynamic_models(capsys):
    data, static, lagged = pc.datasets.panel("gasoline"), "lgaspcar ~ lrpmg", "lgaspcar ~ lag(lgaspcar, 1) + lrpmg"
    for model, arguments in [
        (
            pc.DynamicGMM(lagged, data, gmm={"lgaspcar": (2, 4)}, system=True, collapse=True),
            [lagged, "--model", "dynamic-gmm", "--gmm", "lgaspcar:2:4", "--system", "--collapse"],
        ),
        (
            pc.CommonCorrelatedEffects(static, data, method="pooled", lags=1),
            [static, "--model", "cce", "--method", "pooled", "--lags", "1"],
        ),
        (pc.PooledMeanGroup(static, data, lags=(2, 1)), [static, "--model", "pmg", "--lags", "2,1"]),
        (pc.FixedEffects(lagged, data, bias_correction=True), [lagged, "--bias-correction", "yes"]),
    ]:
        close(
            [row["std_error"] for row in run(capsys, "fit", "example:gasoline", *arguments)["coefficients"]],
            model.fit().std_errors,
        )


@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
@pytest.mark.parametrize("pair", ["0:2", "0,2"])
def test_a_pair_of_orders_is_written_alike_in_every_command(capsys, pair):
    parity, arguments = pc.datasets.panel("parity"), ["example:parity", "ls ~ ld", "--lags", pair, "--leads", pair]
    test = pc.cointegration.westerlund("ls ~ ld", parity, lags=(0, 2), leads=(0, 2))
    assert run(capsys, "cointegration", *arguments, "--test", "westerlund")["stat"] == test.stat
    fit = pc.DOLS("ls ~ ld", parity, lags=(0, 2), leads=(0, 2)).fit()
    assert run(capsys, "fit", *arguments, "--model", "dols")["coefficients"][0]["std_error"] == fit.std_errors["ld"]
