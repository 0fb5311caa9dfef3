"""Many small minimisations at once, by Newton steps.

Arrays have the problem as their first axis and the start as their last, with any vector or matrix
between the two. So each operation runs over long stretches of memory.
"""

from collections.abc import Callable

import numpy as np

from spreg_iv.linalg.arrays import Mask, Matrix, Positions, Vector

Function = Callable[[Positions, Matrix], tuple[Matrix, Matrix, Matrix]]
"""From some problems and their points to the values, the gradients and the Hessians."""

MAX_STEPS = 150
_LONGEST_STEP = 0.5
_SETTLED = 1e-9
_MERGED = 0.02
"""A start that comes this near to a better one is on the same slope."""

_BY_HAND = 6


def minimise(
    function: Function, starts: Matrix, bounds: Vector, held: Mask
) -> tuple[Matrix, Vector]:
    """Each problem's least minimum within ± the bounds, and its value. ``held`` never move."""
    best, least = starts[..., 0].copy(), np.full(len(starts), np.inf)
    at, points, steps = np.arange(len(starts)), starts, np.zeros(starts.shape)
    values, limits = np.full(starts[:, 0].shape, np.inf), bounds[:, None]
    for _ in range(MAX_STEPS):
        trial = np.clip(points + steps, -limits, limits)
        with np.errstate(all="ignore"):
            found, gradient, hessian = function(at, trial)
            pinned = held[:, None] | ((np.abs(trial) >= limits) & (gradient * trial < 0))
            newton, fall = _step(trial, np.where(pinned, 0, gradient), hessian, pinned)
        falls = found < values
        points, values = np.where(falls[:, None], trial, points), np.where(falls, found, values)
        steps = np.where(falls[:, None], newton, steps / 4)
        # The last step is too short for the values to confirm it.
        settled = falls & (fall < _SETTLED) & (np.abs(steps).max(axis=1) < 1e-2)
        final = np.where(settled[:, None], np.clip(points + steps, -limits, limits), points)
        rows, top = np.arange(len(at)), values.argmin(axis=1)
        better = values[rows, top] < least[at]
        best[at[better]], least[at[better]] = final[rows, :, top][better], values[rows, top][better]
        is_near = np.abs(points - best[at][..., None]).max(axis=1) < _MERGED
        active = ~settled & (np.abs(steps).max(axis=1) > 1e-9)
        active &= ~(is_near & (values > least[at][:, None]))
        if not (kept := active.any(axis=1)).any():
            break
        order = np.argsort(~active[kept], axis=1, kind="stable")[:, : active.sum(axis=1).max()]
        at, values = at[kept], np.take_along_axis(values[kept], order, 1)
        steps = steps * active[:, None]
        points, steps = (np.take_along_axis(x[kept], order[:, None], 2) for x in (points, steps))
    return best, least


def _step(points: Matrix, gradient: Matrix, hessian: Matrix, pinned: Mask) -> tuple[Matrix, Matrix]:
    """A step downhill, and the fall that it promises."""
    eye = np.eye(points.shape[1])[..., None]
    hessian = np.where(pinned[:, None] | pinned[:, :, None], eye, hessian)
    step = -_eliminate(hessian)(gradient[:, :, None])[:, :, 0]
    fall = -(step * gradient).sum(axis=1)
    length = (np.abs(step) / np.maximum(np.abs(points), 1)).max(axis=1, keepdims=True)
    return np.nan_to_num(step / np.maximum(length / _LONGEST_STEP, 1)), fall


def solver(matrices: Matrix) -> Callable[[Matrix], Matrix]:
    """Solves with positive definite matrices."""
    if matrices.shape[1] <= _BY_HAND:
        return _eliminate(matrices)
    inverse = np.linalg.inv(np.moveaxis(matrices, -1, 1))
    return lambda right: np.moveaxis(inverse @ np.moveaxis(right, -1, 1), 1, -1)


def _eliminate(matrices: Matrix) -> Callable[[Matrix], Matrix]:
    """Solves by LDL'. A pivot that is not positive gives way to one that is, and is not small."""
    size, rest, pivots, columns = matrices.shape[1], matrices, [], []
    for _ in range(size):
        pivot, below = rest[:, :1, 0], rest[:, 1:, 0]
        others = np.abs(np.einsum("piis->pis", rest[:, 1:, 1:]))
        # In a positive definite matrix the floor is below the pivot, and so changes nothing.
        floor = (below**2 / (others + np.abs(below) + 1e-300)).max(axis=1, keepdims=True, initial=0)
        pivots.append(np.maximum(np.maximum(np.abs(pivot), floor), 1e-12))
        columns.append(below / pivots[-1])
        rest = rest[:, 1:, 1:] - columns[-1][:, None] * below[:, :, None]

    def solve(right: Matrix) -> Matrix:
        x = right.copy()
        for j in range(size - 1):
            x[:, j + 1 :] -= columns[j][:, :, None] * x[:, j, None]
        for j in reversed(range(size)):
            x[:, j] = x[:, j] / pivots[j] - (columns[j][:, :, None] * x[:, j + 1 :]).sum(axis=1)
        return x

    return solve
