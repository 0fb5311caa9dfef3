"""`Panel`: how the rows of a sample fall into units and periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spreg_iv.design.periods import Timeline
from spreg_iv.errors import counted, listing
from spreg_iv.linalg.arrays import Matrix, Positions
from spreg_iv.linalg.factors import is_nested


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows in the order of their periods, and within a period in that of their units.

    Attributes
    ----------
    units, periods : each row's unit and period, counted among those that occur.
    ids, times : the labels of those, each named after its column.
    present : where those units stand among all units of the data.
    numbers : where those periods stand on the timeline.
    """

    units: Positions
    periods: Positions
    ids: pd.Index
    times: pd.Index
    present: Positions
    numbers: Positions

    @classmethod
    def of(cls, timeline: Timeline | None) -> "Panel | None":
        if timeline is None or timeline.units is None or timeline.ids is None:
            return None
        present, units = np.unique(timeline.units, return_inverse=True)
        numbers, first, periods = np.unique(timeline.numbers, True, True)
        times = timeline.labels[first].rename(timeline.name)
        return cls(units, periods, timeline.ids[present], times, present, numbers)

    @property
    def n_units(self) -> int:
        return len(self.ids)

    @property
    def n_periods(self) -> int:
        return len(self.times)

    @property
    def is_balanced(self) -> bool:
        return len(self.units) == self.n_units * self.n_periods

    @cached_property
    def blocks(self) -> list[slice]:
        """The rows of each period."""
        ends = np.cumsum(np.bincount(self.periods)).tolist()
        return list(map(slice, [0, *ends], ends))

    def is_unit(self, codes: Positions) -> bool:
        """Whether a factor splits the rows as the units do, whatever its name."""
        return is_nested(codes, self.units) and is_nested(self.units, codes)

    def is_period(self, codes: Positions) -> bool:
        return is_nested(codes, self.periods) and is_nested(self.periods, codes)

    def by_unit(self, columns: Matrix) -> Matrix:
        """Each unit's means."""
        sums = [np.bincount(self.units, column) for column in columns.T]
        return np.reshape(sums, (-1, self.n_units)).T / np.bincount(self.units)[:, None]

    def means(self, columns: Matrix) -> Matrix:
        """In each row, the means of its unit."""
        return self.by_unit(columns)[self.units]

    def imbalance(self, by_period: bool = True) -> str:
        """What an unbalanced panel lacks, and which units or periods to drop to balance it."""
        n, t = self.n_units, self.n_periods
        short = np.bincount(self.units) < t, np.bincount(self.periods) < n
        ways = [
            (int((~gone).sum()) * others, f"{labels.name} {listing(labels[gone], 12)}")
            for gone, labels, others in zip(short, (self.ids, self.times), (t, n), strict=True)
            if (~gone).sum() > 1 and (by_period or labels is self.ids)
        ]
        drops = (f"{text} ({counted(rows, 'row')} remain)" for rows, text in sorted(ways)[::-1])
        advice = f"drop {', or else '.join(drops)}"
        if not ways:
            advice = f"keep a run of periods, and then only the {self.ids.name} that have them all"
        return (
            f"The panel is unbalanced: {counted(n, 'unit')} in {counted(t, 'period')} have "
            f"{len(self.units):,} complete rows, and not {n * t:,}. To balance it, {advice}."
        )
