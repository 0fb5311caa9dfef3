"""Ordinary and two-stage least squares."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from spreg_iv.covariance.choice import SANDWICHES, Covariances
from spreg_iv.covariance.independent import Groupwise
from spreg_iv.design.design import Design
from spreg_iv.design.forward import forward_design
from spreg_iv.errors import listing
from spreg_iv.estimators.base import Estimate, Measures, Method, Rule, Settings, Uncertainty
from spreg_iv.estimators.jin_lee.procedure import Procedure
from spreg_iv.estimators.likelihood import criteria, regression_loglik
from spreg_iv.estimators.linear import LinearFit, fit_linear, two_stage
from spreg_iv.estimators.panel.components import Components, share
from spreg_iv.formula.features import POOLED, TRANSFORMED, VARYING, Feature, unhandled
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.lasso import Lasso
from spreg_iv.instruments.select import Select
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.linalg.span import Span
from spreg_iv.notes import Caveat, warn
from spreg_iv.weights.core import effective_neighbours

_OLS, _TWO_STAGE = "Ordinary least squares (OLS)", "Two-stage least squares (2SLS)"
_COVARIANCES: Covariances = (*SANDWICHES, Groupwise)


@dataclass(frozen=True)
class LeastSquaresDetails:
    """``sigma2`` is e'e/n, or e'e/(n − k) under ``small=True``."""

    sigma2: float


@dataclass(frozen=True)
class OLS(Method):
    """δ = (Z'Z)⁻¹Z'y. On request Z may hold spatial lags of the outcome, as in Lee (2002)."""

    name = "ols"
    handles = Feature.TIME | VARYING | TRANSFORMED | POOLED | Feature.RANDOM

    def covariances(self, spec: ModelSpec, rule: Rule) -> Covariances:
        return _COVARIANCES

    def objection_on_request(self, spec: ModelSpec) -> str | None:
        if not spec.spatial_lags:
            return self.objection(spec)
        if reason := unhandled(spec, self.handles | Feature.LAG | Feature.LAGS):
            return reason
        if spec.bracketed:
            return "uses no instruments, so it takes no brackets"
        if spec.random:
            return (
                f"does not handle {spec.spatial_lags[0]} together with re={spec.random}, since the "
                "variances of the effects would come from biased residuals"
            )
        return None

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        if design.spec.random:
            return _random(self, _OLS, design, settings)
        regressors = design.regressors.values
        fit = fit_linear(design, Span(regressors), design.y, regressors)
        estimate = _estimate(_OLS, fit, design, settings)
        if design.spec.spatial_lags:
            _warn_of_feedback(design)
            return replace(estimate, ignores_feedback=True)
        if design.spec.effects:
            return estimate
        found = criteria(regression_loglik(design, fit.resid), design.n, design.k)
        return replace(estimate, measures=Measures(estimate.measures.sigma2, None, *found))


class InstrumentalMethod(Method):
    """A method for linear models that needs something to instrument."""

    handles = (
        Feature.LAG
        | Feature.LAGS
        | Feature.ENDOGENOUS
        | Feature.TIME
        | VARYING
        | TRANSFORMED
        | POOLED
    )
    instrument_rules: ClassVar[tuple[type, ...]] = (Lags, Lasso)

    def objection(self, spec: ModelSpec) -> str | None:
        reason = super().objection(spec)
        if reason is None and not (spec.is_instrumented or spec.is_dynamic_panel):
            return "needs an endogenous regressor, written [z ~ instrument] or W*y"
        return reason


@dataclass(frozen=True)
class TwoStage(InstrumentalMethod):
    """δ = (Ẑ'Ẑ)⁻¹Ẑ'y, where Ẑ is the projection of Z on the instruments."""

    name = "2sls"
    handles = InstrumentalMethod.handles | Feature.RANDOM | Feature.DYNAMIC_PANEL
    instrument_rules = (Lags, Select, Lasso)

    def covariances(self, spec: ModelSpec, rule: Rule) -> Covariances:
        return _COVARIANCES

    def instrument_set(self, design: Design, settings: Settings) -> InstrumentSet:
        if isinstance(settings.instruments, Select):
            return Procedure(design, settings, corrected=False).choose()
        return super().instrument_set(design, settings)

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        if design.spec.random:
            return _random(self, _TWO_STAGE, design, settings)
        if design.spec.is_dynamic_panel:
            estimate = self.estimate(stage := forward_design(design), settings)
            title = f"{_TWO_STAGE}, on forward orthogonal deviations"
            return replace(estimate, title=title).back_on(design, stage)
        instruments = self.instrument_set(design, settings)
        fit = two_stage(design, instruments)
        return _estimate(_TWO_STAGE, fit, design, settings).using(instruments)


def _warn_of_feedback(design: Design) -> None:
    lags, counts = design.spec.unsplit.spatial_lags, []
    for term in lags:
        matrix = design.raw.matrix(*term.weights)
        links = (matrix.count_nonzero() - np.count_nonzero(matrix.diagonal())) / matrix.shape[0]
        counts.append(f"{links:,.1f} in {'*'.join(term.weights)}")
        if (worth := effective_neighbours(matrix)) < links / 2:
            counts[-1] += f" (worth {worth:,.1f} of equal weight)"
    effects = " Under fe=, many neighbours need not be enough." if design.spec.effects else ""
    warn(
        Caveat(
            f"OLS takes {listing(lags)} as exogenous, which is inconsistent unless every unit has "
            f"many neighbours (Lee 2002). Their mean number is {listing(counts)}. In simulations, "
            "nominal 95% intervals hardly ever covered with 4 neighbours, and covered 89% of the "
            f'time with 154.{effects} method="2sls" does not have this bias.'
        )
    )


def _random(method: Method, title: str, design: Design, settings: Settings) -> Estimate:
    """Swamy and Arora's estimator, or with instruments Baltagi's EC2SLS."""
    parts = Components(method, design, settings)
    variances = parts.variances()
    stage, instruments = parts.stage(share(*variances))
    z = stage.regressors.values
    fit = two_stage(stage, instruments) if instruments else fit_linear(stage, Span(z), stage.y, z)
    estimate = _estimate(title, fit, stage, settings).using(instruments)
    return parts.finished(estimate, stage, fit.bread, *variances)


def _estimate(title: str, fit: LinearFit, design: Design, settings: Settings) -> Estimate:
    sigma2 = design.variance(fit.resid, settings.small)
    return Estimate(
        title,
        fit.params,
        Uncertainty.of(fit.sandwich, design, settings),
        fit.resid,
        details=LeastSquaresDetails(sigma2),
        measures=Measures(sigma2),
    )
