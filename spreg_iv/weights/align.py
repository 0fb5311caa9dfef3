"""The rule that matches rows of the data to units of the weights."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spreg_iv.data.frames import column
from spreg_iv.data.ids import is_counting, locate, match
from spreg_iv.errors import DataError, WeightsError, counted, listing
from spreg_iv.linalg.arrays import Positions
from spreg_iv.notes import note, warn
from spreg_iv.weights.core import Weights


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
    positions, how = match(labels, ids), f"by {id or 'index'}"
    if positions is None and id is None and is_counting(ids):
        _check_size(name, weights, frame)
        positions, how = in_order, "by position"
    if positions is None:
        raise _mismatch(name, ids, labels, frame, id)
    if not _confirmed(name, weights, frame, positions, how, id) and id is None:
        if how == "by position":
            _doubt_position(name, ids, frame)
        elif labels.name is None and (positions != in_order).any():
            _doubt_index(name, ids, labels)
    return positions, how


def contradiction(name: str, how: str, id_column: str) -> WeightsError:
    return WeightsError(
        f"{name} would be matched to the rows {how}, but its units and the data both have "
        f'{id_column}, which puts them in another order. Pass id="{id_column}".'
    )


def shared_key(frame: pd.DataFrame, other: pd.DataFrame) -> tuple[str, Positions] | None:
    """A column that identifies the same units in both frames, and each row's place in ``other``."""
    theirs = dict(_possible_ids(other))
    for name, labels in _possible_ids(frame):
        if name in theirs and (positions := match(labels, theirs[name])) is not None:
            return name, positions
    return None


def doubt_row_numbers(name: str, frame: pd.DataFrame, other: pd.DataFrame) -> None:
    """Warn if columns of different names hold the same ids, and only in another order."""
    by_index = match(frame.index, other.index)
    used = np.arange(len(frame)) if by_index is None else by_index
    pairs = {
        (own, theirs): bool((positions == used).all())
        for theirs, ids in _possible_ids(other)
        for own, positions in _matching_columns(frame, ids).items()
    }
    if pairs and not any(pairs.values()):
        own, theirs = next(iter(pairs))
        warn(
            f"{name} is matched to the rows by row number, but its {theirs} holds the values of "
            f'{own} in another order. If those are ids, rename {own} and pass id="{theirs}".'
        )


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


def _possible_ids(frame: pd.DataFrame) -> Iterator[tuple[str, pd.Index]]:
    """The columns of distinct whole numbers or texts."""
    for name, values in frame.items():
        head = np.asarray(values.iloc[:20], dtype=object)
        kind = pd.api.types.infer_dtype(head, skipna=False)
        if kind in ("integer", "string") or (kind == "floating" and all(x % 1 == 0 for x in head)):
            labels = pd.Index(values.to_numpy(object if kind == "string" else None).tolist())
            if labels.is_unique:
                yield name, labels


def _matching_columns(frame: pd.DataFrame, ids: pd.Index) -> dict[str, Positions]:
    """The columns that hold exactly these ids, with the match that each would give."""
    found = {name: match(labels, ids) for name, labels in _possible_ids(frame)}
    return {name: positions for name, positions in found.items() if positions is not None}


def _confirmed(
    name: str, weights: Weights, frame: pd.DataFrame, positions: Positions, how: str, id: str | None
) -> bool:
    """Hold a match against the column that the weights say their ids came from."""
    key = weights.id_column
    if key is None or key == id or key not in frame.columns or weights.ids is None:
        return False
    theirs = _matching_columns(frame[[key]], weights.ids).get(key)
    if theirs is None or (theirs == positions).all():
        return theirs is not None
    if id is None:
        raise contradiction(name, how, key)
    warn(f"{name} is matched by {id}, but its ids came from {key}, which gives another match.")
    return False


def _doubt_index(name: str, ids: pd.Index, index: pd.Index) -> None:
    """Row numbers on both sides, in different orders, may or may not mean the same rows."""
    if is_counting(ids) or is_counting(index):
        warn(
            f"{name} is matched to the index, and the two number the units in different orders. "
            "That is wrong if either was renumbered after sorting, as reset_index and libpysal's "
            "use_index=False do. To be sure, label the weights by a column and pass id=."
        )


def _doubt_position(name: str, ids: pd.Index, frame: pd.DataFrame) -> None:
    """Position is the rule here, but the data may show that it is the wrong one."""
    columns = _matching_columns(frame, ids)
    others = [key for key, positions in columns.items() if (np.diff(positions) != 1).any()]
    if others:
        # A column in row order may be the id, or only a row counter.
        is_plausible = len(others) < len(columns) and not _is_shuffled(frame.index)
        (note if is_plausible else warn)(
            f"{name} is matched to the rows by position, but its ids also occur in another order "
            f'in {listing(others)}. If that identifies the units, pass id="{others[0]}".'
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
