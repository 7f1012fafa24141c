"""Results of error-component models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from panelcraft.errors import InputError
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.models.linear.result import LinearResult
from panelcraft.report.document import Fact, Grid
from panelcraft.results.tests import TestResult, optional_fact


@dataclass(frozen=True, eq=False)
class ErrorComponents:
    variances: Mapping[str, float]
    theta: "pd.Series[float]"
    loglik: float | None = None


@dataclass(frozen=True)
class EntityMeans:
    count: int  # their coefficients come last


@dataclass(frozen=True, eq=False)
class TermRoles:
    split: Mapping[str, tuple[str, ...]]


class RandomEffectsResult(LinearResult):
    """`fitted` and `predict` give X b, `resid` is y - X b, and `effects` holds the effects' best linear predictions."""

    @property
    def loglik(self) -> float | None:
        """For method="ml"; otherwise None."""
        return self._fit.part(ErrorComponents).loglik

    @property
    def variance_components(self) -> "pd.Series[float]":
        """Under "entity", "time" or both, and "idiosyncratic"."""
        return pd.Series(dict(self._fit.part(ErrorComponents).variances), name="variance").rename_axis("component")

    @property
    def theta(self) -> "pd.Series[float]":
        """The share of each entity's (or period's) mean that GLS takes out. Two-way: under "entity", "time" and
        "total"."""
        return self._fit.part(ErrorComponents).theta.copy()

    @property
    def rho(self) -> float:
        """The share of the error's variance that is due to the effects."""
        variances = self._fit.part(ErrorComponents).variances
        return 1 - variances["idiosyncratic"] / sum(variances.values())

    def _statistics(self) -> dict[str, Any]:
        return super()._statistics() | {"rho": self.rho, "loglik": self.loglik}

    def _details(self) -> list[Sequence[Fact] | Grid]:
        variances = self.variance_components
        theta = self.theta
        table = pd.DataFrame({"variance": variances, "std_dev": variances**0.5, "share": variances / variances.sum()})
        if len(self._fit.sample.effects) == 2:
            shares = Fact(
                "theta", "Theta", theta.to_dict(), ", ".join(f"{key} {value:.4f}" for key, value in theta.items())
            )
        else:
            wording = " to ".join(dict.fromkeys(f"{value:.4f}" for value in (theta.min(), theta.max())))
            shares = Fact("theta", "Theta", {"min": theta.min(), "max": theta.max()}, wording)
        facts = [shares, Fact("rho", "Rho", self.rho, f"{self.rho:.4f}  (the effects' share of the error variance)")]
        if self.loglik is not None:
            facts.append(Fact("loglik", "Log-likelihood", self.loglik, f"{self.loglik:.4f}"))
        return [Grid("variance_components", table, "Variance components"), facts, *super()._details()]


class MundlakResult(RandomEffectsResult):
    """`predict` takes each entity's means from the fitted sample."""

    def mundlak_test(self) -> TestResult:
        """Whether the effects are uncorrelated with the regressors: all coefficients on the means are zero."""
        count = self._fit.part(EntityMeans).count
        size = len(self._fit.coefficients.names)
        if not count:
            raise InputError("no regressor varies both within and between entities, so there is no mean to test")
        null = "the effects are uncorrelated with the regressors; rejection favours fixed effects"
        return self._fit.wald(Hypothesis.zeros(null, range(size - count, size), size), "Mundlak test")

    def _details(self) -> list[Sequence[Fact] | Grid]:
        return [*super()._details(), [optional_fact("mundlak_test", "All means zero", self.mundlak_test)]]


class HausmanTaylorResult(RandomEffectsResult):
    @property
    def split(self) -> dict[str, list[str]]:
        """The terms that are "varying_exogenous", "varying_correlated", "invariant_exogenous" and
        "invariant_correlated"."""
        return {kind: list(names) for kind, names in self._fit.part(TermRoles).split.items()}

    def _header(self) -> list[Fact]:
        kinds = [
            Fact(kind, kind.replace("_", ", ").capitalize(), names, ", ".join(names) or "none")
            for kind, names in self._fit.part(TermRoles).split.items()
        ]
        return [*super()._header(), *kinds]
