"""The moments for ρ once closed effects are removed. The construction is our own.

With M̄ = QMQ, start from B₁ = M̄'M̄ and B₂ = (M̄ + M̄')/2. For ``"hom"`` a multiple of Q centres
each. For ``"het"``, Aⱼ = Bⱼ − Q diag(dⱼ) Q, with dⱼ such that the diagonal of Aⱼ is zero.
"""

from collections.abc import Callable

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.errors import IdentificationError, OptionError
from spreg_iv.estimators.closure import Basis, is_closed, weighted
from spreg_iv.estimators.error_moments import Moments, in_powers
from spreg_iv.linalg.arrays import Matrix, Sparse, Vector, lengths
from spreg_iv.linalg.conjugate import conjugate_gradients
from spreg_iv.linalg.factors import dummies
from spreg_iv.linalg.structured import Structured

_CELLS = 25_000_000


class ClosedMoments:
    """As `Moments`, for a design whose effects are closed under the errors' weights.

    ``by_unit`` says that the errors of a panel's unit may be correlated, as under ``"het"`` with
    unit effects they may.
    """

    def __init__(self, design: Design, kind: str) -> None:
        assert design.spec.errors is not None
        self.kind, self._basis, self._rows = kind, Basis(design), design.residual_df()
        self._design, self.by_unit = design, kind == "het" and design.panel_effects[0]
        q = self._basis.q
        self.weights = m = self._basis.demeaned(
            design.matrix(design.spec.errors), design.spec.errors
        )
        self._h = q.diagonal()
        plain = Structured.of(weighted(design, design.matrix(design.spec.errors)))
        forms = [plain.T @ m, 0.5 * (m + m.T)]
        self.means: Vector = np.array([*(form.trace() for form in forms), self._rows])
        if kind == "kp98":
            forms.append(q)
        elif kind == "hom":
            t, other = self.means[:2] / self._rows
            forms = [1 / (1 + t**2) * (forms[0] - t * q), forms[1] - other * q]
        else:
            centres = self._centres(np.column_stack([form.diagonal() for form in forms])).T
            forms = [
                x - q @ Structured.of_diagonal(d) @ q for x, d in zip(forms, centres, strict=True)
            ]
        self._forms = forms

    @property
    def diagonals(self) -> Matrix:
        return np.column_stack([form.diagonal() for form in self._forms])

    def standardised(self, e: Vector) -> Vector:
        return e / np.sqrt(self._h)

    def shape(self, e: Vector) -> tuple[float, float, float]:
        """σ², μ₃ and μ₄ − 3σ⁴ of the errors, from residuals that mix them."""
        s2, (cubes, fourths) = float(e @ e) / self._rows, self._power_sums()
        m3 = np.sum(e**3) / cubes if abs(cubes) > 1e-9 * len(e) else 0.0
        return s2, float(m3), float(np.sum(e**4) - 3 * s2**2 * (self._h @ self._h)) / fourths

    def products(self, columns: Matrix, lagged: Matrix | None = None) -> Matrix:
        return np.array([columns.T @ (form @ columns) for form in self._forms])

    def polynomials(self, u: Vector) -> Matrix:
        return in_powers(self.products(np.column_stack([u, self.weights @ u]))) / len(u)

    def apply(self, e: Vector) -> Matrix:
        return np.column_stack([form @ e for form in self._forms])

    def traces(self, columns: Matrix) -> Callable[[Vector], Matrix]:
        def at(c: Vector) -> Matrix:
            variances = columns @ c / (self._h if self.kind == "het" else 1)
            return _products(*(form @ Structured.of_diagonal(variances) for form in self._forms))

        return at

    def unit_columns(self, e: Vector) -> Sparse:
        """E with Σ = EE': each unit's residuals, scaled up for what the other effects took."""
        design, panel = self._design, self._design.panel
        assert panel is not None
        weights, taken = np.ones(design.n) * design.transform.root**2, np.zeros(design.n)
        if others := [codes for codes in design.transform.codes if not panel.is_unit(codes)]:
            finest = max(others, key=np.max)
            taken = weights / np.bincount(finest, weights)[finest]
        return dummies(panel.units, e / np.sqrt(1 - taken))

    def unit_traces(self, columns: Sparse) -> Matrix:
        """tr(AⱼΣAₗΣ), as that of E'AⱼE times E'AₗE."""
        return _products(*(form.between(columns) for form in self._forms))

    def _centres(self, diagonals: Matrix) -> Matrix:
        """Solve (Q∘Q)d for each diagonal. With levels of two rows any solution will do."""
        u, v, h = self._basis.u, self._basis.v, self._h
        squares = u.multiply(u)

        def diagonal(d: Vector) -> Vector:
            mixed = 2 * (u @ (u.T @ (d[:, None] * v))) + v @ (v.T @ (d[:, None] * v))
            return d * (2 * h - 1) + squares @ (squares.T @ d) + np.einsum("ij,ij->i", mixed, v)

        floors = 1e-11 * (lengths(diagonals) + lengths(diagonals).max())
        solution, converged = conjugate_gradients(
            lambda x: np.column_stack([diagonal(d) for d in x.T]), diagonals, h**2, floors, 1000
        )
        if not converged:
            raise IdentificationError(
                'The "het" moments cannot be centred under these effects and weights. Use '
                'cov="classical", or method="2sls" without errors=.'
            )
        return solution

    def _power_sums(self) -> tuple[float, float]:
        """The sums of the cubes and the fourth powers of the entries of Q."""
        u, v, h = self._basis.u, self._basis.v, self._h
        if v.shape[1] == 0:
            within = [
                np.sum(np.bincount(u.indices, u.data**k) ** 2) - np.sum((1 - h) ** k)
                for k in (3, 4)
            ]
        else:  # What lies off the diagonal is small, so in a large sample some rows tell it.
            rows = np.unique(np.linspace(0, len(h) - 1, max(_CELLS // len(h), 10)).astype(int))
            entries = (u[rows] @ u.T).toarray() + v[rows] @ v.T
            entries[np.arange(len(rows)), rows] = 0
            within = [np.sum(entries**k) * len(h) / len(rows) for k in (3, 4)]
        return float(np.sum(h**3) - within[0]), float(np.sum(h**4) + within[1])


def _products(first: Structured, second: Structured) -> Matrix:
    mixed = first.trace_with(second)
    return np.array([[first.trace_with(first), mixed], [mixed, second.trace_with(second)]])


def error_moments(design: Design, kind: str) -> Moments | ClosedMoments:
    """The moments on the transformed rows, where those follow a spatial model of their own."""
    assert design.spec.errors is not None
    matrix = design.matrix(design.spec.errors)
    if not design.spec.effects:
        return Moments(weighted(design, matrix), kind)
    if not is_closed(design, matrix):
        raise crossing_error(design.spec.errors)
    return ClosedMoments(design, kind)


def crossing_error(errors: str) -> OptionError:
    return OptionError(
        f"The links of {errors} cross the groups of the effects, so filtering by rho does not "
        "leave them absorbed. Write C(group) for them, or fit without errors=."
    )
