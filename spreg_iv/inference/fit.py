"""`Fit`: everything that is known once a model has been estimated."""

from dataclasses import dataclass

import numpy as np
import scipy

from spreg_iv.design.design import Design
from spreg_iv.errors import check_level
from spreg_iv.estimators.base import Estimate, Method, Settings
from spreg_iv.linalg.arrays import Matrix
from spreg_iv.linalg.span import Span


@dataclass(frozen=True, eq=False)
class Fit:
    design: Design
    method: Method
    settings: Settings
    estimate: Estimate

    @property
    def names(self) -> list[str]:
        """The names of all coefficients, in the order of ``estimate.params``."""
        return [*self.design.regressors.names, *self.estimate.extra_names]

    def param(self, name: str) -> float:
        return float(self.estimate.params[self.names.index(name)])

    @property
    def cov(self) -> Matrix:
        """The covariance, with coefficients that a lasso set to zero taken as known."""
        fixed = np.isin(self.names, getattr(self.estimate.details, "dropped", ()))
        return np.where(fixed[:, None] | fixed, 0, self.estimate.uncertainty.matrix)

    def critical_value(self, level: float) -> float:
        """The number of standard errors on each side of a Wald interval."""
        check_level(level)
        df, upper = self.estimate.uncertainty.df, (1 + level) / 2
        return float(scipy.special.stdtrit(df, upper) if df else scipy.special.ndtri(upper))

    @property
    def r2(self) -> tuple[str, float]:
        """The name and the value of the measure of fit."""
        y, resid, spec = self.design.y, self.estimate.resid, self.design.spec
        if spec.spatial_lags or spec.errors or spec.mess:
            fitted = y - resid
            varies = np.ptp(fitted) > 1e-12 * np.abs(y).max()
            return "pseudo R2", float(np.corrcoef(y, fitted)[0, 1] ** 2) if varies else 0.0
        # Dummies that add up to one stand for an intercept.
        ones = np.ones(len(y))
        centred = spec.has_intercept or np.allclose(
            Span(self.design.regressors.values).project(ones), ones, rtol=1e-8
        )
        total = np.sum((y - y.mean()) ** 2 if centred else y**2)
        return "R2" if centred else "uncentred R2", float(1 - resid @ resid / total)
