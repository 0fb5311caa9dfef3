"""Weights from objects in memory. The caller's object is copied, never changed."""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spreg_iv.data.ids import match
from spreg_iv.errors import WeightsError, listing
from spreg_iv.weights.core import Weights


def from_object(source: Any, name: str) -> Weights:
    """Wrap a libpysal ``W`` or ``Graph``, a SciPy or NumPy matrix, or a labelled square frame."""
    if _is_instance(source, "libpysal.graph", "Graph"):
        return _wrap(name, source.sparse, pd.Index(source.unique_ids), "a libpysal Graph")
    if _is_instance(source, "libpysal.weights", "W"):
        return _wrap(name, source.sparse, pd.Index(source.id_order), "a libpysal W")
    if sparse.issparse(source):
        return _wrap(name, source, None, "a sparse matrix")
    if isinstance(source, pd.DataFrame):
        order = None if source.columns.has_duplicates else match(source.index, source.columns)
        if order is None:
            raise WeightsError(
                f"{name} is a frame, so its rows and columns must carry the same ids. "
                'For weights built from data, pass a recipe such as "queen" or "knn(4)".'
            )
        return _wrap(name, source.iloc[:, order].to_numpy(), source.index, "a labelled frame")
    if isinstance(source, np.ndarray | list):
        return _wrap(name, source, None, "an array")
    raise WeightsError(
        f'{name} must be a recipe such as "queen", the path of a weights file, a libpysal W or '
        f"Graph, or a square matrix, not {type(source).__name__}."
    )


def _is_instance(source: Any, module: str, name: str) -> bool:
    """Test the type without importing libpysal: if it is not loaded, nothing is its object."""
    return module in sys.modules and isinstance(source, getattr(sys.modules[module], name))


def _wrap(name: str, values: Any, ids: pd.Index | None, source: str) -> Weights:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        values = values if sparse.issparse(values) else np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise WeightsError(f"{name} must be a square matrix of real numbers.") from None
    if values.ndim != 2 or values.shape[0] != values.shape[1] or values.shape[0] == 0:
        raise WeightsError(f"{name} must be a square matrix, but its shape is {values.shape}.")
    if ids is not None and ids.has_duplicates:
        raise WeightsError(f"{name} repeats the ids {listing(ids[ids.duplicated()].unique())}.")
    matrix = sparse.csr_array(values, dtype=float, copy=True)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data.sum()):
        rows = np.unique(matrix.tocoo().row[~np.isfinite(matrix.data)])
        raise WeightsError(
            f"{name} has missing or infinite weights for the units "
            f"{listing(rows if ids is None else ids[rows])}. Use 0 where there is no link."
        )
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return Weights(matrix, ids, source=source, _owned=True)
