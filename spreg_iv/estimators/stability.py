"""Whether estimated spatial lags lie in the stable region."""

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.formula.spec import Role
from spreg_iv.linalg.arrays import Vector
from spreg_iv.linalg.spectrum import reach, stable_range

_TOLERANCE = 1e-6


def instability(design: Design, params: Vector) -> str | None:
    """Say why Σλᵢ Wᵢ is explosive; None if it is not."""
    positions = design.positions(Role.SPATIAL_LAG)
    pairs = list(zip(params[positions], design.lag_matrices, strict=True))
    # The largest row sum bounds every eigenvalue, and is far cheaper to find.
    ones = np.ones(design.n)
    if sum(abs(c) * ((w if w.data.min() >= 0 else abs(w)) @ ones).max() for c, w in pairs) < 1:
        return None
    root = reach(sum(c * w for c, w in pairs), _TOLERANCE)
    if root < 1:
        return None
    names = design.names(positions)
    if len(pairs) == 1:
        low, high = stable_range(pairs[0][1], _TOLERANCE)
        return (
            f"The coefficient of {names[0]} is {pairs[0][0]:.4g}, outside its stable range "
            f"({low:.3g}, {high:.3g})"
        )
    values = ", ".join(f"{name} = {c:.4g}" for name, (c, _) in zip(names, pairs, strict=True))
    return f"The spatial lags ({values}) have a root of {root:.3g}, and the stable range is below 1"
