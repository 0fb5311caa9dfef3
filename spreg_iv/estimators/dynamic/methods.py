"""C2SLS, the half-sample jackknife and the bootstrap: three estimates of the same bias."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spreg_iv.covariance.choice import Covariances
from spreg_iv.covariance.dependent import NeweyWest
from spreg_iv.errors import (
    DataError,
    FormulaError,
    IdentificationError,
    OptionError,
    check_choice,
    check_count,
    listing,
)
from spreg_iv.estimators.base import Rule
from spreg_iv.estimators.dynamic.bias import bias
from spreg_iv.estimators.dynamic.correction import Correction
from spreg_iv.estimators.dynamic.equation import Equation, with_system
from spreg_iv.estimators.dynamic.resampling import bootstrap
from spreg_iv.estimators.dynamic.system import System
from spreg_iv.estimators.linear import fit_linear
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.linalg.arrays import Vector
from spreg_iv.linalg.span import Span
from spreg_iv.notes import warn


@dataclass(frozen=True)
class C2SLS(Correction):
    """2SLS less its estimated bias of order 1/T, after Phillips and Liu-Evans.

    With no lags this is Nagar's correction; with nothing endogenous it corrects OLS in an
    autoregression. With weak instruments the correction has very heavy tails.

    Parameters
    ----------
    endogenous
        Further endogenous variables, which enter only through their lags. Those lags are then
        predetermined, where they would otherwise count as strictly exogenous.
    equations
        The system's other structural equations, one formula for each other endogenous variable.
        This gives the paper's C2SLS(2); the default is C2SLS(1). Each is fitted by 2SLS on the
        main formula's instruments, so it needs no brackets.
    variant
        ``"large-t"``; ``"small-sigma"``, which leaves the shocks out of the regressors'
        moments and can over-correct badly; or ``"sample-moments"``, which takes those moments
        from the observed lags.
    """

    endogenous: Sequence[str] = ()
    equations: Sequence[str] = ()
    variant: str = "large-t"

    name = "c2sls"

    def __post_init__(self) -> None:
        check_choice("variant", self.variant, ("large-t", "small-sigma", "sample-moments"))
        for option in ("endogenous", "equations"):
            object.__setattr__(self, option, _texts(option, getattr(self, option)))

    @property
    def title(self) -> str:
        return f"C2SLS({2 if self.equations else 1}), {self.variant} formula"

    def extend(self, spec: ModelSpec) -> ModelSpec:
        return with_system(spec, self.endogenous, self.equations)

    def estimate_bias(self, equation: Equation, system: System, seed: int) -> Vector:
        (length, m), u = system.z.shape, equation.fit.resid
        omega = system.v.T @ system.v / equation.design.residual_df(m)
        if self.variant != "large-t":
            omega = np.zeros_like(omega)
        phi = (
            equation.structural_phi(u, self.equations)
            if self.equations
            else system.v.T @ u / length
        )
        return bias(system, omega, phi, observed=self.variant == "sample-moments")


@dataclass(frozen=True)
class Jackknife(Correction):
    """2δ − (T₁δ₁ + T₂δ₂)/T, with δ₁ and δ₂ from the two halves of the series."""

    name = "jackknife"
    title = "half-sample jackknife"

    def covariances(self, spec: ModelSpec, rule: Rule) -> Covariances:
        usual = super().covariances(spec, rule)
        return usual if spec.predetermined else (*usual, NeweyWest)

    def build_system(self, equation: Equation) -> System | None:
        if equation.design.sample.timeline is None:
            raise OptionError('The jackknife splits the sample in time: pass time="year", say.')
        try:
            return equation.system()
        except (DataError, FormulaError):
            return None  # It needs no model of the dynamics, so gaps and nonlinear lags are fine.

    def estimate_bias(self, equation: Equation, system: Any, seed: int) -> Vector:
        design, total = equation.design, -equation.fit.params
        for half, rows in (("first", slice(design.n // 2)), ("second", slice(design.n // 2, None))):
            y, span = design.y[rows], Span(equation.z.values[rows])
            if span.rank < equation.z.width or span.rank == len(y):
                lost = listing(equation.z.names[j] for j in span.columns.dropped)
                cause = f"{lost} repeats the others" if span.rank < len(y) else "they fit exactly"
                raise IdentificationError(
                    f"The {half} half of the sample ({len(y)} periods) cannot support all "
                    f'{equation.z.width} instruments: {cause} there. Use method="c2sls".'
                )
            fit = fit_linear(design, span, y, design.regressors.values[rows])
            total = total + fit.params * len(y) / design.n
        return total


@dataclass(frozen=True)
class Bootstrap(Correction):
    """2δ − mean(δ*), from Freedman's residual bootstrap. The draws follow ``seed``.

    Parameters
    ----------
    draws
        The number of pseudo-samples.
    endogenous
        As for `C2SLS`.
    """

    draws: int = 199
    endogenous: Sequence[str] = ()

    name = "bootstrap"

    def __post_init__(self) -> None:
        check_count("draws", self.draws)
        object.__setattr__(self, "endogenous", _texts("endogenous", self.endogenous))

    @property
    def title(self) -> str:
        return f"residual bootstrap, {self.draws:,} draws"

    def extend(self, spec: ModelSpec) -> ModelSpec:
        return with_system(spec, self.endogenous)

    def estimate_bias(self, equation: Equation, system: System, seed: int) -> Vector:
        delta = equation.fit.params
        if system.z.shape[1] == len(delta) and equation.instruments:
            warn("Exactly identified 2SLS has no mean, so this correction varies wildly by seed.")
        return bootstrap(system, delta, self.draws, seed)[0].mean(axis=0) - delta


def _texts(option: str, values: object) -> tuple[str, ...]:
    texts = (
        tuple(values) if isinstance(values, Iterable) and not isinstance(values, str) else (values,)
    )
    if not all(isinstance(text, str) for text in texts):
        raise OptionError(f"{option} must be a list of texts, not {values!r}.")
    return texts
