"""A sum of squares in any number of MESS coefficients, with β concentrated out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from spreg_iv.design.design import Design
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.exponential import ExponentialSum, exp_times


@dataclass(frozen=True, eq=False)
class Point:
    """Half the criterion e'e around θ, for e = target(θ) − QTβ with orthonormal Q.

    Attributes
    ----------
    basis, triangle : Q and T.
    tilt : the derivative of Tβ in θ, as β follows its optimum.
    slopes : the derivative of e in θ, likewise.
    hessian : that of e'e/2 in θ, likewise.
    """

    theta: Vector
    beta: Vector
    resid: Vector
    basis: Matrix
    triangle: Matrix
    tilt: Matrix
    slopes: Matrix
    hessian: Matrix

    @property
    def params(self) -> Vector:
        return np.r_[self.beta, self.theta]

    @property
    def value(self) -> float:
        return float(self.resid @ self.resid)

    @property
    def gradient(self) -> Vector:
        return self.slopes.T @ self.resid

    @property
    def information(self) -> Matrix:
        """The Hessian without second derivatives of e."""
        return self.slopes.T @ self.slopes

    def inverse(self, curvature: Matrix) -> Matrix:
        """The inverse of a matrix for (β, θ), given what it leaves for θ; NaN if it has none."""
        if not is_definite(curvature):
            return np.full((len(self.params),) * 2, np.nan)
        return self._unwound(block_diag(np.eye(len(self.beta)), np.linalg.inv(curvature)))

    def sandwich(self, curvature: Matrix, pairs: Matrix) -> Matrix:
        """J⁻¹VJ⁻¹, where V is the scores' cross-products, plus ``pairs`` in the block of θ."""
        if not is_definite(curvature):
            return self.inverse(curvature)
        bread, k = np.linalg.inv(curvature), len(self.beta)
        influence = np.column_stack([self.basis, -self.slopes @ bread]) * self.resid[:, None]
        inner = influence.T @ influence
        inner[k:, k:] += bread @ pairs @ bread
        return self._unwound(inner)

    def _unwound(self, inner: Matrix) -> Matrix:
        """From the covariance of Q'e and the error of θ, to that of (β, θ)."""
        k, transform = len(self.beta), np.eye(len(inner))
        transform[:k] = solve_triangular(self.triangle, np.c_[np.eye(k), self.tilt])
        return transform @ inner @ transform.T


def is_definite(matrix: Matrix) -> bool:
    """Whether a symmetric matrix is positive definite beyond rounding, in any units."""
    if (diagonal := np.diag(matrix)).min() <= 0:
        return False
    return bool(np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal)))[0] > 1e-11)


class Criterion:
    """e = A(exp(Σαᵢ Wᵢ)y − Dβ), where A is exp(τM) under MESS errors, or else ``reduce``.

    θ holds each α, and then τ. The default of ``reduce`` is the identity.
    """

    def __init__(self, design: Design, reduce: Callable[[Matrix], Matrix] | None = None) -> None:
        spec = design.spec
        self._y, self._regressors = design.y, design.regressors.values
        self._left = ExponentialSum([design.matrix(name) for name in spec.mess_weights])
        self._errors = design.matrix(spec.mess_errors) if spec.mess_errors else None
        self._reduce = reduce or (lambda columns: columns)
        if self._errors is None:
            self._factors = np.linalg.qr(self._reduce(self._regressors))

    def outcome(self, theta: Vector) -> Vector:
        """exp(Σαᵢ Wᵢ)y."""
        return self._left.expansion(theta[: len(self._left)], self._y, 0)[:, 0]

    def __call__(self, theta: Vector) -> Point:
        m, p = self._errors, len(self._left)
        columns = self._left.expansion(theta[:p], self._y, 2)
        if m is None:
            columns, (basis, triangle) = self._reduce(columns), self._factors
        else:
            both = exp_times(m, theta[-1], np.c_[columns, self._regressors])
            columns, regressors = np.hsplit(both, [columns.shape[1]])
            basis, triangle = np.linalg.qr(regressors)
        coordinates = basis.T @ columns
        net = columns - basis @ coordinates
        resid, slopes, tilt = net[:, 0], net[:, 1 : p + 1], coordinates[:, 1 : p + 1]
        bend = self._left.square(resid @ net[:, p + 1 :])
        if m is not None:
            # The derivative in τ of e, and of each of its derivatives, is M times it.
            ahead, back = m @ resid, m.T @ resid
            inside, turn = basis.T @ ahead, basis.T @ back
            slopes = np.c_[slopes, ahead - basis @ inside]
            bend = np.pad(bend, (0, 1))
            bend[p] = bend[:, p] = back @ slopes
            bend[p, p] -= inside @ turn + 2 * turn @ turn
            slopes[:, p] -= basis @ turn
            tilt = np.c_[tilt, inside + turn]
        beta = solve_triangular(triangle, coordinates[:, 0])
        return Point(theta, beta, resid, basis, triangle, tilt, slopes, slopes.T @ slopes + bend)
