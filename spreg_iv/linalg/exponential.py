"""Products exp(αW)y from the power series, with sparse W and no n × n matrix."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import count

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


def exp_sum_times(matrices: Sequence[Sparse], alphas: Sequence[float], columns: Matrix) -> Matrix:
    """exp(Σαᵢ Wᵢ) times a vector or matrix."""
    if len(matrices) == 1:
        return exp_times(matrices[0], alphas[0], columns)
    return ExponentialSum(matrices).expansion(np.array(alphas), columns, 0)[..., 0]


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


class ExponentialSum:
    """Products with exp(L) for L = Σαᵢ Wᵢ, and their derivatives in the αᵢ.

    Unless the matrices commute, a derivative is not Wᵢ exp(L). So it is carried along the series:
    if tⱼ = L tⱼ₋₁/j, then tⱼ' = (L tⱼ₋₁' + Wᵢ tⱼ₋₁)/j.

    Examples
    --------
    >>> from scipy import sparse
    >>> up = sparse.csr_array([[0.0, 1.0], [0.0, 0.0]])
    >>> ExponentialSum([up, up.T]).expansion(np.array([2.0, 0.0]), np.array([0.0, 1.0]), 1)[0]
    array([2.        , 1.        , 0.66666667])
    """

    def __init__(self, matrices: Sequence[Sparse]) -> None:
        self._matrices = matrices
        self._norms = np.array([norm_bound(matrix) for matrix in matrices])
        self._pairs = np.triu_indices(len(matrices))

    def __len__(self) -> int:
        return len(self._matrices)

    def expansion(self, alphas: Vector, columns: Matrix, order: int) -> Matrix:
        """Along a new last axis: the product, then its derivatives up to ``order``, at most 2.

        The second derivatives are those of the upper triangle, which `square` lays out.
        """
        size = float(np.abs(alphas) @ self._norms)
        steps = max(1, math.ceil(size / _STEP))
        length = next(j for j in count(1) if (size / steps) ** j < _NEGLIGIBLE * math.factorial(j))
        width = [1, 1 + len(self), 1 + len(self) + len(self._pairs[0])][order]
        rules = [self._rule(i, alpha)[:width, :width] / steps for i, alpha in enumerate(alphas)]
        total = np.zeros((*columns.shape, width))
        total[..., 0] = columns
        for _ in range(steps if rules else 0):
            if not np.abs(total).max() < 1e250:
                raise OptionError("These values of alpha make the outcome too large to compute.")
            term = total.reshape(-1, width).copy()
            for j in range(1, length + order + 1):
                term = reduce(
                    np.add,
                    (
                        (matrix @ term.reshape(len(columns), -1)).reshape(-1, width) @ (rule / j)
                        for matrix, rule in zip(self._matrices, rules, strict=True)
                    ),
                )
                total += term.reshape(total.shape)
        return total

    def square(self, second: Vector) -> Matrix:
        """The symmetric matrix of some values, one for each second derivative."""
        matrix = np.zeros((len(self),) * 2)
        matrix[self._pairs] = matrix.T[self._pairs] = second
        return matrix

    def _rule(self, i: int, alpha: float) -> Matrix:
        """The product rule: from Wᵢ times t and its derivatives, to αᵢ Wᵢ t and its derivatives."""
        first, second = self._pairs
        at = 1 + len(self) + np.arange(len(first))
        rule = alpha * np.eye(at[-1] + 1)
        rule[0, 1 + i] = 1
        rule[1 + second, at] += first == i
        rule[1 + first, at] += second == i
        return rule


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
