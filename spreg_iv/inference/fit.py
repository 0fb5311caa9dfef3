"""`Fit`: everything that is known once a model has been estimated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from spreg_iv.design.design import Design
from spreg_iv.design.forward import forward_design
from spreg_iv.errors import check_level
from spreg_iv.estimators.base import Estimate, Method, Settings
from spreg_iv.estimators.stability import largest_root
from spreg_iv.instruments.by_regime import own_models
from spreg_iv.instruments.mess import default_instruments
from spreg_iv.instruments.sets import InstrumentSet, instrument_set
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.exponential import exp_times
from spreg_iv.linalg.span import Span
from spreg_iv.notes import quietly


@dataclass(frozen=True, eq=False)
class Fit:
    design: Design
    method: Method
    settings: Settings
    estimate: Estimate

    @property
    def names(self) -> list[str]:
        """The names of all coefficients, in the order of ``estimate.params``."""
        return self.estimate.names(self.design)

    def param(self, name: str) -> float:
        return self.estimate.param(self.design, name)

    @cached_property
    def working(self) -> "Fit":
        """The fit on the rows whose errors the tests take to be uncorrelated.

        Those are the design's own, except under random effects and in a dynamic panel.
        """
        stage = self.estimate.stage
        if stage is None and self.design.spec.is_dynamic_panel:
            stage = forward_design(self.design)
        if stage is None:
            return self
        resid = stage.y - stage.regressors.values @ self.estimate.params[: stage.k]
        return replace(self, design=stage, estimate=replace(self.estimate, resid=resid, stage=None))

    def by_regime(self) -> dict[str, "Fit"]:
        """The fit on each regime's own rows, if an endogenous regressor varies by regime."""
        estimate, found = self.estimate, {}
        for name, own in (
            own_models(self.design, estimate.origins).items() if estimate.origins else ()
        ):
            params, at = estimate.params[own.columns], np.ix_(own.columns, own.columns)
            part = replace(
                estimate,
                params=params,
                uncertainty=replace(estimate.uncertainty, matrix=estimate.uncertainty.matrix[at]),
                resid=own.design.y - own.design.regressors.values @ params,
                extra_names=(),
                instruments=own.instruments.names,
                origins=own.instruments.origins,
                effects=None,
            )
            found[name] = replace(self, design=own.design, estimate=part)
        return found

    @cached_property
    def largest_root(self) -> float:
        """That of the outcome's own dynamics; zero if it has none."""
        has_past = self.design.spec.past_outcomes
        return largest_root(self.design, self.estimate.params) if has_past else 0.0

    @property
    def outcome(self) -> Vector:
        """The outcome as it was given, on the rows of the sample."""
        return self.design.raw.y[self.design.transform.rows]

    @property
    def resid(self) -> Vector:
        """The residuals in the outcome's units, without observation weights."""
        return self.estimate.resid / self.design.transform.root

    @property
    def fitted(self) -> Vector:
        return self.outcome - self.resid

    @property
    def effects(self) -> Vector | float:
        """The sum of the absorbed effects in each raw row, singletons included."""
        raw = self.design.raw
        if not raw.spec.effects or self.estimate.effects is not None:
            return 0.0 if self.estimate.effects is None else self.estimate.effects
        rest = raw.y - raw.regressors.values @ self.estimate.params[: raw.k]
        rest[self.design.transform.rows] -= self.resid
        return rest

    @property
    def filtered_resid(self) -> Vector:
        """ε = u − ρMu or exp(τM)u under spatial errors, and otherwise the residuals."""
        design, transform = self.design, self.design.transform
        if name := design.spec.mess_errors:
            return exp_times(design.matrix(name), self.param("tau"), self.resid)
        if not design.spec.errors:
            return self.resid
        u = design.raw.y - design.raw.regressors.values @ self.estimate.params[: design.k]
        u -= self.effects
        e = u - self.param("rho") * (design.matrix(design.spec.errors) @ u)
        if self.estimate.effects is None:
            return transform(e[:, None])[:, 0] / transform.root
        return e[transform.rows]

    @property
    def is_regression(self) -> bool:
        """Whether the model is one that OLS fits."""
        return not (self.design.spec.is_instrumented or self.design.spec.has_dependence)

    @property
    def fits_exactly(self) -> bool:
        """Whether the residuals are only rounding, so that no test has a meaning."""
        y = self.design.y
        floor = 1e-10 * np.linalg.norm(y - y.mean()) + 1e-14 * np.linalg.norm(y)
        return bool(np.linalg.norm(self.estimate.resid) <= floor)

    def instruments(self) -> InstrumentSet:
        """The instruments that the fit used; the model's default ones if it used none.

        Raises `IdentificationError` if they are as many as the rows, which averaging allows.
        """
        with quietly():
            if origins := self.estimate.origins:
                return instrument_set(self.design, origins[len(self.design.uninstrumented) :])
            return default_instruments(self.design)

    @property
    def cov(self) -> Matrix:
        """The covariance, with coefficients that a lasso set to zero taken as known."""
        fixed = np.isin(self.names, self.estimate.fixed)
        return np.where(fixed[:, None] | fixed, 0, self.estimate.uncertainty.matrix)

    def critical_value(self, level: float) -> float:
        """The number of standard errors on each side of a Wald interval."""
        check_level(level)
        df, upper = self.estimate.uncertainty.df, (1 + level) / 2
        return float(scipy.special.stdtrit(df, upper) if df else scipy.special.ndtri(upper))

    def squared_correlation(self, values: Vector) -> float:
        """That of the outcome with some prediction of it."""
        y = self.outcome
        varies = np.ptp(values) > 1e-12 * np.abs(y).max()
        return float(np.corrcoef(y, values)[0, 1] ** 2) if varies else 0.0

    @property
    def r2(self) -> tuple[str, float]:
        """The name and the value of the measure of fit."""
        design, y, resid = self.design, self.outcome, self.estimate.resid
        if design.spec.has_dependence:
            return "pseudo R2", self.squared_correlation(self.fitted)
        # Dummies that add up to one stand for an intercept.
        root = np.ones(len(y)) * design.transform.root
        centred = (
            design.spec.has_intercept
            or design.spec.effects
            or np.allclose(Span(design.regressors.values).project(root), root, rtol=1e-8)
        )
        total = np.sum((root * (y - np.average(y, weights=root**2) if centred else y)) ** 2)
        return "R2" if centred else "uncentred R2", float(1 - resid @ resid / total)

    @property
    def r2_within(self) -> float:
        """The share that the regressors explain of what the effects leave."""
        resid, y = self.estimate.resid, self.design.y
        return float(1 - resid @ resid / (y @ y))


def two_sided(statistics: Vector, df: int | None) -> Vector:
    """p-values from t, or without degrees of freedom from the normal."""
    tails = -np.abs(statistics)
    return 2 * (scipy.special.stdtr(df, tails) if df else scipy.special.ndtr(tails))
