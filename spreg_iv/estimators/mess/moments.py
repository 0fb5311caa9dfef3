"""The criterion Q = v'FΠ⁻¹F'v through small matrices, and its minimisation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from spreg_iv.design.design import Design
from spreg_iv.estimators.mess.search import Domain
from spreg_iv.linalg.arrays import Matrix, Positions, Vector
from spreg_iv.linalg.exponential import Curve, exp_times
from spreg_iv.linalg.span import Span

_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Solution:
    """Estimates (β, α), their covariance, Q there, and the local minima of the criterion."""

    params: Vector
    cov: Matrix
    criterion: float
    minima: tuple[tuple[float, float], ...]

    @property
    def alpha(self) -> float:
        return float(self.params[-1])

    @property
    def beta(self) -> Vector:
        return self.params[:-1]


@dataclass(frozen=True, eq=False)
class Moments:
    """Whitened moments ``outcome(α) − regressors @ β``, whose squared length is Q."""

    domain: Domain
    outcome: Curve
    regressors: Matrix

    @classmethod
    def of(cls, design: Design, domain: Domain, span: Span) -> "Moments":
        """The moments under Π = F'F."""
        series = np.column_stack([span.coordinates(term) for term in domain.terms(design.y)])
        return cls(domain, Curve(series, domain.bound), span.coordinates(design.regressors.values))

    def weighted(self, whitener: Matrix) -> "Moments":
        return Moments(self.domain, self.outcome.mapped(whitener), whitener @ self.regressors)

    def restricted(self, columns: Positions) -> "Moments":
        """The moments of the model with these regressors alone."""
        return Moments(self.domain, self.outcome, self.regressors[:, columns])

    @cached_property
    def _factors(self) -> tuple[Matrix, Matrix]:
        basis, triangle = np.linalg.qr(self.regressors, mode="complete")
        return basis, triangle  # NumPy's own tuple would tie a pickle to its version.

    @property
    def complement(self) -> Matrix:
        """Orthonormal rows that span what the regressors leave."""
        return self._factors[0][:, self.regressors.shape[1] :].T

    def coefficients(self, target: Matrix) -> Matrix:
        """Least squares of whitened moments on the regressors."""
        (basis, triangle), k = self._factors, self.regressors.shape[1]
        return solve_triangular(triangle[:k], basis[:, :k].T @ target)

    def resid(self, params: Vector) -> Vector:
        return self.outcome.at(params[-1])[0] - self.regressors @ params[:-1]

    def minimise(self) -> Solution:
        """Concentrate out β, and search the whole range of α."""
        rest = self.complement
        minima = self.domain.minima(self.outcome.mapped(rest).squared_length, len(rest) == 1)
        alpha, criterion = minima[0]
        params = np.r_[self.coefficients(self.outcome.at(alpha)[0]), alpha]
        return Solution(params, self.covariance(alpha), criterion, tuple(minima))

    def covariance(self, alpha: float) -> Matrix:
        """(G'HG)⁻¹ for G = [−D, W exp(αW)y], by blocks; NaN if G is singular."""
        k, slope = self.regressors.shape[1], self.outcome.at(alpha)[1]
        rest = self.outcome.mapped(self.complement)
        information = np.linalg.norm(rest.at(alpha)[1])
        typical = np.linalg.norm(rest.coefficients[:, :3]) / rest.bound
        if information <= 1e-10 * typical:
            return np.full((k + 1, k + 1), np.nan)
        root = np.zeros((k + 1, k + 1))
        root[:k, :k] = solve_triangular(self._factors[1][:k], np.eye(k))
        root[:, k] = np.r_[self.coefficients(slope), 1] / information
        return root @ root.T


def residuals(design: Design, domain: Domain, params: Vector) -> Vector:
    """v = exp(αW)y − Dβ."""
    return exp_times(domain.matrix, params[-1], design.y) - design.regressors.values @ params[:-1]


def weighted_products(columns: Matrix, variances: Vector) -> Matrix:
    """A' diag(variances) A, a block of rows at a time to spare a copy of A."""
    total = np.zeros((columns.shape[1],) * 2)
    for start in range(0, len(columns), _ROWS):
        block = columns[start : start + _ROWS]
        total += block.T @ (block * variances[start : start + _ROWS, None])
    return total
