"""A result stands on its own: apart from the caller's data, in another process, and on new rows."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from properties.catalogue import CASES, cases
from properties.readings import (
    HEADLINE,
    OF_SOME_METHODS,
    assert_same,
    baseline,
    member,
    members,
    printed,
    readings,
    refused_members,
    usual,
)
from properties.refusals import outcome


def later_work(case, result):
    """What a fit computes from the rows that it holds."""
    if not isinstance(result, pc.Result):
        return {}
    jobs = {
        "bootstrap": lambda: result.bootstrap(3, seed=1).draws,
        "cluster": lambda: result.with_cov("cluster").cov,
        "dependence": lambda: pc.cross_dependence(result),
    }
    return readings({name: outcome("later-work", f"{case.name}:{name}", work) for name, work in jobs.items()})


@cases(having="fit")
def test_only_the_listed_members_refuse(case):
    result = baseline(case)[0]
    refused = refused_members("usual", case, result)
    assert refused <= OF_SOME_METHODS
    for name in set(members(result, OF_SOME_METHODS)) - refused:
        assert np.isfinite(member(result, name).to_numpy()).all()


def scribble(value):
    if isinstance(value, dict):
        for part in value.values():
            scribble(part)
        value.clear()
    elif isinstance(value, list):
        value.clear()
    elif isinstance(value, np.ndarray):
        value[...] = 0
    elif isinstance(value, pd.Series | pd.DataFrame):
        value.iloc[:] = value.iloc[::-1].to_numpy() if value.ndim == 1 else value.iloc[::-1].set_axis(value.index)
        value.index.names = ["scribbled"] * value.index.nlevels


@cases(lacking="variant")
def test_editing_the_data_or_the_outputs_changes_nothing(case):
    arrays = {name: column.to_numpy(copy=True) for name, column in case.frame().items()}
    result = case(pd.DataFrame(arrays, copy=False))
    for array in arrays.values():
        array[:] = np.roll(array, 11)
    if hasattr(result, "summary"):
        for name in sorted(set(dir(result)) - refused_members("usual", case, result)):
            if not name.startswith("_"):
                scribble(getattr(result, name))
    plain, expected = baseline(case)
    assert_same(readings(result) | later_work(case, result), expected | later_work(case, plain))
    assert printed(result) == printed(plain)


def test_pickles_work_in_a_new_process():
    results = {case.name: baseline(case)[0] for case in CASES if hasattr(baseline(case)[0], "summary")}
    code = f"""
import pickle, sys
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
from properties.readings import HEADLINE, printed, readings
loaded = pickle.load(sys.stdin.buffer)
found = {{key: (readings(own, HEADLINE | {{'resid'}}), printed(own.without_data())) for key, own in loaded.items()}}
pickle.dump(found, sys.stdout.buffer)
"""
    command = [sys.executable, "-W", "ignore", "-c", code]
    loaded = pickle.loads(subprocess.check_output(command, input=pickle.dumps(results), timeout=300))
    for case in CASES:
        if case.name in results:
            assert_same(
                loaded[case.name][0], usual(case, HEADLINE | {"resid"}), 1e-13
            )  # pickling changes a view's layout
            assert loaded[case.name][1] == printed(results[case.name])


@cases(having="fit", lacking="unpredictable")
def test_predictions_follow_the_rows(case):
    result, frame = baseline(case)[0], case.frame()
    predicted = result.predict(pc.Panel(frame, "unit", "year"))
    assert predicted.index.equals(frame.index)
    if "means" not in case.traits:
        assert_same(readings(predicted.loc[result.fitted.index]), readings(result.fitted), 1e-9)
    light = pickle.loads(pickle.dumps(result.without_data()))
    new = frame[frame.unit == 1][::-1].drop(columns=["w", "z3"][: 1 + ("z3" not in case.terms)])
    again = light.predict(pc.Panel(new, "unit", "year"))
    assert again.index.equals(new.index)
    assert_same(readings(again), readings(predicted.loc[new.index]), 1e-12)


@cases(having="fit", lacking="unpredictable series")
def test_an_unseen_level_predicts_nothing(case):
    frame = case.frame()
    frame["kind"] = np.where(frame.x1 * frame.z1 > 0, "a", "b")
    frame["y"] += 4 * (frame.kind == "b")
    result = case(frame, "kind")
    last = frame.index[-1]
    frame.loc[last, "kind"] = "c"
    with pytest.warns(pc.PanelcraftWarning, match="'c'"):
        predicted = pd.DataFrame(result.predict(pc.Panel(frame, "unit", "year"))).iloc[:, 0]
    assert np.isnan(predicted[last])
    assert np.isfinite(predicted[frame.unit == 0].iloc[-1])
