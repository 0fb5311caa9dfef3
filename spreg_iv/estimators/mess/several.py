"""N2SLS for exp(Σαᵢ Wᵢ)y = Dβ + v, which is written ``MESS(A, B)*y``."""

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.errors import listing
from spreg_iv.estimators.base import Estimate, Settings
from spreg_iv.estimators.linear import solve_projected
from spreg_iv.estimators.mess.criterion import Criterion, Point
from spreg_iv.estimators.mess.details import MESSFit, N2SLSDetails
from spreg_iv.estimators.mess.region import Region
from spreg_iv.estimators.mess.weighting import own_tests, review_weighting, uncertainty, whitener
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.notes import Caveat, note, warn

UNTESTED = "its theory is for one matrix"


def estimate_several(
    title: str, design: Design, settings: Settings, instruments: InstrumentSet, bound: float | None
) -> Estimate:
    """The two steps of N2SLS, each searched from several starts. The covariance is (G'HG)⁻¹."""
    region, span, z = Region.of(design, bound), instruments.span, design.regressors.values
    solvable = span.rank == design.k + region.count
    # Called for its check that the instruments tell the regressors apart.
    solve_projected(design, span.coordinates(z))
    unweighted = Criterion(design, span.coordinates)
    first = region.minima(unweighted, solvable)[0]
    root = whitener(design, settings.cov, span, unweighted.outcome(first.theta) - z @ first.beta)
    minima = region.minima(Criterion(design, lambda x: root @ span.coordinates(x)), solvable)
    best = minima[0]
    found = uncertainty(best.inverse(best.information), design, settings)
    full = MESSFit(
        best.value,
        tuple((tuple(point.theta.tolist()), point.value) for point in minima),
        (*design.regressors.names, *region.names),
        best.params,
        found.matrix,
    )
    bounds = tuple(region.bounds.tolist())
    details = N2SLSDetails(bounds, full, None, (), None, None, None, UNTESTED, first.params, None)
    if np.isnan(found.matrix).all():
        warn(
            f"The moments cannot tell {listing(region.names)} apart at the estimate, so there are "
            "no standard errors. This happens when there is no spare instrument and nothing solves "
            "the moments. Add instruments, for example with instruments=Lags(3)."
        )
    _review(design, region, first, minima, solvable)
    review_weighting(design, settings.cov, span.rank)
    return Estimate(
        title,
        best.params,
        found,
        unweighted.outcome(best.theta) - z @ best.beta,
        extra_names=region.names,
        details=details,
        facts={"Irregular case": f"not tested: {UNTESTED}"},
        tests=tuple(own_tests(details, span.rank, design, settings.cov)),
    ).using(instruments)


def _review(
    design: Design, region: Region, first: Point, minima: list[Point], solvable: bool
) -> None:
    best = minima[0]
    roots = [region.label(x.theta) for x in minima if solvable and x.value < 1e-12]
    if len(roots) > 1:
        warn(
            f"The moments have several exact solutions, so the data cannot choose among them: "
            f"{'; '.join(roots)}. The one nearest to zero is reported. Add instruments, for "
            "example with instruments=Lags(3)."
        )
    elif len(minima) > 1:
        found = "; ".join(f"{x.value:.4g} at {region.label(x.theta)}" for x in minima)
        note(
            f"The search found {len(minima)} local minima of the criterion: {found}. The lowest is "
            "reported; the standard errors take no account of the others."
        )
    if region.at_bound(first.theta) and not region.at_bound(best.theta):
        note(
            Caveat(
                f"The first step, {region.label(first.theta)}, is at the bound of the search, so "
                "the weighting matrix, the standard errors and the tests are unreliable."
            )
        )
    if any(term.weights for term in design.spec.regressors):
        note(
            f"The irregular case is not tested, because {UNTESTED}. The standard errors are "
            "invalid if the true regression function has its spatial lag among the regressors, as "
            "when the Durbin terms have zero coefficients."
        )
    region.review(best.theta, ", or widen the search with the method's bound option")
