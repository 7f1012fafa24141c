"""The members of the k-class, by their kappa."""

import math
import numbers
from dataclasses import dataclass
from typing import ClassVar

from panelcraft.data.rows import Rows
from panelcraft.errors import InputError, check_choice
from panelcraft.inference.regression import Regression
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.transform import Transformed


@dataclass(frozen=True)
class Kappa:
    """A number, or the rule that gives one."""

    rule: float | str
    alpha: float = 1.0

    RULES: ClassVar[dict[str, str]] = {
        "2sls": "Two-stage least squares",
        "liml": "LIML",
        "fuller": "Fuller's modified LIML",
        "nagar": "Nagar's estimator",
    }

    def __post_init__(self) -> None:
        if isinstance(self.rule, str):
            check_choice("kappa", self.rule, self.RULES)
        for name, value in (("kappa", 0.0 if isinstance(self.rule, str) else self.rule), ("alpha", self.alpha)):
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= value < math.inf:
                raise InputError(f"{name} must be a finite number that is zero or more, not {value!r}")

    @property
    def title(self) -> str:
        return self.RULES[self.rule] if isinstance(self.rule, str) else "k-class estimator"

    def solve(self, equation: Equation, data: Transformed, rows: Rows) -> tuple[float, Regression]:
        kappa = self._value(equation, rows.nobs, data.rank)
        return kappa, Regression(data, rows, equation.solve(kappa, is_consistent=isinstance(self.rule, str)))

    def _value(self, equation: Equation, nobs: int, effects_rank: int) -> float:
        if (spare_rows := nobs - effects_rank - len(equation.all_instruments)) <= 0:
            raise InputError(
                f"the instruments and effects fit all {nobs:,} observations exactly, which would give OLS; use "
                "fewer instruments"
            )
        if self.rule in ("liml", "fuller"):
            return equation.liml_kappa() - (self.alpha / spare_rows if self.rule == "fuller" else 0)
        if self.rule == "nagar":
            return 1 + (len(equation.instruments) - len(equation.endogenous) - 1) / nobs
        return 1.0 if self.rule == "2sls" else float(self.rule)
