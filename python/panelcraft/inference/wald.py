"""Wald statistics, refused where the covariance cannot support them."""

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.errors import InputError, counted
from panelcraft.inference.covariance import Covariance
from panelcraft.inference.distributions import Reference, wald_form
from panelcraft.inference.hypothesis import Hypothesis

_ZERO_EIGENVALUE = 1e-13  # on the scale of correlations


def wald_statistic(params: Floats, covariance: Covariance, hypothesis: Hypothesis) -> tuple[float, Reference]:
    matrix = hypothesis.matrix
    # The error that each restriction would have if nothing cancelled in it.
    scale = np.abs(matrix) @ np.sqrt(np.abs(np.diag(covariance.matrix)))
    scale[scale == 0] = 1
    scaled = matrix / scale[:, None]
    values, vectors = np.linalg.eigh(scaled @ covariance.matrix @ scaled.T)
    rank = int(min(float(np.sum(values > _ZERO_EIGENVALUE * max(values.max(), 1))), covariance.max_rank))
    if rank < len(matrix):
        raise InputError(
            f"{counted(len(matrix), 'restriction')} cannot be tested with errors {covariance.label}, whose "
            f"covariance has rank {rank} on them; test fewer, or use another covariance"
        )
    distances = vectors.T @ ((matrix @ params - hypothesis.values) / scale)
    return wald_form(float(np.sum(distances**2 / values)), len(matrix), covariance.df)
