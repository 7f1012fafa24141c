"""How a fit with varying coefficients is saved."""

from panelcraft.models.varying.result import ByLevel, OwnCoefficients, VaryingResult
from panelcraft.parts import available
from panelcraft.results.fit_record import ONE_EQUATION, Section, fit_record
from panelcraft.storage.records import Record

# Format 1 holds the predictor twice.
_SECOND_COPY = Section(
    "own_predictor", lambda fit: {"own_predictor": available(fit.predictor).get()}, lambda fit, _: fit
)

RECORDS = {
    "varying_fit": fit_record(
        VaryingResult, *ONE_EQUATION, Section.of_part(OwnCoefficients, "rss by_level dispersion shrunk"), _SECOND_COPY
    ),
    "by_level": Record.plain(ByLevel, "labels params errors"),
}
