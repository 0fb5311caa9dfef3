"""Rank decisions on small matrices, independent of the columns' units and origins."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from spreg_iv.linalg.arrays import Matrix, Positions, Vector, lengths

TOLERANCE = 1e-9
"""A column is dependent when earlier ones leave less than this share of its variation."""

ROUNDING = 5e-14
"""The error that a stored column may carry, as a share of its length about zero."""

_CLEAR = 1e-3
"""A column that keeps this share of its variation needs no closer look."""

_PANEL = 64


@dataclass(frozen=True, eq=False)
class Echelon:
    """An orthonormal basis, built from a matrix's columns in their given order.

    The first j columns of ``basis`` span the first j kept columns, so the bases of leading
    sets of columns are nested.
    """

    basis: Matrix
    kept: Positions
    coordinates: Matrix
    """Every column of the matrix in terms of ``basis``; the kept ones form a triangle."""

    @property
    def rank(self) -> int:
        return len(self.kept)

    @property
    def dropped(self) -> Positions:
        return np.setdiff1d(np.arange(self.coordinates.shape[1]), self.kept)

    def parents(self, column: int) -> Positions:
        """The earlier columns of which a dropped column is a combination."""
        count = int(np.searchsorted(self.kept, column))
        if count == 0:
            return self.kept[:0]
        triangle = self.coordinates[:count, self.kept[:count]]
        target = self.coordinates[:count, column]
        shares = np.abs(solve_triangular(triangle, target) * np.diag(triangle))
        floor = max(1e-6 * shares[1:].max(initial=0), ROUNDING * float(np.linalg.norm(target)))
        return self.kept[:count][shares > floor]


def echelon(matrix: Matrix, spread: Vector | None = None, size: Vector | None = None) -> Echelon:
    """Orthonormalise columns from left to right, passing over dependent ones.

    Parameters
    ----------
    matrix
        A small matrix: usually the coordinates of tall columns in some orthonormal basis.
    spread, size
        Lengths of the original columns about their means and about zero. What is left of a
        column is judged against its spread, so adding a constant changes no decision, and
        against the rounding in its size, so ``1 ± 2e-16`` counts as a constant. Both default
        to the lengths of the columns of ``matrix``.
    """
    size = lengths(matrix) if size is None else size
    spread = size if spread is None else spread
    if matrix.shape[1] <= len(matrix):
        basis, triangle = np.linalg.qr(matrix)
        if (np.abs(np.diag(triangle)) > _CLEAR * spread + ROUNDING * size).all():
            return Echelon(basis, np.arange(matrix.shape[1]), triangle)
    return _one_by_one(matrix, spread, size)


def _one_by_one(matrix: Matrix, spread: Vector, size: Vector) -> Echelon:
    """Gram-Schmidt, in panels so that most of the work is in matrix products."""
    basis = np.zeros((len(matrix), min(matrix.shape)), order="F")
    coordinates = np.zeros((basis.shape[1], matrix.shape[1]), order="F")
    kept: list[int] = []
    for start in range(0, matrix.shape[1], _PANEL):
        done, panel = len(kept), slice(start, start + _PANEL)
        for j, column in enumerate(_remainder(matrix[:, panel], basis[:, :done]).T, start):
            rank = len(kept)
            rest = _remainder(column, basis[:, done:rank])
            left = float(np.linalg.norm(rest))
            if rank == basis.shape[1] or left <= TOLERANCE * spread[j] + ROUNDING * size[j]:
                continue
            if rank and left < _CLEAR * spread[j]:
                # Nearly dependent: the rest may be rounding inherited from earlier columns.
                rest, recent = _remainder(rest, basis[:, :rank]), [*kept[done:], j]
                coordinates[:rank, recent] = basis[:, :rank].T @ matrix[:, recent]
                multiples = solve_triangular(coordinates[:rank, kept], coordinates[:rank, j])
                if left <= 0.01 * ROUNDING * (np.abs(multiples) @ size[kept]):
                    continue
            basis[:, rank] = rest / np.linalg.norm(rest)
            kept.append(j)
        coordinates[: len(kept), panel] = basis[:, : len(kept)].T @ matrix[:, panel]
    return Echelon(basis[:, : len(kept)], np.array(kept, dtype=np.intp), coordinates[: len(kept)])


def _remainder(columns: Matrix, basis: Matrix) -> Matrix:
    """Remove the part in the basis. One pass loses orthogonality; two keep it to rounding."""
    for _ in range(2):
        columns = columns - basis @ (basis.T @ columns)
    return columns
