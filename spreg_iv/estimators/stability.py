"""Whether estimated spatial lags lie in the stable region."""

from collections.abc import Sequence

import numpy as np

from spreg_iv.linalg.arrays import Sparse, Vector, combination
from spreg_iv.linalg.spectrum import reach, stable_range

_TOLERANCE = 1e-6


def instability(names: Sequence[str], values: Vector, matrices: Sequence[Sparse]) -> str | None:
    """Say why Σλᵢ Wᵢ is explosive; None if it is not."""
    pairs = list(zip(values, matrices, strict=True))
    # The largest row sum bounds every eigenvalue, and is far cheaper to find.
    sums = ((w if w.data.min(initial=0) >= 0 else abs(w)) @ np.ones(w.shape[0]) for w in matrices)
    if np.abs(values) @ [rows.max() for rows in sums] < 1:
        return None
    root = reach(combination(values, matrices), _TOLERANCE)
    if root < 1:
        return None
    if len(pairs) == 1:
        low, high = stable_range(pairs[0][1], _TOLERANCE)
        return (
            f"The coefficient of {names[0]} is {pairs[0][0]:.4g}, outside its stable range "
            f"({low:.3g}, {high:.3g})"
        )
    listed = ", ".join(f"{name} = {c:.4g}" for name, (c, _) in zip(names, pairs, strict=True))
    return f"The spatial lags ({listed}) have a root of {root:.3g}, and the stable range is below 1"
