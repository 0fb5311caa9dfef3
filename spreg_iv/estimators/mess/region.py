"""The range of several MESS coefficients, and the search over it from several starts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.errors import IdentificationError, listing
from spreg_iv.estimators.mess.criterion import Criterion, Point, is_definite
from spreg_iv.estimators.mess.search import Domain
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.notes import Caveat, note, warn

_MAX_STEPS = 200
_LONGEST, _SAME, _SETTLED = 0.2, 2e-3, 1e-8
"""Distances, as shares of the bounds: the longest step, that of equal minima, and the last step."""


@dataclass(frozen=True, eq=False)
class Region:
    """The θ with Σ|αᵢ|/bᵢ ≤ 1 over the first ``count`` coefficients, and |τ| ≤ b for any other."""

    names: tuple[str, ...]
    weights: tuple[str, ...]
    bounds: Vector
    count: int

    @classmethod
    def of(cls, design: Design, bound: float | None = None) -> "Region":
        spec = design.spec
        bounds = np.array([Domain.of(design, bound, name).bound for name in spec.exponentiated])
        return cls(spec.extra_names, spec.exponentiated, bounds, len(spec.alphas))

    def reach(self, theta: Vector) -> float:
        """One on the boundary, and less inside."""
        shares = np.abs(theta) / self.bounds
        return float(max([shares[: self.count].sum(), *shares[self.count :]]))

    def at_bound(self, theta: Vector) -> bool:
        return self.reach(theta) > 1 - 1e-6

    def label(self, theta: Vector) -> str:
        return ", ".join(f"{x} = {value:.4g}" for x, value in zip(self.names, theta, strict=True))

    def minima(self, criterion: Criterion, solvable: bool = False) -> list[Point]:
        """The lowest minimum that any start leads to, then the other interior ones by value.

        A ``solvable`` criterion can reach zero. Of several zeros, the nearest to 0 comes first.
        """
        origin = criterion(np.zeros(len(self.bounds)))
        if not is_definite(origin.information):
            raise IdentificationError(
                f"The data cannot tell {listing(self.names)} apart. That happens if one matrix of "
                f"{listing(self.weights)} is a combination of the others, or if the regressors and "
                "instruments have no spatial lags that differ. Leave out a matrix, or add a "
                "regressor that varies."
            )
        found: list[tuple[Point, bool]] = []
        for start in (origin, *map(criterion, self._starts())):
            if end := self._descend(criterion, start, [point for point, _ in found]):
                found.append(end)
        floor = 1e-16 * origin.value if solvable else 0
        found.sort(key=lambda end: (max(end[0].value, floor), self.reach(end[0].theta)))
        (best, settled), *others = found
        if not (settled or self.at_bound(best.theta)):
            warn(
                Caveat(
                    f"The search for {listing(self.names)} did not converge, so the estimates and "
                    "standard errors are unreliable. The weights may be nearly collinear."
                )
            )
        return [best, *(x for x, settled in others if settled and not self.at_bound(x.theta))]

    def review(self, theta: Vector, advice: str = "") -> None:
        """Warn of an estimate on the boundary, and explain the signs."""
        if self.at_bound(theta):
            warn(
                Caveat(
                    f"The estimate {self.label(theta)} is at the bound of the search, so it is no "
                    "interior optimum and the standard errors are invalid. Check the model and "
                    f"{listing(dict.fromkeys(self.weights))}{advice}."
                )
            )
        note(
            f"A negative {' or '.join(self.names)} means positive spatial dependence, and a "
            "positive one negative dependence."
        )

    def _starts(self) -> Iterator[Vector]:
        """Along each axis, and where one coefficient stands in for the last."""
        axes = np.diag(self.bounds)
        for start in (*(0.5 * axes), *(0.35 * (axes[:-1] - axes[-1]))):
            yield from (start, -start)

    def _descend(
        self, criterion: Criterion, point: Point, known: list[Point]
    ) -> tuple[Point, bool] | None:
        """Where Newton steps lead, and whether they settled; None if to a known minimum."""
        for _ in range(_MAX_STEPS):
            step = self._step(point)
            if any(self._length(point.theta + step - x.theta) < _SAME for x in known):
                return None
            # The last step is too short for the values to confirm it.
            if self._length(step) < _SETTLED or abs(point.gradient @ step) < 1e-13 * point.value:
                return criterion(point.theta + step), True
            while (trial := criterion(point.theta + step)).value >= point.value:
                if self._length(step := step / 4) < _SETTLED:
                    return point, True
            point = trial
        return point, False

    def _length(self, step: Vector) -> float:
        return float(np.abs(step / self.bounds).max())

    def _step(self, point: Point) -> Vector:
        """Towards the least value in the region of a convex quadratic that fits at the point."""
        values, vectors = np.linalg.eigh(point.hessian * np.outer(self.bounds, self.bounds))
        size = np.abs(values).max()
        values = np.maximum(np.abs(values) / size, 1e-14)
        gradient = point.gradient * self.bounds / size
        step = -vectors @ (vectors.T @ gradient / values)
        if self.reach(point.theta + _shortened(step) * self.bounds) > 1:
            here = point.theta / self.bounds
            end = self._constrained(here, gradient, (vectors * values) @ vectors.T)
            step = end / max(self.reach(end * self.bounds), 1) - here
        return _shortened(step) * self.bounds

    def _constrained(self, here: Vector, gradient: Vector, hessian: Matrix) -> Vector:
        """The quadratic's minimum in shares of the bounds, as a positive less a negative part."""
        from scipy.optimize import minimize

        size = len(here)
        split, summed = np.c_[np.eye(size), -np.eye(size)], np.tile(np.arange(size) < self.count, 2)

        def quadratic(parts: Vector) -> tuple[float, Vector]:
            step = split @ parts - here
            slope = gradient + hessian @ step
            return float((gradient + slope) @ step / 2), split.T @ slope

        found = minimize(
            quadratic,
            np.maximum(split.T @ here, 0),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * (2 * size),
            constraints={"type": "ineq", "fun": lambda parts: 1 - parts[summed].sum()},
            options={"ftol": 1e-16},
        )
        return split @ found.x


def _shortened(step: Vector) -> Vector:
    return step / max(np.abs(step).max() / _LONGEST, 1)
