"""The QLR test: the rise in QGMM's objective, against its wild bootstrap. It is our own.

The draws flip the signs of the restricted residuals. They hold fixed the part of the endogenous
regressors that is unrelated to those, so the first stage is never estimated.
"""

import math
from collections.abc import Iterator

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.estimators.qgmm.problem import Problem
from spreg_iv.formula.spec import Role
from spreg_iv.inference.weak_iv.inversion import Intervals
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.solve import Filter
from spreg_iv.linalg.span import Span
from spreg_iv.progress import progress

DRAWS = 199
_CELLS = 8_000_000
_POINTS = 81
_ROUNDS = 6
_FEW, _FAR = 20, 25.0


class QuasiLikelihoodRatio:
    """The test of one coefficient, at ``position`` among the fit's."""

    def __init__(self, design: Design, span: Span, position: int, draws: int, seed: int) -> None:
        is_exogenous = position < design.k and not design.roles[position].needs_instrument
        self._problem = problem = Problem(design, span, seed, [position] if is_exogenous else [])
        self._held = [*problem.at.tolist(), design.k].index(position)
        self._moves = np.array([design.roles[j] is Role.ENDOGENOUS for j in problem.at], bool)
        self.draws, self._seed = draws, seed
        start = np.zeros((1, len(problem.bounds)))
        (self._top,), (self._least,) = problem.minimum(problem.objective, start)
        self._found: dict[float, Intervals] = {}

    @property
    def bound(self) -> float:
        """The coefficient is tested within ± this."""
        return float(self._problem.bounds[self._held] * self._problem.unit[self._held])

    @property
    def on_edge(self) -> bool:
        """Whether the free minimum has λ or ρ on its bound."""
        return bool((np.abs(self._top) >= self._problem.bounds).any())

    def statistic(self, points: Matrix) -> Vector:
        """For each row, which holds one value. It is infinite beyond the bound."""
        values, inside = self._inner(points)
        found = np.where(np.isfinite(points[:, 0]), np.inf, np.nan)
        found[inside] = self._restricted(values)[1]
        return found

    def p_value(self, points: Matrix) -> Vector:
        values, inside = self._inner(points)
        found, pairs = np.where(np.isfinite(points[:, 0]), 0.0, np.nan), self._restricted(values)
        counts = [
            np.sum(self.copies(theta) >= statistic)
            for theta, statistic in progress(list(zip(*pairs, strict=True)), "Bootstrap")
        ]
        found[inside] = (1 + np.array(counts)) / (1 + self.draws)
        return found

    def copies(self, theta: Vector, draws: int | None = None) -> Vector:
        """The statistic in each sample that is drawn at a restricted minimum."""
        problem, found = self._problem, []
        for y, z in self._samples(theta, draws or self.draws):
            objective = problem.reduce(y, z)
            start, restricted = problem.minimum(
                objective, np.tile(theta, (y.shape[1], 1)), self._held
            )
            found.append(np.maximum(restricted - problem.minimum(objective, start)[1], 0))
        return np.concatenate(found)

    def intervals(self, level: float) -> Intervals:
        if level not in self._found:
            self._found[level] = self._search(rank_of(level, self.draws))
        return self._found[level]

    def _search(self, rank: int) -> Intervals:
        """Scan the statistic, and compute the critical value only where it matters."""
        centre, reach = self._top[self._held], self._problem.bounds[self._held]
        is_bounded = math.isfinite(reach)

        def value(t: Vector) -> Vector:
            return t if is_bounded else centre + 0.1 * np.sinh(t)

        scan = np.linspace(-1, 1, _POINTS) * (reach if is_bounded else np.arcsinh(1e4))
        origin = centre if is_bounded else 0.0
        grid, wanted = np.unique(np.r_[scan, origin]), np.unique(np.r_[scan[::10], origin])
        statistics, critical = self._restricted(value(grid))[1], dict[float, float]()

        def excess() -> Vector:
            known = sorted(critical)
            return statistics - np.interp(grid, known, [critical[t] for t in known])

        for _ in range(1 + _ROUNDS):
            points = list(zip(wanted, *self._restricted(value(wanted)), strict=True))
            for t, theta, statistic in progress(points, "Critical values"):
                critical[t] = self._critical(theta, statistic, rank)
            for _ in range(2):
                cells = np.flatnonzero(np.diff(excess() <= 0))
                cells = cells[np.diff(grid)[cells] > 2e-3 * np.abs(grid[cells] - origin)]
                extra = np.linspace(grid[cells], grid[cells + 1], 14)[1:-1].ravel()
                grid, order = np.unique(np.r_[grid, extra], return_index=True)
                statistics = np.r_[statistics, self._restricted(value(extra))[1]][order]
            gaps = excess()
            cells = np.flatnonzero(np.diff(gaps <= 0))
            crossings = grid[cells] - gaps[cells] * np.diff(grid)[cells] / np.diff(gaps)[cells]
            ends, known = value(crossings), value(np.array(list(critical)))
            is_far = np.abs(ends[:, None] - known).min(axis=1) > 0.01 * np.abs(ends - centre)
            if not len(wanted := crossings[is_far]):
                break
        ends = np.r_[[-reach] * int(gaps[0] <= 0), ends, [reach] * int(gaps[-1] <= 0)]
        ends = self._problem.centre[self._held] + self._problem.unit[self._held] * ends
        return list(zip(ends[::2].tolist(), ends[1::2].tolist(), strict=True))

    def _critical(self, theta: Vector, statistic: float, rank: int) -> float:
        """Where the statistic is far beyond the first few copies, the largest of those will do."""
        if statistic > _FAR and 2 * _FEW < self.draws <= 25 * rank:
            rough = float(self.copies(theta, _FEW).max())
            if statistic > 2.5 * rough:
                return rough
        return float(np.sort(self.copies(theta))[-rank])

    def _inner(self, points: Matrix) -> tuple[Vector, np.ndarray]:
        """The values that can be tested, in the units of the search; and which those are."""
        problem, j = self._problem, self._held
        values = (points[:, 0] - problem.centre[j]) / problem.unit[j]
        inside = np.isfinite(values) & (np.abs(values) <= problem.bounds[j] * (1 + 1e-12))
        return values[inside], inside

    def _restricted(self, values: Vector) -> tuple[Matrix, Vector]:
        """For each value the restricted minimum, and the statistic."""
        problem, starts = self._problem, np.tile(self._top, (len(values), 1))
        if not len(values):
            return starts, values
        starts[:, self._held] = values
        thetas, restricted = problem.minimum(problem.objective, starts, self._held)
        free = problem.minimum(problem.objective, thetas, alone=True)[1]
        return thetas, np.maximum(restricted - np.minimum(free, self._least), 0)

    def _samples(self, theta: Vector, draws: int) -> Iterator[tuple[Matrix, Matrix]]:
        """Blocks of draws of y and Z. Each is built as a change from the data."""
        problem, point = self._problem, self._problem.point(theta)
        w, m, rng = problem.w, problem.m, np.random.default_rng(self._seed)
        errors = Filter(point.rho * m).solve if m is not None else lambda e: e
        lags = Filter(point.delta[0] * w).solve if w is not None else lambda e: e

        def channels(e: Matrix, u: Matrix) -> Matrix:
            """The ways in which the errors reach an endogenous regressor."""
            near = np.tensordot(problem.powers.mix, problem.powers.apply(e), 1)
            return np.array([e, *([] if m is None else [m @ u]), *near])

        slopes = np.zeros((0, len(self._moves)))
        if self._moves.any():
            own = problem.net(channels(point.e[:, None], point.u[:, None])[..., 0].T)
            slopes = np.linalg.pinv(own, 1e-9) @ problem.net(problem.z) * self._moves
        size = max(_CELLS // (problem.n * problem.width), 1)
        for start in range(0, draws, size):
            flipped = rng.random((min(size, draws - start), problem.n)).T < 0.5
            u = errors(e := np.ascontiguousarray(-2 * flipped * point.e[:, None]))
            z = np.zeros((*e.shape, len(self._moves)))
            if self._moves.any():
                z += np.tensordot(channels(e, u), slopes, (0, 0))
            y = lags(u + z @ point.delta)
            if w is not None:
                z[..., 0] = w @ y
            yield problem.y[:, None] + y, problem.z[:, None] + z


def rank_of(level: float, draws: int) -> int:
    """The critical value is the copy of this rank from the top."""
    return math.floor((1 - level) * (draws + 1) + 1e-9)
