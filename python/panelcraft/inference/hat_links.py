"""Sums of p_g'H q_h over all pairs of clusters, for the degrees of freedom of CR2.

With H = B P B', the links of p are the matrix L with the row B_g'W p_g for each cluster. For the links L and K of p and
q, `pairs` is the sum over g and h of (p_g'H q_h)(q_g'H p_h) + (p_g'H p_h)(q_g'H q_h). That is tr((P N)^2) / 2,
for N = L'K + K'L.
"""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from panelcraft.arrays import Floats

_BLOCK = 256  # rows of a product at once


class HatLinks(Protocol):
    def pairs(self, other: Any) -> float:
        """`other` is of the same class."""


@dataclass(frozen=True, eq=False)
class DenseLinks:
    """For orthonormal B, and P = I."""

    matrix: Floats

    def pairs(self, other: Self) -> float:
        if len(self.matrix) < self.matrix.shape[1]:
            return _by_clusters(self, other)
        products = self.matrix.T @ other.matrix
        return float(np.sum((products + products.T) ** 2) / 2)

    def products(self, other: Self) -> Floats:
        """p_g'H q_h, as clusters x clusters."""
        return self.matrix @ other.matrix.T


@dataclass(frozen=True, eq=False)
class SparseLinks:
    """For B = [orthonormal regressors, effects]."""

    dense: DenseLinks
    matrix: Any  # sparse, of the effects
    inverse: Floats  # their block of P

    def pairs(self, other: Self) -> float:
        clusters, levels = self.matrix.shape
        if clusters <= levels and clusters * self.matrix.nnz < levels * np.sum(np.diff(self.matrix.indptr) ** 2.0):
            return _by_clusters(self, other)
        mixed = self.matrix.T @ other.dense.matrix + other.matrix.T @ self.dense.matrix
        total = self.dense.pairs(other.dense) + float(np.sum(mixed * (self.inverse @ mixed)))
        products = self.matrix.T @ other.matrix
        products = (products + products.T).tocsr()
        for first in range(0, levels, _BLOCK):
            rows = slice(first, first + _BLOCK)
            total += float(np.sum((products[rows] @ self.inverse).T * (products @ self.inverse[:, rows]))) / 2
        return total

    def products(self, other: Self) -> Floats:
        products = self.dense.products(other.dense)
        for first in range(0, len(products), _BLOCK // 8):
            rows = slice(first, first + _BLOCK // 8)
            products[rows] += (other.matrix @ (self.matrix[rows] @ self.inverse).T).T
        return products


def _by_clusters(left: Any, right: Any) -> float:
    across = left.products(right)
    if left is right:
        return 2 * float(np.sum(across**2))
    return float(np.sum(across * across.T) + np.sum(left.products(left) * right.products(right)))
