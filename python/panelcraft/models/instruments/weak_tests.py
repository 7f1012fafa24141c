"""The tests of the instruments' strength, and those that hold however weak they are."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence, Sized
from functools import partial
from typing import Any

import pandas as pd

from panelcraft.errors import InputError, counted, listing, suggestion
from panelcraft.inference.distributions import Reference, wald_form
from panelcraft.models.instruments import strength, weak
from panelcraft.models.instruments.inverted import WeakInstrumentTest
from panelcraft.models.instruments.reduced_form import ReducedForm
from panelcraft.report.document import Fact, Grid, cell_text
from panelcraft.results.result import Blocks
from panelcraft.results.tests import TestResult, optional_fact

Values = float | Sequence[float] | Mapping[str, float]
Located = Mapping[str, tuple[int, float, float]]  # position among the endogenous regressors, estimate and error

_RULE_OF_THUMB = 10  # Staiger and Stock's, for the conditional F
_UNIDENTIFIED = "the instruments leave some combination of the endogenous regressors unexplained"


def first_stage_table(form: ReducedForm, names: Sequence[str]) -> pd.DataFrame:
    columns: dict[str, object] = {"partial_rsquared": strength.partial_rsquared(form)}
    for name, statistics, count in (
        ("f", strength.first_stage_wald(form), form.instruments),
        ("conditional_f", strength.conditional_wald(form), form.instruments - form.endogenous + 1),
    ):
        tests = [wald_form(stat, count, form.covariance.df) for stat in statistics]
        columns[name] = [stat for stat, _ in tests]
        columns[f"{name}_p_value"] = [reference.pvalue(stat) for stat, reference in tests]
    return pd.DataFrame(columns | {"covariance": form.covariance.label}, pd.Index(names, name="term"))


def cragg_donald(form: ReducedForm) -> TestResult:
    note = "It assumes classical (iid) errors; kleibergen_paap() follows the fit's."
    return _rank_test("Cragg-Donald F", form, strength.cragg_donald_wald(form), note)


def kleibergen_paap(form: ReducedForm) -> TestResult:
    return _rank_test("Kleibergen-Paap rk Wald F", form, strength.kleibergen_paap_wald(form), _errors_note(form))


def effective_f(form: ReducedForm) -> TestResult:
    require_one(form, "the effective F", "use first_stage_tests() or kleibergen_paap()")
    stat, pvalue, df, critical = strength.effective_f(form)
    return TestResult(
        name="Montiel Olea-Pflueger effective F",
        stat=stat,
        pvalue=pvalue,
        df=df,
        null=f"the instruments are weak: the bias may exceed {strength.WORST_BIAS:.0%} of its worst case",
        p_source=f"noncentral chi2, with a 5% critical value of {critical:.2f}",
        notes=(_errors_note(form),),
    )


def anderson_rubin(
    form: ReducedForm, located: Located, values: Mapping[int, float], level: float
) -> WeakInstrumentTest:
    notes = [_errors_note(form)]
    if form.endogenous > 1:
        notes.append("A set minimises the statistic over the other endogenous coefficients, which is conservative.")
    if form.instruments > form.endogenous:
        notes.append("It also tests the instruments' validity, so invalid ones can make a set small or empty.")
    inversions = {name: partial(weak.anderson_rubin_set, form, j, level) for name, (j, _, _) in located.items()}
    stat, reference = weak.anderson_rubin(form, values)
    return WeakInstrumentTest._of(
        "Anderson-Rubin test",
        _null(located, values),
        stat,
        reference,
        notes,
        _inversions=inversions,
        _form=form,
        _is_conditional=False,
        _coefficients=located,
    )


def conditional_lr(
    form: ReducedForm, located: Located, values: Mapping[int, float], level: float
) -> WeakInstrumentTest:
    stat, pvalue = weak.conditional_lr(form, values[0])
    return WeakInstrumentTest(
        name="Conditional likelihood-ratio test",
        stat=stat,
        pvalue=pvalue,
        df=None,
        null=_null(located, values),
        p_source="its asymptotic distribution given the instruments' strength, by quadrature",
        notes=(_errors_note(form),),
        _inversions={next(iter(located)): partial(weak.conditional_lr_set, form, level)},
        _form=form,
        _is_conditional=True,
        _coefficients=located,
    )


def _errors_note(form: ReducedForm) -> str:
    return f"Errors: {form.covariance.label}."


def require_one(form: ReducedForm, subject: str, way_out: str) -> None:
    if form.endogenous != 1:
        raise InputError(f"{subject} is for one endogenous regressor, and this fit has {form.endogenous}; {way_out}")


def _null(located: Located, values: Mapping[int, float]) -> str:
    return ", ".join(f"{name} = {values[j]:.10g}" for name, (j, _, _) in located.items())


def hypothesised(value: Values, names: list[str]) -> dict[int, float]:
    """By position among the endogenous regressors."""
    given: dict[str, Any]
    if isinstance(value, Mapping | pd.Series):
        given = dict(value)
    elif isinstance(value, numbers.Real):
        given = dict.fromkeys(names, value)
    elif isinstance(value, Sized) and not isinstance(value, str) and len(value) == len(names):
        given = dict(zip(names, value, strict=True))
    else:
        raise InputError(
            f"value must be a number, a dict by name, or {counted(len(names), 'number')} for {listing(names)}"
        )
    for name, number in given.items():
        if name not in names:
            raise InputError(
                f"{name!r} is not an endogenous regressor; {suggestion(str(name), names, 'endogenous regressors')}"
            )
        if not isinstance(number, numbers.Real) or not math.isfinite(number):
            raise InputError(f"the value for {name!r} must be a finite number, not {number!r}")
    if not given:
        raise InputError(f"value names no coefficient; the endogenous regressors are {listing(names)}")
    return {names.index(name): float(number) for name, number in given.items()}


def strength_report(
    own: Callable[[], ReducedForm], classical: Callable[[], ReducedForm], names: Sequence[str]
) -> tuple[Blocks, list[str]]:
    """For the summary: its blocks, and its warning if the instruments are weak. Either form may refuse."""
    try:
        form = own()
        table = first_stage_table(form, names)
    except InputError as reason:
        fallback = optional_fact("rank_test", "Cragg-Donald F", lambda: cragg_donald(classical()))
        blocks: Blocks = [[Fact("first_stage", "First stage", None, f"unavailable: {reason}"), fallback]]
        if fallback.value is not None and fallback.value["stat"] < _RULE_OF_THUMB:
            return blocks, [_advice(f"the Cragg-Donald F is below {_RULE_OF_THUMB}", "anderson_rubin()")]
        return blocks, []
    finding = None
    if form.endogenous == 1:
        test = effective_f(form)
        table, facts = table.iloc[:, :3], [test._fact("effective_f", "Effective F")]
        if test.pvalue > 0.05:
            finding = f"the effective F of {cell_text(test.stat)} is below its critical value"
    else:
        rank_test = (
            ("Cragg-Donald F", partial(cragg_donald, form))
            if form.is_classical
            else ("Kleibergen-Paap F", partial(kleibergen_paap, form))
        )
        table, facts = table.iloc[:, :5], [optional_fact("rank_test", *rank_test)]
        if len(weak_terms := table.index[table["conditional_f"] < _RULE_OF_THUMB]):
            finding = f"the conditional F is below {_RULE_OF_THUMB} for {listing(weak_terms)}"
    headings = ("partial R-squared", "F", "p-value", "conditional F", "p-value")[: table.shape[1]]
    grid = Grid(
        "first_stage",
        table,
        f"First stage: the excluded instruments, with errors {form.covariance.label}",
        headings,
    )
    tests = "anderson_rubin() or conditional_lr()" if form.endogenous == 1 else "anderson_rubin()"
    return [grid, facts], [_advice(finding, tests)] if finding else []


def _advice(finding: str, tests: str) -> str:
    return (
        f"The instruments are weak: {finding}. The estimates may be biased, and the tests and intervals above are "
        f"unreliable. Use {tests} for tests and confidence sets, and Fuller or LIML for estimates."
    )


def _rank_test(name: str, form: ReducedForm, wald: float, note: str) -> TestResult:
    count = form.instruments
    reference = Reference("chi2", count - form.endogenous + 1)
    notes = (note, "The p-value tests identification; instruments can pass it and still be weak.")
    source = f"{reference}, for {count} times the statistic" if count > 1 else str(reference)
    return TestResult(
        name=name,
        stat=wald / count,
        pvalue=reference.pvalue(wald),
        df=reference.df,
        null=_UNIDENTIFIED,
        p_source=source,
        notes=notes,
    )
