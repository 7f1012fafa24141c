"""An estimate as a sum of row contributions, which is all that a covariance needs to know."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.rows import Rows
from panelcraft.data.specification import Names
from panelcraft.errors import InputError
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.patience import patiently
from panelcraft.stepwise import product

if TYPE_CHECKING:
    from panelcraft.inference.covariances.base import CovarianceMethod


@dataclass(frozen=True, eq=False)
class Covariance:
    """frame' core frame. The core is well conditioned, so joint tests keep their digits with collinear regressors."""

    core: Floats
    frame: Floats
    df: float  # of t tests, and of the denominator of F tests; infinite for the normal distribution
    label: str
    adjustment: str = "none"  # the small-sample factor, in words
    factor: float = 1.0  # its value, which `core` includes
    max_rank: float = math.inf
    method: "CovarianceMethod | None" = None  # None for an estimator's own
    term_df: Floats | None = None  # where each coefficient has degrees of freedom of its own
    lags: int = 0
    notes: tuple[str, ...] = ()
    floor: Floats | float = 0.0  # a variance below this is zero but for rounding
    n_clusters: int | None = None  # of several ways, the fewest

    @classmethod
    def of(
        cls, matrix: Floats, df: float, label: str, adjustment: str = "none", max_rank: float = math.inf
    ) -> "Covariance":
        scale = np.sqrt(np.abs(np.diag(matrix)))
        scale[scale == 0] = 1
        return cls(matrix / np.outer(scale, scale), np.diag(scale), df, label, adjustment, max_rank=max_rank)

    @classmethod
    def unknown(cls, size: int) -> "Covariance":
        blank = np.broadcast_to(np.nan, (size, size))
        return cls(blank, blank, math.inf, "none").with_matrix(blank)

    def with_matrix(self, matrix: Floats) -> "Covariance":
        """Where the product is known already."""
        vars(self)["matrix"] = matrix
        return self

    @property
    def clustered_by(self) -> Names | None:
        return None if self.method is None else self.method.columns().ids

    @cached_property
    def matrix(self) -> Floats:
        matrix = product(product(self.frame.T, self.core), self.frame)
        # Left as it is, rounding noise in place of a zero would give an enormous t statistic.
        is_real = np.abs(matrix.diagonal()) > self.floor
        return np.asarray((matrix + matrix.T) / 2 * (is_real[:, None] & is_real))


class Estimate(ABC):
    rows: Rows
    fitted_within: tuple[Groups, ...] = ()

    @property
    @abstractmethod
    def parameters(self) -> int:
        """K: everything that was fitted to these rows, absorbed effects included."""

    @property
    @abstractmethod
    def residuals(self) -> Floats:
        """Not weighted."""

    @abstractmethod
    def influence(self) -> tuple[Columns, Floats]:
        """The columns V and loadings L with b - beta = frame' (sum of w e L'v), in the frame of `classical`."""

    @abstractmethod
    def classical(self) -> Covariance:
        """The covariance under the model's own assumptions."""

    def orthonormal_regressors(self) -> tuple[Columns, Floats]:
        """Columns and loadings whose product gives the hat matrix, net of the absorbed effects."""
        raise InputError(
            "this estimator has no leverages, which 'hc2', 'hc3', 'cr2' and 'cr3' need; use cov='hc1' or 'cluster'"
        )

    def check_sums_by(self, groups: Groups) -> None:
        """Refuse if scores summed over these groups say nothing of the estimate's error."""
        for own in self.fitted_within:
            if own.is_nested_in(groups):
                raise InputError(
                    f"each level of {own.name!r} has coefficients of its own, so its scores sum to zero, and "
                    "errors that "
                    f"sum them by {groups.name!r} would be far too small; use a random-coefficient method, or cov='hc1'"
                )

    def influence_gram(self, weights: Floats) -> Floats:
        """The sum of L'v v'L under these weights."""
        columns, loadings = self.influence()
        return columns.gram(loadings, weights)

    def cluster_scores(self, clusters: Groups, adjust: Callable[[Floats], Floats] | None = None) -> Floats:
        """Each cluster's sum of w e L'v, after `adjust` has been applied to the residuals as columns."""
        self.check_sums_by(clusters)
        columns, loadings = self.influence()
        residuals = self.residuals if adjust is None else adjust(self.residuals[:, None])[:, 0]
        return Columns.of(columns.sums(clusters, self.rows.weighted(residuals), gather=False)).times(loadings)

    def cluster_gram(self, clusters: Groups) -> Floats:
        """The sum of those scores' outer products."""
        return Columns.of(self.cluster_scores(clusters)).gram()

    @property
    def has_leverage(self) -> bool:
        try:
            self.orthonormal_regressors()
        except InputError:
            return False
        return True

    @property
    def df_resid(self) -> int:
        return self.rows.nobs - self.parameters

    @property
    def absorbed(self) -> Effects:
        return Effects()

    @property
    def effects_rank(self) -> int:
        return 0


@dataclass(frozen=True, eq=False)
class Contributions(Estimate):
    """An estimate that is not one regression: b - beta = sum of w e h, with one row of `loadings` as each h."""

    rows: Rows
    loadings: Floats | None  # None where only the estimator's own covariance is valid
    errors: Floats
    fitted_parameters: int
    own: Covariance
    fitted_within: tuple[Groups, ...] = ()

    @property
    def parameters(self) -> int:
        return self.fitted_parameters

    @property
    def residuals(self) -> Floats:
        return self.errors

    def influence(self) -> tuple[Columns, Floats]:
        if self.loadings is None:
            raise InputError("this estimator has only its own covariance; leave out cov= and cluster=")
        return Columns.of(self.loadings), np.asarray(patiently(np.linalg.inv, self.own.frame), dtype=float)

    def classical(self) -> Covariance:
        return self.own
