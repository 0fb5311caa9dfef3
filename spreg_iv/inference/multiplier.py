"""`Multiplier`: how a shock in one place spreads, (I − Σλᵢ Wᵢ)⁻¹ or exp(−Σαᵢ Wᵢ)."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from spreg_iv.design.design import Design
from spreg_iv.errors import OptionError
from spreg_iv.estimators.stability import instability
from spreg_iv.formula.spec import Role
from spreg_iv.inference.fit import Fit
from spreg_iv.linalg.arrays import Matrix, Positions, Sparse, Vector
from spreg_iv.linalg.determinant import LagFamily
from spreg_iv.linalg.exponential import ExponentialSum, exp_times
from spreg_iv.linalg.probes import Probes
from spreg_iv.linalg.repeated import by_block
from spreg_iv.linalg.solve import Filter
from spreg_iv.linalg.spectrum import norm_bound
from spreg_iv.progress import progress

PROBES = 100
MAX_LINKS = 100_000_000


class Multiplier:
    """K = Σₖ aₖLᵏ: with L = Σλᵢ Wᵢ and aₖ = 1, or for MESS with L = −Σαᵢ Wᵢ and aₖ = 1/k!.

    Attributes
    ----------
    n, copies : the size of K, and how often a balanced panel repeats it.
    positions : where the λᵢ, or αᵢ, stand among the fit's coefficients.
    matrices : ∂L/∂θ for each of those coefficients.
    """

    def __init__(self, fit: Fit, design: Design | None = None, past: Sequence[int] = ()) -> None:
        """The fitted multiplier, on the fit's weights or on those of another ``design``.

        In the long run the outcome's time lags feed back too. ``past`` has their positions.
        """
        spec, design = fit.design.spec, design or fit.design.raw
        self.copies, self._design = design.copies(*design.weights, *design.multipliers), design
        self.n, self.is_exponential = design.n // self.copies, bool(spec.mess)
        self._seed = fit.settings.seed
        if lags := spec.other_outcome_lags:
            raise OptionError(
                f"{lags[0]} lags a function of the outcome, so the model has no linear reduced "
                "form."
            )
        self.positions: Positions = fit.design.positions(Role.SPATIAL_LAG)
        self.matrices = [self.matrix(*chain) for chain in fit.design.lag_chains]
        if spec.mess:
            self.positions = np.array([fit.names.index(name) for name in spec.alphas])
            self.matrices = [-self.matrix(name) for name in spec.mess_weights]
        names, values = [fit.names[j] for j in self.positions], fit.estimate.params[self.positions]
        if not spec.mess and (problem := instability(names, values, self.matrices)):
            raise OptionError(f"{problem}. An explosive process has no impacts or reduced form.")
        self.positions = np.r_[self.positions, past].astype(np.intp)
        self.matrices += [self.matrix(*fit.design.regressors.labels[j].chain) for j in past]
        self.values: Vector = fit.estimate.params[self.positions]
        parts = (c * matrix for c, matrix in zip(self.values, self.matrices, strict=True))
        self.lagged: Sparse = sum(parts, sparse.csr_array((self.n, self.n)))

    def matrix(self, *chain: str) -> Sparse:
        """A product of weights, of the size of K."""
        if not chain:
            return sparse.eye_array(self.n, format="csr")
        return self._design.block(*chain) if self.copies > 1 else self._design.matrix(*chain)

    @property
    def is_quick(self) -> bool:
        """Whether a short series applies K, so that no network can make it slow."""
        return self.n <= 200_000 and (self.is_exponential or norm_bound(self.lagged) < 0.85)

    def coefficient(self, order: int) -> float:
        return 1 / math.factorial(order) if self.is_exponential else 1.0

    def apply(self, columns: Matrix, transposed: bool = False) -> Matrix:
        """K, or K', times a vector or matrix, which may stack the periods of a panel."""
        if len(columns) > self.n:
            return by_block(lambda part: self.apply(part, transposed), columns, self.copies)
        if self.is_exponential:
            return exp_times(self.lagged.T.tocsr() if transposed else self.lagged, 1, columns)
        if not self.matrices:
            return columns
        return (self._filter.solve_transposed if transposed else self._filter.solve)(columns)

    def traces(self, others: Sequence[Sparse]) -> Matrix:
        """tr(KV) for each V, the first being I, and below it their derivatives."""
        if not self.matrices:
            return np.array([[v.trace() for v in others]])
        if self.is_exponential:
            # The derivative of tr(KV) is tr(KWᵢV) if there is one matrix, and always for V = I.
            plain = others if len(self.matrices) == 1 else others[:1]
            found = self._probed_traces([*others, *(w @ v for w in self.matrices for v in plain)])
            slopes = found[len(others) :].reshape(len(self.matrices), -1)
            rest = (self.diagonal_slopes(v).sum(axis=1) for v in others[len(plain) :])
            return np.vstack([found[: len(others)], np.column_stack([slopes, *rest])])
        # These are derivatives of log|S| in the direction of each V, at a coefficient of zero.
        members, count = list(self.matrices), len(self.matrices)
        members += [v for v in others[1:] if not any(v is w for w in self.matrices)]
        at = [next(j for j, w in enumerate(members) if w is v) for v in others[1:]]
        lam = np.r_[self.values, np.zeros(len(members) - count)]
        series = LagFamily(members, self.n).expansion(lam)
        table = np.vstack([series.t, series.p[:count]])
        return np.column_stack([np.r_[self.n, series.t[:count]] + table @ lam, table[:, at]])

    @property
    def probes(self) -> Probes:
        return Probes(self.n, PROBES, self._seed)

    def diagonals(self, others: Sequence[Sparse]) -> Matrix:
        """The diagonal of KV for each V."""
        found = np.column_stack([np.ravel(self._start.multiply(v.T).sum(axis=1)) for v in others])
        for z in progress(self.probes, "Impacts") if self.matrices else ():
            found += np.column_stack([np.einsum("ij,ij->i", z, self._rest(v @ z)) for v in others])
        return found

    def diagonal_slopes(self, other: Sparse) -> Matrix:
        """The derivatives of the diagonal of KV in the spatial coefficients, one row for each."""
        if self.is_exponential and len(self.matrices) == 1:
            return self.diagonals([self.matrices[0] @ other]).T
        found = np.array([np.ravel(w.multiply(other.T).sum(axis=1)) for w in self.matrices])
        for z in progress(self.probes, "Impacts") if self.matrices else ():
            start = other @ z
            for row, w, slope in zip(found, self.matrices, self._slopes(start), strict=True):
                row += np.einsum("ij,ij->i", z, slope - w @ start)
        return found.reshape(-1, self.n)

    def sum_weights(self, other: Sparse, among: Vector | None = None) -> Matrix:
        """1'KV, or that of the rows ``among``, and below it the derivatives in the coefficients."""
        ones = np.ones(self.n) if among is None else among
        rows = self.apply(ones, transposed=True), *self._slopes(ones, transposed=True)
        return np.array([other.T @ row for row in rows])

    def _slopes(self, columns: Matrix, transposed: bool = False) -> Iterable[Matrix]:
        """The derivative of `apply` in each spatial coefficient."""
        matrices = [w.T if transposed else w for w in self.matrices]
        if self.is_exponential and len(matrices) > 1:
            found = ExponentialSum(matrices).expansion(self.values, columns, 1)
            return list(np.moveaxis(found[..., 1:], -1, 0))
        inner = self.apply(columns, transposed)
        slopes = (w @ inner for w in matrices)
        return slopes if self.is_exponential else (self.apply(x, transposed) for x in slopes)

    def _probed_traces(self, others: Sequence[Sparse]) -> Vector:
        """tr(KV) as tr(VK), so that one product with K serves every V."""
        found = np.array([self._start.multiply(v.T).sum() for v in others])
        for z in progress(self.probes, "Impacts"):
            rest = self._rest(z)
            found += [np.vdot(z, v @ rest) for v in others]
        return found

    def _rest(self, columns: Matrix) -> Matrix:
        return self.apply(columns) - self._start @ columns

    @cached_property
    def _start(self) -> Sparse:
        """The first terms of the series. They are taken exactly, and only the rest is probed."""
        start = sparse.eye_array(self.n, format="csr") + self.lagged
        if self.probes.exact or self.lagged.nnz**2 / self.n > MAX_LINKS:
            return start
        return start + self.coefficient(2) * (self.lagged @ self.lagged)

    @cached_property
    def _filter(self) -> Filter:
        return Filter(self.lagged)
