"""`Units`: the units of a frame that has several rows for each, as weights need them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spreg_iv.data.frames import column, geometry_name, stored_name
from spreg_iv.data.groups import check_spellings, sorted_codes
from spreg_iv.errors import DataError, WeightsError, listing
from spreg_iv.linalg.arrays import Positions
from spreg_iv.weights.contiguity import fingerprints
from spreg_iv.weights.places import lacks_shape
from spreg_iv.weights.recipes import Recipe


@dataclass(frozen=True, eq=False)
class Units:
    """Row i of ``frame`` belongs to the unit ``ids[codes[i]]``. The ids are in order."""

    frame: pd.DataFrame
    codes: Positions
    ids: pd.Index

    @classmethod
    def of(cls, frame: pd.DataFrame, id: str) -> "Units":
        values = column(frame, id, "id=").rename(id)
        if (empty := values.isna().to_numpy()).any():
            raise DataError(f"The id column {id} is empty in rows {listing(frame.index[empty])}.")
        check_spellings(id, values)
        return cls(frame, *sorted_codes(values))

    @property
    def first_rows(self) -> Positions:
        return self._first_of(np.arange(len(self.codes)))

    def table(self, recipe: Recipe | None) -> pd.DataFrame:
        """One row for each unit, which must have one value of whatever the recipe reads."""
        table, id = self.frame.iloc[self.first_rows].reset_index(drop=True), str(self.ids.name)
        table[stored_name(self.frame, id) or id] = self.ids
        geometry = geometry_name(self.frame)
        for name in () if recipe is None else recipe.columns or filter(None, [geometry]):
            wanted_by = f'"{recipe and recipe.text}"'
            values = column(self.frame, name, wanted_by)
            rows, varying = self._constant(values)
            if len(varying):
                raise WeightsError(
                    f"{wanted_by} needs one {name} for each unit, but it differs between the rows "
                    f"of {id} {listing(varying)}. Correct that. If the units of a panel move, pass "
                    "a dictionary from each period to its weights."
                )
            table[stored_name(self.frame, name)] = values.array.take(rows)
        return table.set_axis(self._ranks())

    def _ranks(self) -> Positions:
        """Each unit's place by the frame's index, which may recall an order before sorting."""
        index = self.frame.index
        if index.dtype.kind not in "iu" or index.name is not None:
            return np.argsort(np.argsort(self.first_rows))
        least = pd.Series(index.to_numpy()).groupby(self.codes).min().to_numpy()
        return np.argsort(np.argsort(least, kind="stable"))

    def shapes(self) -> pd.api.extensions.ExtensionArray | None:
        """Each unit's shape; None if there are none, or some change."""
        if (geometry := geometry_name(self.frame)) is None:
            return None
        rows, varying = self._constant(self.frame[geometry])
        return None if len(varying) else self.frame[geometry].array.take(rows)

    def _constant(self, values: pd.Series) -> tuple[Positions, pd.Index]:
        """For each unit a row that has the value, if any does; and the units that have several."""
        is_shape = values.dtype.name == "geometry"
        known = np.flatnonzero(~(lacks_shape(values.array) if is_shape else values.isna()))
        rows = self._first_of(known)
        keys = fingerprints(values.array) if is_shape else pd.factorize(values)[0]
        differs = keys[known] != keys[rows][self.codes[known]]
        return rows, self.ids[np.unique(self.codes[known][differs])]

    def _first_of(self, rows: Positions) -> Positions:
        """Each unit's first row among some; or any of its rows, if it has none there."""
        first = np.empty(len(self.ids), np.intp)
        first[self.codes] = np.arange(len(self.codes))
        present, at = np.unique(self.codes[rows], return_index=True)
        first[present] = rows[at]
        return first
