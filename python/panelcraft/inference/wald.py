"""Wald statistics, refused where the covariance cannot support them."""

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.errors import InputError, counted
from panelcraft.inference.distributions import Reference, wald_form
from panelcraft.inference.estimate import Covariance
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.numerics.patience import patiently
from panelcraft.stepwise import product

_ROUNDING = 1e-14
_ZERO_EIGENVALUE = 1e-13  # relative to the largest entry of the covariance's core


def wald_statistic(params: Floats, covariance: Covariance, hypothesis: Hypothesis) -> tuple[float, Reference]:
    matrix, values = _eliminated(hypothesis, np.linalg.norm(covariance.frame, axis=0))
    images, sizes = product(covariance.frame, matrix.T), product(np.abs(covariance.frame), np.abs(matrix.T))
    varying = _core.independent_columns(images, _ROUNDING * np.linalg.norm(sizes, axis=0))
    directions, triangle = patiently(np.linalg.qr, images[:, varying])
    roots, vectors = patiently(np.linalg.eigh, product(product(directions.T, covariance.core), directions))
    rank = int(min(float(np.sum(roots > _ZERO_EIGENVALUE * np.abs(covariance.core).max())), covariance.max_rank))
    if rank < len(matrix):
        raise InputError(
            f"{counted(len(matrix), 'restriction')} cannot be tested with errors {covariance.label}, whose "
            f"covariance has rank {rank} on them; test fewer, or use another covariance"
        )
    distances = vectors.T @ patiently(np.linalg.solve, triangle.T, matrix @ params - values)
    return wald_form(float(np.sum(distances**2 / roots)), len(matrix), covariance.df)


def _eliminated(hypothesis: Hypothesis, scale: Floats) -> tuple[Floats, Floats]:
    """The same restrictions in echelon form, so that a coefficient with a large error dominates only one of them."""
    rows = np.column_stack([hypothesis.matrix, hypothesis.values])
    for i, row in enumerate(rows):
        pivot = np.argmax(np.abs(row[:-1]) * scale)
        row /= row[pivot]
        later = i + 1 + np.flatnonzero(rows[i + 1 :, pivot])
        rows[later] -= np.outer(rows[later, pivot], row)
    return rows[:, :-1], rows[:, -1]
