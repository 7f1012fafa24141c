"""Panel-data econometrics with a C++ core. The names in `__all__` are the public interface."""

import importlib as _importlib
import typing as _typing

from panelcraft.errors import ConvergenceError, IdentificationError, InputError, PanelcraftError, PanelcraftWarning
from panelcraft.runtime import __version__, build_info, set_threads

if _typing.TYPE_CHECKING:
    from panelcraft import cointegration, datasets, kernel, unit_root
    from panelcraft.data.files import read
    from panelcraft.data.panel import Panel
    from panelcraft.models.cointegration.long_run import DOLS, FMOLS
    from panelcraft.models.control.estimator import ControlFunction
    from panelcraft.models.diagnostics.choice import choose_model
    from panelcraft.models.diagnostics.dependence import cross_dependence
    from panelcraft.models.diagnostics.differences import compare_differences
    from panelcraft.models.diagnostics.effects import effects_f, effects_lm
    from panelcraft.models.diagnostics.hausman import hausman
    from panelcraft.models.diagnostics.heteroskedasticity import heteroskedasticity
    from panelcraft.models.diagnostics.poolability import poolability
    from panelcraft.models.diagnostics.serial import serial_correlation
    from panelcraft.models.dynamic.common_effects import CommonCorrelatedEffects
    from panelcraft.models.dynamic.error_correction import PooledMeanGroup
    from panelcraft.models.dynamic.gmm import DynamicGMM
    from panelcraft.models.instruments.gmm import GMM
    from panelcraft.models.instruments.k_class import LIML, Fuller, KClass, TwoSLS
    from panelcraft.models.lasso.estimator import Lasso
    from panelcraft.models.lasso.path import lasso_path
    from panelcraft.models.linear.between import Between
    from panelcraft.models.linear.differences import FirstDifference, LongDifference
    from panelcraft.models.linear.ols import FixedEffects, PooledOLS
    from panelcraft.models.linear.result import LinearResult
    from panelcraft.models.linear.within import within
    from panelcraft.models.random.gls import RandomEffects
    from panelcraft.models.random.hausman_taylor import HausmanTaylor
    from panelcraft.models.random.mundlak import CorrelatedRandomEffects
    from panelcraft.models.systems.estimator import System
    from panelcraft.models.varying.estimator import VaryingCoefficients
    from panelcraft.results.compare import compare
    from panelcraft.results.result import Result
    from panelcraft.results.tests import TestResult
    from panelcraft.storage import load

__all__ = [
    "DOLS",
    "FMOLS",
    "GMM",
    "LIML",
    "Between",
    "CommonCorrelatedEffects",
    "ControlFunction",
    "ConvergenceError",
    "CorrelatedRandomEffects",
    "DynamicGMM",
    "FirstDifference",
    "FixedEffects",
    "Fuller",
    "HausmanTaylor",
    "IdentificationError",
    "InputError",
    "KClass",
    "Lasso",
    "LinearResult",
    "LongDifference",
    "Panel",
    "PanelcraftError",
    "PanelcraftWarning",
    "PooledMeanGroup",
    "PooledOLS",
    "RandomEffects",
    "Result",
    "System",
    "TestResult",
    "TwoSLS",
    "VaryingCoefficients",
    "__version__",
    "build_info",
    "choose_model",
    "cointegration",
    "compare",
    "compare_differences",
    "cross_dependence",
    "datasets",
    "effects_f",
    "effects_lm",
    "hausman",
    "heteroskedasticity",
    "kernel",
    "lasso_path",
    "load",
    "poolability",
    "read",
    "serial_correlation",
    "set_threads",
    "unit_root",
    "within",
]

# Each is imported on first use: all at once, they would add half to the time of importing pandas.
_MODULES = ("cointegration", "datasets", "kernel", "unit_root")
_HOMES = {
    "data.files": ("read",),
    "data.panel": ("Panel",),
    "models.cointegration.long_run": ("DOLS", "FMOLS"),
    "models.control.estimator": ("ControlFunction",),
    "models.diagnostics.choice": ("choose_model",),
    "models.diagnostics.dependence": ("cross_dependence",),
    "models.diagnostics.differences": ("compare_differences",),
    "models.diagnostics.effects": ("effects_f", "effects_lm"),
    "models.diagnostics.hausman": ("hausman",),
    "models.diagnostics.heteroskedasticity": ("heteroskedasticity",),
    "models.diagnostics.poolability": ("poolability",),
    "models.diagnostics.serial": ("serial_correlation",),
    "models.dynamic.common_effects": ("CommonCorrelatedEffects",),
    "models.dynamic.error_correction": ("PooledMeanGroup",),
    "models.dynamic.gmm": ("DynamicGMM",),
    "models.instruments.gmm": ("GMM",),
    "models.instruments.k_class": ("LIML", "Fuller", "KClass", "TwoSLS"),
    "models.lasso.estimator": ("Lasso",),
    "models.lasso.path": ("lasso_path",),
    "models.linear.between": ("Between",),
    "models.linear.differences": ("FirstDifference", "LongDifference"),
    "models.linear.ols": ("FixedEffects", "PooledOLS"),
    "models.linear.within": ("within",),
    "models.random.gls": ("RandomEffects",),
    "models.random.hausman_taylor": ("HausmanTaylor",),
    "models.random.mundlak": ("CorrelatedRandomEffects",),
    "models.systems.estimator": ("System",),
    "models.varying.estimator": ("VaryingCoefficients",),
    "results.result": ("Result",),
    "results.compare": ("compare",),
    "models.linear.result": ("LinearResult",),
    "results.tests": ("TestResult",),
    "storage": ("load",),
}


def _public(name: str) -> object:
    if name in _MODULES:
        return _importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(_importlib.import_module(f"{__name__}.{home}"), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not _typing.TYPE_CHECKING:  # a type checker would take any misspelt name for one of these
    __getattr__ = _public


def __dir__() -> list[str]:
    return sorted({*(name for name in globals() if name.startswith("__")), *__all__})
