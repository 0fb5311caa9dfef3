"""The range of α, the global search over it, and what every MESS fit says about α."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from spreg_iv.design.design import Design
from spreg_iv.errors import OptionError, WeightsError
from spreg_iv.linalg.arrays import Sparse, Vector
from spreg_iv.linalg.exponential import series_terms
from spreg_iv.linalg.spectrum import norm_bound, spectral_radius
from spreg_iv.notes import Caveat, note, warn

DEFAULT_REACH, MAX_REACH = 5.0, 20.0
"""Bounds on |α| times the spectral radius. Past 20 the series cancels too many digits."""

_CELLS = 400
_MAX_GROWTH = 1e9
_EXACT_RADIUS_UNITS = 5000

Objective = Callable[[Vector], tuple[Vector, Vector]]
"""A criterion and its derivative at each of several α."""


@dataclass(frozen=True, eq=False)
class Domain:
    """The weights of ``MESS(W)`` and the interval |α| ≤ ``bound`` that is searched."""

    name: str
    matrix: Sparse
    radius: float
    bound: float

    @classmethod
    def of(cls, design: Design, bound: float | None = None, name: str | None = None) -> "Domain":
        """That of the named weights; by default, of the first in ``MESS(...)``."""
        name = name or design.spec.mess
        assert name is not None
        matrix = design.matrix(name)
        if not matrix.count_nonzero():
            raise WeightsError(
                f"{name} links no units of the sample, so its coefficient has no meaning."
            )
        radius = _radius(matrix)
        if bound is not None and bound * radius > MAX_REACH * (1 + 1e-9):
            raise OptionError(
                f"bound={bound:g} is too wide for {name}: beyond {MAX_REACH / radius:.4g}, "
                f"exp(alpha {name}) cannot be computed accurately. Use a smaller bound."
            )
        return cls(name, matrix, radius, DEFAULT_REACH / radius if bound is None else float(bound))

    def terms(self, y: Vector) -> Iterator[Vector]:
        """The series of exp(αW)y at the upper bound."""
        ceiling = _MAX_GROWTH * np.abs(y).max()
        for term in series_terms(self.matrix, self.bound, y, self.bound * self.radius):
            if np.abs(term).max() > ceiling:
                raise WeightsError(
                    f"exp(alpha {self.name}) cannot be computed accurately up to |alpha| = "
                    f"{self.bound:.4g}: the weights are too uneven. Row-standardise {self.name}."
                )
            yield term

    def minima(self, objective: Objective, solvable: bool = False) -> list[tuple[float, float]]:
        """The pairs (α, value): the global minimum, then the other interior minima by value.

        A ``solvable`` criterion can reach zero. Of several zeros, the nearest α to 0 comes first.
        """
        cells = _CELLS * math.ceil(self.bound * self.radius / DEFAULT_REACH - 1e-9)
        grid = np.linspace(-self.bound, self.bound, max(cells, _CELLS) + 1)
        slopes = objective(grid)[1]
        turns = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0))
        alphas = np.array([*(_root(objective, *grid[j : j + 2]) for j in turns), *grid[[0, -1]]])
        values = objective(alphas)[0]
        if solvable:  # Exact zeros differ by rounding alone, which must not decide between them.
            values[values <= 1e-20 * objective(grid)[0].max()] = 0
        best, *others = np.lexsort((np.abs(alphas), values))
        order = [best, *(j for j in others if j < len(turns))]
        return [(float(alphas[j]), float(values[j])) for j in order]

    def at_bound(self, alpha: float) -> bool:
        return abs(alpha) >= self.bound

    def review(self, alpha: float, advice: str = "") -> None:
        """Warn of an estimate on the boundary, and explain its sign."""
        if self.at_bound(alpha):
            warn(
                Caveat(
                    f"alpha = {alpha:.4g} is at the bound of the search, so it is no interior "
                    "optimum and the standard errors are invalid. Check the model and "
                    f"{self.name}{advice}."
                )
            )
        equivalent = -np.expm1(alpha * self.radius) / self.radius
        note(
            "A negative alpha means positive spatial dependence, and a positive one negative "
            f"dependence. alpha = {alpha:.4g} is roughly like a coefficient of {equivalent:.3g} "
            "in a spatial lag model."
        )


def _radius(matrix: Sparse) -> float:
    """The spectral radius, or a norm if it is zero, as for links that only run downstream."""
    n, norm = matrix.shape[0], norm_bound(matrix)
    has_end = not np.diff(matrix.indptr).all()
    if has_end and connected_components(matrix.copy(), connection="strong")[0] == n:
        return norm
    # The radius only scales the interval, so large weights get a rough and quick one.
    radius = spectral_radius(matrix, 1e-12 if n <= _EXACT_RADIUS_UNITS else 1e-2)
    return radius if radius > 1e-6 * norm else norm


def _root(objective: Objective, low: float, high: float) -> float:
    from scipy.optimize import brentq

    def slope(alpha: float) -> float:
        return float(objective(np.array([alpha]))[1][0])

    left, right = slope(low), slope(high)
    if left >= 0 or right <= 0:  # The root is a grid point, up to rounding.
        return low if abs(left) < abs(right) else high
    return float(brentq(slope, low, high, xtol=1e-13 * (high - low)))
