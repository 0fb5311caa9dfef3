"""The moments for ρ once closed effects are removed. The construction is our own.

With M̄ = QMQ, start from B₁ = M̄'M̄ and B₂ = (M̄ + M̄')/2. For ``"hom"`` a multiple of Q centres
each. For ``"het"``, Aⱼ = Bⱼ − Q diag(dⱼ) Q, with dⱼ such that the diagonal of Aⱼ is zero.
"""

from collections.abc import Callable, Sequence

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.errors import IdentificationError, OptionError
from spreg_iv.estimators.closure import Basis, PeriodBasis, is_closed, weighted
from spreg_iv.estimators.error_moments import Moments, in_powers
from spreg_iv.linalg.arrays import Matrix, Sparse, Vector, lengths
from spreg_iv.linalg.conjugate import conjugate_gradients
from spreg_iv.linalg.factors import dummies
from spreg_iv.linalg.repeated import Stacked
from spreg_iv.linalg.structured import Structured

_CELLS = 25_000_000


class ClosedMoments:
    """As `Moments`, for a design whose effects are closed under the errors' weights.

    ``by_unit`` says that the errors of a panel's unit may be correlated, as under ``"het"`` with
    unit effects they may.
    """

    def __init__(self, design: Design, kind: str) -> None:
        assert design.spec.errors is not None
        self.kind, self._design, self._rows = kind, design, design.residual_df()
        self.by_unit = kind == "het" and design.panel_effects[0]
        self._build(design, design.spec.errors)

    def _build(self, design: Design, name: str) -> None:
        self._basis, matrix = Basis(design), design.matrix(name)
        m = self._basis.demeaned(matrix, name)
        self.weights: Structured | Stacked = m
        self._forms: Sequence[Structured | Stacked]
        self._forms = self._plain = self._centred(weighted(design, matrix), m, self._rows)

    def _centred(self, matrix: Sparse, m: Structured, rows: int) -> list[Structured]:
        q, kind = self._basis.q, self.kind
        self._h = q.diagonal()
        forms = [Structured.of(matrix).T @ m, 0.5 * (m + m.T)]
        self.means: Vector = np.array([*(form.trace() for form in forms), rows])
        if kind == "kp98":
            forms.append(q)
        elif kind == "hom":
            t, other = self.means[:2] / rows
            forms = [1 / (1 + t**2) * (forms[0] - t * q), forms[1] - other * q]
        else:
            centres = self._centres(np.column_stack([form.diagonal() for form in forms])).T
            forms = [
                x - q @ Structured.of_diagonal(d) @ q for x, d in zip(forms, centres, strict=True)
            ]
        return forms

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
            return _products(*(form @ Structured.of_diagonal(variances) for form in self._plain))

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
        return _products(*(form.between(columns) for form in self._plain))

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


class PanelMoments(ClosedMoments):
    """For a balanced panel without row weights, where each matrix repeats that of one period."""

    def _build(self, design: Design, name: str) -> None:
        (self._demeans, centred, _), block = design.panel_effects, design.block(name)
        self._periods, self._basis = design.copies(name), PeriodBasis(block.shape[0], centred)
        m, stack = self._basis.demeaned(block, name), (self._periods, self._demeans)
        self._plain = self._centred(block, m, block.shape[0] - centred)
        self.weights, *self._forms = (Stacked(matrix, *stack) for matrix in (m, *self._plain))
        self._h = Stacked(self._basis.q, *stack).diagonal()

    def traces(self, columns: Matrix) -> Callable[[Vector], Matrix]:
        def at(c: Vector) -> Matrix:
            if self.kind != "het":
                return (self._periods - self._demeans) * c[0] ** 2 * _products(*self._plain)
            parts = map(Structured.of_diagonal, (columns @ c / self._h).reshape(self._periods, -1))
            return np.sum([_products(*(form @ x for form in self._plain)) for x in parts], axis=0)

        return at

    def unit_traces(self, columns: Sparse) -> Matrix:
        by_period = columns.data.reshape(self._periods, -1).T
        return _products(*(form.times_gram(by_period) for form in self._plain))

    def _power_sums(self) -> tuple[float, float]:
        def of(size: int, centred: bool, k: int) -> float:
            return size * ((1 - centred / size) ** k + (size - 1) * (-centred / size) ** k)

        units, centred = self._basis.v.shape
        return (
            of(self._periods, self._demeans, 3) * of(units, bool(centred), 3),
            of(self._periods, self._demeans, 4) * of(units, bool(centred), 4),
        )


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
    repeats = design.copies(design.spec.errors) > 1 and design.transform.weights is None
    return (PanelMoments if repeats and not design.panel_effects[2] else ClosedMoments)(
        design, kind
    )


def crossing_error(errors: str) -> OptionError:
    return OptionError(
        f"The links of {errors} cross the groups of the effects, so filtering by rho does not "
        "leave them absorbed. Write C(group) for them, or fit without errors=."
    )
