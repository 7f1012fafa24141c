"""Every number that a result gives, in a form that can be compared."""

import dataclasses
import json
import numbers
from collections.abc import Mapping
from functools import cache, partial

import numpy as np
import pandas as pd

import panelcraft as pc
from panelcraft.models.systems.result import ReducedFormResult
from properties.refusals import refuses

# What a result computes on request, with its arguments.
METHODS = {
    "overidentification": (),
    "durbin_wu_hausman": (),
    "first_stage_tests": (),
    "kleibergen_paap": (),
    "anderson_rubin": (),
    "mundlak_test": (),
    "autocorrelation": (2,),
    "long_run": (),
    "reduced_form": (),
}
UNIT_FREE = {"tstats", "pvalues", "stat", "stats", "pvalue", "nobs", "df_resid", "df", "selected", "table", "rsquared"}
UNIT_FREE |= {"fit", "tests", "dependence", *METHODS} - {"long_run"}  # these lead to more results
HEADLINE = {"params", "std_errors", "stat", "pvalue", "pvalues", "table", "fit"}
DRAWN = {"pvalue", "pvalues"}
# Only some methods of VaryingCoefficients have these, and test_results.py checks which. No other member may refuse.
OF_SOME_METHODS = {"period_deviations", "period_std_errors", "predicted_unit_params"}
_PATH_OF_A_SOLVER = {"notes", "duality_gap", "duality_gaps", "loglik_path", "iterations"}  # rounding may change it


def readings(value, only=None, path=""):
    """By path, such as ".dependence.stat". A table by row or by unit is in the order of its labels."""
    if isinstance(value, pd.Series | pd.DataFrame):
        table = value.to_numpy()
        if table.dtype == object:
            table = pd.DataFrame(value).select_dtypes(["number", "bool"]).to_numpy(float)
        is_by_row = value.index.name is None and value.index.dtype.kind == "i"
        return {path: (table[value.index.argsort()] if is_by_row else table).astype(float)}
    if isinstance(value, numbers.Real | np.ndarray):
        return {path: np.asarray(value, float)}
    if isinstance(value, Mapping):
        parts = dict(enumerate(value.values()))
    elif isinstance(value, list | tuple):
        return {f"{path}.length": np.array(len(value), float)} | readings(dict(enumerate(value)), only, path)
    elif dataclasses.is_dataclass(value) or hasattr(value, "summary"):
        parts = _attributes(value, only)
    else:
        return {}
    return {key: own for name, part in parts.items() for key, own in readings(part, only, f"{path}.{name}").items()}


def members(result, only=None):
    """The names of its public attributes, and of those methods that are read."""
    for name in sorted(dir(result) if only is None else only):
        is_method = callable(getattr(type(result), name, None))
        if name.startswith("_") or name in _PATH_OF_A_SOLVER or (is_method and name not in METHODS):
            continue
        if isinstance(result, ReducedFormResult) and name in ("resid", "fitted"):  # it has only coefficients
            continue
        if hasattr(type(result), name) or name in vars(result):
            yield name


def member(result, name):
    found = getattr(result, name)
    return found(*METHODS[name]) if callable(getattr(type(result), name, None)) else found


def refused_members(situation, case, result, only=None):
    """Those that the table of refusals lists, each of which is seen to refuse."""
    names = members(result, only)
    return {name for name in names if refuses(situation, f"{case.name}:{name}", partial(member, result, name))}


def _attributes(result, only):
    found = {}
    for name in members(result, only):
        try:
            found[name] = member(result, name)
        except pc.InputError:
            if name not in OF_SOME_METHODS:
                raise
    return found


def assert_same(actual, expected, rtol=0.0, without=()):
    """Each reading to within `rtol` of its own largest entry, or of 1e-3 for one that is nearly zero."""
    actual, expected = (
        {k: v for k, v in own.items() if not set(k.split(".")) & set(without)} for own in (actual, expected)
    )
    assert actual.keys() == expected.keys()
    assert expected
    for key, values in expected.items():
        size = np.abs(values[np.isfinite(values)]).max(initial=1e-3)
        assert actual[key].shape == values.shape, key
        if not np.allclose(actual[key], values, 0, rtol * size, equal_nan=True):
            np.testing.assert_allclose(actual[key], values, 0, rtol * size, err_msg=key)


def printed(result):
    """Its summary as data, once it has been seen to print."""
    if not hasattr(result, "summary"):
        return None
    summary = result.summary()
    assert summary.strip()
    return json.loads(summary.to_json())


@cache
def baseline(case):
    """The result on the case's own data, and all its readings."""
    result = case()
    return result, readings(result)


def usual(case, only):
    return _usual(case, frozenset(only))


@cache
def _usual(case, only):
    return readings(baseline(case)[0], only)
