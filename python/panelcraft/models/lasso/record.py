"""How the lasso's results are saved."""

from dataclasses import replace

from panelcraft.models.lasso.result import NO_ERRORS, LassoFits, LassoPath, LassoResult, PenalisedFit
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.fit import Fit
from panelcraft.results.fit_record import EQUATION, KEPT, Section, fit_record
from panelcraft.storage.records import Fields, Record


def _without_errors(fit: Fit, fields: Fields) -> Fit:
    return replace(fit, coefficients=Coefficients.without_errors(fields["names"], fields["params"], NO_ERRORS))


RECORDS = {
    "lasso_fit": fit_record(
        LassoResult,
        Section("", lambda _: {}, _without_errors),
        KEPT,
        EQUATION,
        Section.of_part(PenalisedFit, "penalty duality_gap rss rule scales tried"),
    ),
    "lasso_fits": Record.plain(LassoFits, "_params _penalised _penalties"),
    "lasso_path": Record.plain(LassoPath, "_names _penalties _params _gaps"),
}
