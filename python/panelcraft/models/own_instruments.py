"""Terms that are taken as exogenous although they are computed from an endogenous variable."""

from collections.abc import Collection, Sequence

from panelcraft.data.formula.evaluate import PANEL_OPERATORS, Context
from panelcraft.data.formula.lags import latest_dates
from panelcraft.data.formula.tree import Formula, Node, Term, term_label
from panelcraft.errors import listing, warn


def formula_cautions(formula: Formula, context: Context) -> list[str]:
    """For one equation with instruments, whose outcome is endogenous too."""
    if not formula.endogenous:
        return []
    slopes = [(slope,) for effect in formula.effects for slope in effect.slopes]
    return own_instrument_cautions(
        [*formula.endogenous, (formula.outcome,)], [*formula.regressors, *slopes], formula.instruments, context
    )


def own_instrument_cautions(
    endogenous: Sequence[Term], exogenous: Sequence[Term], instruments: Sequence[Term], context: Context
) -> list[str]:
    """Warn of each exogenous term or instrument that reads an endogenous one at its own date or later.

    An earlier date is a lag, and may well be valid. So may an instrument from the caller's own function, such as a
    mean that leaves out its own row.
    """
    instruments = [term for term in instruments if not any(_calls(factor, context) for factor in term)]
    dates = {term: _latest_dates(term, context) for term in (*exogenous, *instruments)}
    declared = {item for own in dates.values() if len(own) == 1 for item in own.items()}
    cautions = []
    for term in endogenous:
        # Of d:x or I(d / x), only d is in doubt if x stands alone among the exogenous terms.
        sources = set(_latest_dates(term, context).items())
        sources = sources - declared or sources
        built = [other for other, own in dates.items() if _reads_all(own, sources)]
        if names := [term_label(other) for other in built if other in exogenous]:
            cautions.append(
                f"A term that is built from the endogenous {term_label(term)!r} is taken as exogenous, so it "
                f"instruments itself and can bias every estimate: {listing(names, 10)}. List it as endogenous, with an "
                "instrument of its own, such as z:x for d:x."
            )
        if names := [term_label(other) for other in built if other not in exogenous]:
            cautions.append(
                f"An instrument that is built from the endogenous {term_label(term)!r} is seldom valid, and can bias "
                f"every estimate: {listing(names, 10)}. Build it from exogenous variables or from lags."
            )
        for other in built:
            del dates[other]  # so that it is named once
    for caution in cautions:
        warn(caution)
    return cautions


def _latest_dates(term: Term, context: Context) -> dict[str, int]:
    """Without the factors that hold the caller's own lag, whose dates are not known."""
    return latest_dates(factor for factor in term if not _calls(factor, context.keys() & PANEL_OPERATORS))


def _reads_all(dates: dict[str, int], sources: set[tuple[str, int]]) -> bool:
    return bool(sources) and all(name in dates and dates[name] <= back for name, back in sources)


def _calls(factor: Node, functions: Collection[str]) -> bool:
    return any(node.kind == "call" and node.value in functions for node in factor.walk())
