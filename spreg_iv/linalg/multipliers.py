"""Cross-products and diagonals of the spatial multipliers, for likelihood covariances.

With S = I − Σλᵢ Wᵢ and B = I − ρM, the multipliers are Cᵢ = BWᵢS⁻¹B⁻¹, and last MB⁻¹.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from spreg_iv.linalg.arrays import Matrix, Sparse, Vector
from spreg_iv.linalg.determinant import LagFamily
from spreg_iv.linalg.probes import Probes, inner
from spreg_iv.linalg.solve import Filter
from spreg_iv.progress import progress

_MAX_SQUARE_LINKS = 100_000_000


@dataclass(frozen=True, eq=False)
class MultiplierTraces:
    gram: Matrix
    """tr(Cᵢ'Cⱼ)."""
    with_error: Vector
    """tr(CᵢMB⁻¹) for each lag; zero without spatial errors."""
    diagonals: Matrix
    """The diagonal of each Cᵢ, as a column; zero unless asked for."""


class Multipliers:
    def __init__(self, lags: LagFamily, lam: Vector, errors: LagFamily, rho: Vector) -> None:
        self._families = [(family, c) for family, c in ((lags, lam), (errors, rho)) if len(c)]
        self._w, self._s = lags.matrices, Filter(lags.combined(lam)) if len(lam) else None
        self._m, self._b = errors.matrices, Filter(errors.combined(rho)) if len(rho) else None
        self._rho = rho

    def filtered(self, v: Matrix) -> Matrix:
        """Bv."""
        return v - self._rho[0] * (self._m[0] @ v) if self._m else v

    def lagged_response(self, v: Matrix) -> list[Matrix]:
        """BWᵢS⁻¹v for each lag."""
        solved = self._s.solve(v) if self._s else v
        return [self.filtered(w @ solved) for w in self._w]

    def traces(self, probes: Probes, diagonals: bool) -> MultiplierTraces:
        count = len(self._w) + len(self._m)
        gram, with_error = np.zeros((count, count)), np.zeros(len(self._w))
        found = np.zeros((probes.n, count))
        controls = []
        if diagonals and not probes.exact:
            controls = [ControlVariate(family, c) for family, c in self._families]
            found += np.hstack([control.diagonals() for control in controls])
        for z in progress(probes, "Traces"):
            unfiltered = self._b.solve(z) if self._b else z
            products = [*self.lagged_response(unfiltered), *(m @ unfiltered for m in self._m)]
            for i, j in combinations_with_replacement(range(count), 2):
                gram[j, i] = gram[i, j] = gram[i, j] + inner(products[i], products[j])
            if self._b and self._s:
                left = self._b.solve_transposed(self._m[0].T @ z)
                with_error += [inner(left, product) for product in products[:-1]]
            if diagonals:
                known: Sequence[Matrix | float] = [x for item in controls for x in item.apply(z)]
                for i, (product, part) in enumerate(
                    zip(products, known or [0.0] * count, strict=True)
                ):
                    found[:, i] += np.einsum("ij,ij->i", z, product - part)
        return MultiplierTraces(gram, with_error, found)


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
