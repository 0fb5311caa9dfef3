"""How well one set of columns explains the worst-explained combination of others."""

import numpy as np

from spreg_iv.linalg.arrays import Matrix, Vector, lengths


def variance_ratios(explained: Matrix, resid: Matrix) -> Vector:
    """The roots r of |E'E − rV'V| = 0, in ascending order; infinite where V'V is singular."""
    stacked = np.vstack([explained, np.linalg.qr(resid, mode="r")])
    basis = np.linalg.qr(stacked / np.maximum(lengths(stacked), 1e-300))[0]
    width = explained.shape[1]
    cosines, sines = np.zeros(width), np.zeros(width)
    for values, part in ((cosines, basis[: len(explained)]), (sines, basis[len(explained) :])):
        values[: min(part.shape)] = np.linalg.svd(part, compute_uv=False)
    with np.errstate(divide="ignore"):
        return (cosines[::-1] / sines) ** 2


def least_ratio(explained: Matrix, resid: Matrix) -> float:
    """The smallest ratio of explained to residual variation over all combinations of columns."""
    return float(variance_ratios(explained, resid)[0])
