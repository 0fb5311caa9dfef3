"""Solves and log-determinants of I − A, for a sparse A such as λW."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs, lu_solve
from scipy.sparse.linalg import splu

from spreg_iv.errors import IdentificationError
from spreg_iv.linalg.arrays import Matrix, Sparse
from spreg_iv.linalg.threads import WORTHWHILE, each

_PANEL = 5


class Factors:
    """The LU factors of a real or complex matrix with a strong diagonal."""

    def __init__(self, matrix: Any) -> None:
        n = matrix.shape[0]
        self._dense: Any = None
        self._sparse: Any = None
        try:
            if n <= 100 or matrix.nnz > 0.1 * n**2:
                dense = matrix.toarray()
                *self._dense, singular = get_lapack_funcs("getrf", (dense,))(dense)
                if singular:
                    raise RuntimeError
            else:
                # This ordering halves time and memory, but only if the pivots stay on the
                # diagonal: with ordinary pivoting it takes minutes on shuffled units.
                self._sparse = splu(
                    matrix.tocsc(),
                    permc_spec="MMD_AT_PLUS_A",
                    diag_pivot_thresh=1e-3,
                    options={"SymmetricMode": True},
                )
        except RuntimeError:
            raise IdentificationError(
                "A spatial coefficient lies exactly on a root of its weights, so the model has no "
                "solution there. Use a value inside the stable range."
            ) from None

    @property
    def pivots(self) -> np.ndarray:
        """The diagonal of U. Its product is the determinant, up to the sign."""
        if self._sparse is not None:
            return self._sparse.U.diagonal()
        return np.diag(self._dense[0])

    def solve(self, columns: Matrix) -> Matrix:
        return self._solve(columns, transposed=False)

    def solve_transposed(self, columns: Matrix) -> Matrix:
        return self._solve(columns, transposed=True)

    def _solve(self, columns: Matrix, transposed: bool) -> Matrix:
        lu, trans = self._sparse, "T" if transposed else "N"
        if lu is None:
            return lu_solve(self._dense, columns, trans=int(transposed), check_finite=False)
        if columns.ndim == 1 or lu.nnz < WORTHWHILE:
            return lu.solve(columns, trans)
        solved = np.empty(columns.shape)

        def fill(start: int) -> None:
            solved[:, start : start + _PANEL] = lu.solve(columns[:, start : start + _PANEL], trans)

        each(fill, range(0, columns.shape[1], _PANEL), lu.nnz)
        return solved


def factorise_filter(lagged: Sparse) -> Factors:
    """The factors of I − A."""
    return Factors(sparse.eye_array(lagged.shape[0], format="csr") - lagged)
