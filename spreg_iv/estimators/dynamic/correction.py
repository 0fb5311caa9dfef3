"""What the three corrections share: the fit and its checks."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spreg_iv.covariance.base import Covariance, Sandwich
from spreg_iv.covariance.choice import CLASSICAL, Covariances
from spreg_iv.covariance.independent import Robust
from spreg_iv.design.design import Design
from spreg_iv.errors import DataError, listing
from spreg_iv.estimators.base import Estimate, Measures, Method, Rule, Settings, Uncertainty
from spreg_iv.estimators.dynamic.details import DynamicDetails
from spreg_iv.estimators.dynamic.equation import Equation
from spreg_iv.estimators.dynamic.system import System
from spreg_iv.formula.features import Feature
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.linalg.arrays import Vector
from spreg_iv.notes import note, warn


class Correction(Method):
    """2SLS, or OLS if nothing is endogenous, less an estimate of its bias."""

    handles = Feature.ENDOGENOUS | Feature.TIME
    untransformable = "its correction is derived for one unweighted series"

    def objection(self, spec: ModelSpec) -> str | None:
        if spec.weights:
            return "does not handle spatial terms"
        if not (spec.endogenous or spec.time_lags):
            return "needs a time lag, L(y), or an endogenous regressor, [z ~ instrument]"
        return super().objection(spec)

    def covariances(self, spec: ModelSpec, rule: Rule) -> Covariances:
        return (CLASSICAL, Robust)

    def refusal(self, cov: Covariance, spec: ModelSpec, rule: Rule) -> str:
        return (
            "The correction assumes errors that are independent over time; were they not, a "
            'lagged outcome would be no valid instrument. Use cov="classical" or "robust". With no '
            'lag of anything endogenous, method="jackknife" also takes NeweyWest.'
        )

    @property
    @abstractmethod
    def title(self) -> str:
        """How the bias is estimated, for the summary."""

    @abstractmethod
    def estimate_bias(self, equation: Equation, system: Any, seed: int) -> Vector:
        """The amount to subtract."""

    def build_system(self, equation: Equation) -> System | None:
        return equation.system()

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        equation = Equation(design)
        fit, system, names = equation.fit, self.build_system(equation), design.regressors.names
        root = float("nan") if system is None else system.largest_root
        _check_root(root, design.n)
        amount = self.estimate_bias(equation, system, settings.seed)
        params, errors = fit.params - amount, np.sqrt(np.mean(fit.resid**2) * np.diag(fit.bread))
        _warn_if_large(names, amount / errors)
        if not settings.cov.independent:
            note(
                "With serially correlated errors, nominal 95% intervals of this kind covered 83% "
                "of the time in simulations of 100 periods, and 90% in 400, much as after 2SLS."
            )
        resid = design.y - design.regressors.values @ params
        base = "2SLS" if equation.instruments else "OLS"
        usual = Uncertainty.of(Sandwich(fit.bread, fit.gain, resid, fit.span), design, settings)
        description = f"asymptotic, as for {base} at the corrected estimate, {usual.description}"
        strength = equation.first_stage_f()
        shown = strength if settings.cov.equal_variances else {}  # Else the summary has its own.
        facts = {"First-stage F": ", ".join(f"{name} {f:.1f}" for name, f in shown.items())}
        facts["Largest root"] = f"{root:.3f}" if root > 0 else ""
        return Estimate(
            f"Bias-corrected {base}: {self.title}",
            params,
            replace(usual, description=description),
            resid,
            details=DynamicDetails(
                root, tuple(names), fit.params, amount, strength, system, errors, settings.seed
            ),
            facts={label: text for label, text in facts.items() if text},
            comparison={"Uncorrected": fit.params, "Estimated bias": amount, "Corrected": params},
            measures=Measures(first_stage_f=min(shown.values(), default=None)),
        ).using(equation.instruments)


def _check_root(root: float, length: int) -> None:
    if root >= 1 and length * np.log(root) > 100:
        raise DataError(
            f"The fitted dynamics explode (a root of modulus {root:.3f} over {length:,} periods), "
            "so no bias can be computed. Difference the series, or take logs."
        )
    if root >= 1:
        warn(
            f"The fitted dynamics have a root of modulus {root:.3f}. The correction and the "
            "standard errors assume a stationary system, with all roots below 1."
        )


def _warn_if_large(names: Sequence[str], ratios: Vector) -> None:
    if large := [f"{n} ({abs(r):.1f})" for n, r in zip(names, ratios, strict=True) if abs(r) > 1]:
        warn(
            f"The correction exceeds one standard error for {listing(large)}. With weak "
            "instruments it has very heavy tails; compare the uncorrected estimate and the "
            "first-stage F."
        )
