"""Dummies are coded as formulaic codes them, and a named reference is the baseline wherever one is needed."""

import random

import formulaic
import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from panelcraft.data.formula.encoding import recipes_for
from panelcraft.data.formula.tree import Node
from support import close

YEARS = [2001, 2002, 2004, 2005, 2006]
EVENT = "treated:C(t, ref=2003)"


def test_names_and_order_are_those_of_formulaic():
    rng = random.Random(0)
    counts = {"a": 2, "b": 3, "c": 2, "d": 3, "e": 1}
    levels = {Node.column(name): pd.Index(range(count)) for name, count in counts.items()}
    row = pd.DataFrame({name: pd.Categorical([0], range(count)) for name, count in counts.items()}).assign(x=1.0, z=1.0)
    for _ in range(300):
        drawn = [rng.sample(list(row), rng.randint(1, 5)) for _ in range(rng.randint(1, 5))]
        terms = list({frozenset(term): term for term in drawn}.values())
        constant = rng.randint(0, 1)
        text = " + ".join([str(constant), *map(":".join, terms)])
        theirs = formulaic.Formula(text, _ordering="none").get_model_matrix(row, output="numpy").model_spec
        ours = recipes_for([tuple(map(Node.column, term)) for term in terms], levels, bool(constant))
        assert [recipe.name for recipe in ours] == list(theirs.column_names[constant:]), text


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([range(60), range(2001, 2007)], names=["id", "t"]).to_frame(index=False)
    frame[["x", "z", "u"]] = rng.normal(size=(len(frame), 3))
    frame["treated"] = frame.id % 2
    frame["offered"] = np.where(frame.id % 10 == 0, 1, frame.treated)
    frame["arm"] = np.array(["a", "b", "c"])[frame.id % 3]
    frame["d"] = 2 * frame.z + frame.u + rng.normal(size=len(frame))
    frame["y"] = frame.x + frame.treated * (frame.t - 2000) + frame.u + rng.normal(size=60)[frame.id]
    for year in YEARS:
        frame[f"e{year}"] = frame.treated * (frame.t == year)
        frame[f"o{year}"] = frame.offered * (frame.t == year)
    return pc.Panel(frame, "id", "t")


def by_hand(formula):
    for term, letter in ((EVENT, "e"), ("offered:C(t, ref=2003)", "o")):
        formula = formula.replace(term, " + ".join(f"{letter}{year}" for year in YEARS))
    return formula


def assert_same_fit(ours, theirs):
    names = {f"{EVENT}[{year}]": f"e{year}" for year in YEARS}
    assert sorted(ours.params.rename(names).index) == sorted(theirs.params.index)
    close(ours.params.rename(names)[theirs.params.index], theirs.params)
    close(ours.std_errors.rename(names)[theirs.params.index], theirs.std_errors)
    assert not ours.dropped.columns


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (pc.FixedEffects, f"y ~ {EVENT} | id + t"),
        (pc.FixedEffects, f"y ~ x + {EVENT} + C(t)"),
        (pc.PooledOLS, f"y ~ {EVENT} + C(id) + C(t)"),
        (pc.FirstDifference, f"y ~ {EVENT} + x"),
        (pc.TwoSLS, f"y ~ {EVENT} | id + t | d ~ z"),
        (pc.GMM, f"y ~ {EVENT} | id + t | d ~ z + x"),
        (pc.LIML, f"y ~ x | id + t | {EVENT} ~ offered:C(t, ref=2003)"),
    ],
)
def test_an_event_study_is_measured_from_the_named_year(data, model, formula):
    assert_same_fit(model(formula, data).fit(), model(by_hand(formula), data).fit())


@pytest.mark.parametrize("term", [EVENT, "C(t, ref=2003):treated", "treated:C(t, 2003)"])
def test_the_coefficients_are_differences_in_differences(data, term):
    means = data.frame.groupby(["treated", "t"]).y.mean()
    gaps = means[1] - means[0]
    close(pc.FixedEffects(f"y ~ {term} | id + t", data).fit().params, gaps[YEARS] - gaps[2003])


@pytest.mark.parametrize("term", ["C(arm, ref='a'):C(t, ref=2003)", "C(t, ref=2003):C(arm, ref='a')"])
def test_two_references_in_one_term(data, term):
    means = data.frame.groupby(["arm", "t"]).y.mean()
    gaps = [means[arm][YEARS] - means["a"][YEARS] - (means[arm][2003] - means["a"][2003]) for arm in "bc"]
    with pytest.warns(pc.PanelcraftWarning, match="absorbed by the effects"):
        fit = pc.FixedEffects(f"y ~ {term} | id + t", data).fit()
    close(np.sort(fit.params), np.sort(np.concatenate(gaps)))


def test_the_other_term_takes_every_level(data):
    fit = pc.PooledOLS("y ~ 0 + C(t, ref=2003) + arm", data).fit()
    assert list(fit.params.index) == [*(f"C(t, ref=2003)[T.{year}]" for year in YEARS), "arm[a]", "arm[b]", "arm[c]"]


def test_a_counterfactual_is_predicted_from_the_named_year(data, tmp_path):
    fit = pc.FixedEffects(f"y ~ {EVENT} | id + t", data).fit()
    fit.save(tmp_path / "fit")
    frame = data.frame
    effects = dict(zip(YEARS, fit.params, strict=True)) | {2003: 0.0}
    for own in (fit, pc.load(tmp_path / "fit")):
        close(own.predict(frame), fit.fitted)
        close(own.predict(frame) - own.predict(frame.assign(treated=0)), frame.treated * frame.t.map(effects))


def test_partitions_take_the_same_baseline(data, tmp_path):
    data.frame.iloc[:180].to_parquet(tmp_path / "a.parquet")
    data.frame.iloc[180:].to_parquet(tmp_path / "b.parquet")
    formula = f"y ~ {EVENT} | id + t"
    assert_same_fit(pc.FixedEffects(formula, tmp_path).fit(), pc.FixedEffects(by_hand(formula), data).fit())


def test_a_level_that_is_identified_stays_with_a_caution(data):
    with pytest.warns(pc.PanelcraftWarning, match="ref= has its own coefficient"):
        fit = pc.FixedEffects("y ~ x:C(t, ref=2003) | id", data).fit()
    close(fit.fitted, pc.FixedEffects("y ~ x:C(t) | id", data).fit().fitted)
    assert "has its own coefficient" in pc.compare(fit).to_csv()


def test_slopes_by_level_need_no_caution_where_the_reference_serves_another_term(data):
    assert len(pc.PooledOLS("y ~ C(t, ref=2003) + x:C(t, ref=2003)", data).fit().params) == 12


def test_a_second_baseline_is_a_caution(data):
    """Where every entity is treated at some date, the time since then is collinear with the effects."""
    frame = data.frame.assign(since=lambda own: own.t - 2003 - own.treated)
    with pytest.warns(pc.PanelcraftWarning, match="collinear"):
        fit = pc.FixedEffects("y ~ C(since, ref=-1) | id + t", frame).fit()
    assert "not enough of a baseline" in pc.compare(fit).to_csv()
