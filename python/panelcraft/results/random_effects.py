"""Results of error-component models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.design import Design
from panelcraft.data.groups import Groups
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.inference.resampling.refit import rebuilt_sample
from panelcraft.report.document import Fact, Grid
from panelcraft.results.base import optional_fact
from panelcraft.results.linear import LinearResult
from panelcraft.results.prediction import LevelValues, Predictor
from panelcraft.results.tests import TestResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RandomEffectsResult(LinearResult):
    """`fitted` and `predict` give X b, `resid` is y - X b, and `effects` holds the effects' best linear predictions.

    Attributes
    ----------
    loglik
        For method="ml"; otherwise None.
    """

    loglik: float | None = None
    _variances: Mapping[str, float]
    _theta: "pd.Series[float]"
    _predicted: Mapping[str, "pd.Series[float]"]

    @property
    def variance_components(self) -> "pd.Series[float]":
        """Under "entity", "time" or both, and "idiosyncratic"."""
        return pd.Series(dict(self._variances), name="variance").rename_axis("component")

    @property
    def theta(self) -> "pd.Series[float]":
        """The share of each entity's (or period's) mean that GLS takes out. Two-way: under "entity", "time" and
        "total"."""
        return self._theta.copy()

    @property
    def rho(self) -> float:
        """The share of the error's variance that is due to the effects."""
        return 1 - self._variances["idiosyncratic"] / sum(self._variances.values())

    @cached_property
    def _effects(self) -> dict[str, "pd.Series[float]"]:
        return dict(self._predicted)

    @cached_property
    def _effect_kinds(self) -> dict[str, str]:
        return dict.fromkeys(self._predicted, "random")

    def _summary_model(self) -> None:
        """Each draw has variance components of its own."""

    def _details(self) -> list[Sequence[Fact] | Grid]:
        variances, theta = self.variance_components, self._theta
        table = pd.DataFrame({"variance": variances, "std_dev": variances**0.5, "share": variances / variances.sum()})
        if len(self._predicted) == 2:
            shares = Fact(
                "theta", "Theta", theta.to_dict(), ", ".join(f"{key} {value:.4f}" for key, value in theta.items())
            )
        else:
            wording = " to ".join(dict.fromkeys(f"{value:.4f}" for value in (theta.min(), theta.max())))
            shares = Fact("theta", "Theta", {"min": theta.min(), "max": theta.max()}, wording)
        facts = [shares, Fact("rho", "Rho", self.rho, f"{self.rho:.4f}  (the effects' share of the error variance)")]
        facts += [] if self.loglik is None else [Fact("loglik", "Log-likelihood", self.loglik, f"{self.loglik:.4f}")]
        return [Grid("variance_components", table, "Variance components"), facts, *super()._details()]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MundlakResult(RandomEffectsResult):
    """`predict` takes each entity's means from the fitted sample."""

    _written: Design  # without the means
    _entities: Groups  # with one row for each level
    _means: Floats  # entities x means

    def mundlak_test(self) -> TestResult:
        """Whether the effects are uncorrelated with the regressors: all coefficients on the means are zero."""
        count, size = self._means.shape[1], len(self._names)
        if not count:
            raise InputError("no regressor varies both within and between entities, so there is no mean to test")
        null = "the effects are uncorrelated with the regressors; rejection favours fixed effects"
        return self._wald(Hypothesis.zeros(null, range(size - count, size), size), "Mundlak test")

    def without_data(self) -> Self:
        light = super().without_data()
        vars(light)["_means"] = self._means[:0].copy()  # the predictor has what it needs of them
        return light

    def _sample(self) -> Sample:
        return rebuilt_sample(self._written, self._data, [*self._written.regressors, self._design.outcome])

    @cached_property
    def _predictor(self) -> Predictor:
        whole, count = Predictor.of(self._design, self._data), len(self._written.regressors)
        means = LevelValues.of(self._entities, (self._means @ whole.coefficients[count:])[:, None])
        return replace(whole, design=self._written, coefficients=whole.coefficients[:count], effects=(means,))

    def _details(self) -> list[Sequence[Fact] | Grid]:
        return [*super()._details(), [optional_fact("mundlak_test", "All means zero", self.mundlak_test)]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HausmanTaylorResult(RandomEffectsResult):
    _split: Mapping[str, tuple[str, ...]]

    @property
    def split(self) -> dict[str, list[str]]:
        """The terms that are "varying_exogenous", "varying_correlated", "invariant_exogenous" and
        "invariant_correlated"."""
        return {kind: list(names) for kind, names in self._split.items()}

    def _header(self) -> list[Fact]:
        kinds = [
            Fact(kind, kind.replace("_", ", ").capitalize(), names, ", ".join(names) or "none")
            for kind, names in self._split.items()
        ]
        return [*super()._header(), *kinds]
