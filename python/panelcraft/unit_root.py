"""Panel unit-root tests. Each takes a column name or an expression such as "log(x)", and then a Panel.

Parameters
----------
trend
    Each unit's deterministic terms: "n" for none, "c" (the default) for a constant, "ct" for a trend too.
lags, max_lags
    Of the differences: a number, one per unit, or "bic" (the default), "aic" or "tstat", which choose up to `max_lags`.
    Tests with one order for all units default to "aic", averaged over them.
dfcor
    Whether residual variances are divided by the degrees of freedom, or by the rows.
demean
    Whether each period's mean is subtracted first. It removes only a factor with equal loadings.
p_source
    "table", "simulated" at the data's own N and T, or "bootstrap", which keeps the correlation between units.
bootstrap, reps
    The number of draws: for the bootstrap (999), which `bootstrap` also asks for, and for a simulation (1,999).
seed
    By default 0, so that a call gives the same answer twice.
progress, context
    As in a result's `bootstrap`, and in the estimators.
"""

from panelcraft.models.unit_root.averaged import cips, hadri, ips
from panelcraft.models.unit_root.battery import battery
from panelcraft.models.unit_root.combined import fisher, simes
from panelcraft.models.unit_root.factors import panic
from panelcraft.models.unit_root.instrumented import chang, gniv
from panelcraft.models.unit_root.pooled import breitung, harris_tzavalis, levin_lin, llc

__all__ = [
    "battery",
    "breitung",
    "chang",
    "cips",
    "fisher",
    "gniv",
    "hadri",
    "harris_tzavalis",
    "ips",
    "levin_lin",
    "llc",
    "panic",
    "simes",
]
