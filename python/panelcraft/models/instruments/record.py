"""How fits with instruments, and their tests, are saved."""

from panelcraft.models.instruments.inverted import WeakInstrumentTest
from panelcraft.models.instruments.kappa import Kappa
from panelcraft.models.instruments.reduced_form import ReducedForm
from panelcraft.models.instruments.result import GMMResult, GMMSteps, KClassResult, KClassRule, KeptDiagnostics
from panelcraft.models.linear.record import LINEAR
from panelcraft.numerics.instrumental import Equation
from panelcraft.results.fit import Fit
from panelcraft.results.fit_record import Section, as_answer, as_stored, fit_record
from panelcraft.results.record import TEST_FIELDS
from panelcraft.storage.records import Fields, Record


def _write(fit: Fit) -> Fields:
    kept = fit.part(KeptDiagnostics)
    return {
        "equation": fit.part(Equation),
        "kept_tests": {name: as_stored(test) for name, test in kept.tests.items()},
        "kept_forms": {name: as_stored(form) for name, form in kept.forms.items()},
        "diagnostics": kept.report,
    }


def _read(fit: Fit, fields: Fields) -> Fit:
    tests = {name: as_answer(test) for name, test in fields["kept_tests"].items()}
    forms = {name: as_answer(form) for name, form in fields["kept_forms"].items()}
    return fit.with_parts(fields["equation"], KeptDiagnostics(tests, forms, fields["diagnostics"]))


_INSTRUMENTED = (*LINEAR, Section("equation kept_tests kept_forms diagnostics", _write, _read))

RECORDS = {
    "k_class_fit": fit_record(KClassResult, *_INSTRUMENTED, Section.of_part(KClassRule, "kappa rule")),
    "gmm_fit": fit_record(GMMResult, *_INSTRUMENTED, Section.of_part(GMMSteps, "steps weight")),
    "weak_instrument_test": Record.plain(
        WeakInstrumentTest, f"{TEST_FIELDS} _inversions _form _is_conditional _coefficients"
    ),
    "instrument_moments": Record.plain(ReducedForm, "explained unexplained whitening covariance df"),
    "kappa": Record.plain(Kappa, "rule alpha"),
}
