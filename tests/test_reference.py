"""Stored values from other programs, on public data."""

import json
from pathlib import Path

import pandas as pd
import pytest

import panelcraft as pc
from support import close

FOLDER = Path(__file__).parent / "reference"
CASES = json.loads((FOLDER / "cases.json").read_text())


@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
@pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])
def test_case(case):
    path = FOLDER / f"{case['data']}.csv"
    data = pd.read_csv(path) if path.exists() else pc.datasets.load(case["data"])
    panel = pc.Panel(data, *case["index"]) if case["index"] else None
    result = eval(case["call"], {"pc": pc, "data": data, "panel": panel})
    for name, expected in case["values"].items():
        actual = getattr(result, name)
        if isinstance(expected, dict):
            actual, expected = actual[list(expected)], list(expected.values())
        close(actual, expected, rtol=case["rtol"], atol=case.get("atol", 1e-11))


def test_longley_has_ten_digits():
    """NIST's certified values, from its Statistical Reference Datasets."""
    fit = pc.PooledOLS("y ~ x1 + x2 + x3 + x4 + x5 + x6", pd.read_csv(FOLDER / "longley.csv")).fit()
    certified = [
        (-3482258.63459582, 890420.383607373),
        (15.0618722713733, 84.9149257747669),
        (-0.358191792925910e-01, 0.334910077722432e-01),
        (-2.02022980381683, 0.488399681651699),
        (-1.03322686717359, 0.214274163161675),
        (-0.511041056535807e-01, 0.226073200069370),
        (1829.15146461355, 455.478499142212),
    ]
    close(fit.tidy()[["estimate", "std_error"]], certified, rtol=1e-10, atol=0)
    close(fit.rsquared, 0.995479004577296, rtol=1e-12)
    close(fit.wald("x1 = x2 = x3 = x4 = x5 = x6 = 0").stat, 330.285339234588, rtol=1e-10)


@pytest.mark.parametrize(
    ("cov", "errors"),
    [
        ("newey_west", [0.022648778847726248, 0.05182682149084523]),
        ("driscoll_kraay", [0.01866879277486704, 0.03675499851998554]),
    ],
)
def test_autocorrelation_robust_errors_equal_pyfixest(grunfeld, cov, errors):
    close(pc.FixedEffects("inv ~ value + capital", grunfeld).fit(cov, lags=2).std_errors, errors)


def test_every_example_loads_with_its_credit():
    for name, entry in pc.datasets.catalog().iterrows():
        assert len(pc.datasets.load(name)) >= 20
        assert "; from " in entry["source"]
        if pd.notna(entry["entity"]):
            assert pc.datasets.panel(name).duplicates.empty
    with pytest.raises(pc.InputError, match="did you mean 'grunfeld'"):
        pc.datasets.load("grunfield")
