"""Burridge's test that a Durbin model is one with spatial errors."""

from collections.abc import Iterator

import numpy as np

from spreg_iv.covariance.crowding import wald_size
from spreg_iv.design.design import Design
from spreg_iv.estimators.closure import is_closed
from spreg_iv.estimators.rows import Row, chi2_row, unavailable, wald_row
from spreg_iv.formula.spec import Role
from spreg_iv.inference.fit import Fit
from spreg_iv.inference.wald import TOLERATED_SIZE
from spreg_iv.linalg.arrays import Sparse
from spreg_iv.linalg.span import Span
from spreg_iv.linalg.whitening import whitener

_NAME = "common_factor"


def common_factor(fit: Fit) -> Iterator[Row]:
    """Wald's test of θ + λβ = 0, if the model has one lag of the outcome and of each regressor."""
    raw, spec, params = fit.design.raw, fit.design.spec, fit.estimate.params
    if (
        spec.errors
        or spec.exponentiated
        or raw.split
        or len(lags := raw.positions(Role.SPATIAL_LAG)) != 1
    ):
        return
    name, (w,) = "*".join(spec.spatial_lags[0].weights), raw.lag_matrices
    pairs = _pairs(raw, w)
    alone = set(range(raw.k)) - {*lags, *pairs, *pairs.values()}
    if not pairs or set(pairs) & set(pairs.values()):
        return
    # Columns without a lag are harmless if their lags lie among them, as with period dummies.
    rest = raw.regressors.values[:, sorted(alone)]
    if alone and Span(rest, w @ rest).rank > len(alone):
        if not any(raw.regressors.labels[j].term.factors for j in alone):
            yield unavailable(_NAME, f"the rows of {name} have unequal sums; add the term {name}*1")
        return
    if not is_closed(fit.design, w):
        yield unavailable(_NAME, f"links of {name} cross the groups of the unlagged effects")
        return
    beta, theta, rows = list(pairs), list(pairs.values()), np.arange(len(pairs))
    gaps, slopes = params[theta] + params[lags] * params[beta], np.zeros((len(rows), raw.k))
    slopes[rows, theta], slopes[rows, beta], slopes[rows, lags] = 1, params[lags], params[beta]
    variance = slopes @ fit.cov[: raw.k, : raw.k] @ slopes.T
    if not np.isfinite(variance).all() or (root := whitener(variance)) is None:
        yield unavailable(_NAME, "the covariance of its restrictions is singular")
        return
    df, cov = fit.estimate.uncertainty.df, fit.estimate.assumes
    statistic = float(np.sum((root @ gaps) ** 2))
    row = wald_row(_NAME, gaps, variance, df) if df else chi2_row(_NAME, statistic, len(rows))
    worth = round(cov.effective_count(fit.design))
    if not cov.equal_variances and wald_size(len(rows), worth) > TOLERATED_SIZE:
        yield row.withheld("the covariance rests on too few clusters or rows for this many terms")
        return
    yield row.reading(
        f"The lags by {name} are more than errors=SAR({name}) would give: keep the Durbin model.",
        f"No evidence against the simpler model with errors=SAR({name}) and no lags.",
    )


def _pairs(raw: Design, w: Sparse) -> dict[int, int]:
    """For each column whose lag is a regressor too, the position of that lag."""
    values, own = raw.regressors.values, raw.positions(Role.SPATIAL_LAG)
    others = [j for j in range(raw.k) if j not in own]
    lagged = [j for j in others if raw.regressors.labels[j].term.weights]
    pairs: dict[int, int] = {}
    for j in others if lagged else ():
        lag = w @ values[:, j]
        for i in lagged:
            if np.abs(values[:, i] - lag).max() <= 1e-10 * np.ptp(lag):
                pairs[j] = i
    return pairs
