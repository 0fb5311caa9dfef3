"""The Anderson-Rubin statistic of any combination r = Vb of the outcome and some regressors.

Under the null, r = Xβ + u, so the excluded instruments should not explain it. That holds for
``W*y`` as for any regressor, since only r is regressed. Each class reduces the data to small
matrices once, and then evaluates many combinations at a cost that does not grow with n.
"""

from dataclasses import dataclass

import numpy as np

from spreg_iv.covariance.base import Covariance, Sandwich
from spreg_iv.covariance.choice import CLASSICAL
from spreg_iv.design.design import Design
from spreg_iv.errors import IdentificationError
from spreg_iv.estimators.closed_moments import error_moments
from spreg_iv.estimators.error_moments import rho_bound
from spreg_iv.linalg.arrays import Matrix, Vector, triangle_of
from spreg_iv.linalg.quartic import minimise_quartics
from spreg_iv.linalg.span import Span
from spreg_iv.linalg.whitening import whitener

_BATCH_CELLS = 2_000_000
_SPLIT = ' It also happens if an endogenous regressor is zero in some group. Pass cov="classical".'


@dataclass(frozen=True, eq=False)
class Columns:
    """Orthonormal bases: of the controls X, of the instruments net of X, and of V net of X.

    V net of X is ``outcomes @ root``, so the combination b has the coordinates c = ``root @ b``.
    """

    raw_controls: Matrix
    controls: Matrix
    excluded: Matrix
    outcomes: Matrix
    root: Matrix

    @classmethod
    def of(cls, span: Span, controls: Matrix, outcomes: Matrix) -> "Columns":
        """``span`` holds all instruments, the controls among them."""
        rotation = np.linalg.qr(span.coordinates(controls), mode="complete")[0]
        x, q = np.hsplit(span.expand(rotation), [controls.shape[1]])
        return cls(controls, x, q, *np.linalg.qr(_net(x, _net(x, outcomes))))


class Statistic:
    """The statistic for independent errors, on the scale of χ²(q).

    Attributes
    ----------
    count, spare : q and n − L.
    total, unexplained : roots of the squares of the outcomes, net of X and of all instruments.
    exact : whether the statistic is the ratio that those two define.
    """

    def __init__(self, design: Design, columns: Columns, cov: Covariance) -> None:
        q, v = columns.excluded, columns.outcomes
        self.count, self.exact = q.shape[1], cov == CLASSICAL
        self.spare = design.residual_df(self.count + columns.controls.shape[1])
        self.explained = q.T @ v
        self.total, self.unexplained = np.eye(v.shape[1]), triangle_of(_net(q, v))
        self._cells = v.shape[1] ** 2 + self.count ** (1 if self.exact else 2)
        self._prepare(design, columns, cov)

    def __call__(self, c: Matrix) -> Vector:
        """The statistic for each row of coordinates."""
        size = max(1, _BATCH_CELLS // self._cells)
        return np.concatenate([self._batch(c[i : i + size]) for i in range(0, len(c) or 1, size)])

    def _prepare(self, design: Design, columns: Columns, cov: Covariance) -> None:
        if not self.exact:
            q = columns.excluded
            self._variance = _Variance(design, cov, q, columns.outcomes, columns.controls.shape[1])
            self._variance.check(np.eye(self.count))

    def _batch(self, c: Matrix) -> Vector:
        moments = c @ self.explained.T
        if not self.exact:
            return self._variance.distance(moments, self._variance(c))
        with np.errstate(divide="ignore"):
            return self.spare * _squares(moments) / _squares(c @ self.unexplained.T)


class FilteredStatistic(Statistic):
    """The statistic under ``errors=SAR(M)``, with ρ estimated anew from each combination.

    The GLS residuals of r on X give ρ by Kelejian and Prucha's moments. Under the null that needs
    no instrument, so it is consistent however weak they are. Then r* is regressed on X* and the
    excluded instruments. ``total`` and ``unexplained`` hold for ``pilot`` alone.
    """

    def __init__(self, design: Design, columns: Columns, cov: Covariance, pilot: float) -> None:
        super().__init__(design, columns, cov)
        self.exact, k = False, self._k
        roots = (triangle_of(plain - pilot * lagged) for plain, lagged in self._pairs)
        self.total, self.unexplained = (root[k:, k:] for root in roots)

    def rho(self, c: Matrix) -> Vector:
        """ρ for each row of coordinates, from the OLS residuals and then from the GLS residuals.

        OLS alone understates a large ρ, and the correlation that is left makes the test reject.
        """
        k = self._k
        first = self._minimise(np.hstack([np.zeros((len(c), k)), c]))
        if k == 0:
            return first
        root = triangle_of(np.concatenate(self._filter(self._pairs[0], c, first), axis=2))
        slopes = np.linalg.solve(root[:, :k, :k], root[:, :k, k:])[..., 0]
        return self._minimise(np.hstack([-slopes, c]))

    def _minimise(self, u: Matrix) -> Vector:
        """The ρ that minimises the squared moments, for residuals in the bases of X and V."""
        quadratics = np.einsum("jpia,ia->ijp", u @ self._forms, u) / _squares(u)[:, None, None]
        return minimise_quartics(quadratics, self._bound)

    def _prepare(self, design: Design, columns: Columns, cov: Covariance) -> None:
        assert design.spec.errors is not None
        v, q = columns.outcomes, columns.excluded
        self._robust, self._bound = cov != CLASSICAL, rho_bound(design.matrix(design.spec.errors))
        self._k = columns.controls.shape[1]
        moments = error_moments(design, "het" if self._robust else "hom")
        m, plain = moments.weights, np.c_[columns.controls, v]
        both, p = np.hstack([plain, m @ plain]), plain.shape[1]
        products, mv = moments.products(both, m @ both), both[:, p + self._k :]
        parts = [products[:, :p, :p], -2 * products[:, :p, p:], products[:, p:, p:]]
        self._forms = np.stack(parts, axis=1)
        self._pairs = [np.hsplit(triangle_of(part), 2) for part in (both, _net(q, both))]
        self._cells = both.shape[1] ** 2
        if self._robust:
            # Residuals net of X and MX serve every ρ, so their products are summed only once.
            x = columns.raw_controls
            controls, span = Span(x, m @ x), Span(x, m @ x, q)
            resid = _net(controls.basis(), np.hstack([v, mv]))
            self._variance = _Variance(design, cov, span.basis(), resid, self._k)
            self._resid_root = triangle_of(resid)
            self._excluded, self._inside = span.coordinates(q), np.hsplit(span.coordinates(both), 2)
            self._variance.check(self._excluded)
            self._cells += span.rank**2

    def _batch(self, c: Matrix) -> Vector:
        rho = self.rho(c)
        if not self._robust:
            total, left = (self._residual_squares(pair, c, rho) for pair in self._pairs)
            with np.errstate(divide="ignore"):
                return self.spare * np.maximum(total / left - 1, 0)
        x, r = self._filter(self._inside, c, rho)
        x = np.linalg.qr(x)[0]
        tested = self._excluded - x @ (x.swapaxes(1, 2) @ self._excluded)
        both = np.hstack([c, -rho[:, None] * c])
        # What MX took from the residuals goes back, spread evenly over the rows. MX is among the
        # tested instruments, so without this a large moment would shrink its own variance.
        taken = self._residual_squares(self._pairs[0], c, rho) - _squares(both @ self._resid_root.T)
        even = taken[:, None, None] / (self.spare + self.count) * np.eye(tested.shape[1])
        omega = tested.swapaxes(1, 2) @ (self._variance(both) + even) @ tested
        return self._variance.distance((r.swapaxes(1, 2) @ tested)[:, 0], omega)

    def _filter(self, pair: list[Matrix], c: Matrix, rho: Vector) -> tuple[Matrix, Matrix]:
        """X* and r*, one layer for each row of c."""
        layers = pair[0] - rho[:, None, None] * pair[1]
        return layers[..., : self._k], layers[..., self._k :] @ c[:, :, None]

    def _residual_squares(self, pair: list[Matrix], c: Matrix, rho: Vector) -> Vector:
        return triangle_of(np.concatenate(self._filter(pair, c, rho), axis=2))[:, -1, -1] ** 2


class _Variance:
    """The covariance of ``basis.T @ resid @ c``, a quadratic in c, times n/(n − ``fitted``)."""

    def __init__(
        self, design: Design, cov: Covariance, basis: Matrix, resid: Matrix, fitted: int
    ) -> None:
        self._description, identity = cov.describe(design), np.eye(basis.shape[1])
        self._is_split = design.split is not None
        self._a, self._b = np.triu_indices(resid.shape[1])

        factor = design.residual_df() / design.residual_df(fitted)

        def omega(e: Vector) -> Matrix:
            return cov(Sandwich(identity, basis, e), design, False) * factor

        own = [omega(e) for e in resid.T]
        self._terms = np.array(
            [
                own[a] if a == b else omega(resid[:, a] + resid[:, b]) - own[a] - own[b]
                for a, b in zip(self._a, self._b, strict=True)
            ]
        )

    def __call__(self, c: Matrix) -> Matrix:
        return np.tensordot(c[:, self._a] * c[:, self._b], self._terms, axes=1)

    def check(self, tested: Matrix) -> None:
        if whitener(tested.T @ self._terms[0] @ tested) is None:
            raise self._singular()

    def distance(self, moments: Matrix, omega: Matrix) -> Vector:
        """g'Ω⁻¹g for each layer."""
        try:
            return _squares(np.linalg.solve(np.linalg.cholesky(omega), moments[..., None])[..., 0])
        except np.linalg.LinAlgError:
            raise self._singular() from None

    def _singular(self) -> IdentificationError:
        return IdentificationError(
            f"The covariance of the Anderson-Rubin moments ({self._description}) is not positive "
            "definite. That happens with no more clusters than instruments, with several kinds of "
            "cluster, and with some HAC kernels. Use fewer instruments, one kind of cluster, or a "
            "triangular kernel." + _SPLIT * self._is_split
        )


def _net(basis: Matrix, columns: Matrix) -> Matrix:
    return columns - basis @ (basis.T @ columns)


def _squares(rows: Matrix) -> Vector:
    return np.sum(rows**2, axis=-1)
