"""`Timeline`: the period of each row, so that lags go by period and never by position."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spreg_iv.data.frames import column
from spreg_iv.design.dates import countable
from spreg_iv.errors import DataError, listing
from spreg_iv.linalg.arrays import Positions
from spreg_iv.notes import note, warn
from spreg_iv.weights.units import Units

_UNORDERED = "label"
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rows' periods. Consecutive periods have consecutive ``numbers``.

    In a panel, row i belongs to the unit ``ids[units[i]]``. Both are None in a single series.
    """

    name: str
    numbers: Positions
    labels: pd.Index
    unit: str
    step: int
    units: Positions | None = None
    ids: pd.Index | None = None

    def earlier(self, periods: int) -> Positions:
        """For each row, the row of its unit that lies ``periods`` before it, or −1."""
        keys = self.numbers
        if self.units is not None:
            keys = keys + self.units * (np.ptp(keys) + periods + 1)
        return pd.Index(keys).get_indexer(keys - periods)

    @property
    def elapsed(self) -> Positions:
        """For each row, how many periods it lies after the first of its unit."""
        if self.units is None:
            return self.numbers
        first = np.full(self.units.max() + 1, self.numbers.max())
        np.minimum.at(first, self.units, self.numbers)
        return self.numbers - first[self.units]

    @property
    def order(self) -> Positions:
        """The rows by period, and within a period by unit."""
        if self.units is None:
            return np.argsort(self.numbers)
        return np.argsort(self.numbers * (self.units.max() + 1) + self.units, kind="stable")

    def check_ordered(self, wanted_by: str) -> None:
        if self.unit == _UNORDERED:
            raise DataError(
                f"{wanted_by} needs the order of the periods, but {self.name} holds labels: "
                f"{listing(self.labels.unique(), 3)}. Make them whole numbers, dates, periods "
                "(pandas.PeriodIndex) or an ordered categorical."
            )

    def take(self, rows: Positions) -> "Timeline":
        units = None if self.units is None else self.units[rows]
        return replace(self, numbers=self.numbers[rows], labels=self.labels[rows], units=units)

    def label(self, row: int) -> str:
        return str(self.labels[row]).removesuffix(" 00:00:00")


def read_timeline(
    frame: pd.DataFrame, time: str, like: Timeline | None = None, units: Units | None = None
) -> Timeline:
    """Read whole numbers, dates or periods from a column, or from the index.

    New data takes the length of a period from the fit's timeline, ``like``.
    """
    unnamed = isinstance(time, str) and time == "index" and time not in frame.columns
    labels = frame.index if unnamed else pd.Index(column(frame, time, "time="))
    if isinstance(labels, pd.MultiIndex):
        raise DataError(f"The index has the levels {listing(labels.names)}. Name one as time=.")
    if labels.hasnans:
        raise DataError(
            f"The time column {time} is empty in rows {listing(frame.index[labels.isna()])}."
        )
    codes, distinct = pd.factorize(labels) if units else (np.arange(len(labels)), labels)
    if units:
        _check_pairs(units, codes, labels, time)
    elif labels.has_duplicates:
        raise DataError(
            f"The time column {time} repeats {listing(labels[labels.duplicated()].unique())}. Each "
            "period must have one row; for a panel, pass as id= the column that names its units."
        )
    unit = like.unit if like else None
    distinct = distinct.rename(labels.name)
    try:
        ticks, unit = _ticks(countable(frame, distinct, unit), time, unit)
    except DataError:
        if units is None:
            raise
        ticks, unit = _label_ticks(distinct)
    if unit == "unit" and not like:
        _warn_of_packed_dates(ticks, time)
    ticks = ticks - ticks.min()
    step = (
        1
        if isinstance(labels, pd.PeriodIndex) or unit == "category"
        else int(np.gcd.reduce(ticks)) or 1
    )
    if like and (unit != like.unit or (ticks % like.step).any()):
        raise DataError(
            f"The periods of {time} are not spaced as they were in the fit, or have another type."
        )
    step = like.step if like else step
    if step > 1 or unit == "weekday":
        note(f"One period of {time} is {step} {unit}{'s' if step > 1 else ''}.")
    panel = (units.codes, units.ids) if units else (None, None)
    return Timeline(time, (ticks // step)[codes], labels, unit, step, *panel)


def _check_pairs(units: Units, periods: Positions, labels: pd.Index, time: str) -> None:
    repeated = pd.Index(periods * len(units.ids) + units.codes).duplicated()
    if repeated.any():
        pairs = dict.fromkeys(zip(units.ids[units.codes[repeated]], labels[repeated], strict=True))
        raise DataError(
            f"These pairs of {units.ids.name} and {time} have several rows: {listing(pairs)}. A "
            "panel has one row for each unit and period. Remove or average the repeats."
        )


def _label_ticks(labels: pd.Index) -> tuple[Positions, str]:
    """Numbers written as text, or an ordered categorical; other labels have no order."""
    numbers = pd.to_numeric(pd.Series(labels.astype(str)), errors="coerce")
    if numbers.is_unique and (numbers % 1 == 0).all():
        return numbers.to_numpy(np.intp), "unit"
    if isinstance(labels, pd.CategoricalIndex) and labels.ordered:
        return labels.codes.astype(np.intp), "category"
    return np.argsort(np.argsort(labels.astype(str))), _UNORDERED


def _warn_of_packed_dates(ticks: Positions, time: str) -> None:
    for base, last, name in ((100, 12, "month"), (10, 4, "quarter")):
        year, part = np.divmod(ticks, base)
        fits = ((part >= 1) & (part <= last) & (year > 1500) & (year < 2200)).all()
        if fits and np.ptp(year) and np.ptp(part):
            warn(
                f"{time} seems to hold a year and a {name} in one number, such as {ticks[0]}. It "
                "is counted as it stands, so each new year follows a gap. Convert it to dates."
            )


def _ticks(labels: pd.Index, time: str, unit: str | None) -> tuple[Positions, str]:
    """Count the labels in their natural unit, or in the given one."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.asi8 // labels.freq.n, f"period {labels.freqstr}"
    kind = pd.api.types.infer_dtype(np.asarray(labels), skipna=False)
    if kind in ("integer", "floating", "mixed-integer-float"):
        values = labels.to_numpy(float)
        if (np.abs(values) < 2**53).all() and (values == np.round(values)).all():
            return values.astype(np.intp), "unit"
    if kind in ("date", "datetime", "datetime64"):
        return _date_ticks(pd.DatetimeIndex(labels), unit)
    if kind == "string":
        dates = pd.to_datetime(labels, format="ISO8601", errors="coerce")
        if not dates.hasnans and not dates.has_duplicates:
            return _date_ticks(dates, unit)
    raise DataError(
        f"The time column {time} must hold whole numbers, dates or periods, but it holds "
        f"{listing(labels[:3])}. Convert it with pandas.to_datetime or pandas.PeriodIndex."
    )


def _date_ticks(dates: pd.DatetimeIndex, unit: str | None) -> tuple[Positions, str]:
    days = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
    counts = {
        "month": days.astype("datetime64[M]").astype(np.intp),
        "weekday": np.busday_count(days.min(), days).astype(np.intp),
        "day": days.astype(np.intp),
        "millisecond": dates.as_unit("ms").asi8,
        "microsecond": dates.as_unit("us").asi8,
    }
    spacing = np.diff(np.sort(days)) // _DAY
    possible = {name for name, ticks in counts.items() if len(np.unique(ticks)) == len(ticks)}
    if not np.is_busday(days).all():
        possible.discard("weekday")
    if unit not in possible:
        is_weekly = len(set(spacing)) == 1 and spacing[0] % 7 == 0
        if is_weekly or _periods(counts["day"]) < _periods(counts["month"]):
            possible.discard("month")
        if 1 not in spacing:
            possible.discard("weekday")
        unit = next((name for name in counts if name in possible), None)
    if unit is None:
        raise DataError("Some times lie within a microsecond. Number the periods instead.")
    return counts[unit], unit


def _periods(ticks: Positions) -> int:
    """How many periods the ticks span, at the longest period that fits them all."""
    return int(np.ptp(ticks) // max(np.gcd.reduce(ticks - ticks.min()), 1))
