"""Ordinary and two-stage least squares."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.estimators.base import Estimate, Method, Settings, Uncertainty
from spreg_iv.estimators.jin_lee.procedure import Procedure
from spreg_iv.estimators.linear import LinearFit, fit_linear, two_stage
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.lasso import Lasso
from spreg_iv.instruments.select import Select
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.linalg.span import Span


@dataclass(frozen=True)
class LeastSquaresDetails:
    """``sigma2`` is e'e/n, or e'e/(n − k) under ``small=True``."""

    sigma2: float


@dataclass(frozen=True)
class OLS(Method):
    """δ = (X'X)⁻¹X'y."""

    name = "ols"
    handles = frozenset({"time"})

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        regressors = design.regressors.values
        fit = fit_linear(design, Span(regressors), design.y, regressors)
        return _estimate("Ordinary least squares (OLS)", fit, design, settings, None)


class InstrumentalMethod(Method):
    """A method for linear models that needs something to instrument."""

    handles = frozenset({"lag", "lags", "endogenous", "time"})
    instrument_rules: ClassVar[tuple[type, ...]] = (Lags, Lasso)

    def objection(self, spec: ModelSpec) -> str | None:
        reason = super().objection(spec)
        if reason is None and not spec.is_instrumented:
            return "needs an endogenous regressor, written [z ~ instrument] or W*y"
        return reason


@dataclass(frozen=True)
class TwoStage(InstrumentalMethod):
    """δ = (Ẑ'Ẑ)⁻¹Ẑ'y, where Ẑ is the projection of Z on the instruments."""

    name = "2sls"
    instrument_rules = (Lags, Select, Lasso)

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        if isinstance(settings.instruments, Select):
            instruments, search = Procedure(design, settings, corrected=False).choose()
        else:
            instruments, search = settings.instrument_set(design), None
        fit = two_stage(design, instruments)
        estimate = _estimate("Two-stage least squares (2SLS)", fit, design, settings, instruments)
        return replace(estimate, search=search)


def _estimate(
    title: str,
    fit: LinearFit,
    design: Design,
    settings: Settings,
    instruments: InstrumentSet | None,
) -> Estimate:
    sandwich = fit.sandwich
    sigma2 = float(np.mean(fit.resid**2)) * sandwich.inflation(settings.small)
    return Estimate(
        title,
        fit.params,
        Uncertainty.of(sandwich, design, settings),
        fit.resid,
        instruments=instruments.names if instruments else (),
        facts=instruments.facts if instruments else {},
        details=LeastSquaresDetails(sigma2),
    )
