"""Exact minimisation of a sum of squared quadratics."""

import numpy as np
from numpy.polynomial import polynomial

from spreg_iv.linalg.arrays import Matrix


def minimise_quartic(quadratics: Matrix, bound: float) -> float:
    """Minimise Σⱼ(aⱼ + bⱼr + cⱼr²)² over ``[-bound, bound]``; row j holds (aⱼ, bⱼ, cⱼ).

    The minimum is at an end or at a real root of the derivative. The real parts of complex
    roots are tried as well, which is harmless and needs no threshold.
    """
    scaled = quadratics * bound ** np.arange(3)
    scaled = scaled / (np.abs(scaled).max() or 1.0)
    slope = polynomial.polyder(sum(np.convolve(row, row) for row in scaled))
    roots = polynomial.polyroots(polynomial.polytrim(slope, 1e-15 * np.abs(slope).max()))
    candidates = np.clip(np.r_[roots.real, -1.0, 1.0], -1, 1)
    values = (polynomial.polyval(candidates, scaled.T) ** 2).sum(axis=0)
    return bound * float(candidates[values.argmin()])
