"""How a control-function fit is saved."""

from dataclasses import replace

from panelcraft.models.control.parts import FirstStages
from panelcraft.models.control.result import ControlFunctionResult
from panelcraft.results.fit import Fit
from panelcraft.results.fit_record import COVARIANCE, EQUATION, KEPT, Section, fit_record
from panelcraft.storage.records import Fields


def _read_errors(fit: Fit, fields: Fields) -> Fit:
    """They name the clusters that are resampled, but are not clustered errors."""
    stored = fields["covariance"]
    return fit.with_covariance(replace(stored, n_clusters=None).with_matrix(stored.matrix))


RECORDS = {
    "control_function_fit": fit_record(
        ControlFunctionResult,
        replace(COVARIANCE, read=_read_errors),
        KEPT,
        EQUATION,
        Section.of_part(FirstStages, "comparison selected first_stage", deferred="smoothing_facts"),
    ),
}
