"""Sums over the entries of a projection P = UU' without its diagonal, P°."""

import numpy as np

from spreg_iv.linalg.arrays import Matrix, Vector


def leverages(basis: Matrix) -> Vector:
    """The diagonal of P."""
    return np.einsum("ij,ij->i", basis, basis)


def squared_form(basis: Matrix, columns: Matrix) -> Matrix:
    """g'(P°∘P°)g. Its entries are tr(GₐGᵦ) with Gₐ = U' diag(gₐ) U, less the diagonal's share."""
    grams = np.zeros((columns.shape[1], basis.shape[1], basis.shape[1]))
    for start in range(0, len(basis), 20_000):
        rows = np.ascontiguousarray(basis[start : start + 20_000])
        for gram, column in zip(grams, columns[start : start + 20_000].T, strict=True):
            gram += rows.T @ (column[:, None] * rows)
    flat, own = grams.reshape(len(grams), basis.shape[1] ** 2), leverages(basis)[:, None] * columns
    return flat @ flat.T - own.T @ own
