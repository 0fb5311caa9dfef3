"""The two steps of Jin and Lee (2018), which N2SLS and the adaptive group lasso share."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from spreg_iv.covariance.base import Covariance
from spreg_iv.covariance.choice import CLASSICAL, ROBUST, Covariances
from spreg_iv.covariance.independent import Robust
from spreg_iv.design.design import Design
from spreg_iv.errors import listing
from spreg_iv.estimators.base import Estimate, Method, Rule, Settings, Uncertainty
from spreg_iv.estimators.linear import solve_projected
from spreg_iv.estimators.mess.details import MESSFit, N2SLSDetails
from spreg_iv.estimators.mess.irregular import LimitLaw, distance_test, gradient_tests
from spreg_iv.estimators.mess.moments import Moments, Solution, residuals, whitener
from spreg_iv.estimators.mess.partition import NoPartition, Partition, partition
from spreg_iv.estimators.mess.search import Domain
from spreg_iv.estimators.rows import (
    EXACT,
    LEVEL,
    OVERIDENTIFICATION,
    Row,
    residual_row,
    unavailable,
)
from spreg_iv.formula.features import Feature
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.mess import default_instruments
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.linalg.arrays import Matrix, Positions
from spreg_iv.notes import Caveat, note, warn

_HC1 = Robust(1)


class MESSMethod(Method):
    """A method of moments for ``MESS(W)*y``."""

    handles = Feature.MESS | Feature.ENDOGENOUS | Feature.PANEL
    untransformable = "its moments and its likelihood are derived for the rows as they are"
    instrument_rules: ClassVar[tuple[type, ...]] = (Lags,)

    def objection(self, spec: ModelSpec) -> str | None:
        if not spec.mess:
            return "needs a matrix exponential on the left, written MESS(W)*y"
        return super().objection(spec)

    def covariances(self, spec: ModelSpec, rule: Rule) -> Covariances:
        return (ROBUST, CLASSICAL, _HC1)

    def refusal(self, cov: Covariance, spec: ModelSpec, rule: Rule) -> str:
        reason = (
            f"A nonlinear fit has no leverage to define HC{cov.order}"
            if isinstance(cov, Robust)
            else "The weighting matrix and the tests of N2SLS are derived for independent errors, "
            f"so {type(cov).__name__} does not apply"
        )
        return f'{reason}. With MESS({spec.mess}) use cov="robust" or "classical".'

    def instrument_set(self, design: Design, settings: Settings) -> InstrumentSet:
        return default_instruments(design, cast(Lags | None, settings.instruments))


@dataclass(frozen=True, eq=False)
class Restriction:
    """The partition of the regressors, and the fit with ζ = 0."""

    parts: Partition
    fit: Solution


class Procedure:
    """Both steps, the restricted fit and the tests, all under the second step's weighting."""

    def __init__(
        self, design: Design, settings: Settings, instruments: InstrumentSet, bound: float | None
    ) -> None:
        self.design, self.settings, self.instruments = design, settings, instruments
        self.domain = domain = Domain.of(design, bound)
        span = self.instruments.span
        unweighted = Moments.of(design, domain, span)
        # Called for its check that the instruments tell the regressors apart.
        solve_projected(design, unweighted.regressors)
        self.first = unweighted.minimise()
        self._variances = residuals(design, domain, self.first.params) ** 2
        if settings.cov.equal_variances:
            self._variances = np.full(design.n, self._variances.mean())
        self._whitener = whitener(design, domain, span, self._variances)
        self.moments = unweighted.weighted(self._whitener)
        self.full = self.moments.minimise()
        parts = partition(design, domain)
        self.restriction: Restriction | NoPartition = (
            Restriction(parts, self.moments.restricted(parts.delta).minimise())
            if isinstance(parts, Partition)
            else parts
        )
        self.details = self._details()

    @property
    def maybe_irregular(self) -> bool:
        """Whether either test fails to reject ζ = 0."""
        tests = (self.details.distance_test, self.details.gradient_test)
        return any(test is not None and test.p_value > LEVEL for test in tests)

    def estimate(self, title: str, solution: Solution, details: N2SLSDetails) -> Estimate:
        """Report a solution, with the remarks that it calls for."""
        self._review(solution)
        design, cov = self.design, self.settings.cov
        df = design.residual_df(self._count(solution.cov)) if self.settings.small else None
        return Estimate(
            title,
            solution.params,
            Uncertainty(self._scaled(solution.cov), cov, cov.describe(design), df),
            residuals(design, self.domain, solution.params),
            extra_names=("alpha",),
            details=details,
            facts=self._facts(),
            irregular=details.zeta,
            tests=tuple(own_tests(details, self.instruments.span.rank, design, cov)),
        ).using(self.instruments)

    def padded(self, restriction: Restriction) -> Solution:
        """The restricted fit with zeros for ζ, which have no standard errors."""
        size, fit = self.design.k + 1, restriction.fit
        kept = np.r_[restriction.parts.delta, size - 1]
        params, cov = np.zeros(size), np.full((size, size), np.nan)
        params[kept], cov[np.ix_(kept, kept)] = fit.params, fit.cov
        return Solution(params, cov, fit.criterion, fit.minima)

    def _count(self, cov: Matrix) -> int:
        """The number of estimated coefficients, α included."""
        return int(np.isfinite(np.diag(cov)).sum()) or len(cov)

    def _scaled(self, cov: Matrix) -> Matrix:
        if self.settings.small or self.settings.cov == _HC1:
            return cov * self.design.n / self.design.residual_df(self._count(cov))
        return cov

    def _record(self, fit: Solution, columns: Positions) -> MESSFit:
        names = (*self.design.names(columns), "alpha")
        return MESSFit(fit.criterion, fit.minima, names, fit.params, self._scaled(fit.cov))

    def _details(self) -> N2SLSDetails:
        design, bound, first = self.design, self.domain.bound, self.first.params
        full = self._record(self.full, np.arange(design.k))
        if isinstance(self.restriction, NoPartition):
            reason = self.restriction.reason
            return N2SLSDetails(bound, full, None, (), None, None, None, reason, first, None)
        parts, fit = self.restriction.parts, self.restriction.fit
        projected, published = gradient_tests(self.moments, parts, fit)
        return N2SLSDetails(
            bound,
            full,
            self._record(fit, parts.delta),
            tuple(design.names(parts.zeta)),
            distance_test(self.full, fit, len(parts.zeta)),
            projected,
            published,
            None,
            first,
            self._law(parts, fit),
        )

    def _law(self, parts: Partition, restricted: Solution) -> LimitLaw:
        deltas = np.array([restricted.beta, self.full.beta[parts.delta]])
        return LimitLaw(
            self.moments,
            self.instruments.span,
            self._whitener,
            self._variances,
            trends=deltas @ self.design.regressors.values[:, parts.delta].T,
            shifts=deltas @ parts.lag_map.T,
            slow=np.asarray(parts.lag_map.any(axis=1)),
            seed=self.settings.seed,
        )

    def _facts(self) -> dict[str, str]:
        details = self.details
        if details.untested:
            return {"Irregular case": f"not tested: {details.untested}"}
        return {
            "Irregular case": f"zero coefficients on {listing(details.zeta, 30)}",
            "Distance test": str(details.distance_test),
            "Gradient test": str(details.gradient_test or "undefined for a single coefficient"),
        }

    def _review(self, solution: Solution) -> None:
        domain = self.domain
        if np.isnan(solution.cov[-1, -1]):
            warn(
                "The moments do not move with alpha at the estimate, so there are no standard "
                "errors. This happens when there is no spare instrument and no alpha solves the "
                "moments. Add instruments, for example with instruments=Lags(3)."
            )
        _review_minima(solution)
        if domain.at_bound(self.first.alpha) and not domain.at_bound(solution.alpha):
            note(
                Caveat(
                    f"The first step's alpha, {self.first.alpha:.4g}, is at the bound of the "
                    "search, so the weighting matrix, the standard errors and the tests are "
                    "unreliable."
                )
            )
        if isinstance(self.restriction, NoPartition) and self.restriction.at_risk:
            note(
                f"The irregular case is not tested, because {self.restriction.reason}. The "
                "standard errors are invalid if the true regression function has its spatial lag "
                "among the regressors, as when the Durbin terms have zero coefficients."
            )
        domain.review(solution.alpha, ", or widen the search with the method's bound option")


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
        yield row.adding("The law is an equal mixture of two chi-squares.") if mixture else row
    if df := instruments - design.k - 1:
        row = residual_row("hansen_J", details.full.criterion, df, design, cov)
        row = row.reading(*OVERIDENTIFICATION)
        yield row.adding("The unpenalised N2SLS criterion; its law assumes the regular case.")
    else:
        yield unavailable("hansen_J", EXACT)


def _review_minima(solution: Solution) -> None:
    if len(solution.minima) == 1:
        return
    if len(roots := [f"{alpha:.4g}" for alpha, value in solution.minima if value == 0]) > 1:
        warn(
            f"alpha = {' and '.join(roots)} all solve the moments exactly, so the data cannot "
            "choose among them; the one nearest to zero is reported. Add instruments, for example "
            "with instruments=Lags(3)."
        )
        return
    found = listing(f"{value:.4g} at alpha = {alpha:.4g}" for alpha, value in solution.minima)
    note(
        f"The criterion has {len(solution.minima)} local minima: {found}. The lowest is reported; "
        "the standard errors take no account of the others."
    )
