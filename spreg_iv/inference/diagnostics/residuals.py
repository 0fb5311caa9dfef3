"""Tests for unequal variances, and for serial correlation."""

from collections.abc import Iterator

import numpy as np
import scipy

from spreg_iv.covariance.choice import CLASSICAL
from spreg_iv.covariance.crowding import MANY_CONTROLS, TOLERATED_SIZE, is_tolerable
from spreg_iv.design.design import Design
from spreg_iv.errors import counted
from spreg_iv.estimators.linear import fit_linear
from spreg_iv.estimators.rows import Row, chi2_row, residual_row, unavailable
from spreg_iv.formula.spec import Role
from spreg_iv.inference.filtered import FilteredModel
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.span import Span
from spreg_iv.linalg.whitening import whitener
from spreg_iv.review.dummies import dummy_positions, serial_shifts

_MAX_WHITE = 250
_SERIAL_LAGS = (1, 4)


def variance_rows(design: Design, e: Vector) -> Iterator[Row]:
    """Koenker's n·R² of e² on the exogenous regressors; White's adds their products."""
    levels = _indicators(design.exogenous.values)
    yield _uncrowded(_koenker("breusch_pagan", e, levels, "the exogenous regressors"), design)
    width = levels.shape[1]
    if (count := width * (width + 3) // 2) > min(_MAX_WHITE, design.n // 2):
        yield unavailable("white", f"it needs {count:,} columns, too many for these data")
        return
    first, second = np.triu_indices(width)
    products = _indicators(levels, levels[:, first] * levels[:, second])
    row = _koenker("white", e, products, "the exogenous regressors and their products")
    yield _uncrowded(row, design)


def pagan_hall(model: FilteredModel) -> Row:
    """Pagan and Hall's (1983) test, on the instruments and their squares.

    It allows for the error in the 2SLS estimate, so the first stage may have unequal variances.
    """
    fit, n = model.two_stage, model.design.n
    columns = np.hstack([model.design.exogenous.values, model.excluded])
    if 4 * columns.shape[1] > n:
        return unavailable("pagan_hall", "there are too few rows for so many instruments")
    psi, e = _indicators(columns, (columns - columns.mean(axis=0)) ** 2), fit.resid
    if not psi.shape[1]:
        return unavailable("pagan_hall", "no instrument varies")
    # To first order Ψ'e² is Ψ'(ε² − σ²) + C'ε, where C carries the error in the estimate.
    carried = -2 * fit.gain @ (model.regressors.T @ (psi * e[:, None]))
    skew = np.mean(e**3) * fit.span.coordinates(psi).T @ carried
    omega = np.var(e**2) * np.eye(psi.shape[1]) + skew + skew.T
    root = whitener(omega + np.mean(e**2) * carried.T @ carried)
    if root is None:
        return unavailable("pagan_hall", "the squared residuals hardly vary")
    row = chi2_row("pagan_hall", np.sum((root @ (psi.T @ e**2)) ** 2), psi.shape[1])
    return _uncrowded(_read_variances(row, "the instruments and their squares"), model.design)


def serial_rows(model: FilteredModel) -> Iterator[Row]:
    """Breusch and Godfrey's test, as the fall in the IV criterion when lagged residuals enter.

    Lags go by period, and one that falls before the sample or in a gap counts as zero.
    """
    design, timeline = model.design, model.design.sample.timeline
    assert timeline is not None
    timeline.check_ordered("The test")
    z = model.regressors
    span = model.instruments.span if len(design.instrumented) else Span(z)
    e = fit_linear(design, span, model.y, z).resid
    dynamic = len(design.positions(Role.PREDETERMINED))
    advice = "lagged endogenous variables are then invalid" if dynamic else "consider NeweyWest"
    for order in _SERIAL_LAGS:
        name = f"breusch_godfrey:{order}"
        lags = np.column_stack([np.r_[e, 0][timeline.earlier(j + 1)] for j in range(order)])
        wider = Span(span.basis(), lags)
        if not span.rank + order == wider.rank < design.residual_df():
            yield unavailable(name, "too few periods follow each other")
            continue
        directions = np.linalg.qr(wider.coordinates(np.hstack([z, lags])))[0][:, design.k :]
        fall = np.sum((directions.T @ wider.coordinates(e)) ** 2)
        reach = counted(order, "period")
        row = residual_row(name, fall / design.variance(e), order, design, CLASSICAL).reading(
            f"The errors are correlated within {reach}: {advice}.",
            f"No evidence that the errors are correlated within {reach}.",
        )
        if _serial_size(design, order) > TOLERATED_SIZE:
            row = row.withheld("dummies for short spans make the residuals correlated")
        yield row


def _serial_size(design: Design, order: int) -> float:
    """The level of a 5% test, whose scores the dummies shift by the traces of the lags."""
    shift = np.sum(serial_shifts(design, order) ** 2)
    return float(1 - scipy.special.chndtr(scipy.special.chdtri(order, 0.05), order, shift))


def _uncrowded(row: Row, design: Design) -> Row:
    """The squared residuals of a small group move together, since they sum about one mean."""
    count = len(dummy_positions(design))
    if count < MANY_CONTROLS or not isinstance(row.df, int):
        return row
    reason = "with dummies for groups this small, the test rejects far too often"
    return row if is_tolerable(count / design.n, row.df) else row.withheld(reason)


def _indicators(*blocks: Matrix) -> Matrix:
    """An orthonormal basis for the columns, net of a constant."""
    return Span(np.ones((len(blocks[0]), 1)), *blocks).basis()[:, 1:]


def _koenker(name: str, e: Vector, psi: Matrix, subject: str) -> Row:
    if not psi.shape[1]:
        return unavailable(name, "no exogenous regressor varies")
    if np.std(e**2) <= 1e-9 * np.mean(e**2):
        return unavailable(name, "the squared residuals hardly vary")
    row = chi2_row(name, np.sum((psi.T @ e**2) ** 2) / np.var(e**2), psi.shape[1])
    return _read_variances(row, subject)


def _read_variances(row: Row, subject: str) -> Row:
    return row.reading(
        f"The error variance changes with {subject}: methods, covariances and tests that assume "
        "equal variances are unreliable.",
        f"No evidence that the error variance changes with {subject}.",
    )
