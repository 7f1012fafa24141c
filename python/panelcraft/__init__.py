"""Panel-data econometrics with a C++ core. The names in `__all__` are the public interface."""

from panelcraft import datasets
from panelcraft.data.files import read
from panelcraft.data.panel import Panel
from panelcraft.errors import ConvergenceError, IdentificationError, InputError, PanelcraftError, PanelcraftWarning
from panelcraft.models.linear.ols import FixedEffects, PooledOLS
from panelcraft.models.linear.within import within
from panelcraft.results.base import Result
from panelcraft.results.linear import LinearResult
from panelcraft.results.tests import TestResult
from panelcraft.runtime import __version__, build_info, set_threads

__all__ = [
    "ConvergenceError",
    "FixedEffects",
    "IdentificationError",
    "InputError",
    "LinearResult",
    "Panel",
    "PanelcraftError",
    "PanelcraftWarning",
    "PooledOLS",
    "Result",
    "TestResult",
    "__version__",
    "build_info",
    "datasets",
    "read",
    "set_threads",
    "within",
]
