"""Instruments of dynamic-panel GMM that the model itself makes invalid."""

from collections.abc import Mapping, Sequence

from panelcraft.data.design import Design
from panelcraft.data.formula.lags import latest_dates, steady_state
from panelcraft.data.formula.tree import Node, term_label
from panelcraft.models.dynamic.stored_lags import StoredLag, written_out

_SAFE_LAG = 2  # of a variable that holds the error: the differenced error has this period's and the last


def own_instrument_cautions(
    design: Design,
    columns: Sequence[int],
    first_lags: Mapping[Node, int],
    stored: Mapping[str, StoredLag],
    is_differenced: bool,
) -> list[str]:
    """`columns` are the ordinary instruments, with the regressors that serve as their own.

    `is_differenced` is for first differences alone. Forward deviations reach every later period, and levels keep the
    entity effect, so no lag of the outcome is safe in them.
    """
    outcome = steady_state(design.formula.outcome)[0]
    cautions: dict[tuple[Node, ...], str] = {}
    for j in columns:
        recipe, is_regressor = design.recipes[j], j in design.exogenous
        safe_lags: list[tuple[tuple[Node, ...], int]] = [((outcome,), _SAFE_LAG)]
        safe_lags += [((node,), min(lag, _SAFE_LAG)) for node, lag in first_lags.items()]
        if is_regressor:
            safe_lags += [(term, _SAFE_LAG) for term in design.formula.endogenous]
        for variable, safe in safe_lags:
            lag = _nearest_lag(recipe.term, variable, stored)
            if not safe or lag is None or (is_differenced and lag >= safe):
                continue
            role = "serves as its own instrument" if is_regressor else "serves as an ordinary instrument"
            way_out = "write it as a function of a variable in gmm=, or list it in gmm= itself"
            cautions[recipe.term] = (
                f"{term_label(recipe.term)!r} {role}, but it is built from {term_label(variable)!r}, which is not "
                f"exogenous{_evidence(recipe.term, stored)}. That biases the estimates; {way_out}."
            )
            break
    for node, first in first_lags.items():
        lag = _nearest_lag((node,), (outcome,), stored)
        if lag is not None and first + lag < _SAFE_LAG:
            cautions[(node,)] = (
                f"Lag {first} of {node.label!r} holds the differenced error{_evidence((node,), stored)}. That "
                f"biases the estimates; start its lags in gmm= at {_SAFE_LAG - lag}."
            )
    return list(cautions.values())


def _nearest_lag(term: Sequence[Node], variable: Sequence[Node], stored: Mapping[str, StoredLag]) -> int | None:
    """How far back the term reads the variable. None unless it reads all its columns: some may be exogenous."""
    needed = latest_dates(variable)
    lags = []
    for factors in (term, [written_out(factor, stored) for factor in term]):
        dates = latest_dates(factors)
        if needed and needed.keys() <= dates.keys():
            lags.append(min(dates[name] - own for name, own in needed.items()))
    return min(lags, default=None)


def _evidence(term: Sequence[Node], stored: Mapping[str, StoredLag]) -> str:
    facts = [
        f"the column {name!r} {'equals' if stored[name].factor == 1 else 'is a function of'} "
        f"{stored[name].original.label}"
        for name in latest_dates(term)
        if name in stored
    ]
    return f" ({', and '.join(facts)})" if facts else ""
