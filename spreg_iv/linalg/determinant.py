"""log|S| for S = I − Σλᵢ Wᵢ, with its first two derivatives, from sparse LU alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spreg_iv.linalg import probes, strips
from spreg_iv.linalg.arrays import Matrix, Positions, Sparse, Vector, combination
from spreg_iv.linalg.solve import Factors, Filter
from spreg_iv.linalg.spectrum import norm_bound, reach, stable_range
from spreg_iv.linalg.threads import each

_INVERSE_UNITS = 250
"""Up to this size the dense inverse is the quickest route to the traces."""

_IMAGINARY_STEP = 3e-5
"""Balances truncation in the first derivative against rounding in the second."""

_REUSE = 3e-3
"""In a large sample, an expansion serves within this share of the way to the boundary."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """At λ: log|S|, tᵢ = tr(Gᵢ) and Pᵢⱼ = tr(GᵢGⱼ), with Gᵢ = WᵢS⁻¹. The gradient is −t."""

    at: Vector
    value: float
    t: Vector
    p: Matrix

    def moved_to(self, lam: Vector) -> "Expansion":
        step = lam - self.at
        value = self.value - self.t @ step - step @ self.p @ step / 2
        return Expansion(lam, float(value), self.t + self.p @ step, self.p)


class LagFamily:
    """The matrices S(λ) of some weights. With no weights, S = I."""

    def __init__(self, matrices: Sequence[Sparse], n: int) -> None:
        self.matrices, self.n = list(matrices), n
        self.norms: Vector = np.array([norm_bound(matrix) for matrix in matrices])
        self._anchor: Expansion | None = None

    def combined(self, lam: Vector) -> Sparse:
        """Σλᵢ Wᵢ."""
        return combination(lam, self.matrices)

    def filter(self, lam: Vector) -> Filter:
        """Solves with S."""
        return Filter(self.combined(lam))

    def log_determinants(self, points: Sequence[np.ndarray], rough: bool = False) -> list[complex]:
        """log|S| at each point. At a complex one, the phase is the imaginary part.

        If ``rough``, a very large map is cut into strips even near a root, which errs a little.
        """
        parts = None
        if self.n > 4 * strips.STRIP_UNITS and (norm := 0.4 if rough else self._norm(points)) < 1:
            parts = self._strips.parts(norm)
        if parts is None:
            return each(lambda lam: _log_determinant(self._matrix(lam)), points, 100 * self.n)

        def in_strips(matrix: sparse.csc_array) -> complex:
            def signed(part: tuple[Positions, int]) -> complex:
                units, sign = part
                return sign * _log_determinant(matrix[:, units][units])

            return sum(each(signed, parts, 100 * self.n))

        return [in_strips(self._matrix(lam)) for lam in points]

    def expansion(self, lam: Vector) -> Expansion:
        """log|S| and its derivatives at λ. No probes are involved, at any size."""
        if len(lam) == 0:
            return Expansion(lam, 0.0, lam, np.zeros((0, 0)))
        if (anchor := self._anchor) is not None:
            room = max(1 - float(np.abs(anchor.at) @ self.norms), 0.02)
            radius = _REUSE * room if self.n > probes.EXACT_UNITS else 0
            if np.abs(lam - anchor.at) @ self.norms <= radius:
                return anchor.moved_to(lam)
        if self.n <= _INVERSE_UNITS:
            self._anchor = self._from_inverse(lam)
            return self._anchor
        self._anchor = self._from_complex_steps(lam, _IMAGINARY_STEP)
        size = np.sqrt(np.max(np.abs(np.diag(self._anchor.p)) / self.norms**2) / self.n)
        if size > 10:  # S is nearly singular, and the step was too long for it.
            self._anchor = self._from_complex_steps(lam, _IMAGINARY_STEP / size)
        return self._anchor

    def _matrix(self, lam: np.ndarray) -> sparse.csc_array:
        """S(λ); λ may be complex."""
        pattern, parts = self._layout
        data = parts[0] - sum(c * part for c, part in zip(lam, parts[1:], strict=True))
        return sparse.csc_array((data, pattern.indices, pattern.indptr), pattern.shape)

    def _norm(self, points: Sequence[np.ndarray]) -> float:
        """A bound on one norm of Σ|λᵢ||Wᵢ| at all the points."""
        return norm_bound(combination(np.abs(points).max(axis=0), map(abs, self.matrices)))

    def _from_inverse(self, lam: Vector) -> Expansion:
        factors = Factors(self._matrix(lam))
        inverse = factors.solve(np.eye(self.n))
        g = np.array([matrix @ inverse for matrix in self.matrices])
        value = float(np.log(np.abs(factors.pivots)).sum())
        return Expansion(lam, value, np.einsum("iaa->i", g), np.einsum("iab,jba->ij", g, g))

    def _from_complex_steps(self, lam: Vector, step: float) -> Expansion:
        """From log|S(λ + ihv)| ≈ log|S| − ih t'v + h² v'Pv/2, along axes and pairs of axes."""
        count, h = len(lam), step / self.norms
        rows, columns = np.triu_indices(count, 1)
        moves = [*np.diag(h), *(np.diag(h)[rows] + np.diag(h)[columns])]
        centre, *around = self.log_determinants([lam, *(lam + 1j * move for move in moves)])
        changes = np.array(around) - centre
        own = changes[:count].real
        p = np.diag(2 * own)
        p[rows, columns] = p[columns, rows] = changes[count:].real - own[rows] - own[columns]
        return Expansion(lam, centre.real, -changes[:count].imag / h, p / np.outer(h, h))

    def reach(self, lam: Vector) -> float:
        """The largest real part of an eigenvalue of Σλᵢ Wᵢ."""
        if len(lam) == 1:
            return float(lam[0] / self._range[int(lam[0] > 0)])
        return reach(self.combined(lam), self._tolerance)

    def admissible(self, lam: Vector) -> bool:
        return bool(np.abs(lam) @ self.norms < 1 or self.reach(lam) < 1)

    @property
    def _tolerance(self) -> float:
        return 1e-10 if self.n <= probes.EXACT_UNITS else 1e-5

    @cached_property
    def _range(self) -> tuple[float, float]:
        return stable_range(self.matrices[0], self._tolerance)

    @cached_property
    def _strips(self) -> strips.Strips:
        return strips.Strips(self._layout[0])

    @cached_property
    def _layout(self) -> tuple[sparse.csc_array, list[Vector]]:
        """One pattern for all λ, and the values of I and of each Wᵢ on it."""
        members = [sparse.eye_array(self.n, format="csc"), *(w.tocsc() for w in self.matrices)]
        pattern = sum((abs(member) for member in members[1:]), members[0])
        pattern.sum_duplicates()
        # Adding a member as the imaginary part lays it on the pattern without losing an entry.
        laid = [pattern + 1j * member for member in members]
        for matrix in laid:
            matrix.sum_duplicates()
        return pattern, [np.ascontiguousarray(matrix.data.imag) for matrix in laid]


def _log_determinant(matrix: sparse.csc_array) -> complex:
    pivots = Factors(matrix).pivots
    return complex(np.log(np.abs(pivots)).sum(), np.arctan(pivots.imag / pivots.real).sum())


class QuotientFamily(LagFamily):
    """The same weights, less their action ``inner`` on a subspace that they map into itself."""

    def __init__(self, whole: LagFamily, inner: Sequence[Sparse]) -> None:
        self.matrices, self.n, self.norms = whole.matrices, whole.n, whole.norms
        self._parts = whole, LagFamily(inner, inner[0].shape[0])

    def combined(self, lam: Vector) -> Sparse:
        return self._parts[0].combined(lam)

    def filter(self, lam: Vector) -> Filter:
        return self._parts[0].filter(lam)

    def reach(self, lam: Vector) -> float:
        return self._parts[0].reach(lam)

    def log_determinants(self, points: Sequence[np.ndarray], rough: bool = False) -> list[complex]:
        whole, inner = (family.log_determinants(points, rough) for family in self._parts)
        return [a - b for a, b in zip(whole, inner, strict=True)]

    def expansion(self, lam: Vector) -> Expansion:
        whole, inner = (family.expansion(lam) for family in self._parts)
        return Expansion(lam, whole.value - inner.value, whole.t - inner.t, whole.p - inner.p)
