"""Doubts about the standard errors."""

from collections import Counter

import numpy as np
from scipy.linalg import solve_triangular

from spreg_iv.covariance.dependent import HAC, DriscollKraay, NeweyWest
from spreg_iv.covariance.independent import Robust
from spreg_iv.design.design import Design
from spreg_iv.errors import listing
from spreg_iv.estimators.base import Estimate, Settings
from spreg_iv.estimators.linear import solve_projected
from spreg_iv.formula.terms import INTERCEPT
from spreg_iv.linalg.arrays import Matrix, Sparse, is_binary
from spreg_iv.linalg.factors import crossed, dummies
from spreg_iv.notes import Caveat, note, warn

FEW_CLUSTERS = FEW_PERIODS = 20
_MANY_REGRESSORS = 0.2
_WORK = 1e6
"""Above this many operations, single rows are examined only if something points to them."""


def review_std_errors(design: Design, settings: Settings, estimate: Estimate) -> None:
    _review_size(design, settings)
    _review_few_clusters(design, estimate)
    _review_small_levels(design, estimate)
    cov, timeline = estimate.assumes, design.sample.timeline
    if isinstance(cov, DriscollKraay) and (count := cov.periods(design)) < FEW_PERIODS:
        warn(
            Caveat(
                f"With only {count} periods, Driscoll-Kraay standard errors tend to be too small. "
                "Compare them with those of HAC(kernel), or of clusters by unit."
            )
        )
    if isinstance(cov, NeweyWest | DriscollKraay) and timeline and (cov.lags or design.panel):
        spans = np.unique(timeline.numbers // (cov.lags + 1), return_inverse=True)[1]
        if design.panel and isinstance(cov, NeweyWest):
            spans = crossed(spans, design.panel.units)
        _review_support(design, estimate, dummies(spans).T, "short span")
    for members in cov.groupings(design) or [None]:
        _review_support(design, estimate, members, "row" if members is None else "cluster")
    names = np.array(estimate.names(design))
    if (negative := np.diag(estimate.uncertainty.matrix) < 0).any():
        remedy = "With HAC, a triangular or Parzen kernel makes this rarer."
        if cov.groupings(design):
            remedy = "Cluster by one column instead."
        warn(
            f"The estimated variance of {listing(names[negative])} is negative, so no standard "
            f"error is given. {remedy}"
        )


def _review_size(design: Design, settings: Settings) -> None:
    """Residuals shrink with each regressor, which the default divisor n ignores."""
    n, k, cov = design.residual_df(), design.k, settings.cov
    corrected = settings.small or cov.allows_for_regressors
    if k >= _MANY_REGRESSORS * n and (isinstance(cov, HAC) or not corrected):
        remedy = "HAC has no correction" if isinstance(cov, HAC) else "small=True corrects"
        note(
            Caveat(
                f"With {k:,} regressors on {n:,} rows, the standard errors can be too small by "
                f"about {1 - np.sqrt(1 - k / n):.0%}; {remedy} for that."
            )
        )


def _review_few_clusters(design: Design, estimate: Estimate) -> None:
    groupings, spec = estimate.assumes.groupings(design), design.spec
    if groupings and (count := groupings[0].shape[0]) < FEW_CLUSTERS:
        text = f"With only {count} clusters, the standard errors tend to be too small."
        if len(groupings) == 1 and count > 5 and not (spec.has_dependence or spec.time_lags):
            text += ' After OLS or 2SLS, confidence_set(name, test="wild") allows for that.'
        note(Caveat(text))


def _review_small_levels(design: Design, estimate: Estimate) -> None:
    """Demeaning mixes the variances within a level, unless it has two rows (Stock and Watson)."""
    transform, cov = design.transform, estimate.assumes
    if not isinstance(cov, Robust) or design.spec.errors or transform.effects is None:
        return
    finest = max(range(len(transform.codes)), key=lambda j: transform.codes[j].max())
    if transform.rank > design.n / 10 and np.bincount(transform.codes[finest]).max() > 2:
        name = design.spec.effects[finest].factors[0].name
        note(
            f"The levels of {transform.effects.names[finest]} hold few rows, so the robust "
            f'covariance is biased if the variances differ. cov=Cluster("{name}") is not.'
        )


def _review_support(design: Design, estimate: Estimate, members: Sparse | None, unit: str) -> None:
    """A coefficient that rests on one row or cluster fits its error, so no residual shows that."""
    cov = estimate.assumes
    if cov.equal_variances:
        return
    levered = isinstance(cov, Robust) and cov.order > 1
    count = design.n if members is None else members.shape[0]
    if count < 6 or (members is None and not _may_rest_on_rows(design, estimate)):
        return
    squares = _loadings(design, estimate)
    squares *= squares
    if members is not None:
        squares = np.column_stack([members @ column for column in squares.T])
    top = -np.sort(np.partition(-squares, 2, axis=0)[:3], axis=0) / squares.sum(axis=0)
    widths = Counter(label.term for label in design.regressors.labels)

    def is_doubtful(j: int) -> bool:
        term = design.regressors.labels[j].term
        if term == INTERCEPT or widths[term] >= max(4, count / 3 - 1):
            return False  # Nobody reads the standard errors of an effect for each unit.
        few = count >= 20 and top[:, j].sum() > 0.85 and is_rare(j)
        return few or (top[0, j] > 0.8 and not levered and unit != "short span")

    def is_rare(j: int) -> bool:
        column = design.raw.regressors.values[:, j]
        return is_binary(column) or np.mean(column == 0) > 0.7

    if doubtful := [j for j in range(design.k) if is_doubtful(j)]:
        support = f"a single {unit}" if top[0, doubtful].min() > 0.8 else f"very few {unit}s"
        wide = all(widths[design.regressors.labels[j].term] >= 4 for j in doubtful)
        remedy = 'cov="classical" allows for it if the variances are equal'
        if members is not None:
            remedy = f'to allow for it, fit the means of the {unit}s with cov="classical"'
        elif not any(map(is_rare, doubtful)):
            remedy = "check the data for an outlier"
            remedy += "" if estimate.modified_scores else ', and use cov="HC3"'
        (note if wide else warn)(
            Caveat(
                f"The coefficient of {listing(design.names(np.array(doubtful)))} rests on "
                f"{support}. Its standard error misses the error there, and can be far too small; "
                f"{remedy}."
            )
        )


def _may_rest_on_rows(design: Design, estimate: Estimate) -> bool:
    """Cheap signs of it: a column that varies as a rare dummy does, or a row without residual."""
    if design.n * design.k * max(design.k, len(estimate.instruments)) <= _WORK:
        return True
    squares = design.reduced.spread[:-1] ** 2
    sizes = np.abs(estimate.resid)
    return bool(((squares > 0.5) & (squares < 4)).any() or sizes.min() < 1e-11 * sizes.max())


def _loadings(design: Design, estimate: Estimate) -> Matrix:
    """What each row's error adds to each coefficient, by least squares."""
    if (instruments := estimate.instrument_set) and instruments.span.rank >= design.k:
        return instruments.span.expand(solve_projected(design, instruments.projected[:, :-1]))
    inverse = solve_triangular(design.reduced.columns.coordinates[:-1, :-1], np.eye(design.k))
    return (inverse @ inverse.T @ design.regressors.values.T).T
