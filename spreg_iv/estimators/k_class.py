"""LIML and Fuller's modification: δ = (Zκ'Z)⁻¹Zκ'y with Zκ = (1 − κ)Z + κẐ."""

from dataclasses import dataclass

import numpy as np

from spreg_iv.covariance.base import Sandwich
from spreg_iv.covariance.choice import SANDWICHES, Covariances
from spreg_iv.covariance.independent import Bekker
from spreg_iv.design.design import Design
from spreg_iv.errors import IdentificationError, check_positive
from spreg_iv.estimators.base import Estimate, Measures, Rule, Settings, Uncertainty
from spreg_iv.estimators.least_squares import InstrumentalMethod
from spreg_iv.estimators.linear import two_stage
from spreg_iv.formula.features import POOLED, TRANSFORMED, Feature
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.canonical import least_ratio


@dataclass(frozen=True)
class KClassDetails:
    """``kappa`` is 1 for 2SLS and 0 for OLS. ``sigma2`` is the variance of the residuals."""

    kappa: float
    sigma2: float


@dataclass(frozen=True)
class LIML(InstrumentalMethod):
    """κ is the least root of |S₀ − κS₁| = 0, with S₀ and S₁ the squares of [y Y] net of X and H."""

    name = "liml"
    handles = Feature.ENDOGENOUS | Feature.TIME | Feature.VARYING_PAST | TRANSFORMED | POOLED

    def covariances(self, spec: ModelSpec, rule: Rule) -> Covariances:
        return (*SANDWICHES, Bekker)

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        return self._estimate("Limited-information maximum likelihood (LIML)", 0, design, settings)

    def _estimate(self, title: str, a: float, design: Design, settings: Settings) -> Estimate:
        instruments = self.instrument_set(design, settings)
        model = _KClass(design, instruments)
        kappa = model.liml_kappa - a / design.residual_df(instruments.span.rank)
        params, transform = model.params(kappa), model.transform(kappa)
        resid = design.y - design.regressors.values @ params
        bread = transform @ model.fit.bread
        if isinstance(settings.cov, Bekker):
            bread = model.bekker_bread(resid)
        sandwich = Sandwich(
            (bread + bread.T) / 2, model.fit.gain @ transform.T, resid, instruments.span
        )
        sigma2 = design.variance(resid, settings.small)
        return Estimate(
            title,
            params,
            Uncertainty.of(sandwich, design, settings),
            resid,
            details=KClassDetails(kappa, sigma2),
            facts={"Kappa": f"{kappa:.6f}"},
            measures=Measures(sigma2, kappa),
        ).using(instruments)


@dataclass(frozen=True)
class Fuller(LIML):
    """LIML with κ lowered by a/(n − L), which gives the estimate finite moments.

    Parameters
    ----------
    a
        1 is nearly unbiased; 4 has a smaller mean squared error.
    """

    a: float = 1

    name = "fuller"

    def __post_init__(self) -> None:
        check_positive("a", self.a, zero=True)

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        return self._estimate(f"Fuller's modified LIML, a = {self.a:g}", self.a, design, settings)


class _KClass:
    """The k-class as an update of 2SLS, in the few directions of the endogenous regressors."""

    def __init__(self, design: Design, instruments: InstrumentSet) -> None:
        self._z, self._at = design.regressors.values, design.instrumented
        self.fit = two_stage(design, instruments)
        explained, resid = instruments.split(np.column_stack([design.y, self._z[:, self._at]]))
        self.liml_kappa = 1 + least_ratio(explained, resid)
        self._v_y, self._v_v = resid[:, 1:].T @ resid[:, 0], resid[:, 1:].T @ resid[:, 1:]

    def transform(self, kappa: float) -> Matrix:
        """T with (Zκ'Z)⁻¹ = T(Ẑ'Ẑ)⁻¹, since Zκ'Z = Ẑ'Ẑ − (κ − 1)V'V."""
        at, transform = self._at, np.eye(self._z.shape[1])
        update = (kappa - 1) * self.fit.bread[:, at] @ self._v_v
        try:
            transform[:, at] += update @ np.linalg.inv(np.eye(len(at)) - update[at])
        except np.linalg.LinAlgError:
            raise IdentificationError(
                'The LIML estimate is infinite: the instruments are too weak. Try method="fuller".'
            ) from None
        return transform

    def params(self, kappa: float) -> Vector:
        shift = (kappa - 1) * self.fit.bread[:, self._at] @ self._v_y
        return self.transform(kappa) @ (self.fit.params - shift)

    def bekker_bread(self, e: Vector) -> Matrix:
        """Ĥ⁻¹[(1 − α)²Z̃'PZ̃ + α²Z̃'(I − P)Z̃]Ĥ⁻¹, to be multiplied by s².

        Here α = e'Pe/e'e, Z̃ = Z − ee'Z/e'e and Ĥ = Z'PZ − αZ'Z.
        """
        span = self.fit.span
        alpha = float(np.sum(span.coordinates(e) ** 2) / (e @ e))
        inverse_h = self.transform(1 / (1 - alpha)) @ self.fit.bread / (1 - alpha)
        tilde = (self._z - np.outer(e, e @ self._z / (e @ e))) @ inverse_h.T
        rows = alpha * tilde + (1 - 2 * alpha) * span.project(tilde)
        return rows.T @ rows
