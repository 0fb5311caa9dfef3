"""QGMM. Its parts are published, but the whole is our own, and rests on simulation."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from spreg_iv.covariance.base import Covariance
from spreg_iv.covariance.choice import ROBUST, Covariances
from spreg_iv.design.design import Design
from spreg_iv.errors import listing
from spreg_iv.estimators.base import Estimate, Measures, Method, Rule, Settings, Uncertainty
from spreg_iv.estimators.qgmm.problem import Point, Problem
from spreg_iv.estimators.qgmm.scope import DEMEANED, HANDLES, LEFT_OUT, instruments_of, objection
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.instruments.lags import Lags
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.jackknife import squared_form
from spreg_iv.notes import Caveat, note, warn

_USE_THE_SET = 'Use confidence_set(name, test="qlr")'


@dataclass(frozen=True)
class QGMMDetails:
    """The minimum of the objective Q, how many quadratic moments it has, and e'e/n."""

    objective: float
    moment_matrices: int
    sigma2: float


@dataclass(frozen=True)
class QGMM(Method):
    """The global minimum of Q(θ) = e'Ce/s² + Σ(e'Ãₗe/s²)² + log s².

    C is the projection on the instruments without its diagonal, and the Ãₗ come from the first
    three powers of the weights.
    """

    name = "qgmm"
    handles = HANDLES
    untransformable = DEMEANED
    instrument_rules = (Lags,)

    def objection(self, spec: ModelSpec) -> str | None:
        return super().objection(spec) or objection(spec)

    def covariances(self, spec: ModelSpec, rule: Rule) -> Covariances:
        return (ROBUST,)

    def refusal(self, cov: Covariance, spec: ModelSpec, rule: Rule) -> str:
        return (
            'QGMM has cov="robust" alone: its moments assume independent errors of any variances. '
            'For clusters or HAC use method="2sls".'
        )

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        rule = settings.instruments or Lags()
        assert isinstance(rule, Lags)
        span, instruments = instruments_of(design, rule)
        problem = Problem(design, span, settings.seed)
        (theta,), _ = problem.minimum(problem.objective, np.zeros((1, len(problem.bounds))))
        value, _, hessian = problem.objective(np.zeros(1, np.intp), theta[None, :, None])
        point, count = problem.point(theta), len(problem.at)
        # From the orthonormal X to the columns as they were given.
        back: Matrix = np.eye(len(problem.at_x))
        if len(back):
            back = solve_triangular(problem.controls.columns.coordinates, back)
        beta = back @ (problem.basis.T @ (problem.y - problem.z @ point.delta - point.u))
        order = np.argsort(
            np.r_[problem.at, design.k : design.k + len(theta) - count, problem.at_x]
        )
        params = np.r_[problem.centre + problem.unit * theta, beta][order]
        cov = _covariance(problem, point, hessian[0, :, :, 0], back)[np.ix_(order, order)]
        _review(design, problem, theta, cov)
        sigma2 = design.variance(point.e, settings.small)
        objective = float(value[0, 0] + np.log(problem.scale**2 / design.n))
        moments = len(problem.powers.mix)
        return Estimate(
            "Linear and quadratic moments (QGMM)",
            params,
            Uncertainty.scaled(cov, settings.cov, design, settings.small),
            point.u,
            extra_names=design.spec.extra_names,
            details=QGMMDetails(objective, moments, design.variance(point.e)),
            facts={"Quadratic moments": f"{moments}, from powers of the weights"}
            if moments
            else {},
            measures=Measures(
                sigma2, converged=bool((abs(theta) < problem.bounds).all()), jackknifed=True
            ),
        ).using(instruments)


def _covariance(problem: Problem, point: Point, hessian: Matrix, back: Matrix) -> Matrix:
    """That of (θ, β): Hausman et al.'s, extended by the quadratic moments. NaN off a minimum."""
    e, powers, size = point.e, problem.powers, len(hessian) + len(back)
    if np.linalg.eigvalsh(hessian)[0] <= 0:
        return np.full((size, size), np.nan)
    s2 = float(np.mean(e**2))
    bread = np.linalg.inv(s2 / 2 * hessian) * np.outer(problem.unit, problem.unit)
    slopes = problem.filtered(problem.z, point.rho)
    if problem.m is not None:
        slopes = np.column_stack([slopes, problem.m @ point.u])
    loadings = point.controls @ np.linalg.inv(point.controls.T @ point.controls)

    def net(columns: Matrix) -> Matrix:
        return columns - point.controls @ (loadings.T @ columns)

    tilde = net(slopes) - np.outer(e, e @ slopes / (e @ e))
    lagged = powers.apply(np.ascontiguousarray(tilde))
    linear = -problem.h[:, None] * tilde - np.tensordot(problem.overlap, lagged, 1)
    for basis in (problem.basis, problem.excluded):
        linear += basis @ (basis.T @ tilde)
    scores = e[:, None] * np.column_stack([net(linear), loadings])
    meat, quadratic = scores.T @ scores, powers.mix.T @ powers.mix @ (e @ lagged) * 2 / s2
    own = slice(len(hessian))
    meat[own, own] += squared_form(problem.excluded, e[:, None] * tilde)
    meat[own, own] += quadratic.T @ powers.products(e**2) @ quadratic
    transform = block_diag(bread, back)
    transform[len(hessian) :, own] = -back @ loadings.T @ slopes @ bread
    return transform[:size, :size] @ meat @ transform[:size, :size].T


def _review(design: Design, problem: Problem, theta: Vector, cov: Matrix) -> None:
    spec, names = design.spec, np.array([*design.names(problem.at), *design.spec.extra_names])
    if (edge := np.abs(theta) >= problem.bounds).any():
        warn(
            Caveat(
                f"{listing(names[edge])} lies on the edge of its range, so the standard errors are "
                f"unreliable. {_USE_THE_SET}."
            )
        )
    if np.isnan(cov).all():
        warn(
            "The objective does not curve upward here, so there are no standard errors. "
            f"{_USE_THE_SET}."
        )
    if spec.spatial_lags and spec.errors:
        warn(
            Caveat(
                f"The coefficient of {names[0]} and rho can nearly trade places, which QGMM's "
                f"standard errors do not see: its 95% intervals can cover far less often. "
                f"{_USE_THE_SET}."
            )
        )
    elif spec.spatial_lags:
        note(LEFT_OUT.format(lag=names[0], weights=spec.spatial_lags[0].weights[0]))
