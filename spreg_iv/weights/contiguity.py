"""Neighbours that share a boundary, or a block."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spreg_iv.errors import counted, listing
from spreg_iv.linalg.arrays import Mask, Positions, Sparse
from spreg_iv.notes import warn
from spreg_iv.weights.contacts import CHUNK, Contacts, warn_of_missed
from spreg_iv.weights.core import from_links


def contiguity(
    polygons: Any, labels: pd.Index, *, rook: bool, strict: bool, tolerance: float | None
) -> Sparse:
    """Link polygons that share a vertex (queen) or an edge (rook), as libpysal does.

    With ``strict``, also link those that touch or overlap without a common vertex, and with
    ``tolerance`` those that come so close; warn of any that are left out. The work is done on
    whole arrays, at a fraction of libpysal's cost.
    """
    _warn_of_copies(polygons, labels)
    n, contacts = len(polygons), Contacts(polygons, rook)
    owners, vertices, continues = _vertices(polygons)
    queen = linked = _sharing(owners, vertices, n)
    edge_owners, edges = _edges(owners, vertices, continues)
    exposed = np.unique(edge_owners[np.bincount(edges)[edges] == 1])
    if rook:
        linked = _sharing(edge_owners, edges, n)
    touching = np.empty((2, 0), np.intp)
    if tolerance or strict:
        added = (
            contacts.within(linked, exposed, tolerance) if tolerance else contacts.touching(linked)
        )
        linked = linked + from_links(added.ravel(), added[::-1].ravel(), 1, n)
    else:
        touching = contacts.touching(queen)
    warn_of_missed(contacts, labels, touching, contacts.flaws(linked, exposed))
    return linked


def higher_order(linked: Sparse, order: int, lower: bool) -> Sparse:
    """Link units whose shortest path has ``order`` steps; with ``lower``, at most that many."""
    itself = sparse.eye_array(linked.shape[0], format="csr")
    reached, ring = itself + linked, linked
    for _ in range(order - 1):
        if ring.nnz == 0:
            break
        wider = (reached + ring @ linked).sign()
        reached, ring = wider, wider - reached
    return sparse.csr_array(reached - itself if lower else ring)


def same_block(groups: pd.Series) -> Sparse:
    """Link every two units that have the same value."""
    return _sharing(np.arange(len(groups)), pd.factorize(groups)[0], len(groups))


def fingerprints(shapes: Any) -> np.ndarray:
    """A number for each shape, which equal shapes share and others hardly ever."""
    import shapely

    bounds = pd.DataFrame(shapely.bounds(shapes))
    return pd.util.hash_pandas_object(bounds, index=False).to_numpy()


def _warn_of_copies(polygons: Any, labels: pd.Index) -> None:
    import shapely

    codes = pd.factorize(fingerprints(polygons))[0]
    later = np.flatnonzero(pd.Index(codes).duplicated())
    first = np.unique(codes, return_index=True)[1][codes[later]] if len(later) else later
    if len(copies := later[shapely.equals_exact(polygons[later], polygons[first], 0)]):
        warn(
            f"The shapes of {counted(len(copies), 'row')} repeat earlier ones, and count as their "
            f"neighbours: {listing(labels[copies])}. Each unit must have one row; for a panel, "
            "pass id= and time=."
        )


def _sharing(owners: Positions, items: Positions, n: int) -> Sparse:
    """Link owners that have an item in common."""
    index = np.int32 if len(items) < 2**31 else np.int64
    holds = sparse.csr_array(
        (np.ones(len(items), bool), (owners.astype(index), items.astype(index))),
        shape=(n, int(items.max(initial=0)) + 1),
    )
    shared = (holds @ holds.T).tocoo()
    other = shared.row != shared.col
    return from_links(shared.row[other], shared.col[other], 1, n)


def _vertices(polygons: Any) -> tuple[Positions, Positions, Any]:
    """For each boundary point: its polygon, a number for its place, and if its ring goes on."""
    import shapely

    points, owners, rings, count = [], [], [], 0
    for start in range(0, len(polygons), CHUNK):
        boundaries = shapely.boundary(polygons[start : start + CHUNK])
        lines, owner = shapely.get_parts(boundaries, return_index=True)
        coordinates, line = shapely.get_coordinates(lines, return_index=True)
        points.append((coordinates + 0.0).view(complex).ravel())  # + 0.0 turns -0.0 into 0.0
        owners.append(owner[line] + start)
        rings.append(line + count)
        count += len(lines)
    places = np.unique(np.concatenate(points), return_inverse=True)[1]
    return np.concatenate(owners), places, np.diff(np.concatenate(rings)) == 0


def _edges(owners: Positions, vertices: Positions, continues: Mask) -> tuple[Positions, Positions]:
    """For each piece of boundary: its polygon, and a number for its two ends."""
    low = np.minimum(vertices[:-1], vertices[1:])
    high = np.maximum(vertices[:-1], vertices[1:])
    is_edge = continues & (low != high)
    edges, _ = pd.factorize(low[is_edge].astype(np.int64) * len(vertices) + high[is_edge])
    return owners[:-1][is_edge], edges
