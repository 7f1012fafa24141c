"""Panel cointegration tests. Those of one equation take a formula, and those of a system a list of variables.

Parameters
----------
trend
    Each unit's deterministic terms in an equation: "n" for none, "c" (the default) for a constant, "ct" for a trend
    too.
lags, leads
    A number, or a pair such as (0, 4) to choose from by AIC.
bandwidth
    Of the Bartlett kernel; by default floor(4 (T/100)^(2/9)).
case
    Johansen's deterministic terms in a system: 1 none; 2 (the default) a constant in the relations; 3 a free constant;
    4 that and a trend in the relations; 5 a free constant and trend.
var_order
    The lags in levels: of a system (2), or of the model from which `kao` and `pedroni` bootstrap.
p_source
    "asymptotic", "simulated" at the data's own N and T, or "bootstrap", which keeps serial and cross-unit correlation.
demean, bootstrap, reps, seed, progress, context
    As in `panelcraft.unit_root`.
"""

from panelcraft.models.cointegration.johansen import johansen, unrestricted_pvecm
from panelcraft.models.cointegration.single import kao, pedroni, westerlund
from panelcraft.models.cointegration.systems import groen_kleibergen, groen_kleibergen_critical_values, larsson_lyhagen

__all__ = [
    "groen_kleibergen",
    "groen_kleibergen_critical_values",
    "johansen",
    "kao",
    "larsson_lyhagen",
    "pedroni",
    "unrestricted_pvecm",
    "westerlund",
]
