import numpy as np
import pytest

import panelcraft as pc
from support import close, dense_fit


def test_terms_are_named_as_written_and_computed_right(frame):
    data = frame.rename(columns={"z": "my z"})
    formula = "log(w) ~ x1*x2 + I(x1**2 - 1) + exp( x2/10 ) + sqrt(count) + `my z` + I(x1 > 0) + half(y) + I(2^3*fixed)"
    fit = pc.PooledOLS(formula, data, context={"half": lambda x: x / 2}).fit()
    expected = {
        "Intercept": np.ones(len(frame)),
        "x1": frame.x1,
        "x2": frame.x2,
        "I(x1**2 - 1)": frame.x1**2 - 1,
        "exp(x2/10)": np.exp(frame.x2 / 10),
        "sqrt(count)": np.sqrt(frame["count"]),
        "my z": frame.z,
        "I(x1 > 0)": frame.x1 > 0,
        "half(y)": frame.y / 2,
        "I(2^3*fixed)": 8 * frame.fixed,
        "x1:x2": frame.x1 * frame.x2,
    }
    assert fit.params.index.tolist() == list(expected)
    close(fit.params, dense_fit(np.log(frame.w), np.column_stack(list(expected.values()))).params)


def test_categories(frame):
    means = frame.groupby("region").y.mean()
    close(pc.PooledOLS("y ~ C(region) - 1", frame).fit().params, means)
    fit = pc.PooledOLS("y ~ C(region, ref=2)", frame).fit()
    close(fit.params["C(region, ref=2)[T.4]"], means[4] - means[2])
    assert len(pc.PooledOLS("y ~ C(region):x1 + C(region)*C(shop)", frame).fit().params) == 5 + 30


def test_nested_panel_operators(frame, panel):
    wide = frame.pivot(index="year", columns="unit", values="x1")
    by_hand = frame.join(wide.diff(2).shift(-1).stack().rename("shifted"), on=["year", "unit"])
    fit = pc.PooledOLS("y ~ lead(diff(x1,2),1)", panel).fit()
    assert fit.params.index[1] == "lead(diff(x1, 2), 1)"
    close(fit.params, pc.PooledOLS("y ~ shifted", by_hand).fit().params)


@pytest.mark.parametrize(
    "term",
    [
        "open('{}', 'w')",
        "I(__import__('os').mkdir('{}'))",
        "x1.to_csv('{}')",
        "C(open('{}', 'w'))",
        "{{open('{}', 'w')}}",
    ],
)
def test_a_formula_never_runs_code(frame, tmp_path, term):
    with pytest.raises(pc.InputError):
        pc.PooledOLS(f"y ~ C(region) + {term.format(tmp_path / 'made')}", frame).fit()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x11", "did you mean 'x1'"),
        ("y ~ lgo(x1)", "did you mean 'log'"),
        ("y x1", "expected '~'"),
        ("y ~ x1 +", "at its end"),
        ("y ~ x1^2", r"inside I\(\)"),
        ("y ~ x1 - x2", "subtract with"),
        ("y ~ y", "also on the right"),
        ("y ~ x1 | unit", "does not absorb"),
        ("y ~ x1 | x2 ~ z", "does not take instruments"),
        ("y ~ lag(x1)", "pass Panel"),
        ("y ~ log(x1)", "infinite or undefined"),
        ("y ~ I(x1 + 1/0)", "infinite or undefined"),
        ("y ~ I(" + "(" * 1000 + "x1", "deep"),
    ],
)
def test_refusals(frame, formula, message):
    with pytest.raises(pc.InputError, match=message):
        pc.PooledOLS(formula, frame).fit()
