"""Large dense algebra in short steps. Python sees Ctrl-C only between calls of BLAS or LAPACK."""

import itertools
import math

import numpy as np

from panelcraft.arrays import Floats

BLOCK = 768  # rows and columns; one step on a block takes about 1e9 operations
_POWER_STEPS = 20


def product(left: Floats, right: Floats) -> Floats:
    rows, inner = left.shape
    columns = right.shape[1]
    if rows * inner * columns <= BLOCK**3:
        return np.asarray(left @ right)
    result = np.zeros((rows, columns))
    for i, j, k in itertools.product(*(range(0, size, BLOCK) for size in (rows, columns, inner))):
        result[i : i + BLOCK, j : j + BLOCK] += left[i : i + BLOCK, k : k + BLOCK] @ right[k : k + BLOCK, j : j + BLOCK]
    return result


def whitener(matrix: Floats) -> Floats:
    """The lower triangle W with W matrix W' = I. It raises LinAlgError unless the matrix is positive definite."""
    from scipy import linalg

    size = len(matrix)
    if size <= BLOCK:
        return np.asarray(linalg.solve_triangular(np.linalg.cholesky(matrix), np.eye(size), lower=True))
    half = size // 2
    result = np.zeros_like(matrix)
    result[:half, :half] = whitener(matrix[:half, :half])
    below = product(matrix[half:, :half], result[:half, :half].T)  # of the Cholesky factor
    result[half:, half:] = whitener(matrix[half:, half:] - product(below, below.T))
    result[half:, :half] = -product(result[half:, half:], product(below, result[:half, :half]))
    return result


def spectral_norm(matrix: Floats) -> float:
    """The largest singular value by the power method: never too large, and seldom a tenth too small."""
    vector = np.random.default_rng(0).standard_normal(matrix.shape[1])
    length = 0.0
    for _ in range(_POWER_STEPS):
        image = matrix @ (vector / np.linalg.norm(vector))
        length = float(np.linalg.norm(image))
        if not 0 < length < math.inf:
            break
        vector = (image / length) @ matrix
    return length
