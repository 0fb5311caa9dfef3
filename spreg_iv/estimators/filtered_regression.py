"""The regression of y* on Z* that GS2SLS runs at any r. A star marks v* = v − rMv."""

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.estimators.closed_moments import ClosedMoments, error_moments
from spreg_iv.estimators.closure import weighted
from spreg_iv.estimators.error_moments import Moments
from spreg_iv.estimators.linear import solve_projected
from spreg_iv.estimators.open_effects import OpenEffects
from spreg_iv.instruments.origins import columns_of
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.products import lag
from spreg_iv.linalg.span import Span


class Regression:
    """On the transformed rows. Loadings are held by their coordinates in ``span``."""

    moments: Moments | ClosedMoments

    def __init__(self, design: Design, instruments: InstrumentSet | None, kind: str) -> None:
        assert design.spec.errors is not None
        self.design, self.instrumented, raw = design, instruments is not None, design.raw
        self.moments = error_moments(design, kind)
        matrix = design.matrix(design.spec.errors)
        self._lags = design.transform(lag(matrix, raw.regressors.values, raw.y[:, None]))
        if instruments:
            self._span, self._plain = instruments.span, instruments.projected
            self._lagged = self._span.coordinates(self._lags)
        else:  # [Z, MZ] spans Z* for every r, so projecting on it gives OLS.
            self._span = Span(design.regressors.values, self._lags[:, :-1])
            on_z, on_lags = np.hsplit(self._span.columns.coordinates, 2)
            self._plain = np.c_[on_z, self._span.coordinates(design.y)]
            self._lagged = np.c_[on_lags, self._span.coordinates(self._lags[:, -1])]

    def gain(self, r: float) -> Matrix:
        """The loadings Ẑ*(Ẑ*'Ẑ*)⁻¹ of 2SLS with the unfiltered instruments."""
        return solve_projected(self.design, (self._plain - r * self._lagged)[:, :-1])

    def resid(self, r: float) -> tuple[Vector, Vector]:
        """That δ, and u = y − Zδ."""
        params = self.gain(r).T @ (self._plain[:, -1] - r * self._lagged[:, -1])
        return params, self.design.y - self.design.regressors.values @ params

    def carried(self, r: float, columns: Matrix) -> Matrix:
        """The loadings of what the error in δ adds to ``columns.T @ Z*δ``."""
        products = self.design.regressors.values.T @ columns - r * (self._lags.T @ columns)[:-1]
        return self.gain(r) @ products

    def coordinates(self, columns: Matrix) -> Matrix:
        return self._span.coordinates(columns)

    def expand(self, loadings: Matrix) -> Matrix:
        return self._span.expand(loadings)

    def scaled_gram(self, loadings: Matrix, scale: Vector) -> Matrix:
        return self._span.scaled_gram(loadings, scale)


class OpenRegression(Regression):
    """With the effects among the regressors and instruments. Loadings are held row by row."""

    def __init__(self, design: Design, instruments: InstrumentSet | None, kind: str) -> None:
        assert design.spec.errors is not None
        self.design, self.instrumented = design, instruments is not None
        self.moments = Moments(weighted(design, design.matrix(design.spec.errors)), kind)
        self.effects = OpenEffects(design)
        self._plain = np.column_stack([design.regressors.values, design.y])
        self._lagged = self.effects.lag(self._plain)
        if instruments:
            self._span = Span(*columns_of(design, instruments.origins))
        self._last: tuple[float, Matrix, Matrix] | None = None

    def gain(self, r: float) -> Matrix:
        return solve_projected(self.design, self._project(self._net(r)[1][:, :-1]))

    def resid(self, r: float) -> tuple[Vector, Vector]:
        slopes, net = self._net(r)
        params = self.gain(r).T @ net[:, -1]
        both = np.r_[-params, 1]
        return params, self._plain @ both - self.effects.plain @ (slopes @ both)

    def carried(self, r: float, columns: Matrix) -> Matrix:
        by_effects = self.effects.at(r) @ self.effects.solve(r, columns, self._project)
        return self.gain(r) @ (self._net(r)[1][:, :-1].T @ columns) + self._project(by_effects)

    def coordinates(self, columns: Matrix) -> Matrix:
        return columns

    def expand(self, loadings: Matrix) -> Matrix:
        return loadings

    def scaled_gram(self, loadings: Matrix, scale: Vector) -> Matrix:
        scaled = loadings * scale[:, None]
        return scaled.T @ scaled

    def _project(self, columns: Matrix) -> Matrix:
        """On the dummies and the other instruments."""
        if not self.instrumented:
            return columns
        within = self.design.transform(columns / self.effects.root[:, None])
        return columns - within + self._span.project(within)

    def _net(self, r: float) -> tuple[Matrix, Matrix]:
        """The coefficients of [Z*, y*] on the filtered dummies, and what those leave."""
        if self._last is None or self._last[0] != r:
            filtered = self._plain - r * self._lagged
            slopes = self.effects.solve(r, self._project(filtered), self._project)
            self._last = r, slopes, filtered - self.effects.at(r) @ slopes
        return self._last[1:]
