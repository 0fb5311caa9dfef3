"""`System`: one equation y = Rδ + u, within the reduced form Y = ZΘ + V of its variables."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from spreg_iv.linalg.arrays import Matrix, Positions, Vector


class Lag(NamedTuple):
    """A column of Z that is a variable of Y, some periods earlier."""

    column: int
    variable: int
    periods: int


@dataclass(frozen=True, eq=False)
class System:
    """Consecutive periods of Y (T × G, the outcome first) and of the instruments Z (T × m).

    ``regressors`` gives R as columns of [Z, Y]. The first rows of the lags in Z hold the
    initial values.
    """

    y: Matrix
    z: Matrix
    lags: tuple[Lag, ...]
    regressors: Positions
    theta: Matrix

    @cached_property
    def v(self) -> Matrix:
        return self.y - self.z @ self.theta

    @property
    def p(self) -> Matrix:
        """P, so that ZP is the part of R that the instruments predict."""
        return np.hstack([np.eye(len(self.theta)), self.theta])[:, self.regressors]

    def on_regressors(self, values: Matrix) -> Matrix:
        """Carry rows that belong to Y over to the rows of R, with zeros for the predetermined."""
        return np.concatenate([np.zeros((len(self.theta), *values.shape[1:])), values])[
            self.regressors
        ]

    def resid(self, delta: Vector) -> Vector:
        return self.y[:, 0] - np.hstack([self.z, self.y])[:, self.regressors] @ delta

    @property
    def depth(self) -> int:
        return max((lag.periods for lag in self.lags), default=0)

    def on_state(self, values: Matrix) -> Matrix:
        """Carry rows that belong to Z over to the state (yₜ₋₁, yₜ₋₂, …); unlisted lags get 0."""
        count = self.y.shape[1]
        state = np.zeros((count * self.depth, values.shape[1]))
        for column, variable, periods in self.lags:
            state[(periods - 1) * count + variable] = values[column]
        return state

    @property
    def companion(self) -> Matrix:
        """F, with sₜ = Fsₜ₋₁ + Jvₜ + the exogenous part."""
        count = self.y.shape[1]
        companion = np.eye(count * self.depth, k=-count)
        if self.lags:
            companion[:count] = self.on_state(self.theta).T
        return companion

    @property
    def largest_root(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.companion)).max()) if self.lags else 0.0

    def respond(self, drive: np.ndarray) -> np.ndarray:
        """Run the dynamics from a zero start on a T × G × B input. One banded solve does all B."""
        if not self.lags:
            return drive
        length, count, _ = drive.shape
        bands = np.zeros((count * (self.depth + 1), length * count))
        for column, variable, periods in self.lags:
            first = periods * count - variable
            bands[first : first + count, variable::count] = -self.theta[column][:, None]
        solved, _ = lapack.dtbtrs(bands, drive.reshape(length * count, -1), uplo="L", diag="U")
        return solved.reshape(drive.shape)

    def simulate(self, shocks: np.ndarray) -> np.ndarray:
        """B paths of [Z, Y] from the initial values, as B × T × (m + G), for T × G × B shocks."""
        z = self.z.copy()
        for column, _, periods in self.lags:
            z[periods:, column] = 0
        y = np.moveaxis(self.respond((z @ self.theta)[:, :, None] + shocks), 2, 0)
        paths = np.concatenate([np.broadcast_to(z, (len(y), *z.shape)), y], axis=2)
        for column, variable, periods in self.lags:
            paths[:, periods:, column] = y[:, :-periods, variable]
        return paths
