"""The rule that matches rows of the data to units of the weights."""

import numpy as np
import pandas as pd

from spreg_iv.data.frames import column
from spreg_iv.errors import DataError, WeightsError, counted, listing
from spreg_iv.linalg.arrays import Positions
from spreg_iv.notes import warn
from spreg_iv.weights.core import Weights
from spreg_iv.weights.ids import is_counting, locate, match


def row_labels(frame: pd.DataFrame, id: str | None) -> pd.Index:
    """What names a row: the ``id`` column, checked, or else the index."""
    if id is None:
        return frame.index
    labels = pd.Index(column(frame, id, "id="), name=id)
    if labels.hasnans:
        raise DataError(
            f"The id column {id} is empty in rows {listing(frame.index[labels.isna()])}."
        )
    if labels.has_duplicates:
        raise DataError(
            f"The id column {id} repeats {listing(labels[labels.duplicated()].unique())}. "
            "Each row must be a different unit; panels are not supported."
        )
    return labels


def align(
    name: str, weights: Weights, frame: pd.DataFrame, id: str | None
) -> tuple[Positions, str]:
    """For each row, its unit's position in the weights; and how they were matched, in words."""
    labels, ids, in_order = row_labels(frame, id), weights.ids, np.arange(len(frame))
    if ids is None:
        _check_size(name, weights, frame)
        if not is_counting(labels) and (id is not None or _is_shuffled(labels)):
            warn(
                f"{name} has no ids, so it is matched to the rows by position and not by "
                f"{id or 'the index, which is out of order'}. If the rows were reordered after "
                f"{name} was built, restore their order. make_weights({name}, data) labels it."
            )
        return in_order, "by position"
    positions = match(labels, ids)
    if positions is not None:
        if id is None and is_counting(ids) and (positions != in_order).any():
            warn(
                f"{name} is labelled {ids[0]} to {ids[-1]} and is matched to the index, which is "
                "in another order. That is right if the rows were reordered after the weights were "
                "built. If they were built from the rows as they stand, reset the index; or pass "
                "id=."
            )
        return positions, f"by {id or 'index'}"
    if id is None and is_counting(ids):
        _check_size(name, weights, frame)
        _warn_if_reordered(name, weights, frame)
        return in_order, "by position"
    raise _mismatch(name, ids, labels, frame, id)


def _check_size(name: str, weights: Weights, frame: pd.DataFrame) -> None:
    if weights.n != len(frame):
        raise WeightsError(
            f"{name} has {counted(weights.n, 'unit')}, but the data has "
            f"{counted(len(frame), 'row')}. Pass all rows (those with missing values are dropped "
            f"for you), or select the same units with make_weights({name}).subset(ids)."
        )


def _is_shuffled(index: pd.Index) -> bool:
    """Whether the index is a default one whose rows have since been reordered."""
    return bool(
        index.dtype.kind in "iu"
        and not index.is_monotonic_increasing
        and is_counting(index.sort_values())
    )


def _matching_columns(frame: pd.DataFrame, ids: pd.Index) -> dict[str, bool]:
    """The columns that hold exactly these ids, and whether each has them in the same order."""
    found = {}
    for name, values in frame.items():
        if values.dtype.name == "geometry" or not pd.api.types.is_scalar(values.iloc[0]):
            continue
        if values.dtype.kind == "f" and (values.iloc[:20] % 1 != 0).any():
            continue
        positions = match(pd.Index(values), ids)
        if positions is not None:
            found[name] = bool((positions == np.arange(len(ids))).all())
    return found


def _warn_if_reordered(name: str, weights: Weights, frame: pd.DataFrame) -> None:
    """Position is the rule here, but the data may show that it is the wrong one."""
    assert weights.ids is not None
    columns = _matching_columns(frame, weights.ids)
    if weights.id_column in columns:
        columns = {weights.id_column: columns[weights.id_column]}
    if any(columns.values()):
        return
    if columns:
        warn(
            f"{name} is matched to the rows by position, but {listing(columns)} holds its ids in "
            f'another order. If that column identifies the units, pass id="{next(iter(columns))}".'
        )
    elif _is_shuffled(frame.index):
        warn(
            f"{name} is matched to the rows by position, but the index is out of order. If the "
            f"rows were reordered after {name} was built, restore their order or pass id=."
        )


def _mismatch(
    name: str, ids: pd.Index, labels: pd.Index, frame: pd.DataFrame, id: str | None
) -> WeightsError:
    positions = locate(labels, ids)
    sides = {
        "Only in the data": labels[positions < 0],
        f"Only in {name}": ids.delete(positions[positions >= 0]),
        "Repeated in the data": labels[labels.duplicated()].unique(),
    }
    details = " ".join(f"{side}: {listing(found)}." for side, found in sides.items() if len(found))
    if candidates := list(_matching_columns(frame, ids)):
        advice = f'The ids are in {listing(candidates)}: pass id="{candidates[0]}".'
    elif (positions >= 0).all() and not labels.has_duplicates:
        advice = f"To use these rows only, pass make_weights({name}).subset(ids)."
    else:
        advice = "Pass id= with the column that holds the weights' ids."
    return WeightsError(
        f"The {len(ids):,} ids of {name} do not match the {len(labels):,} rows of the data by "
        f"{id or 'the index'}. {details} {advice}"
    )
