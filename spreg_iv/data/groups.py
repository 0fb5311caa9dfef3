"""Columns that sort rows into groups: factors, clusters and absorbed effects."""

from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spreg_iv.errors import DataError, listing
from spreg_iv.linalg.arrays import Positions
from spreg_iv.linalg.factors import renumbered


def check_spellings(name: str, values: ArrayLike) -> None:
    """Refuse a group that is a number in some rows and text in others, as after stacking files."""
    if getattr(values, "dtype", np.dtype(object)).kind != "O":
        return
    levels = pd.unique(np.asarray(values))
    levels = levels[pd.notna(levels)]
    numbers = {float(level): level for level in levels if isinstance(level, Real)}
    if not 0 < len(numbers) < len(levels):
        return
    texts = pd.Series([level for level in levels if isinstance(level, str)], dtype=object)
    if len(twice := texts[pd.to_numeric(texts.str.strip(), errors="coerce").isin(numbers)]):
        raise DataError(
            f"{name} holds {listing(twice, 4)} both as a number and as text, so it is unclear "
            "whether those rows form one group. Give the column one type, as pandas.to_numeric "
            "or astype(str) does."
        )


def sorted_codes(values: pd.Series) -> tuple[Positions, pd.Index]:
    """Each row's level, and the levels in order."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind == "i":
        numbers = values.to_numpy(np.int64)
        if int(numbers.max()) - int(low := numbers.min()) < len(numbers):  # Counting beats hashing.
            present = np.flatnonzero(np.bincount(shifted := numbers - low))
            return renumbered(shifted), pd.Index(present + low, name=values.name)
    try:
        codes, levels = pd.factorize(values, sort=True)
    except TypeError:  # Values of several types have no order.
        codes, levels = pd.factorize(values)
    index = pd.Index(levels.tolist(), name=values.name, tupleize_cols=False)
    return codes.astype(np.intp, copy=False), index
