"""A term is one term under any spelling, and takes its label from the data."""

import json

import maketables
import numpy as np
import pandas as pd
import pytest

import panelcraft as pc

LABELS = {"y": "Wage, $ & more", "a": "Age", "b": "Tenure", "id": "Worker", "unused": "Not in the model"}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([range(60), range(6)], names=["id", "t"]).to_frame(index=False)
    frame[["y", "a", "b", "my col", "unused"]] = rng.normal(size=(len(frame), 5))
    frame["g"] = rng.choice(["Chad", "Korea, Rep.", "x:y (z"], len(frame))
    return frame


def fitted(right, frame):
    return pc.FixedEffects(f"y ~ {right}", pc.Panel(frame, "id", "t")).fit()


def shown(table):
    return {row["term"]: row["label"] for row in json.loads(table.to_json())["models"][0]["coefficients"]}


PAIRS = [
    ("lag(a)", "lag(a, 1)"),
    ("lag(a, k=2)", "lag(a,2)"),
    ("lead(a)", "lag(a, -1)"),
    ("diff(lag(a), 1)", "diff(lag(a, 1))"),
    ("a:b", "b : a"),
    ("I(a+b)", "I( a + b )"),
    ("I(a*b)", "I(a * b)"),
    ("I(a^2)", "I(a ** 2)"),
    ("`my col`:lag(a)", "lag(a, 1):`my col`"),
    ("I(g == 'x:y (z'):a", 'a:I(g=="x:y (z")'),
]


@pytest.mark.parametrize(("one", "other"), PAIRS + [pair[::-1] for pair in PAIRS])
def test_wald_takes_either_spelling(frame, one, other):
    fit = fitted(f"{one} + b", frame)
    (name,) = fit.params.index.drop("b")
    assert fit.wald(f"2*{other} - b = 1").stat == fit.wald(f"2*{name} - b = 1").stat


@pytest.mark.parametrize(("one", "other"), PAIRS)
def test_compare_has_one_row_for_both(frame, one, other):
    fits = [fitted(f"{one} + b", frame), fitted(f"{other} + b", frame)]
    (name,) = fits[0].params.index.drop("b")
    first, second = json.loads(pc.compare(fits).to_json())["models"]
    assert first["coefficients"] == second["coefficients"]
    assert shown(pc.compare(fits[0], keep=other, labels={other: "It"})) == {name: "It"}
    assert list(shown(pc.compare(fits, drop=other))) == ["b"]


def test_dummies_in_either_order(frame):
    fit = fitted("a*g", frame)
    assert fit.wald("g[T.Korea, Rep.]:a").stat == pytest.approx(fit.tstats["a:g[T.Korea, Rep.]"] ** 2)
    assert list(shown(pc.compare(fit, keep="g:a"))) == ["a:g[T.Korea, Rep.]", "a:g[T.x:y (z]"]


@pytest.mark.parametrize("other", ["lag(a, 2)", "lead(a)", "I(b - a)", "mycol", "a:a:b"])
def test_different_terms_stay_different(frame, other):
    with pytest.raises(pc.InputError, match="no coefficient"):
        fitted("lag(a) + I(a - b) + `my col` + a:b", frame).wald(other)


def test_an_equation_is_not_a_side_of_an_interaction(frame):
    one = pc.System({"a": "a ~ b + y:b"}, frame, method="ols").fit()
    other = pc.System({"b": "b ~ a"}, frame, method="ols").fit()
    assert one.wald("a:b:y").stat == one.wald("a:y:b").stat
    with pytest.raises(pc.InputError, match="no coefficient"):
        one.wald("b:a")
    assert {"a:b", "b:a"} <= set(str(pc.compare([one, other])).split())


def test_options_that_name_terms(frame):
    panel = pc.Panel(frame, "id", "t")
    one, other = (pc.Lasso("y ~ lag(a) + b", panel, penalty=9.0, unpenalized=name) for name in ("lag(a)", "lag(a, 1)"))
    assert one.fit().params.equals(other.fit().params)


def test_combined_effects_in_either_order_are_one_row(frame):
    fits = [fitted(f"a | {effect}", frame) for effect in ("g^t", "t^g")]
    assert str(pc.compare(fits)).count(" effects  ") == 1


@pytest.fixture(scope="module")
def labelled(frame):
    frame = frame.copy()
    frame.attrs["labels"] = LABELS
    return frame


def test_the_data_give_the_default_labels(labelled):
    fit = fitted("a*b", labelled)
    assert shown(pc.compare(fit)) == {"a": "Age", "b": "Tenure", "a:b": "Age:Tenure"}
    assert "Worker effects" in str(pc.compare(fit))
    assert r"Wage, \$ \& more" in pc.compare(fit).to_latex()
    assert shown(pc.compare(fit, labels={"a": "Years"})) == {"a": "Years", "b": "Tenure", "a:b": "Years:Tenure"}
    assert shown(pc.compare(fit, labels=False)) == {"a": "a", "b": "b", "a:b": "a:b"}


def test_maketables_takes_the_labels(labelled):
    assert "Tenure" in maketables.ETable([fitted("a + b", labelled)]).df.to_string()


def test_saving_keeps_the_labels(labelled, tmp_path):
    fitted("a + b", labelled).save(tmp_path / "fit")
    assert shown(pc.compare(pc.load(tmp_path / "fit"))) == {"a": "Age", "b": "Tenure"}


def test_a_label_that_two_columns_share_is_not_used(frame):
    frame = frame.copy()
    frame.attrs["labels"] = {"a": "Score", "b": "Score"}
    assert shown(pc.compare(fitted("a + b", frame))) == {"a": "a", "b": "b"}
