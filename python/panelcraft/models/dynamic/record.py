"""How dynamic fits are saved."""

from panelcraft.models.dynamic.result import (
    DynamicResult,
    ErrorCorrection,
    ErrorCorrectionResult,
    MomentTests,
    SteadyState,
    UnitRegressions,
    UnitRegressionsResult,
)
from panelcraft.results.fit import Fit
from panelcraft.results.fit_record import ONE_EQUATION, Section, as_answer, as_stored, fit_record
from panelcraft.storage.records import Fields, Record


def _write(fit: Fit) -> Fields:
    own = fit.part(MomentTests)
    return {
        "n_instruments": own.n_instruments,
        "overidentification": {name: as_stored(test) for name, test in own.overidentification.items()},
        "subsets": {name: as_stored(test) for name, test in own.subsets.items()},
        "autocorrelation": list(map(as_stored, own.autocorrelation)),
        "steady_state": own.steady_state,
    }


def _read(fit: Fit, fields: Fields) -> Fit:
    own = MomentTests(
        n_instruments=fields["n_instruments"],
        overidentification={name: as_answer(test) for name, test in fields["overidentification"].items()},
        subsets={name: as_answer(test) for name, test in fields["subsets"].items()},
        autocorrelation=list(map(as_answer, fields["autocorrelation"])),
        steady_state=fields["steady_state"],
    )
    return fit.with_parts(own)


_TESTS = Section("n_instruments overidentification subsets autocorrelation steady_state", _write, _read)
_UNITS = (*ONE_EQUATION, Section.of_part(UnitRegressions, "dependence unit_params"))

RECORDS = {
    "dynamic_fit": fit_record(DynamicResult, *ONE_EQUATION, _TESTS),
    "unit_regressions_fit": fit_record(UnitRegressionsResult, *_UNITS),
    "error_correction_fit": fit_record(
        ErrorCorrectionResult, *_UNITS, Section.of_part(ErrorCorrection, "method loglik long_run_terms squares")
    ),
    "steady_state": Record.plain(SteadyState, "own feedback regressors"),
}
