"""Whether weights link units that are close on the map: the evidence that rows are in step."""

import numpy as np
import pandas as pd

from spreg_iv.data.frames import geometry_name
from spreg_iv.linalg.arrays import Matrix, Positions, Sparse

_FEWEST_UNITS = 20
_UNITS = 200
_LINKS = 500


def scatter(matrix: Sparse, positions: Positions, frame: pd.DataFrame) -> float:
    """How far apart linked units lie: 0 if each has its nearest, 1 if they are as random pairs.

    Row i of the frame is the unit ``positions[i]``. Only a unit's stronger links count, and a few
    hundred are looked at. The answer is NaN without a map, or if the links cannot tell.
    """
    name, n = geometry_name(frame), len(frame)
    if name is None or n < _FEWEST_UNITS:
        return np.nan
    units = _spread(n, _UNITS)
    origins, targets = _strong_links(matrix, units)
    density = len(origins) / (len(units) * (n - 1))
    if len(origins) < _FEWEST_UNITS or density > 0.5:
        return np.nan
    shapes, row_of = np.asarray(frame[name].array), np.argsort(positions)
    kept = _spread(len(origins), _LINKS)
    here, there, others = (
        _centres(shapes[row_of[some]]) for some in (origins[kept], targets[kept], units)
    )
    lengths = np.linalg.norm(there - here, axis=1)[:, None]
    distances = np.linalg.norm(others - here[:, None], axis=2)
    compared = np.count_nonzero((distances > 0) & np.isfinite(lengths))
    if compared == 0:
        return np.nan
    nearer = np.count_nonzero((distances > 0) & (distances < lengths)) / compared
    # A link is longer than half of all pairs by chance, and than density/2 of them at best.
    return float((2 * nearer - density) / (1 - density))


def _spread(count: int, most: int) -> Positions:
    return np.unique(np.linspace(0, count - 1, most).astype(int))


def _strong_links(matrix: Sparse, units: Positions) -> tuple[Positions, Positions]:
    """The links from these units to others that have at least half of their row's top weight."""
    links = matrix[units].tocoo()
    sizes = np.abs(links.data) * (units[links.row] != links.col)
    top = np.zeros(len(units))
    np.maximum.at(top, links.row, sizes)
    strong = (sizes > 0) & (2 * sizes >= top[links.row])
    return units[links.row[strong]], links.col[strong]


def _centres(shapes: np.ndarray) -> Matrix:
    import shapely

    bounds: Matrix = shapely.bounds(shapes)
    return (bounds[:, :2] + bounds[:, 2:]) / 2
