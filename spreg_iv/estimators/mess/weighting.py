"""The weighting matrix Π of the second step, and what follows from the covariance behind it."""

from collections.abc import Iterator

import numpy as np

from spreg_iv.covariance.base import LITTLE_ROOM, Covariance
from spreg_iv.covariance.crowding import moment_covariance
from spreg_iv.covariance.dependent import Cluster
from spreg_iv.covariance.independent import Robust
from spreg_iv.design.design import Design
from spreg_iv.errors import IdentificationError, counted, listing
from spreg_iv.estimators.base import Settings, Uncertainty
from spreg_iv.estimators.mess.details import N2SLSDetails
from spreg_iv.estimators.mess.moments import weighted_products
from spreg_iv.estimators.rows import EXACT, OVERIDENTIFICATION, Row, residual_row, unavailable
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.span import Span
from spreg_iv.notes import Caveat, note

OVER_REJECTS = (
    "Under clusters or HAC the distance test rejects too often: in simulations, about twice as "
    "often as its level says, or more."
)

_CROWDED = 0.15
"""The share of spare moments among the independent terms of Π at which its noise matters."""


def variances(cov: Covariance, resid: Vector) -> Vector:
    """The diagonal that Π takes for independent errors."""
    return np.full(len(resid), np.mean(resid**2)) if cov.equal_variances else resid**2


def whitener(design: Design, cov: Covariance, span: Span, resid: Vector) -> Matrix:
    """B with B'B = Π⁻¹, for the covariance Π of U'v in the orthonormal basis U of F."""
    values, vectors = np.linalg.eigh(
        weighted_products(span.basis(), variances(cov, resid))
        if cov.independent
        else moment_covariance(design, cov, span.basis(), resid)
    )
    if (null := values <= 1e-13 * values[-1]).any():
        if not cov.independent:
            raise IdentificationError(_indefinite(design, cov, span.rank))
        shares = np.sum(span.expand(vectors[:, null]) ** 2, axis=1)
        raise IdentificationError(_singular(design, shares > 1e-3 * shares.max()))
    # The symmetric root has no arbitrary signs, so seeded draws repeat across machines.
    return (vectors / np.sqrt(values)) @ vectors.T


def uncertainty(matrix: Matrix, design: Design, settings: Settings) -> Uncertainty:
    """The covariance with any factor for a small sample, which counts α among the coefficients."""
    cov, n = settings.cov, design.n
    df = design.residual_df(int(np.isfinite(np.diag(matrix)).sum()) or len(matrix))
    factor = n / df if cov.independent and (settings.small or cov == Robust(1)) else 1
    if isinstance(cov, Cluster) and settings.small:
        count = cov.degrees_of_freedom(design) + 1
        factor, df = count / (count - 1) * (n - 1) / df, count - 1
    return Uncertainty(matrix * factor, cov, cov.describe(design), df if settings.small else None)


def review_weighting(design: Design, cov: Covariance, instruments: int) -> None:
    """The covariance takes Π as known, although few clusters estimate it poorly."""
    spare, count = instruments - design.k - len(design.spec.alphas), cov.effective_count(design)
    if not cov.independent and spare > _CROWDED * count:
        note(
            Caveat(
                f"The weighting matrix of {instruments} instruments rests on about {count:.0f} "
                "independent groups of rows, so the standard errors can be far too small. Use "
                "fewer instruments, as with instruments=Lags(1), or smaller groups."
            )
        )


def own_tests(
    details: N2SLSDetails, instruments: int, design: Design, cov: Covariance
) -> Iterator[Row]:
    """The tests of the irregular case, and the criterion as a test of the instruments."""
    zeta = listing(details.zeta)
    tests = {"mess_distance": details.distance_test, "mess_gradient": details.gradient_test}
    for name, test in tests.items():
        if test is None:
            yield unavailable(name, details.untested or "it is undefined for a single coefficient")
            continue
        mixture = len(test.df) > 1
        row = Row(name, test.statistic, test.df if mixture else test.df[0], test.p_value).reading(
            f"The irregular case, zero coefficients on {zeta}, is rejected.",
            f"Zero coefficients on {zeta} are not rejected; N2SLS is irregular in that case.",
        )
        if mixture:
            row = row.adding("The law is an equal mixture of two chi-squares.")
        yield row.adding(OVER_REJECTS) if mixture and not cov.independent else row
    spare = instruments - design.k - len(design.spec.alphas)
    yield _hansen(details.full.criterion, spare, design, cov)


def _hansen(criterion: float, df: int, design: Design, cov: Covariance) -> Row:
    if reason := cov.caps(design, df) if df else EXACT:
        return unavailable("hansen_J", reason)
    row = residual_row("hansen_J", criterion, df, design, cov).reading(*OVERIDENTIFICATION)
    if not row.rejects and (reason := cov.caps(design, df, LITTLE_ROOM)):
        row = row.adding(f"The test has little power: {reason}.")
    return row.adding("The unpenalised N2SLS criterion; its law assumes the regular case.")


def _indefinite(design: Design, cov: Covariance, count: int) -> str:
    causes = (
        "with fewer clusters than instruments, with a dummy for one cluster, and with several "
        "kinds of cluster. Use fewer instruments, or one kind of smaller clusters"
        if isinstance(cov, Cluster)
        else "with a uniform kernel, or one that reaches far. Use a triangular kernel, as in "
        'HAC("kernel(cutoff)"), or a shorter cut-off'
    )
    return (
        f"The N2SLS weighting matrix does not exist: the covariance of "
        f"{counted(count, 'moment')}, {cov.describe(design)}, is not positive definite. That "
        f"happens {causes}."
    )


def _singular(design: Design, rows: np.ndarray) -> str:
    start, labels = "The N2SLS weighting matrix is singular", design.sample.labels
    for name in design.spec.mess_weights:
        if (islands := rows & (abs(design.matrix(name)).sum(axis=1) == 0)).any():
            return (
                f"{start}: unit {listing(labels[islands])} is an island, with no neighbour in "
                f"{name}. A term such as {name}*1 then acts as a dummy for it and makes its "
                "residual zero. Remove that term, give the island a neighbour, or drop it from the "
                "data."
            )
    return (
        f"{start}: the first step fits the rows {listing(labels[rows])} exactly, as a dummy for "
        'one row does. Remove such dummies or those rows, or use cov="classical".'
    )
