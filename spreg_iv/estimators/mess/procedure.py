"""The two steps of Jin and Lee (2018), which N2SLS and the adaptive group lasso share."""

from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from spreg_iv.covariance.base import Covariance
from spreg_iv.covariance.choice import CLASSICAL, ROBUST, Covariances
from spreg_iv.covariance.dependent import HAC, Cluster
from spreg_iv.covariance.independent import Robust
from spreg_iv.design.design import Design
from spreg_iv.errors import listing
from spreg_iv.estimators.base import Estimate, Method, Rule, Settings
from spreg_iv.estimators.linear import solve_projected
from spreg_iv.estimators.mess.details import MESSFit, N2SLSDetails
from spreg_iv.estimators.mess.irregular import LimitLaw, distance_test, gradient_tests
from spreg_iv.estimators.mess.moments import Moments, Solution, residuals
from spreg_iv.estimators.mess.partition import NoPartition, Partition, partition
from spreg_iv.estimators.mess.search import Domain
from spreg_iv.estimators.mess.weighting import (
    OVER_REJECTS,
    own_tests,
    review_weighting,
    uncertainty,
    variances,
    whitener,
)
from spreg_iv.estimators.rows import LEVEL
from spreg_iv.formula.features import Feature
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.mess import default_instruments
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.linalg.arrays import Positions
from spreg_iv.notes import Caveat, note, warn


class MESSMethod(Method):
    """A method of moments for ``MESS(W)*y``."""

    handles = Feature.MESS | Feature.ENDOGENOUS | Feature.PANEL
    untransformable = "its moments and its likelihood are derived for the rows as they are"
    instrument_rules: ClassVar[tuple[type, ...]] = (Lags,)

    def objection(self, spec: ModelSpec) -> str | None:
        if spec.mess_errors:
            return (
                f"cannot fit errors=MESS({spec.mess_errors}), since its moments do not identify tau"
            )
        if not spec.mess:
            return "needs a matrix exponential on the left, written MESS(W)*y"
        return super().objection(spec)

    def covariances(self, spec: ModelSpec, rule: Rule) -> Covariances:
        return (ROBUST, CLASSICAL, Robust(1), Cluster, HAC)

    def refusal(self, cov: Covariance, spec: ModelSpec, rule: Rule) -> str:
        reason = (
            f"A nonlinear fit has no leverage to define HC{cov.order}"
            if isinstance(cov, Robust)
            else "The weighting matrix and the tests of N2SLS are not derived for "
            f"{type(cov).__name__}"
        )
        return f'{reason}. With {spec.mess_term} use cov="robust", "classical", Cluster or HAC.'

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
        self._resid = residuals(design, domain, self.first.params)
        self._whitener = whitener(design, settings.cov, span, self._resid)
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

    @property
    def irregular_remedy(self) -> str:
        """The call that gives intervals which hold if ζ = 0."""
        independent = self.settings.cov.independent
        return "details.irregular_intervals()" if independent else 'confidence_set("alpha")'

    def estimate(self, title: str, solution: Solution, details: N2SLSDetails) -> Estimate:
        """Report a solution, with the remarks that it calls for."""
        self._review(solution)
        design, cov = self.design, self.settings.cov
        return Estimate(
            title,
            solution.params,
            uncertainty(solution.cov, design, self.settings),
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

    def _record(self, fit: Solution, columns: Positions) -> MESSFit:
        names = (*self.design.names(columns), "alpha")
        cov = uncertainty(fit.cov, self.design, self.settings).matrix
        return MESSFit(fit.criterion, fit.minima, names, fit.params, cov)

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
            self._law(parts, fit) if self.settings.cov.independent else None,
        )

    def _law(self, parts: Partition, restricted: Solution) -> LimitLaw:
        deltas = np.array([restricted.beta, self.full.beta[parts.delta]])
        return LimitLaw(
            self.moments,
            self.instruments.span,
            self._whitener,
            variances(self.settings.cov, self._resid),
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
        review_weighting(self.design, self.settings.cov, self.instruments.span.rank)
        if self.details.distance_test and not self.settings.cov.independent:
            note(OVER_REJECTS)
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
