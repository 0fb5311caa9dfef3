"""HFUL (Hausman, Newey, Woutersen, Chao and Swanson 2012): Fuller's estimator, jackknifed."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from spreg_iv.covariance.base import Covariance
from spreg_iv.covariance.choice import ROBUST, Covariances
from spreg_iv.design.design import Design
from spreg_iv.estimators.base import Estimate, Measures, Rule, Settings, Uncertainty
from spreg_iv.estimators.least_squares import InstrumentalMethod
from spreg_iv.estimators.linear import two_stage
from spreg_iv.estimators.qgmm.scope import DEMEANED, objection
from spreg_iv.formula.features import Feature
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.instruments.lags import Lags
from spreg_iv.linalg.jackknife import leverages, squared_form
from spreg_iv.linalg.span import Span


@dataclass(frozen=True)
class HFULDetails:
    """``alpha`` is the share of Z'Z that is taken off, and ``sigma2`` the residuals' variance."""

    alpha: float
    sigma2: float


@dataclass(frozen=True)
class HFUL(InstrumentalMethod):
    """δ = (Z'P°Z − αZ'Z)⁻¹(Z'P°y − αZ'y), where P° is the projection without its diagonal."""

    name = "hful"
    handles = Feature.ENDOGENOUS | Feature.ROW_WEIGHTS | Feature.PANEL
    untransformable = DEMEANED
    instrument_rules = (Lags,)

    def objection(self, spec: ModelSpec) -> str | None:
        reason = super().objection(spec) or objection(spec)
        if reason and (spec.spatial_lags or spec.errors) and not spec.effects:
            return f'{reason}, whose bias its jackknife would leave; "qgmm" is made for that'
        return reason

    def covariances(self, spec: ModelSpec, rule: Rule) -> Covariances:
        return (ROBUST,)

    def refusal(self, cov: Covariance, spec: ModelSpec, rule: Rule) -> str:
        return (
            'HFUL has cov="robust" alone: its jackknife assumes independent errors of any '
            'variances. For clusters or HAC use method="fuller".'
        )

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        instruments, n, k = self.instrument_set(design, settings), design.n, design.k
        two_stage(design, instruments)  # For its check that they identify the model.
        # In an orthonormal basis of [Z, y], the cross-products are I.
        span, basis = Span(design.regressors.values, design.y[:, None]), instruments.span.basis()
        v, triangle, h = span.basis(), span.columns.coordinates, leverages(basis)[:, None]
        projected = basis @ (basis.T @ v) - h * v
        least = np.linalg.eigvalsh(form := v.T @ projected)[0]
        alpha = float((least - (1 - least) / n) / (1 - (1 - least) / n))
        bread = np.linalg.inv(form[:k, :k] - alpha * np.eye(k))
        shift = bread @ form[:k, k] * triangle[k, k]
        inside = np.r_[-shift, triangle[k, k]]
        tilde = np.eye(k + 1, k) - np.outer(inside, inside[:k] / (inside @ inside))
        e = v @ inside
        scores = e[:, None] * (projected @ tilde)
        meat = scores.T @ scores + squared_form(basis, e[:, None] * (v @ tilde))
        back = solve_triangular(triangle[:k, :k], bread)
        sigma2 = design.variance(e, settings.small)
        return Estimate(
            "Jackknifed Fuller estimator (HFUL)",
            solve_triangular(triangle[:k, :k], triangle[:k, k] + shift),
            Uncertainty.scaled(back @ meat @ back.T, settings.cov, design, settings.small),
            e,
            details=HFULDetails(alpha, sigma2),
            measures=Measures(sigma2, jackknifed=True),
        ).using(instruments)
