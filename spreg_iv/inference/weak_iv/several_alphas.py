"""The Anderson-Rubin test for ``MESS(A, B)*y``, whose outcome is no polynomial in one α."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spreg_iv.covariance.base import Covariance
from spreg_iv.estimators.mess.criterion import Criterion
from spreg_iv.estimators.mess.region import Region
from spreg_iv.inference.fit import Fit
from spreg_iv.inference.weak_iv.hypotheses import AndersonRubin
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.span import Span


class SeveralAlphas(AndersonRubin):
    """At given αᵢ it is the linear model's test, for the outcome exp(Σαᵢ Wᵢ)y.

    Every αᵢ must be among the names.
    """

    def __init__(
        self,
        fit: Fit,
        names: Sequence[str],
        span: Span,
        cov: Covariance,
        projection: bool,
        use_f: bool,
    ) -> None:
        alphas = fit.design.spec.alphas
        self._fit, self._region = fit, Region.of(fit.design)
        self._at = [names.index(name) for name in alphas]
        self._options = [x for x in names if x not in alphas], span, cov, projection, use_f
        super().__init__(self._linear(fit.design.y), *self._options)

    def statistic(self, points: Matrix) -> Vector:
        criterion, others = Criterion(self._fit.design), np.delete(points, self._at, axis=1)
        outcomes = (criterion.outcome(alphas) for alphas in points[:, self._at])
        tests = (AndersonRubin(self._linear(y), *self._options) for y in outcomes)
        return np.array([test.statistic(x[None])[0] for test, x in zip(tests, others, strict=True)])

    def p_value(self, points: Matrix) -> Vector:
        """NaN for a point that holds a NaN, or lies beyond the default range of the search."""
        inside = np.array([self._region.reach(x) <= 1 for x in points[:, self._at]], bool)
        return super().p_value(np.where(inside[:, None], points, np.nan))

    def _linear(self, y: Vector) -> Fit:
        design = self._fit.design
        spec = replace(design.spec, mess=None, mess_more=())
        return replace(self._fit, design=replace(design, spec=spec, y=y))
