"""`Scene`: the rows that one map shows, and their shapes."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spreg_iv.data.ids import locate
from spreg_iv.design.design import Design
from spreg_iv.design.panel_weights import find_periods
from spreg_iv.errors import DataError, OptionError, listing
from spreg_iv.linalg.arrays import Positions


@dataclass(frozen=True, eq=False)
class Scene:
    """All rows of a cross-section, or one period of a panel. ``labels`` name their units."""

    design: Design
    rows: Positions
    labels: pd.Index
    when: str = ""

    @classmethod
    def of(cls, design: Design, period: Any) -> "Scene":
        """The default period is the last."""
        rows, panel = np.arange(design.n), design.panel
        if panel is None:
            if period is not None:
                raise OptionError("period= applies to a panel, and this fit has one row per unit.")
            return cls(design, rows, design.sample.labels)
        if not isinstance(period, Hashable):
            raise OptionError(f"period= takes one period, not {period!r}. Draw a map for each.")
        at = (
            panel.n_periods - 1
            if period is None
            else find_periods(pd.Index([period]), panel.times)[0]
        )
        if at < 0:
            first, last = (listing([time]) for time in panel.times[[0, -1]])
            raise OptionError(
                f"{period} is not a period of the sample. {panel.times.name} runs from {first} to "
                f"{last}."
            )
        rows, when = rows[panel.blocks[at]], f"{panel.times.name} {listing([panel.times[at]])}"
        return cls(design, rows, panel.ids[panel.units[rows]], when)

    def dated(self, label: str) -> str:
        return f"{label}, {self.when}" if self.when else label

    def shapes(self, geometry: Any) -> Any:
        """The fit's own, or those in ``geometry``: on the data's index, or by a panel's ids."""
        design, panel = self.design, self.design.panel
        if geometry is None and design.shapes is not None:
            return design.shapes.take(panel.units[self.rows]) if panel else design.shapes
        shapes, index = getattr(geometry, "geometry", None), design.sample.index
        if isinstance(shapes, pd.Series):
            if panel and (at := self._by_id(geometry, str(panel.ids.name))) is not None:
                return shapes.array.take(at)
            if shapes.index.is_unique and index.isin(shapes.index).all():
                return shapes.loc[index[self.rows]].array
        by_id = f", or a map with one row for each {panel.ids.name}" if panel else ""
        raise DataError(
            "A map needs geometry. Fit the model on a GeoPandas frame or a shapefile, or pass "
            f"geometry= with a GeoSeries on the data's index{by_id}."
        )

    def _by_id(self, geometry: Any, id: str) -> Positions | None:
        is_column = isinstance(geometry, pd.DataFrame) and id in geometry.columns
        ids = pd.Index(geometry[id]) if is_column else geometry.index
        if ids.name != id or not ids.is_unique:
            return None
        at = locate(self.labels, ids)
        return at if (at >= 0).all() else None
