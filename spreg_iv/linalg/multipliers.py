"""Cross-products and diagonals of the spatial multipliers, for likelihood covariances.

With S = I − Σλᵢ Wᵢ and B = I − ρM, the multipliers are Cᵢ = BWᵢS⁻¹B⁻¹, and last MB⁻¹.
"""

from dataclasses import dataclass

import numpy as np

from spreg_iv.linalg.arrays import Matrix, Sparse, Vector
from spreg_iv.linalg.conjugate import Operator
from spreg_iv.linalg.determinant import LagFamily
from spreg_iv.linalg.probes import Probes, inner
from spreg_iv.progress import progress

_MAX_SQUARE_LINKS = 100_000_000


@dataclass(frozen=True, eq=False)
class MultiplierTraces:
    by_probe: Matrix
    """Each probe's share of the cross-products that `Multipliers.traces` describes."""
    diagonals: Matrix
    """The diagonal of each Cᵢ, as a column; zero unless asked for."""
    noise: Matrix
    """What the probes' errors add, on average, to the cross-products of those columns."""

    @property
    def gram(self) -> Matrix:
        return self.by_probe.sum(axis=0)

    def repeated(self, copies: int) -> "MultiplierTraces":
        """Those of so many copies of the multipliers along the diagonal."""
        diagonals = np.tile(self.diagonals, (copies, 1))
        return MultiplierTraces(copies * self.by_probe, diagonals, copies * self.noise)


@dataclass(frozen=True, eq=False)
class WeightedTraces:
    """What the multipliers contribute to scores under the variances Σ."""

    diagonals: Matrix
    """The diagonal of each Cᵢ, as a column."""
    once: Matrix
    """tr(ΣCᵢCⱼ)."""
    hollow: Matrix
    """tr(ΣAᵢΣAⱼ), for Aᵢ = Cᵢ − diag(Cᵢ)."""
    by_probe: Matrix
    """Each probe's share of tr(ΣCᵢ), apart from what is known exactly."""


class Multipliers:
    def __init__(
        self,
        lags: LagFamily,
        lam: Vector,
        errors: LagFamily,
        rho: Vector,
        frame: tuple[Operator, Matrix] | None = None,
    ) -> None:
        """A ``frame`` is a map v → QSv and the diagonal of S. Each C then becomes QSCS⁻¹Q."""
        self._frame = frame
        self._families = [(family, c) for family, c in ((lags, lam), (errors, rho)) if len(c)]
        self._w, self._s = lags.matrices, lags.filter(lam) if len(lam) else None
        self._m, self._b = errors.matrices, errors.filter(rho) if len(rho) else None
        self._rho = rho

    def filtered(self, v: Matrix) -> Matrix:
        """Bv."""
        return v - self._rho[0] * (self._m[0] @ v) if self._m else v

    def lagged_response(self, v: Matrix) -> list[Matrix]:
        """BWᵢS⁻¹v for each lag."""
        solved = self._s.solve(v) if self._s else v
        return [self.filtered(w @ solved) for w in self._w]

    @property
    def is_mixed(self) -> bool:
        """Whether there are both lags and spatial errors."""
        return len(self._families) == 2

    def traces(self, probes: Probes, means: Vector, diagonals: bool) -> MultiplierTraces:
        """tr(Aᵢ'Aⱼ) for Aᵢ = Cᵢ − ``means[i]`` I; in a mixed model, tr(Aᵢ'Aⱼ + AᵢAⱼ).

        The latter is probed as one sum of squares. If its parts had errors of their own, those
        would pass for information that tells λ from ρ, and shrink the standard errors.
        """
        count, shares = len(means), []
        found, squares = np.zeros((probes.n, count)), np.zeros((count, count))
        controls = self._controls(probes) if diagonals else []
        for z in progress(probes, "Traces"):
            z = self._finished(z, -1)
            products = self._products(z)
            parts = [product - mean * z for product, mean in zip(products, means, strict=True)]
            if self.is_mixed:
                back = zip(parts, self._transposes(z), means, strict=True)
                parts = [(part + other - mean * z) / np.sqrt(2) for part, other, mean in back]
            shares.append(
                np.transpose([[np.einsum("ij,ij->j", a, b) for a in parts] for b in parts])
            )
            if diagonals:
                rests = _rests(z, products, controls)
                found += np.transpose([rest.sum(axis=1) for rest in rests])
                squares += [[inner(a, b) for a in rests] for b in rests]
        noise = np.zeros((count, count))
        if controls:
            noise = (probes.count * squares - found.T @ found) / (probes.count - 1)
            found += np.hstack([control.diagonals() for control in controls])
        return MultiplierTraces(np.concatenate(shares), found, noise)

    def weighted_traces(self, probes: Probes, variances: Vector) -> WeightedTraces:
        """The diagonals, and the traces with Σ = diag(``variances``), in one pass."""
        count, controls, sigma = len(self._w) + len(self._m), self._controls(probes), variances
        found, shares = np.zeros((probes.n, count)), []
        once, twice = np.zeros((2, count, count))
        for z in probes:
            products, back = self._products(z), self._transposes(sigma[:, None] * z)
            once += [[inner(a, b) for b in products] for a in back]
            twice += [[np.einsum("ij,ij->i", a, b) @ sigma for b in products] for a in back]
            rests = _rests(z, products, controls)
            found += np.transpose([rest.sum(axis=1) for rest in rests])
            shares.append(np.transpose([sigma @ rest for rest in rests]))
        if controls:
            found += np.hstack([control.diagonals() for control in controls])
        own = found * sigma[:, None]
        hollow = (twice + twice.T) / 2 - own.T @ own
        return WeightedTraces(found, once, hollow, np.concatenate(shares))

    def _controls(self, probes: Probes) -> list["ControlVariate"]:
        return [] if probes.exact else [ControlVariate(family, c) for family, c in self._families]

    def _products(self, z: Matrix) -> list[Matrix]:
        """Cᵢz for each multiplier."""
        start = z / self._frame[1] if self._frame else z
        unfiltered = self._b.solve(start) if self._b else start
        products = [*self.lagged_response(unfiltered), *(m @ unfiltered for m in self._m)]
        return [self._finished(product) for product in products]

    def _transposes(self, z: Matrix) -> list[Matrix]:
        """Cᵢ'z for each multiplier."""
        z = z * self._frame[1] if self._frame else z
        parts = [m.T @ z for m in self._m]
        if self._s:
            filtered = z - self._rho[0] * parts[0] if parts else z
            parts = [*(self._s.solve_transposed(w.T @ filtered) for w in self._w), *parts]
        return [self._finished(self._b.solve_transposed(v) if self._b else v, -2) for v in parts]

    def _finished(self, v: Matrix, power: int = 0) -> Matrix:
        """QS times a power of S times v."""
        return self._frame[0](v * self._frame[1] ** power) if self._frame else v


class ControlVariate:
    """Wᵢ(I + L + L²) with L = Σλᵢ Wᵢ: the start of the series of WᵢS⁻¹, whose diagonal is known.

    Probing only the rest removes most of the noise.
    """

    def __init__(self, family: LagFamily, lam: Vector) -> None:
        self._matrices, self._l = family.matrices, family.combined(lam)
        self._squares = self._l.nnz**2 / family.n <= _MAX_SQUARE_LINKS

    def diagonals(self) -> Matrix:
        series: Sparse = (self._l + self._l @ self._l if self._squares else self._l).T
        return np.column_stack(
            [w.diagonal() + np.ravel(w.multiply(series).sum(axis=1)) for w in self._matrices]
        )

    def apply(self, z: Matrix) -> list[Matrix]:
        series = z + self._l @ (z + self._l @ z if self._squares else z)
        return [w @ series for w in self._matrices]


def _rests(z: Matrix, products: list[Matrix], controls: list[ControlVariate]) -> list[Matrix]:
    """The probes' terms of each diagonal, beyond what the controls know. It spoils ``products``."""
    for product, known in zip(products, (x for c in controls for x in c.apply(z)), strict=False):
        product -= known
    return [z * product for product in products]
