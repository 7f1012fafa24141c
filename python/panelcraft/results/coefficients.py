"""Named estimates with their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.errors import InputError, check_level, listing
from panelcraft.inference.distributions import critical_value, two_sided_pvalues
from panelcraft.inference.estimate import Covariance
from panelcraft.parts import Unavailable


@dataclass(frozen=True, eq=False)
class Coefficients:
    names: tuple[str, ...]
    values: Floats
    covariance: Covariance
    why_untestable: Unavailable | None = None

    @classmethod
    def without_errors(cls, names: Sequence[str], values: Floats, reason: Unavailable) -> "Coefficients":
        """Errors, tests and intervals are NaN, and what would use them refuses."""
        return cls(tuple(names), values, Covariance.unknown(len(values)), reason)

    def require_errors(self) -> None:
        if self.why_untestable is not None:
            raise InputError(self.why_untestable.reason)

    @property
    def terms(self) -> "pd.Index[str]":
        return _term_index(self.names).view()

    @property
    def df(self) -> Floats | float:
        return self.covariance.df if self.covariance.term_df is None else self.covariance.term_df

    @property
    def errors(self) -> Floats:
        variances = np.diag(self.covariance.matrix)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def statistics(self) -> Floats:
        return self.values / self._usable_errors

    @property
    def pvalues(self) -> Floats:
        return two_sided_pvalues(self.statistics, self.df)

    def interval(self, level: float) -> pd.DataFrame:
        check_level(level)
        margin = critical_value(level, self.df) * self._usable_errors
        return pd.DataFrame({"lower": self.values - margin, "upper": self.values + margin}, self.terms)

    def by_term(self, values: Floats, name: str) -> "pd.Series[float]":
        return pd.Series(np.array(values), self.terms, name=name, copy=False)

    def notes(self) -> list[str]:
        notes = list(self.covariance.notes)
        if untestable := [name for name, error in zip(self.names, self.errors, strict=True) if not error > 0]:
            notes.append(f"No test is available for {listing(untestable)}, whose estimated variance is not positive.")
        return notes

    @property
    def _usable_errors(self) -> Floats:
        errors = self.errors
        return np.where(errors > 0, errors, np.nan)


@lru_cache(maxsize=64)
def _term_index(names: tuple[str, ...]) -> "pd.Index[str]":
    """Kept, since a loop of small fits would spend a tenth of its time building it."""
    return pd.Index(names, name="term")
