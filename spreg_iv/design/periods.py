"""`Timeline`: the period of each row, so that lags go by period and never by position."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spreg_iv.data.frames import column
from spreg_iv.errors import DataError, listing
from spreg_iv.linalg.arrays import Positions
from spreg_iv.notes import note

_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rows' periods. Consecutive periods have consecutive ``numbers``."""

    name: str
    numbers: Positions
    labels: pd.Index

    def earlier(self, periods: int) -> Positions:
        """For each row, the row that lies ``periods`` before it, or −1."""
        return pd.Index(self.numbers).get_indexer(self.numbers - periods)

    def take(self, rows: Positions) -> "Timeline":
        return Timeline(self.name, self.numbers[rows], self.labels[rows])

    def label(self, row: int) -> str:
        return str(self.labels[row]).removesuffix(" 00:00:00")


def read_timeline(frame: pd.DataFrame, time: str) -> Timeline:
    """Read whole numbers, dates or periods from a column, or from the index."""
    unnamed = isinstance(time, str) and time == "index" and time not in frame.columns
    labels = frame.index if unnamed else pd.Index(column(frame, time, "time="))
    if isinstance(labels, pd.MultiIndex):
        raise DataError(f"The index has the levels {listing(labels.names)}. Name one as time=.")
    if labels.hasnans:
        raise DataError(
            f"The time column {time} is empty in rows {listing(frame.index[labels.isna()])}."
        )
    if labels.has_duplicates:
        repeated = (str(x).removesuffix(" 00:00:00") for x in labels[labels.duplicated()].unique())
        raise DataError(
            f"The time column {time} repeats {listing(repeated)}. Each period must have one row; "
            "panels are not supported."
        )
    ticks, unit = _ticks(labels, time)
    ticks = ticks - ticks.min()
    step = 1 if isinstance(labels, pd.PeriodIndex) else int(np.gcd.reduce(ticks)) or 1
    if step > 1 or unit == "weekday":
        note(f"One period of {time} is {step} {unit}{'s' if step > 1 else ''}.")
    return Timeline(time, ticks // step, labels)


def _ticks(labels: pd.Index, time: str) -> tuple[Positions, str]:
    """Count the labels in their natural unit."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.asi8 // labels.freq.n, "period"
    kind = pd.api.types.infer_dtype(np.asarray(labels), skipna=False)
    if kind in ("integer", "floating", "mixed-integer-float"):
        values = labels.to_numpy(float)
        if (np.abs(values) < 2**53).all() and (values == np.round(values)).all():
            return values.astype(np.intp), "unit"
    if kind in ("date", "datetime", "datetime64"):
        return _date_ticks(pd.DatetimeIndex(labels))
    if kind == "string":
        dates = pd.to_datetime(labels, format="ISO8601", errors="coerce")
        if not dates.hasnans and not dates.has_duplicates:
            return _date_ticks(dates)
    raise DataError(
        f"The time column {time} must hold whole numbers, dates or periods, but it holds "
        f"{listing(labels[:3])}. Convert it with pandas.to_datetime or pandas.PeriodIndex."
    )


def _date_ticks(dates: pd.DatetimeIndex) -> tuple[Positions, str]:
    local = dates.tz_localize(None).to_numpy()
    days = local.astype("datetime64[D]")
    months = local.astype("datetime64[M]").astype(np.intp)
    if len(np.unique(days)) < len(days):
        return dates.as_unit("ms").asi8, "millisecond"
    spacing = np.diff(np.sort(days)) // _DAY
    regular = len(set(spacing)) == 1 and spacing[0] % 7 == 0
    if len(np.unique(months)) == len(months) and not regular:
        return months, "month"
    if spacing.min() == 1 and np.is_busday(days).all():
        return np.busday_count(days.min(), days).astype(np.intp), "weekday"
    return days.astype(np.intp), "day"
