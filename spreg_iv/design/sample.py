"""`Sample`: the rows of a fit, decided once from every variable in play."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from spreg_iv.design.panel import Panel
from spreg_iv.design.periods import Timeline
from spreg_iv.errors import DataError, counted, listing
from spreg_iv.linalg.arrays import Mask, Positions
from spreg_iv.notes import warn


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows in use. They keep the caller's order, or time order if there is a timeline.

    Attributes
    ----------
    rows : positions in the caller's frame.
    index : the caller's index on those rows.
    labels : what messages call those rows: their ids, periods or index, or in a panel both.
    dropped : labels of the rows left out for missing values.
    initial : how many rows serve only as initial values for time lags.
    """

    rows: Positions
    index: pd.Index
    labels: pd.Index
    dropped: pd.Index
    initial: int = 0
    timeline: Timeline | None = None

    @cached_property
    def panel(self) -> Panel | None:
        return Panel.of(self.timeline)

    def take(self, rows: Positions) -> "Sample":
        timeline = self.timeline and self.timeline.take(rows)
        kept = {"rows": self.rows[rows], "index": self.index[rows], "labels": self.labels[rows]}
        return replace(self, **kept, timeline=timeline)

    def series(self, values: np.ndarray, name: str) -> pd.Series:
        """Per-row values on the caller's index, in the caller's order."""
        order = np.argsort(self.rows) if self.timeline else slice(None)
        return pd.Series(values[order], index=self.index[order], name=name, copy=True)


def decide_sample(
    index: pd.Index,
    labels: pd.Index,
    missing: Mapping[str, Mask],
    policy: str,
    timeline: Timeline | None,
    depth: int,
) -> Sample:
    """Leave out each unit's first ``depth`` periods, and the rows with anything ``missing``."""
    eligible = timeline.elapsed >= depth if timeline else np.ones(len(index), bool)
    causes = {name: mask & eligible for name, mask in missing.items() if mask.any()}
    causes = {name: mask for name, mask in causes.items() if mask.any()}
    lost = sum(causes.values(), np.zeros(len(index), bool))
    rows = np.flatnonzero(eligible & ~lost)
    if causes:
        where = listing(
            (
                f"{name} ({counted(m.sum(), 'row')}: {listing(labels[m], 4)})"
                for name, m in causes.items()
            ),
            12,
        )
        if len(rows) == 0:
            raise DataError(f"No row is complete. Values are missing in {where}.")
        if policy == "raise":
            raise DataError(f'Values are missing in {where}. Fill them in, or pass missing="drop".')
        warn(f"Dropped {lost.sum():,} of {len(index):,} rows for missing values in {where}.")
    if len(rows) == 0:
        raise DataError(f"The time lags reach back {depth} periods, which leaves no row to fit.")
    if timeline:
        rows = rows[timeline.take(rows).order]
    keep = rows if timeline or causes else slice(None)
    initial = int((~eligible).sum())
    return Sample(
        rows, index[keep], labels[keep], labels[lost], initial, timeline and timeline.take(rows)
    )
