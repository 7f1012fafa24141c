"""How a choice of model is saved."""

from panelcraft.models.diagnostics.result import Finding, ModelChoice
from panelcraft.storage.records import Record

RECORDS = {
    "model_choice": Record.plain(ModelChoice, "model fit clustered _steps _tests"),
    "step": Record.plain(Finding, "topic finding"),
}
