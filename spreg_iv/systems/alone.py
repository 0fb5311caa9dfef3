"""Step 1: each equation by itself, with the instruments of the whole system."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.estimators.error_moments import Moments, rho_bound, warn_at_bound
from spreg_iv.estimators.filtered_regression import Regression
from spreg_iv.estimators.gs2sls import run_steps
from spreg_iv.estimators.linear import solve_projected
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.products import lag
from spreg_iv.linalg.span import Span
from spreg_iv.notes import note


@dataclass(frozen=True, eq=False)
class RhoError:
    """To first order, the error in ρ is ε'Āε + ā'ε, with Ā = Σcⱼ Aⱼ and ā = ``linear``."""

    moments: Moments
    c: Vector
    linear: Vector
    variance: float


@dataclass(frozen=True, eq=False)
class Alone:
    """``z`` and ``y`` are Z* and y*, filtered at the reported ρ if the equation has one."""

    design: Design
    instruments: InstrumentSet | None
    params: Vector
    z: Matrix
    y: Vector
    rho: float | None = None
    rho_error: RhoError | None = None

    def innovations(self, params: Vector) -> Vector:
        return self.y - self.z @ params

    def projected(self, span: Span, pooled: Sequence[str]) -> Matrix:
        """U'[Z*, y*], for the system's span, which starts with the ``pooled`` regressors."""
        if self.instruments and self.rho is None:
            return self.instruments.span.columns.basis @ self.instruments.projected
        if self.rho is None:
            z = span.columns.coordinates[:, [pooled.index(x) for x in self.design.regressors.names]]
        else:
            z = span.coordinates(self.z)
        return np.column_stack([z, span.coordinates(self.y)])


def fit_alone(design: Design, instruments: InstrumentSet | None, equal_variances: bool) -> Alone:
    """OLS, 2SLS or GS2SLS. Under equal variances the moments for ρ are those of 1998."""
    z, y, errors = design.regressors.values, design.y, design.spec.errors
    if errors is None:
        both = instruments.projected if instruments else design.reduced.columns.coordinates
        params = solve_projected(design, both[:, :-1]).T @ both[:, -1]
        return Alone(design, instruments, params, z, y)
    model = Regression(design, instruments, "kp98" if equal_variances else "het")
    bound, matrix = rho_bound(design.block(errors)), design.matrix(errors)
    _, params, _, rho, variance = run_steps(model, bound)
    warn_at_bound(rho, bound)
    z, y = z - rho * lag(matrix, z), y - rho * (matrix @ y)
    if variance is None:
        note('Under cov="classical" rho has no standard error; the default, "robust", gives one.')
        return Alone(design, instruments, params, z, y, rho)
    assert isinstance(model.moments, Moments)
    psi = variance.joint(rho, with_delta=False)
    weights = variance.sensitivity(rho, psi)
    c, linear = weights / design.n, np.zeros(design.n)
    if instruments:
        linear = -2 * model.expand(model.carried(rho, model.moments.apply(y - z @ params)) @ c)
    error = RhoError(model.moments, c, linear, float(weights @ psi @ weights))
    return Alone(design, instruments, params, z, y, rho, error)
