"""`MonteCarlo`: the estimates of a simulation, and what they say about each estimator."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spreg_iv.data.whole_frame import WholeFrame
from spreg_iv.errors import counted
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.report.plots import chosen_terms, plot_distributions
from spreg_iv.report.summary import Summary
from spreg_iv.report.tables import Table
from spreg_iv.storage import seal

MEASURES = ("mean_bias", "median_bias", "rmse", "sd", "spread", "coverage", "rejection")
_HEADINGS = ("Mean bias", "Median bias", "RMSE", "SD", "Spread", "Coverage", "Rejection")
_FURTHER = ("median_abs_error", "mean_std_error")
"""Measures that are in the table, and for which the printed summary has no room."""
_RESAMPLES = 200


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo:
    """The outcome of `monte_carlo`. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    replications : int
        How many were completed.
    level : float
        The nominal coverage.
    """

    replications: int
    level: float
    _truth: dict[str, float]
    _methods: tuple[str, ...]
    _estimates: pd.DataFrame
    _failures: pd.DataFrame
    _records: pd.DataFrame
    _facts: tuple[tuple[str, str], ...] = ()
    _notes: tuple[str, ...] = ()

    @property
    def notes(self) -> list[str]:
        """After a run from a `Result`, whether each method can be trusted in its design."""
        return list(self._notes)

    @property
    def table(self) -> pd.DataFrame:
        """One row per method and term, with each measure and its simulation error in ``_se``.

        The measures are ``mean_bias``, ``median_bias``, ``rmse``, ``sd``, ``spread`` (from the
        10% to the 90% quantile), ``coverage``, and ``rejection`` (of a zero coefficient).
        ``fits`` and ``failed`` count the replications. Last come ``median_abs_error``, and
        ``mean_std_error`` over the fits that gave one, which should be near ``sd``.
        """
        return self._table.copy()

    @property
    def estimates(self) -> pd.DataFrame:
        """The rows of every fit's ``tidy()``, with ``replication`` and ``method``."""
        return self._estimates.copy()

    @property
    def failures(self) -> pd.DataFrame:
        """The ``replication``, ``method`` and ``message`` of each fit that failed."""
        return self._failures.copy()

    @property
    def records(self) -> pd.DataFrame:
        """What ``record=`` returned for each fit."""
        return self._records.copy()

    def plot(self, terms: Sequence[str] | None = None, ax: Any = None) -> Any:
        """Plot the sampling distributions, one panel per term, and return the axes."""
        slopes = [term for term in self._truth if term != "Intercept"] or list(self._truth)
        shown = chosen_terms(terms, list(self._truth), slopes[:6])
        return plot_distributions(self._estimates, {t: self._truth[t] for t in shown}, ax)

    def __reduce__(self) -> tuple[Any, ...]:
        return seal(self)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary().to_html()

    @cached_property
    def _table(self) -> pd.DataFrame:
        rows, failed = {}, self._failures.method.value_counts()
        first, last = ([m + end for m in x for end in ("", "_se")] for x in (MEASURES, _FURTHER))
        groups = dict(iter(self._estimates.groupby(["method", "term"], sort=False)))
        others = (term for term in self._estimates.term.unique() if term != "Intercept")
        terms = dict.fromkeys([*self._truth, *others])
        for key in ((m, t) for m in self._methods for t in terms if (m, t) in groups):
            part, truth = groups[key], self._truth.get(key[1], np.nan)
            rows[key] = (truth, *_scores(part, truth, self.level), len(part), failed.get(key[0], 0))
        for method in (m for m in self._methods if all(key[0] != m for key in groups)):
            for term, truth in self._truth.items():
                blank = [np.nan] * (len(first) + len(last))
                rows[method, term] = (truth, *blank, 0, failed.get(method, 0))
        index = pd.MultiIndex.from_tuples(rows, names=["method", "term"])
        table = WholeFrame(list(rows.values()), index, ["truth", *first, *last, "fits", "failed"])
        return table[["truth", *first, "fits", "failed", *last]]

    def _summary(self) -> Summary:
        rows = []
        for (method, term), row in self._table.iterrows():
            for label, end, form in ((f"{method}: {term}", "", "{:.3f}"), ("", "_se", "({:.3f})")):
                values = (row[measure + end] for measure in MEASURES)
                rows.append((label, *("" if np.isnan(x) else form.format(x) for x in values)))
        facts = (
            ("Replications", f"{self.replications:,}; simulation errors in parentheses"),
            ("Nominal", f"{100 * self.level:g}% coverage; rejection is of a zero coefficient"),
            *self._facts,
        )
        notes = [*self._notes]
        notes += [
            f"{method} failed in {counted(len(part), 'replication')}; the first: "
            f"{part.message.iloc[0]}"
            for method, part in self._failures.groupby("method", sort=False)
        ]
        estimates = self._estimates
        lacking = (~_is_tested(estimates)).groupby([estimates.method, estimates.term])
        notes += [
            f"{method} gave no standard error for {term} in {counted(int(flags.sum()), 'fit')}, "
            "which coverage and rejection leave out."
            for (method, term), flags in lacking
            if 0 < flags.sum() < len(flags)
        ]
        return Summary("Monte Carlo", facts, (Table(("", *_HEADINGS), tuple(rows)),), tuple(notes))


def _is_tested(rows: pd.DataFrame) -> pd.Series:
    """A coefficient that a lasso removed has no standard error, and counts as the interval {0}."""
    return rows.std_error.notna() | (rows.estimate == 0)


def _scores(part: pd.DataFrame, truth: float, level: float) -> Vector:
    """Each measure, followed by its simulation error. Some need no truth."""
    covered = (part.conf_low.fillna(0) <= truth) & (truth <= part.conf_high.fillna(0))
    flags = (flag.where(_is_tested(part)) for flag in (covered, part.p_value < 1 - level))
    data = np.array([part.estimate - np.nan_to_num(truth), *flags, part.std_error], dtype=float)
    rng, count = np.random.default_rng(0), len(part)
    again = [_measures(data[:, rng.integers(count, size=count)]) for _ in range(_RESAMPLES)]
    scores = np.c_[_measures(data), np.std(again, axis=0)]
    if np.isnan(truth):
        free = ("sd", "spread", "rejection", "mean_std_error")
        scores[~np.isin(MEASURES + _FURTHER, free)] = np.nan
    return scores.ravel()


def _measures(data: Matrix) -> list[float]:
    """From the errors, two rows of flags and the standard errors, which are also resampled."""
    errors, flags = data[0], data[1:3, ~np.isnan(data[1])]
    low, median, high = np.quantile(errors, [0.1, 0.5, 0.9])
    rates = flags.mean(axis=1) if flags.size else (np.nan, np.nan)
    given = data[3, ~np.isnan(data[3])]
    further = np.median(np.abs(errors)), given.mean() if given.size else np.nan
    rmse = np.sqrt(np.mean(errors**2))
    return [errors.mean(), median, rmse, errors.std(), high - low, *rates, *further]
