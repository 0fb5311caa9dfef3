"""The rule that matches rows of the data to units of the weights."""

import pandas as pd

from spreg_iv.data.files.stata import labels_or_numbers
from spreg_iv.data.frames import column
from spreg_iv.data.ids import is_counting, locate, match
from spreg_iv.errors import DataError, WeightsError, counted, listing
from spreg_iv.linalg.arrays import Positions
from spreg_iv.weights.core import Weights
from spreg_iv.weights.doubts import Review
from spreg_iv.weights.matches import BY_INDEX, Match, by_columns, id_advice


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
            "Each row must be a different unit; for a panel, pass time= as well."
        )
    return labels


def align(
    name: str, weights: Weights, frame: pd.DataFrame, id: str | None
) -> tuple[Positions, str]:
    """For each row, its unit's position in the weights; and how they were matched, in words."""
    labels, ids = row_labels(frame, id), weights.ids
    if ids is not None:
        labels = labels_or_numbers(frame, labels, ids)
    if ids is not None and (positions := match(labels, ids)) is not None:
        used = Match(positions, f"by {id}" if id else BY_INDEX, id)
    elif ids is None or (id is None and is_counting(ids)):
        _check_size(name, weights, frame)
        used = Match.by_position(len(frame))
    else:
        raise _mismatch(name, weights, ids, frame, id)
    found = Review(name, weights, frame, id, used).settle()
    return found.positions, found.how


def _check_size(name: str, weights: Weights, frame: pd.DataFrame) -> None:
    if weights.n != len(frame):
        raise WeightsError(
            f"{name} has {counted(weights.n, 'unit')}, but the data has "
            f"{counted(len(frame), 'row')}. Pass all rows (those with missing values are dropped "
            f"for you), or select the same units with make_weights({name}).subset(ids)."
        )


def _mismatch(
    name: str, weights: Weights, ids: pd.Index, frame: pd.DataFrame, id: str | None
) -> WeightsError:
    labels = labels_or_numbers(frame, row_labels(frame, id), ids)
    positions = locate(labels, ids)
    sides = {
        "Only in the data": labels[positions < 0],
        f"Only in {name}": ids.delete(positions[positions >= 0]),
        "Repeated in the data": labels[labels.duplicated()].unique(),
    }
    details = " ".join(f"{side}: {listing(found)}." for side, found in sides.items() if len(found))
    if choices := by_columns(frame, ids):
        columns = listing(choice.column for choice in choices)
        advice = f"The ids are in {columns}: {id_advice(weights, frame, choices)}."
    elif (positions >= 0).all() and not labels.has_duplicates:
        advice = f"To use these rows only, pass make_weights({name}).subset(ids)."
    else:
        advice = "Pass id= with the column that holds the weights' ids."
        if id is not None and (positions >= 0).any():
            advice = "Correct those ids, or leave their rows out."
    return WeightsError(
        f"The {len(ids):,} ids of {name} do not match the {len(labels):,} units of the data by "
        f"{id or 'the index'}. {details} {advice}"
    )
