"""Several unit-root tests on levels and differences, and what they say together."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from panelcraft.data.formula.evaluate import Context
from panelcraft.data.panel import table_and_keys
from panelcraft.data.specification import Names, name_list
from panelcraft.errors import InputError, check_probability, silenced
from panelcraft.models.series.data import SeriesData
from panelcraft.models.series.dependence import is_dependent
from panelcraft.models.series.draws import warned
from panelcraft.models.series.explosive import explosive_cautions
from panelcraft.models.series.terms import TRENDS, trend_terms
from panelcraft.models.unit_root.averaged import cips, hadri, ips
from panelcraft.models.unit_root.combined import fisher, simes
from panelcraft.models.unit_root.factors import EXPLOSIVE_FACTOR, panic
from panelcraft.models.unit_root.instrumented import gniv
from panelcraft.models.unit_root.pooled import breitung, llc
from panelcraft.models.unit_root.result import Battery, FactorUnitRootResult, UnitRootResult
from panelcraft.resampling.run import check_reps

_FORMS = ("levels", "differences")
_IF_INDEPENDENT = ("ips", "fisher", "breitung_robust")
_IF_DEPENDENT = ("ips_bootstrap", "cips", "breitung_robust")
_NULLS = {"hadri": "STATIONARY", "gniv": "own unit roots", "panic": "own unit roots"}
Results = Mapping[str, UnitRootResult]


def battery(
    variables: Names,
    data: Any,
    *,
    trend: str = "c",
    lags: int | str | None = None,
    max_lags: int | None = None,
    demean: bool = False,
    alpha: float = 0.05,
    bootstrap: int = 999,
    seed: int | None = None,
    progress: bool | None = None,
    context: Context | None = None,
) -> Battery:
    """The suitable tests on the levels and first differences of each variable, with a conclusion in words.

    The conclusion is the majority of up to three tests, which depend on whether the units are found to be correlated.
    Differences are tested with a constant. A test that cannot be run is left out, with the reason.

    Parameters
    ----------
    alpha
        The significance level of each test.
    bootstrap
        The draws for the two tests that use it.
    """
    trend_terms(trend, ("c", "ct"))
    check_probability("alpha", alpha)
    check_reps("bootstrap", bootstrap, math.ceil(1 / alpha))
    if not (names := name_list("the variables", variables)):
        raise InputError("battery needs at least one variable")
    shared: dict[str, Any] = {"demean": demean, "seed": seed, "progress": progress, "context": context}
    lagged: dict[str, Any] = {"lags": lags, "max_lags": max_lags}
    tests: dict[str, Callable[..., UnitRootResult]] = {
        "fisher": partial(fisher, **lagged),
        "ips": partial(ips, moments="simulated", **lagged),
        "llc": partial(llc, p_source="simulated", **lagged),
        "simes": partial(simes, **lagged),
        "breitung_robust": partial(breitung, robust=True, p_source="simulated", **lagged),
        "ips_bootstrap": partial(ips, moments="simulated", bootstrap=bootstrap, **lagged),
        "cips": partial(cips, **lagged),
        "gniv": partial(gniv, **lagged),
        "panic": partial(panic, **lagged),
        "hadri": partial(hadri, bootstrap=bootstrap),
    }
    table = table_and_keys(data)[0]
    table.require_memory("battery")
    skipped: dict[str, str] = {}  # the first reason for each test
    results: dict[tuple[str, str, str], UnitRootResult] = {}
    rows = {}
    orders: dict[str, int | None] = {}
    conclusions: dict[str, str] = {}
    cautions: list[str] = []
    for name in names:
        found: list[dict[str, UnitRootResult]] = [{}, {}]
        change = f"diff(`{name}`)" if name in table else f"diff({name})"
        for own, form, variable, terms in zip(found, _FORMS, (name, change), (trend, "c"), strict=True):
            for label, test in tests.items():
                try:
                    with silenced():
                        own[label] = results[name, form, label] = test(variable, data, trend=terms, **shared)
                except InputError as reason:
                    if label == "fisher" and form == "levels":  # it takes any usable panel
                        raise InputError(str(reason).replace("fisher", "battery")) from None
                    skipped.setdefault(label, f"{label} was not run on the {form} of {name}: {reason}.")
        relied = [_relied_on(own) for own in found]
        orders[name], conclusions[name] = _conclude(found, relied, alpha)
        with silenced():
            series = SeriesData.of_variables(name, data, context, "battery")
        explosive = explosive_cautions(series.demeaned if demean else series)
        if not explosive and "panic" in found[0] and EXPLOSIVE_FACTOR in found[0]["panic"].notes:
            explosive = [f"A common factor of {name!r} looks explosive."]
        cautions += [*series.cautions, *explosive]
        if explosive:
            orders[name] = None
            conclusions[name] = "Unsettled: it looks explosive, and then it has no order of integration."
        elif trend == "c" and not demean and series.drifting():
            orders[name] = None
            conclusions[name] = (
                "Unsettled: it trends in most units, which a test with only a constant takes for a unit root; use "
                f"trend='ct'. Without: {conclusions[name]}"
            )
        for label in (label for label in tests if any(label in own for own in found)):
            cells: list[float] = []
            for own in found:
                cells += [own[label].stat, own[label].pvalue] if label in own else [math.nan, math.nan]
            uses = [form for form, labels in zip(_FORMS, relied, strict=True) if label in labels]
            rows[name, label] = [_NULLS.get(label, "unit roots"), *cells, "both" if len(uses) == 2 else "".join(uses)]
    columns = ["null", "levels", "levels_p_value", "differences", "differences_p_value", "relied_on"]
    cautions += [
        f"{result.failed:,} draws of {label} on the {form} of {name} failed and are left out, which can bias the rest."
        for (name, form, label), result in results.items()
        if result.failed
    ]
    treatment = f"Levels are tested with {TRENDS[trend]}, and differences with a constant."
    if demean:
        treatment += " Each period's mean was taken out, so the conclusions are about deviations from it."
    notes = [
        *warned(list(dict.fromkeys(cautions))),
        treatment,
        "Hadri's null is the reverse of the others': a small p-value there points to unit roots.",
        "gniv and panic test each unit's own part, net of the common factors.",
        *skipped.values(),
    ]
    frame = pd.DataFrame(
        list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=["variable", "test"]), columns
    )
    return Battery(notes=tuple(notes), _table=frame, _results=results, _orders=orders, _conclusions=conclusions)


def _are_dependent(results: Results) -> bool:
    return "fisher" in results and is_dependent(results["fisher"].dependence)


def _relied_on(results: Results) -> list[str]:
    wanted = [label for label in (_IF_DEPENDENT if _are_dependent(results) else _IF_INDEPENDENT) if label in results]
    return wanted or [label for label in results if label == "simes"]


def _conclude(found: list[dict[str, UnitRootResult]], relied: list[list[str]], alpha: float) -> tuple[int | None, str]:
    votes = [sum(own[label].pvalue <= alpha for label in labels) for own, labels in zip(found, relied, strict=True)]
    in_levels, in_differences = (2 * count - len(labels) for count, labels in zip(votes, relied, strict=True))
    basis = (
        f"The units are {'correlated' if _are_dependent(found[0]) else 'not found to be correlated'}, so this rests "
        f"on {', '.join(relied[0])}: "
        f"{votes[0]} of {len(relied[0])} reject unit roots in levels, and {votes[1]} of {len(relied[1])} in "
        "differences."
    )
    factors = found[0].get("panic")
    # A random walk that the units share makes the unit-root tests reject, since each series is mostly noise around it.
    may_share_root = isinstance(factors, FactorUnitRootResult) and factors.n_common_trends > 0
    may_share_root |= "hadri" not in found[0] or found[0]["hadri"].pvalue <= alpha
    if in_levels > 0 and _are_dependent(found[0]) and may_share_root:
        doubt = "the units may share one, or only some may be stationary"
        return None, f"Unsettled: unit roots are rejected, but {doubt}. {basis}"
    if in_levels > 0:
        return 0, f"Stationary, I(0), in at least some units. {basis}"
    if in_levels == 0:
        return None, f"Unsettled: the tests disagree on the levels. {basis}"
    if not relied[1]:
        doubt = "the differences could not be tested"
        return None, f"Unsettled: unit roots are not rejected in levels, and {doubt}. {basis}"
    if in_differences > 0:
        return 1, f"A unit root, I(1): it is not rejected in levels, and the differences are stationary. {basis}"
    doubt = "the series are I(2) or too short to tell"
    return None, f"Unsettled: unit roots are rejected in neither levels nor differences, so {doubt}. {basis}"
