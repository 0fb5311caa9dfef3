"""Products with sparse weights, on all cores."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from spreg_iv.linalg.arrays import Matrix, Sparse, Vector
from spreg_iv.linalg.threads import WORTHWHILE, each

_SLICE_LINKS = 1_000_000


def lag(matrix: Sparse, *blocks: Matrix) -> Matrix:
    """W times the blocks side by side, with each column contiguous."""
    if matrix.nnz < WORTHWHILE:
        return np.asfortranarray(matrix @ (np.hstack(blocks) if len(blocks) > 1 else blocks[0]))
    columns = [column for block in blocks for column in block.T]
    lagged = np.empty((matrix.shape[0], len(columns)), order="F")

    def fill(j: int) -> None:
        lagged[:, j] = matrix @ columns[j]

    each(fill, range(len(columns)), matrix.nnz)
    return lagged


def spread(matrix: Sparse, columns: Matrix) -> Matrix:
    """W times many columns, whose rows are contiguous and stay so."""
    if matrix.nnz < WORTHWHILE:
        return matrix @ columns
    columns, found = np.ascontiguousarray(columns), np.empty(columns.shape)

    def fill(rows: slice) -> None:
        found[rows] = _rows(matrix, rows.start, rows.stop) @ columns

    each(fill, _slices(len(columns), matrix.nnz), matrix.nnz)
    return found


def three_step_diagonals(m: Sparse) -> Matrix:
    """The diagonals of M, M² and M³, as columns. M² is formed a slice of rows at a time."""
    transposed, links = sparse.csr_array(m.T), np.diff(m.indptr)

    def on_rows(rows: slice) -> Matrix:
        own, other = (_rows(x, rows.start, rows.stop) for x in (m, transposed))
        parts = own.multiply(other), (own @ m).multiply(other)
        return np.column_stack([np.ravel(part.sum(axis=1)) for part in parts])

    slices = _slices(m.shape[0], min(int(links[m.indices].sum()), m.shape[0] ** 2) // 8)
    return np.column_stack([m.diagonal(), np.vstack(each(on_rows, slices, m.nnz))])


def _slices(n: int, links: int) -> list[slice]:
    length = -(-n // (1 + links // _SLICE_LINKS))
    return [slice(start, min(start + length, n)) for start in range(0, n, length)]


def column_squares(m: Sparse) -> Vector:
    """The diagonal of M'M."""
    squares = sparse.csc_array((m.data**2, m.indices, m.indptr), shape=m.shape)
    return squares @ np.ones(m.shape[0])


def hadamard_forms(m: Sparse, transposed: Sparse, columns: Matrix) -> Matrix:
    """V'(C∘C)V, V'(C∘M)V and V'(S∘S)V, for C = M'M and S = (M + M')/2.

    C has several times the links of M, so it is formed a slice of rows at a time.
    """
    v = np.ascontiguousarray(columns)

    def on_rows(rows: slice) -> Sequence[Matrix]:
        start, stop = rows.start, rows.stop
        own, other = _rows(m, start, stop), _rows(transposed, start, stop)
        cross, both = other @ m, own + other
        mixed = cross.multiply(own) @ v
        cross.data **= 2
        both.data **= 2
        return [v[start:stop].T @ product for product in (cross @ v, mixed, both @ v / 4)]

    forms = np.sum(each(on_rows, _slices(m.shape[0], m.nnz), m.nnz), axis=0)
    return (forms + forms.transpose(0, 2, 1)) / 2


def _rows(matrix: Sparse, start: int, stop: int) -> Sparse:
    if stop - start == matrix.shape[0]:
        return matrix
    pointers = matrix.indptr[start : stop + 1]
    links = slice(pointers[0], pointers[-1])
    parts = matrix.data[links], matrix.indices[links], pointers - pointers[0]
    return sparse.csr_array(parts, shape=(stop - start, matrix.shape[1]))
