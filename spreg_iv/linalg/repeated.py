"""Matrices that repeat one block along the diagonal, as the weights of a balanced panel do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spreg_iv.linalg.arrays import Matrix, Sparse, Vector
from spreg_iv.linalg.determinant import Expansion, LagFamily
from spreg_iv.linalg.solve import Filter
from spreg_iv.linalg.structured import Structured


def repeated_block(matrix: Sparse, copies: int) -> Sparse | None:
    """The block of a block-diagonal matrix in canonical form, if all its blocks are equal."""
    n = matrix.shape[0] // copies
    if (np.diff(counts := np.diff(matrix.indptr).reshape(copies, n), axis=0)).any():
        return None
    shape = copies, int(counts[0].sum())
    indices, data = matrix.indices.reshape(shape), matrix.data.reshape(shape)
    for j in range(1, copies):
        if (indices[j] - j * n != indices[0]).any() or not np.allclose(data[j], data[0], 1e-12, 0):
            return None
    return matrix[:n, :n]


def by_block(apply: Callable[[Matrix], Matrix], columns: Matrix, copies: int) -> Matrix:
    """Apply one block to stacked columns, whose copies become further columns."""
    n = len(columns) // copies
    found = apply(columns.reshape(copies, n, -1).swapaxes(0, 1).reshape(n, -1))
    return found.reshape(n, copies, -1).swapaxes(0, 1).reshape(columns.shape)


@dataclass(frozen=True, eq=False)
class Stacked:
    """Copies of a block; if it ``demeans``, times the matrix that takes off their mean."""

    block: Structured
    copies: int
    demeans: bool

    def __matmul__(self, columns: Matrix) -> Matrix:
        found = by_block(self.block.__matmul__, columns, self.copies).reshape(self.copies, -1)
        return (found - self.demeans * found.mean(axis=0)).reshape(columns.shape)

    def diagonal(self) -> Vector:
        return np.tile(self.block.diagonal(), self.copies) * (1 - self.demeans / self.copies)


class RepeatedFilter(Filter):
    """Solves with the block alone."""

    def __init__(self, block: Sparse, copies: int) -> None:
        super().__init__(block)
        self._copies = copies

    def solve(self, columns: Matrix) -> Matrix:
        return by_block(super().solve, columns, self._copies)

    def solve_transposed(self, columns: Matrix) -> Matrix:
        return by_block(super().solve_transposed, columns, self._copies)


class RepeatedFamily(LagFamily):
    """Stacked ``matrices``, whose determinant is taken as ``count`` times that of ``block``."""

    def __init__(self, matrices: Sequence[Sparse], block: LagFamily, count: int) -> None:
        self.matrices, self.n, self.norms = list(matrices), block.n, block.norms
        self.block, self._count = block, count

    def log_determinants(self, points: Sequence[np.ndarray], rough: bool = False) -> list[complex]:
        return [self._count * value for value in self.block.log_determinants(points, rough)]

    def expansion(self, lam: Vector) -> Expansion:
        one = self.block.expansion(lam)
        return Expansion(lam, self._count * one.value, self._count * one.t, self._count * one.p)

    def combined(self, lam: Vector) -> Sparse:
        """One block of Σλᵢ Wᵢ, which has all its eigenvalues."""
        return self.block.combined(lam)

    def filter(self, lam: Vector) -> Filter:
        return RepeatedFilter(self.combined(lam), self.matrices[0].shape[0] // self.n)

    def reach(self, lam: Vector) -> float:
        return self.block.reach(lam)
