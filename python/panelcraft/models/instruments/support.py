"""Whether a robust covariance can see the variance of every instrument's moment."""

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.errors import InputError
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.inference.lone_cluster import SMALLEST_SHARE, Concentration
from panelcraft.inference.regression import Regression
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.patience import patiently

_MOST_LOST = 0.9  # of the variance in any direction
_FITTED_EXACTLY = 0.99


def require_support(regression: Regression, equation: Equation, cov: CovarianceMethod) -> None:
    """A first stage fits a row or cluster exactly if an instrument belongs to it alone, and leaves it no residual.

    With iid errors, the sandwich of the orthonormal instruments Z has the mean I - sum of A_g^2, for A_g = Z_g'W Z_g.
    """
    if cov == IID():
        return
    rows, first = regression.rows, len(equation.exogenous)
    basis = Columns.of(regression.data.columns.times(equation.instrument_basis))
    excluded = basis.pick(range(first, len(basis)))
    leverage = rows.weighted(basis.row_squares(np.eye(len(basis))))
    by_row = leverage if rows.frequency is not None else rows.weighted(leverage)
    if patiently(np.linalg.eigvalsh, excluded.gram(weights=by_row))[-1] > _MOST_LOST:
        raise _refusal("row")

    for groups in cov.summed_by(rows):
        # A_g^2 is at most A_g times its trace, which settles most cases without forming either.
        traces = groups.totals(leverage)
        if traces.max() < SMALLEST_SHARE or len(groups) < 2:
            continue
        bounds, vectors = patiently(np.linalg.eigh, excluded.gram(weights=rows.weighted(groups.by_row(traces))))
        if bounds[-1] > _MOST_LOST:
            bounds, vectors = patiently(np.linalg.eigh, _lost(regression, basis, excluded, groups))
        worst = equation.instrument_basis[:, first:] @ vectors[:, -1]
        if bounds[-1] > _MOST_LOST or _is_fitted_in_one(regression, equation, groups, worst):
            raise _refusal(f"level of {groups.name!r}")


def _lost(regression: Regression, basis: Columns, excluded: Columns, groups: Groups) -> Floats:
    """The excluded instruments' block of the sum of A_g^2, from one row of every A_g at a time."""
    lost = np.zeros((len(excluded), len(excluded)))
    for column in basis.arrays:
        sums = excluded.sums(groups, regression.rows.weighted(column))
        lost += sums.T @ sums
    return lost


def _is_fitted_in_one(regression: Regression, equation: Equation, groups: Groups, direction: Floats) -> bool:
    """Among few clusters, an intercept or period effects spread one cluster's instrument over the others."""
    check = Concentration(
        regression.data, regression.rows.weights, groups, equation.instrument_basis, direction[:, None]
    )
    (leading,), (is_ahead,) = check.leaders()
    return bool(is_ahead) and check.fitted_share(0, leading) >= _FITTED_EXACTLY


def _refusal(unit: str) -> InputError:
    return InputError(
        f"some combination of the instruments rests on one {unit}, so robust errors cannot see its variance; "
        "drop or merge the rarest categories of the instruments, or use other errors"
    )
