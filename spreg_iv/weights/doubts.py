"""Holding a match of rows to units against what else the data says about it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from spreg_iv.data.frames import column
from spreg_iv.data.ids import is_counting, is_numbering
from spreg_iv.errors import WeightsError, listing
from spreg_iv.notes import note, warn
from spreg_iv.weights.core import Weights, is_in_row_order
from spreg_iv.weights.geography import SCATTERED, TIGHT, Atlas
from spreg_iv.weights.matches import (
    BY_INDEX,
    BY_POSITION,
    Match,
    borne_out,
    by_columns,
    by_order,
    id_advice,
    possible_ids,
)
from spreg_iv.weights.values import holds_distances


class Review:
    """The evidence on the match that the rules give. It draws one warning at most."""

    def __init__(
        self, name: str, weights: Weights, frame: pd.DataFrame, id: str | None, used: Match
    ) -> None:
        self.name, self.weights, self.frame, self.id, self.used = name, weights, frame, id, used
        self.atlas = Atlas.of(frame)

    def settle(self) -> Match:
        """Correct a match that the map disproves, refuse a contradiction, and warn of a doubt."""
        if is_in_row_order(self.weights) or self._is_confirmed():
            return self.used
        if self.atlas and (self._own_column or self._rests_on_row_numbers()):
            found = borne_out(self.atlas, self.weights, self.used, self._rivals())
            if found is not self.used:
                warn(self._correction(found))
                return found
        if doubt := self._doubt_of_labels() or self._doubt_of_places():
            warn(doubt)
        return self.used

    @cached_property
    def _own_column(self) -> Match | None:
        """The match by the column that the weights say their ids came from."""
        key, ids = self.weights.id_column, self.weights.ids
        if key is None or key == self.id or key not in self.frame.columns or ids is None:
            return None
        return next(iter(by_columns(self.frame[[key]], ids)), None)

    @cached_property
    def _columns(self) -> list[Match]:
        return [] if self.weights.ids is None else by_columns(self.frame, self.weights.ids)

    @cached_property
    def _scatter(self) -> float:
        return (
            self.atlas.scatter(self.weights.sparse, self.used.positions) if self.atlas else np.nan
        )

    def _is_confirmed(self) -> bool:
        if (own := self._own_column) is None:
            return self.id is not None and self.id == self.weights.id_column
        agrees = bool((own.positions == self.used.positions).all())
        if not agrees and self.id is None:
            raise WeightsError(
                f"{self.name} would be matched to the rows {self.used.how}, but its units and the "
                f"data both have {own.column}, which puts them in another order. "
                f'Pass id="{own.column}".'
            )
        return agrees

    def _rests_on_row_numbers(self) -> bool:
        ids, index = self.weights.ids, self.frame.index
        is_bare = self.id is None and index.name is None and index.dtype.kind in "iu"
        return ids is None or is_bare or is_numbering(ids)

    def _rivals(self) -> Iterator[Match]:
        """Other matches, the most natural first. Columns are searched only if there is cause."""
        is_suspect = not self._scatter < TIGHT
        if self._own_column:
            yield self._own_column
        if self.used.how != BY_POSITION:
            yield Match.by_position(len(self.frame))
        if is_suspect or self.used.how == BY_POSITION:
            yield from self._columns
        if self.id and self.weights.ids is None:
            yield from by_order(self.weights, self.id, pd.Index(column(self.frame, self.id, "id=")))
        if is_suspect or not self.frame.index.is_monotonic_increasing:
            yield from by_order(self.weights, "the index", self.frame.index)
        for name, labels in possible_ids(self.frame) if is_suspect else ():
            yield from by_order(self.weights, name, labels)

    def _is_open(self, rival: Match) -> bool:
        """Whether a rival differs from the match in use, and the map does not rule it out."""
        used, other = self.used.positions, rival.positions
        is_out = self.atlas and self.atlas.is_nearer(self.weights.sparse, used, other)
        return not is_out and bool((used != other).any())

    def _correction(self, found: Match) -> str:
        if found is self._own_column:
            remedy = f'Its ids came from {found.column}: pass id="{found.column}".'
        elif found.column:
            remedy = f'To say so yourself, pass id="{found.column}".'
        elif found.how != BY_POSITION and self.id:
            remedy = f"To say so yourself, build it with {self.id} as its ids."
        elif found.how != BY_POSITION:
            remedy = "To say so yourself, sort the rows in that order and reset their index."
        elif self.id:
            remedy = (
                f"Its ids seem to be row numbers and not {self.id}: build it with {self.id} as its "
                "ids, or leave out id=."
            )
        else:
            remedy = (
                "It and the index number the units in different orders, as after reset_index or "
                "libpysal's use_index=False. Build it again from these rows, with their index."
            )
        return (
            f"{self.name} was matched to the rows {found.how}, which links neighbours. Matched "
            f"{self.used.how}, it would link units that lie far apart on the map. {remedy}"
        )

    def _doubt_of_labels(self) -> str | None:
        if own := self._own_column:
            return (
                f"{self.name} is matched by {self.id}, but its ids came from {own.column}, which "
                "gives another match."
            )
        if self.weights.ids is None:
            return self._doubt_unlabelled()
        if self.used.how == BY_POSITION:
            return self._doubt_position()
        if not self.used.moves_rows or not self._is_open(Match.by_position(len(self.frame))):
            return None
        if self.id is None:
            return self._doubt_index(self.weights.ids)
        is_bare = self.weights.id_column is None and is_counting(self.weights.ids)
        if is_bare and np.isnan(self._scatter) and is_counting(self.frame.index):
            note(
                f"{self.name} numbers its units in order, and they were taken for the values of "
                f"{self.id}, which are in another order. That is wrong if they are only row "
                "numbers."
            )
        return None

    def _doubt_unlabelled(self) -> str | None:
        id, name = self.id, self.name
        ignores_id = id is not None and not is_counting(pd.Index(column(self.frame, id, "id=")))
        if not (ignores_id or (id is None and self._has_shuffled_index)):
            return None
        return (
            f"{name} has no ids, so it is matched to the rows by position and not by "
            f"{id or 'the index, which is out of order'}. If the rows were reordered after "
            f"{name} was built, restore their order. make_weights({name}, data) labels it."
        )

    def _doubt_index(self, ids: pd.Index) -> str | None:
        """Row numbers on both sides, in different orders, may or may not mean the same rows."""
        index = self.frame.index
        if index.name is not None or not (is_counting(ids) or is_counting(index)):
            return None
        return (
            f"{self.name} is matched to the index, and the two number the units in different "
            "orders. That is wrong if either was renumbered after sorting, as reset_index and "
            "libpysal's use_index=False do. To be sure, label the weights by a column and pass id=."
        )

    def _doubt_position(self) -> str | None:
        """Position is the rule here, but the data may show that it is wrong."""
        if others := [m for m in self._columns if self._is_open(m)]:
            doubt = (
                f"{self.name} is matched to the rows by position, but its ids also occur in "
                f"another order in {listing(m.column for m in others)}. If that identifies the "
                f"units, {id_advice(self.weights, self.frame, others)}."
            )
            # A column in row order may be the id, or only a row counter.
            if all(m.moves_rows for m in self._columns) or self._has_shuffled_index:
                return doubt
            note(doubt)
        elif self._has_shuffled_index:
            return (
                f"{self.name} is matched to the rows by position, but the index is out of order. "
                f"If the rows were reordered after {self.name} was built, restore their order or "
                "pass id=."
            )
        return None

    @cached_property
    def _has_shuffled_index(self) -> bool:
        """Whether a default index was reordered, and its own order could be the right one."""
        index = self.frame.index
        if index.dtype.kind not in "iu" or index.is_monotonic_increasing or not is_numbering(index):
            return False
        return any(map(self._is_open, by_order(self.weights, "the index", index)))

    def _doubt_of_places(self) -> str | None:
        """Rows that were sorted and renumbered leave no trace but on the map."""
        index, how = self.frame.index, self.used.how
        is_bare = how == BY_INDEX and index.name is None and index.dtype.kind in "iu"
        if not ((is_bare or how == BY_POSITION) and self._scatter > SCATTERED):
            return None
        if holds_distances(self.weights, self.frame, self.used.positions):
            return None  # That explains the long links, and has a warning of its own.
        return (
            f"{self.name}, matched to the rows {how}, links units that lie far apart on the map. "
            f"If the rows were sorted after {self.name} was built, the estimates are wrong: build "
            "it again. If such links are meant, label it with make_weights(..., data, id=) and "
            "pass id=."
        )
