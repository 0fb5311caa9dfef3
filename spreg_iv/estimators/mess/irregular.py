"""Inference on the irregular case ζ = 0: two tests, and intervals that hold in it."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import solve_triangular

from spreg_iv.estimators.mess.moments import Moments, Solution, weighted_products
from spreg_iv.estimators.mess.partition import Partition
from spreg_iv.linalg.arrays import Matrix, Vector, lengths
from spreg_iv.linalg.span import Span


@dataclass(frozen=True)
class ZetaTest:
    """A test of ζ = 0.

    Attributes
    ----------
    df : one number for a χ² law; two for an equal mixture of two χ² laws.
    """

    statistic: float
    df: tuple[int, ...]
    p_value: float

    def __str__(self) -> str:
        law = " and ".join(f"chi2({df})" for df in self.df)
        mixture = "an equal mixture of " if len(self.df) > 1 else ""
        return f"{self.statistic:.3f} against {mixture}{law}, p = {self.p_value:.3f}"


def _test(statistic: float, *df: int) -> ZetaTest:
    # χ² with no degree of freedom is the constant zero.
    tails = [scipy.special.chdtrc(d, statistic) if d else float(statistic <= 0) for d in df]
    return ZetaTest(float(statistic), df, float(np.mean(tails)))


def distance_test(full: Solution, restricted: Solution, q: int) -> ZetaTest:
    """The rise in Q when ζ = 0 is imposed, under one weighting matrix."""
    return _test(max(restricted.criterion - full.criterion, 0.0), q, q - 1)


def gradient_tests(
    moments: Moments, parts: Partition, restricted: Solution
) -> tuple[ZetaTest, ZetaTest] | tuple[None, None]:
    """g'(A'MA)⁺g with M = M[WXδ, X]: for g = A'Mv, and for the paper's g = A'Hv."""
    q = len(parts.zeta)
    if q == 1:
        return None, None
    own = moments.restricted(parts.delta)
    resid, group = own.resid(restricted.params), moments.regressors[:, parts.zeta]
    # WXδ is A times this vector, plus columns of X. It spans the null space of A'MA, so a
    # generalised inverse needs no eigenvalues, whose order would depend on the units.
    null = (parts.lag_map @ restricted.beta)[parts.zeta]
    net = own.complement @ group
    others = np.delete(np.arange(q), np.argmax(np.abs(null) * lengths(net)))
    basis, triangle = np.linalg.qr(np.column_stack([net @ null, net[:, others]]))
    projected = basis[:, 1:].T @ (own.complement @ resid)
    score = group.T @ resid
    score -= null * (null @ score) / (null @ null)
    published = solve_triangular(triangle[1:, 1:], score[others], trans="T")
    return _test(projected @ projected, q - 1), _test(published @ published, q - 1)


@dataclass(frozen=True, eq=False)
class LimitLaw:
    """The law of the full fit's error when ζ = 0 (Jin and Lee 2018, Corollary 2.1).

    ``trends`` holds Xδ and ``shifts`` Λδ, at the restricted fit and then at the full one, which
    the paper takes. ``slow`` marks the coefficients whose error is mainly that of α times Λδ.
    ``variances`` are those behind Π.
    """

    moments: Moments
    span: Span
    whitener: Matrix
    variances: Vector
    trends: Matrix
    shifts: Matrix
    slow: np.ndarray
    seed: int

    def errors(self, draws: int, published: bool) -> Matrix:
        """Draws of the error in (β, α), one in each column."""
        matrix, rest = self.moments.domain.matrix, self.moments.complement
        basis = self.span.expand(self.whitener.T)
        trend, shift = self.trends[int(published)], self.shifts[int(published)]
        twice = matrix @ (matrix @ trend)
        a2, a3 = basis.T @ twice, basis.T @ (matrix @ twice)
        g0, g1 = np.split(self._normal(np.hstack([basis, matrix.T @ basis]), draws), 2)
        curvature = rest @ a2
        s = np.maximum(0, -2 * (curvature @ rest @ g0) / (curvature @ curvature))
        r = g0 + np.outer(a2, s / 2)
        odd = np.sum((rest @ (g1 + np.outer(a3, s / 6))) * (rest @ r), axis=0)
        # With one spare moment the two roots fit equally well, and rounding would pick the sign.
        if len(rest) == 1:
            odd = np.resize([1.0, -1.0], draws)
        t = np.where(odd > 0, -1, 1) * np.sqrt(s)
        # The paper keeps only the leading term of each error. That is not enough where ``shift``
        # is near zero, as for the Durbin term of an irrelevant regressor.
        first, second = np.outer(shift, t), self.moments.coefficients(r)
        beta = np.where(self.slow[:, None], first, second) if published else first + second
        return np.vstack([beta, t])

    def _normal(self, columns: Matrix, draws: int) -> Matrix:
        """Draws of A'v. Its covariance is often singular, so the root comes from eigenvalues."""
        values, vectors = np.linalg.eigh(weighted_products(columns, self.variances))
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        return root @ np.random.default_rng(self.seed).standard_normal((len(root), draws))
