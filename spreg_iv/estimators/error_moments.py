"""Quadratic moments for ρ in u = ρMu + ε: mⱼ(r) = ε(r)'Aⱼε(r)/n, with ε(r) = u − rMu."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spreg_iv.linalg.arrays import Matrix, Sparse, Vector
from spreg_iv.linalg.spectrum import spectral_radius
from spreg_iv.notes import warn

RHO_BOUND = 0.99


@dataclass(frozen=True, eq=False)
class Moments:
    """The weights M, and the symmetric matrices Aⱼ."""

    weights: Sparse
    forms: Sequence[Sparse]

    def polynomials(self, u: Vector) -> Matrix:
        """Row j holds the coefficients of mⱼ in 1, r and r²."""
        pair = np.column_stack([u, -(self.weights @ u)])
        products = [pair.T @ (form @ pair) / len(u) for form in self.forms]
        return np.array([[p[0, 0], 2 * p[0, 1], p[1, 1]] for p in products])

    def traces(self, variances: Vector) -> Matrix:
        """tr(AⱼΣAₗΣ) for Σ = diag(variances), as s'(Aⱼ ∘ Aₗ)s."""
        traces = np.empty((len(self.forms),) * 2)
        for (j, k), product in self._elementwise.items():
            traces[j, k] = traces[k, j] = variances @ (product @ variances)
        return traces

    @cached_property
    def _elementwise(self) -> dict[tuple[int, int], Sparse]:
        return {
            (j, k): a.multiply(b) if j != k else _squared(a)
            for j, a in enumerate(self.forms)
            for k, b in enumerate(self.forms[: j + 1])
        }


def kelejian_prucha_moments(weights: Sparse, kind: str) -> Moments:
    """The forms of ``"kp98"``, ``"hom"`` or ``"het"``."""
    n = weights.shape[0]
    transposed = weights.T.tocsr()
    cross, symmetric = transposed @ weights, (weights + transposed) / 2
    identity = sparse.eye_array(n, format="csr")
    if kind == "kp98":
        return Moments(weights, [identity, cross, symmetric])
    if kind == "hom":
        t = cross.trace() / n
        return Moments(weights, [(cross - t * identity) / (1 + t**2), symmetric])
    rows = np.repeat(np.arange(n, dtype=cross.indices.dtype), np.diff(cross.indptr))
    cross.data[cross.indices == rows] = 0
    return Moments(weights, [cross, symmetric])


def rho_bound(weights: Sparse) -> float:
    """The search for ρ stays inside ±this, where I − ρM is invertible."""
    return RHO_BOUND / (spectral_radius(weights, tolerance=1e-6) or 1.0)


def warn_at_bound(rho: float, bound: float) -> None:
    if abs(rho) >= bound * (1 - 1e-9):
        warn(
            f"rho lies on the edge of its range, ±{bound:.3g}, so it is not an interior estimate "
            "and the standard errors are unreliable. The weights or the model may be misspecified."
        )


def _squared(matrix: Sparse) -> Sparse:
    """The elementwise square, sharing the index arrays."""
    return sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), shape=matrix.shape)
