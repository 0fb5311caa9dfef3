"""Gaussian maximum likelihood for MESS in the outcome or the errors, with exogenous regressors."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from spreg_iv.covariance.likelihood import Information
from spreg_iv.design.design import Design
from spreg_iv.errors import IdentificationError, OptionError, listing
from spreg_iv.estimators.base import Estimate, Settings, Uncertainty
from spreg_iv.estimators.likelihood import (
    concentrated,
    likelihood_details,
    likelihood_facts,
    likelihood_measures,
)
from spreg_iv.estimators.mess.criterion import Criterion, Point
from spreg_iv.estimators.mess.partition import Partition, partition
from spreg_iv.estimators.mess.procedure import MESSMethod
from spreg_iv.estimators.mess.region import Region
from spreg_iv.estimators.mess.search import Domain
from spreg_iv.formula.features import Feature, unhandled
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.linalg.arrays import Matrix, Sparse, Vector, triangle_of
from spreg_iv.linalg.exponential import Curve
from spreg_iv.linalg.span import Span
from spreg_iv.notes import note

_ROWS = 4096
_HANDLES = Feature.MESS | Feature.MESS_SEVERAL | Feature.MESS_ERRORS | Feature.PANEL


def mess_objection(spec: ModelSpec) -> str | None:
    """Why ML does not cover a model with a matrix exponential; None if it does."""
    if spec.spatial_lags or spec.errors:
        return "does not handle MESS together with a spatial lag or errors=SAR(M)"
    return unhandled(spec, _HANDLES, MESSMethod.untransformable)


def estimate_mess_ml(design: Design, settings: Settings) -> Estimate:
    """Maximise −(n/2)(log 2πσ² + 1), where σ² = ε'ε/n and ε = exp(τM)(exp(Σαᵢ Wᵢ)y − Xβ).

    There is no Jacobian term, since weights have a zero diagonal. The search covers a sum of
    |αᵢ| times the spectral radii of up to 5, and as much for τ. The default covariance inverts
    the observed information; ``"robust"`` allows for unequal variances.

    Raises
    ------
    OptionError
        For endogenous regressors, and for ``"robust"`` unless all the matrices commute.
    """
    spec, n, robust = design.spec, design.n, not settings.cov.equal_variances
    count = design.k + len(spec.extra_names)
    _check(design, count)
    if robust:
        _check_commuting(design)
    criterion = Criterion(design)
    best = (_one_alpha if spec.extra_names == ("alpha",) else _several)(design, criterion)
    cov, sigma2 = settings.cov if robust else Information(), best.value / n
    matrix = _covariance(design, best, robust)
    uncertainty = Uncertainty.scaled(matrix, cov, design, settings.small, count)
    details = likelihood_details(concentrated(sigma2, n), sigma2, n, count)
    resid = best.resid
    if spec.mess_errors:
        resid = criterion.outcome(best.theta) - design.regressors.values @ best.beta
    return Estimate(
        "Maximum likelihood (ML)",
        best.params,
        uncertainty if robust else replace(uncertainty, description="inverse observed information"),
        resid.copy(),
        extra_names=spec.extra_names,
        details=details,
        facts=likelihood_facts(details),
        measures=likelihood_measures(details),
    )


def highest_loglik(design: Design) -> float:
    """The maximum alone, for a likelihood ratio."""
    best = Region.of(design).minima(Criterion(design))[0]
    return concentrated(best.value / design.n, design.n)


def _check(design: Design, count: int) -> None:
    if len(design.instrumented):
        raise OptionError(
            f"Maximum likelihood needs exogenous regressors, but the model has "
            f'{listing(design.names(design.instrumented))}. Use method="n2sls" or "aglasso".'
        )
    if design.residual_df(count) <= 0:
        raise IdentificationError(
            f"With {listing(design.spec.extra_names)} the model has {count} coefficients, but only "
            f"{design.n} rows. It needs more rows than coefficients."
        )


def _check_commuting(design: Design) -> None:
    """Otherwise the scores have a mean under unequal variances (Debarsy, Jin and Lee 2015)."""
    for a, b in combinations(design.spec.exponentiated, 2):
        if not _commute(design.matrix(a), design.matrix(b)):
            other = "leave out errors= and " if design.spec.mess_errors else ""
            raise OptionError(
                f"Under unequal variances, maximum likelihood is consistent only if its matrices "
                f'commute, and {a} and {b} do not. So cov="robust" would mislead. Use '
                f'cov="classical" if the variances are equal; otherwise {other}use method="n2sls".'
            )


def _commute(a: Sparse, b: Sparse) -> bool:
    """Judged on one generic vector, which spares the products of the matrices."""
    z = np.random.default_rng(0).standard_normal(a.shape[0])
    ab, ba = a @ (b @ z), b @ (a @ z)
    return bool(np.linalg.norm(ab - ba) <= 1e-8 * np.linalg.norm(ab))


def _one_alpha(design: Design, criterion: Criterion) -> Point:
    """v'v is then a polynomial in α, whose whole range can be searched."""
    domain, span = Domain.of(design), Span(design.regressors.values)
    curve = Curve(_triangle([t - span.project(t) for t in domain.terms(design.y)]), domain.bound)
    alphas = [alpha for alpha, _ in domain.minima(curve.squared_length)]
    if len(alphas) > 1:
        found = listing(f"{alpha:.4g}" for alpha in alphas)
        note(f"The likelihood has local maxima at alpha = {found}. The highest is reported.")
    domain.review(alphas[0])
    return criterion(np.array(alphas[:1]))


def _several(design: Design, criterion: Criterion) -> Point:
    region = Region.of(design)
    best, *others = region.minima(criterion)
    for other in others[:1]:
        gap = design.n / 2 * np.log(other.value / best.value)
        note(f"The likelihood has another peak at {region.label(other.theta)}, {gap:.2f} lower.")
    region.review(best.theta)
    _review_shared_weights(design)
    return best


def _review_shared_weights(design: Design) -> None:
    """With M = W, only the lag of the regression function tells α from τ."""
    spec = design.spec
    for name in spec.mess_weights if spec.mess_errors else ():
        if design.matrix(name) is design.matrix(str(spec.mess_errors)):
            parts = partition(design, Domain.of(design, name=name))
            if isinstance(parts, Partition):
                note(
                    f"The outcome and the errors share the weights {name}. So if the coefficients "
                    f"of {listing(design.names(parts.zeta))} are all zero, alpha and tau can "
                    "hardly be told apart, and the standard errors are invalid."
                )


def _triangle(columns: list[Vector]) -> Matrix:
    """R of the columns' QR, by blocks of rows. Cross-products would square the cancellation."""
    triangle: Matrix = np.zeros((0, len(columns)))
    for start in range(0, len(columns[0]), _ROWS):
        block = np.column_stack([column[start : start + _ROWS] for column in columns])
        triangle = triangle_of(np.vstack([triangle, block]))
    return triangle


def _covariance(design: Design, best: Point, robust: bool) -> Matrix:
    # σ² times minus the Hessian of the concentrated log likelihood. The gradient is zero except
    # at a bound of the search.
    curvature = best.hessian - 2 * np.outer(best.gradient, best.gradient) / best.value
    if not robust:
        return best.inverse(curvature) * best.value / design.n
    # The score of each matrix A holds ε'Aε, whose terms for (i, j) and (j, i) are correlated.
    squares, matrices = best.resid**2, [design.matrix(x) for x in design.spec.exponentiated]
    pairs = [[squares @ (a.multiply(b.T) @ squares) for b in matrices] for a in matrices]
    return best.sandwich(curvature, np.array(pairs))
