"""Products exp(αW)y from the power series, with sparse W and no n × n matrix."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spreg_iv.errors import OptionError
from spreg_iv.linalg.arrays import Matrix, Sparse, Vector
from spreg_iv.linalg.spectrum import norm_bound

_NEGLIGIBLE = 1e-17
_STEP = 2.0
"""The largest |α|‖W‖ of one step of `exp_times`. Cancellation then costs under two digits."""


def exp_times(matrix: Sparse, alpha: float, columns: Matrix) -> Matrix:
    """exp(αW) times a vector, or times each column of a matrix.

    A large α is taken in equal steps, so the work grows in proportion to |α|‖W‖.

    Examples
    --------
    >>> from scipy import sparse
    >>> swap = sparse.csr_array([[0.0, 1.0], [1.0, 0.0]])
    >>> exp_times(swap, np.log(2), np.array([1.0, 0.0])).round(12).tolist()
    [1.25, 0.75]
    """
    size = abs(alpha) * norm_bound(matrix)
    steps = max(1, math.ceil(size / _STEP))
    total = np.array(columns, dtype=float)
    for _ in range(steps):
        if not np.abs(total).max(initial=0) < 1e250:
            raise OptionError(f"alpha = {alpha:g} makes the outcome too large to compute with.")
        start, total = total, np.zeros_like(total)
        for term in series_terms(matrix, alpha / steps, start, size / steps):
            total += term
    return total


def series_terms(matrix: Sparse, alpha: float, columns: Matrix, peak: float) -> Iterator[Matrix]:
    """The terms (αW)ʲy/j! for j = 0, 1, …, until they are negligible in every column.

    They may grow until j reaches ``peak``, which is |α| times the spectral radius or more.
    """
    floor = _NEGLIGIBLE * np.abs(columns).max(axis=0)
    term, j = columns, 0
    yield term
    while j < max(peak, 1) or (np.abs(term).max(axis=0) > floor).any():
        j += 1
        term = matrix @ term
        term *= alpha / j
        yield term


@dataclass(frozen=True, eq=False)
class Curve:
    """A exp(αW)y for |α| ≤ ``bound`` and a short matrix A, as a polynomial in α/bound.

    Column j of ``coefficients`` is A times term j of the series at α = ``bound``. Evaluating it
    costs nothing that grows with n.
    """

    coefficients: Matrix
    bound: float

    def mapped(self, matrix: Matrix) -> "Curve":
        """The curve multiplied from the left by a matrix."""
        return Curve(matrix @ self.coefficients, self.bound)

    def __call__(self, alphas: Vector) -> tuple[Matrix, Matrix]:
        """The values and their derivatives, with one column for each α."""
        orders = np.arange(self.coefficients.shape[1])
        powers = np.vander(alphas / self.bound, len(orders), increasing=True).T
        derivative = self.coefficients[:, 1:] * (orders[1:] / self.bound)
        return self.coefficients @ powers, derivative @ powers[:-1]

    def at(self, alpha: float) -> tuple[Vector, Vector]:
        """The value and its derivative at one α."""
        values, slopes = self(np.array([alpha]))
        return values[:, 0], slopes[:, 0]

    def squared_length(self, alphas: Vector) -> tuple[Vector, Vector]:
        """The squared length and its derivative. Squaring last halves the digits that cancel."""
        values, slopes = self(alphas)
        return np.sum(values**2, axis=0), 2 * np.sum(values * slopes, axis=0)
