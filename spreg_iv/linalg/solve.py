"""Solves with I − A, for a sparse A such as λW."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from spreg_iv.linalg.arrays import Matrix, Sparse
from spreg_iv.linalg.threads import WORTHWHILE, each

_PANEL = 5


def factorise(matrix: Sparse) -> SuperLU:
    """Sparse LU of a matrix with a strong diagonal and a nearly symmetric pattern.

    This ordering halves time and memory, but only if pivots stay on the diagonal: with
    ordinary pivoting it takes minutes on shuffled units.
    """
    return splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=1e-3,
        options={"SymmetricMode": True},
    )


def solve_with(lu: SuperLU, columns: Matrix, trans: str = "N") -> Matrix:
    """Solve for a vector, or for a block a few columns at a time."""
    if columns.ndim == 1 or lu.nnz < WORTHWHILE:
        return lu.solve(columns, trans)
    solved = np.empty(columns.shape)

    def fill(start: int) -> None:
        solved[:, start : start + _PANEL] = lu.solve(columns[:, start : start + _PANEL], trans)

    each(fill, range(0, columns.shape[1], _PANEL), lu.nnz)
    return solved


class Filter:
    """The factorised matrix I − A."""

    def __init__(self, lagged: Sparse) -> None:
        self.matrix: Sparse = sparse.eye_array(lagged.shape[0], format="csr") - lagged
        self._lu = factorise(self.matrix)

    def solve(self, columns: Matrix) -> Matrix:
        """(I − A)⁻¹B."""
        return solve_with(self._lu, columns)

    def solve_transposed(self, columns: Matrix) -> Matrix:
        """(I − A')⁻¹B."""
        return solve_with(self._lu, columns, "T")
