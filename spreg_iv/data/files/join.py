"""A table joined by id to the shapes of a separate map."""

from typing import Any

import numpy as np
import pandas as pd

from spreg_iv.data.files.stata import labels_or_numbers
from spreg_iv.data.ids import locate
from spreg_iv.data.spelling import as_stored
from spreg_iv.errors import DataError, OptionError, counted, listing, suggestion
from spreg_iv.notes import warn


def id_columns(id: Any) -> tuple[str, str]:
    """The id column of the table and that of the map."""
    pair = (id, id) if isinstance(id, str) else id
    if not (isinstance(pair, tuple | list) and [type(name) for name in pair] == [str, str]):
        raise OptionError(
            'geometry= needs the column that names the units in both files, as in id="fips"; or '
            'the table\'s and the map\'s, as in id=("fips", "GEOID").'
        )
    return pair[0], pair[1]


def join_geometry(
    table: pd.DataFrame, shapes: pd.DataFrame, names: tuple[str, str], keys: tuple[str, str]
) -> pd.DataFrame:
    """The table in its own order, with the shape of each row."""
    import geopandas

    if not isinstance(shapes, geopandas.GeoDataFrame):
        raise DataError(f"geometry= takes a map, but {names[1]} has no shapes.")
    ours, theirs = _ids(table, keys[0], names[0], may_be_long=True), _ids(shapes, keys[1], names[1])
    ours = labels_or_numbers(table, ours, theirs)
    positions = locate(ours, theirs)
    spare = theirs[~np.isin(np.arange(len(theirs)), positions)]
    if (lacking := positions < 0).any():
        unused = f" The map's unmatched ids are {listing(spare)}." if len(spare) else ""
        raise DataError(
            f"{names[1]} has no shape for {counted(lacking.sum(), 'row')} of {names[0]}: "
            f"{listing(ours[lacking].unique())}.{unused} Correct the ids, or remove those rows."
        )
    if len(spare):
        warn(
            f"{names[0]} has no row for {counted(len(spare), 'shape')} of {names[1]}: "
            f"{listing(spare)}. They are left out, so they are nobody's neighbours."
        )
    if "geometry" in table.columns:
        warn(f"The column geometry of {names[0]} was replaced by the shapes of {names[1]}.")
    plain = pd.DataFrame(table).drop(columns="geometry", errors="ignore")
    joined = geopandas.GeoDataFrame(plain, geometry=shapes.geometry.array.take(positions))
    joined.attrs.update(table.attrs)
    return joined


def _ids(frame: pd.DataFrame, key: str, name: str, may_be_long: bool = False) -> pd.Index:
    """In the long form of a panel most ids repeat. A few repeats are a mistake."""
    key = as_stored(key, frame.columns)
    if (count := list(frame.columns).count(key)) > 1:
        raise DataError(f"{name} has {count} columns named {key}. Rename them.")
    if count == 0:
        raise DataError(
            f"{name} has no column {key} to join by.{suggestion(key, frame.columns)} It has "
            f'{listing(frame.columns, 20)}. If the names differ, pass id=("in table", "in map").'
        )
    ids = pd.Index(frame[key])
    if ids.hasnans:
        raise DataError(f"{name} has no {key} in {counted(ids.isna().sum(), 'row')}. Fill it in.")
    if ids.has_duplicates and not (may_be_long and ids.duplicated(keep=False).mean() > 0.75):
        raise DataError(
            f"{name} repeats the {key} {listing(ids[ids.duplicated()].unique())}. Each unit must "
            "come once; GeoPandas' dissolve merges the parts of a shape."
        )
    return ids
