"""The classes that a file may hold, each under a tag that never changes.

What is stored of a class is a promise: its dataclass fields and the cached values that outlive the rows, by their names
without the leading underscore. To add, remove or rename one, or to change what it means, append a step to UPGRADES,
and run tests/storage/make_files.py for the new format.
"""

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Any

from panelcraft.data.design import Design
from panelcraft.data.formula.encoding import Recipe
from panelcraft.data.formula.tree import EffectTerm, Formula, Node
from panelcraft.data.keys import Timeline
from panelcraft.data.times import Calendar
from panelcraft.inference.confidence_set import ConfidenceSet
from panelcraft.inference.estimate import Covariance
from panelcraft.inference.instruments.kappa import Kappa
from panelcraft.inference.instruments.reduced_form import ReducedForm
from panelcraft.inference.options import CovarianceOptions
from panelcraft.inference.resampling.run import Run
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.structure import Structure
from panelcraft.numerics.transform import Factor
from panelcraft.report.document import Fact, Grid
from panelcraft.results import (
    base,
    bootstrap,
    choice,
    cointegration,
    control,
    dynamic,
    goodness,
    instrumental,
    inverted,
    lasso,
    linear,
    long_run,
    prediction,
    random_effects,
    system,
    tests,
    unit_root,
    varying,
)

Fields = dict[str, Any]

# Step n takes a tag and its decoded fields in format n + 1, and returns them as the next format has them.
UPGRADES: list[Callable[[str, Fields], tuple[str, Fields]]] = []

KINDS: dict[str, type] = {
    "linear_fit": linear.LinearResult,
    "random_effects_fit": random_effects.RandomEffectsResult,
    "mundlak_fit": random_effects.MundlakResult,
    "hausman_taylor_fit": random_effects.HausmanTaylorResult,
    "varying_fit": varying.VaryingResult,
    "k_class_fit": instrumental.KClassResult,
    "gmm_fit": instrumental.GMMResult,
    "system_fit": system.SystemResult,
    "reduced_form_fit": system.ReducedFormResult,
    "lasso_fit": lasso.LassoResult,
    "lasso_fits": lasso.LassoFits,
    "lasso_path": lasso.LassoPath,
    "control_function_fit": control.ControlFunctionResult,
    "dynamic_fit": dynamic.DynamicResult,
    "unit_regressions_fit": dynamic.UnitRegressionsResult,
    "error_correction_fit": dynamic.ErrorCorrectionResult,
    "long_run_fit": long_run.LongRunResult,
    "bootstrap": bootstrap.BootstrapResult,
    "model_choice": choice.ModelChoice,
    "test": tests.TestResult,
    "comparison_test": tests.Comparison,
    "weak_instrument_test": inverted.WeakInstrumentTest,
    "wild_bootstrap_test": bootstrap.WildBootstrapTest,
    "unit_root_test": unit_root.UnitRootResult,
    "factor_unit_root_test": unit_root.FactorUnitRootResult,
    "unit_root_battery": unit_root.Battery,
    "cointegration_test": cointegration.CointegrationResult,
    "johansen_test": cointegration.JohansenResult,
    "system_rank_test": cointegration.SystemRankResult,
    "panel_vecm": cointegration.PanelVecmResult,
    "restricted_vecm": cointegration.RestrictedVecmResult,
    # Their parts.
    "by_level": varying.ByLevel,
    "calendar": Calendar,
    "confidence_set": ConfidenceSet,
    "covariance": Covariance,
    "covariance_options": CovarianceOptions,
    "design": Design,
    "dropped": base.Dropped,
    "effect_term": EffectTerm,
    "equation": Equation,
    "fact": Fact,
    "factor": Factor,
    "formula": Formula,
    "goodness": goodness.Goodness,
    "grid": Grid,
    "instrument_moments": ReducedForm,
    "kappa": Kappa,
    "level_values": prediction.LevelValues,
    "no_prediction": dynamic.NoPrediction,
    "node": Node,
    "predictor": prediction.Predictor,
    "recipe": Recipe,
    "run": Run,
    "steady_state": dynamic.SteadyState,
    "step": choice.Step,
    "structure": Structure,
    "timeline": Timeline,
    "unit_slopes": long_run.UnitSlopes,
}
TAGS = {cls: tag for tag, cls in KINDS.items()}

# Rows, and code that reads them. They are never looked at, and come back as None.
_LEFT_OUT = ("_held", "_refit", "_on_drawn_units", "_model", "_entities")

# Mappings that a file holds only where they are not empty, so that files from before them are of the same format.
_OPTIONAL = {"column_labels": "column_labels", "fit_labels": "_fit_labels"}


def current_format() -> int:
    return len(UPGRADES) + 1


@cache
def stored_attributes(cls: type) -> dict[str, str]:
    """Those that every file has, by their names in it."""
    names = [field.name for field in dataclasses.fields(cls) if field.name not in (*_LEFT_OUT, *_OPTIONAL.values())]
    names += getattr(cls, "_KEPT_WITHOUT_DATA", ())
    if cls is Covariance:
        names.append("matrix")  # so that the errors keep their last bit on another machine
    if cls is lasso.LassoResult:
        names.remove("_covariance")  # terms x terms of NaN
    return {name.removeprefix("_"): name for name in names}


@cache
def optional_attributes(cls: type) -> dict[str, str]:
    own = {field.name for field in dataclasses.fields(cls)}
    return {name: attribute for name, attribute in _OPTIONAL.items() if attribute in own}


def assembled(tag: str, fields: Fields) -> Any:
    """No method of the class runs."""
    if (cls := KINDS.get(tag)) is None:
        raise ValueError(f"the kind {tag!r} is not known")
    attributes = stored_attributes(cls) | optional_attributes(cls)
    fields = {name: {} for name in optional_attributes(cls)} | fields
    if odd := sorted(fields.keys() ^ attributes.keys()):
        raise ValueError(f"{tag!r} {'has no field' if odd[0] in fields else 'lacks'} {odd[0]!r}")
    made: Any = object.__new__(cls)
    vars(made).update({field.name: None for field in dataclasses.fields(cls) if field.name in _LEFT_OUT})
    vars(made).update({attributes[name]: value for name, value in fields.items()})
    for field in dataclasses.fields(cls):
        if field.type is bool and vars(made)[field.name] not in (True, False):  # wording is multiplied by flags
            raise ValueError(f"{field.name!r} is not a flag")
    if cls is lasso.LassoResult:
        vars(made)["_covariance"] = lasso.no_covariance(len(fields["names"]))
    return made
