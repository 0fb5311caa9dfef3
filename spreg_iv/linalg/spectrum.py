"""Extreme eigenvalues of sparse weights, which bound a spatial coefficient."""

import numpy as np
from scipy.sparse.linalg import ArpackError, eigs

from spreg_iv.linalg.arrays import Sparse

_DENSE_UNITS = 400
_DENSE_FALLBACK_UNITS = 4000


def norm_bound(matrix: Sparse) -> float:
    """The smaller of the largest absolute row and column sums: no eigenvalue exceeds it."""
    absolute = abs(matrix)
    return float(min(absolute.sum(axis=1).max(), absolute.sum(axis=0).max()))


def spectral_radius(matrix: Sparse, tolerance: float = 1e-12) -> float:
    """The largest modulus of an eigenvalue."""
    if matrix.data.min(initial=0) >= 0:
        return max(reach(matrix, tolerance), 0.0)  # Perron: that eigenvalue is real.
    return abs(_extreme(matrix, "LM", tolerance))


def reach(matrix: Sparse, tolerance: float = 1e-12) -> float:
    """The largest real part of an eigenvalue. I − A is in the stable region if it is below 1."""
    if matrix.nnz == 0:
        return 0.0
    if matrix.data.min() >= 0:
        sums = matrix @ np.ones(matrix.shape[1])
        linked = sums > 0
        closed = linked.all() or linked[matrix.indices].all()
        if closed and np.ptp(sums[linked]) <= 1e-12 * sums.max():
            return float(sums.max())
    return _extreme(matrix, "LR", tolerance).real


def stable_range(matrix: Sparse, tolerance: float = 1e-12) -> tuple[float, float]:
    """The interval of λ around zero in which λW has reach below 1."""
    down, up = reach(-matrix, tolerance), reach(matrix, tolerance)
    return (-1 / down if down > 0 else -np.inf), (1 / up if up > 0 else np.inf)


def _extreme(matrix: Sparse, which: str, tolerance: float) -> complex:
    n = matrix.shape[0]
    if n > _DENSE_UNITS:
        # A fixed, uneven start: results repeat, and no eigenvector is orthogonal to it.
        start = 1 + 0.01 * np.cos(np.arange(n, dtype=float) ** 2)
        try:
            values, _ = eigs(matrix, k=1, which=which, v0=start, tol=tolerance, maxiter=1000)
            return complex(values[0])
        except ArpackError:
            if n > _DENSE_FALLBACK_UNITS:
                if tolerance >= 1e-3:
                    return complex(norm_bound(matrix))
                return _extreme(matrix, which, 1000 * tolerance)
    values = np.linalg.eigvals(matrix.toarray())
    return complex(values[(np.abs(values) if which == "LM" else values.real).argmax()])
