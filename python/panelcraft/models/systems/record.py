"""How a system and its reduced form are saved."""

from dataclasses import replace
from typing import cast

from panelcraft.models.systems.result import (
    OF_THE_SYSTEM,
    EquationPredictors,
    ReducedFormResult,
    ReducedVariables,
    SystemModel,
    SystemResult,
)
from panelcraft.models.systems.structure import Structure
from panelcraft.parts import Deferred, available
from panelcraft.results.fit import Fit
from panelcraft.results.fit_record import COVARIANCE, KEPT, Section, fit_record
from panelcraft.storage.records import Fields, Record


def _read_sample(fit: Fit, fields: Fields) -> Fit:
    lines = list(fields["facts"])
    effects = {name: "fixed" for fact in lines if fact.key == "effects" for name in fact.value}
    sample = replace(fit.sample, effects=effects, lines=Deferred.known(lines))
    return replace(fit, sample=sample, facts=(), predictor=OF_THE_SYSTEM, rows=OF_THE_SYSTEM)


_MODEL = Section.of_part(
    SystemModel,
    "designs whole_design identities structure sigma kappas identification is_instrumented is_debiased iterations "
    "loglik",
    deferred="equation_table effects",
)
_PREDICTORS = Section(
    "predictors",
    lambda fit: {"predictors": cast(EquationPredictors, available(fit.predictor).get()).by_equation},
    lambda fit, fields: replace(fit, predictor=Deferred.known(EquationPredictors(fields["predictors"]))),
)
# A reduced form has the lines about its sample in the place of an estimator's own.
_SAMPLE = Section("", lambda fit: {"facts": tuple(fit.sample.lines.get())}, _read_sample)

RECORDS = {
    "system_fit": fit_record(SystemResult, COVARIANCE, KEPT, _MODEL, _PREDICTORS),
    "reduced_form_fit": fit_record(
        ReducedFormResult, COVARIANCE, _SAMPLE, Section.of_part(ReducedVariables, "exogenous endogenous")
    ),
    "structure": Record.plain(Structure, "factor outcomes regressors identities endogenous exogenous"),
}
