"""The approximate mean squared errors (18) and (19) of Jin and Lee (2015).

This is a shorter form of their Appendix A with the same values, except that Π₃ carries the
factor s²/n which their proof derives, where equations (25) and (27) print s²/n².
"""

from functools import cached_property

import numpy as np

from spreg_iv.estimators.jin_lee.preliminary import Preliminary
from spreg_iv.estimators.jin_lee.traces import FreeTraces, PointTraces
from spreg_iv.linalg.arrays import Matrix, Vector


class Criterion:
    """The terms of both criteria. ``free`` is given for CGS2SLS only."""

    def __init__(self, start: Preliminary, free: FreeTraces | None) -> None:
        self._start, self._free, self._n = start, free, len(start.y)
        e1, sigma = start.e1, start.sigma
        self._s = start.loadings(sigma)
        # Σ, the covariance of (ε, v), with ε in the place of λ.
        joint = start.sigma_v + np.outer(e1, start.s2 * e1 + sigma) + np.outer(sigma, e1)
        j = [np.diag(1 - e1), np.outer(start.gamma, e1), np.diag(e1)]
        self._j_sigma = np.array([item.T @ joint for item in j])
        self._j_sigma_j = np.array([[left @ right for right in j] for left in self._j_sigma])

    def value(self, traces: PointTraces, h: Matrix, unexplained: float) -> float:
        """The sum of the criteria for the columns of h = H⁻¹ξ, given tr(h'(RZ)'(I − P)RZh)."""
        if self._free is None:
            upsilon = self.upsilon(traces)
            further = np.outer(upsilon, upsilon)
        else:
            further = self.pi1(traces) + self.pi2_plus_pi3(traces)
        variance = self._start.s2 * (unexplained + np.vdot(h, self.omega1(traces) @ h))
        return float(variance + np.vdot(h, further @ h)) / self._n

    def upsilon(self, traces: PointTraces) -> Vector:
        return traces.t @ self._s

    def omega1(self, traces: PointTraces) -> Matrix:
        return np.einsum("ij,ijab->ab", traces.gram, self._j_sigma_j)

    def pi1(self, traces: PointTraces) -> Matrix:
        return self._start.s2 * self.omega1(traces) + self._s.T @ traces.twice @ self._s

    def pi2_plus_pi3(self, traces: PointTraces) -> Matrix:
        start, t = self._start, traces.t
        s2, e1, sigma, gamma = start.s2, start.e1, start.sigma, start.gamma
        v1, v3, v4 = self.v1, self.v3, self.v4
        d = (sigma @ gamma * traces.a2_g + s2 * traces.a2_g_r) * e1 + t[1] * sigma
        column = s2 * traces.a3_n * v1 + s2 * d + t[1] * v3 @ gamma + t[2] * v4
        total = np.outer(v1, traces.with_n @ self._s) + np.outer(column, e1) + t[0] * v3
        return -(total + total.T) - 2 * s2 * self.omega1(traces)

    @cached_property
    def v1(self) -> Vector:
        """From estimating ρ; zero when it is known to be 0."""
        assert self._free is not None
        w = self._free.d_n / self._n
        return -(w @ self._free.d_a @ self._s) / (self._n * (w @ w) or 1.0)

    @cached_property
    def v3(self) -> Matrix:
        """From estimating σ. The column in the place of λ is zero."""
        assert self._free is not None
        start, free = self._start, self._free
        summed = np.tensordot(free.a, self._j_sigma, axes=1) * (1 - start.e1)
        return -(free.n * np.outer(self.v1, start.sigma) + start.s2 * summed) / self._n

    @cached_property
    def v4(self) -> Vector:
        """From estimating s²."""
        assert self._free is not None
        return -2 * self._start.s2 * (self._free.n * self.v1 + self._free.a @ self._s) / self._n
