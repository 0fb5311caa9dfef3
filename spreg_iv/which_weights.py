"""`compare_weights`: which of several spatial weights the data favour."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spreg_iv.comparison import labelled
from spreg_iv.covariance.base import Sandwich
from spreg_iv.covariance.choice import ROBUST
from spreg_iv.covariance.crowding import wald_size
from spreg_iv.data.whole_frame import WholeFrame
from spreg_iv.errors import IdentificationError, OptionError, SpregIVError
from spreg_iv.estimators.likelihood import criteria
from spreg_iv.estimators.linear import two_stage
from spreg_iv.estimators.rows import SINGULAR, Row, chi2_row
from spreg_iv.inference.fit import Fit
from spreg_iv.inference.rivals import check_same_outcome, likelihoods
from spreg_iv.inference.wald import TOLERATED_SIZE
from spreg_iv.instruments.lags import Lags
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.span import Span
from spreg_iv.linalg.whitening import whitener
from spreg_iv.notes import quietly
from spreg_iv.result import Result


def compare_weights(results: Mapping[str, Result] | Sequence[Result]) -> pd.DataFrame:
    """Rank and test fits of one outcome that differ in their spatial weights.

    The frame has a row for each label. ``weight`` is proportional to exp(−BIC/2), and needs a
    ``loglik`` for every fit. ``j_statistic``, ``j_df`` and ``j_p_value`` are the J test of that
    candidate against all the others. Notes below the table explain any NaN.

    To see how the estimates and the impacts move, pass the same fits to `compare` with
    ``impacts=True``.

    Examples
    --------
    >>> from spreg_iv import datasets, fit
    >>> data, model = datasets.load("columbus"), "CRIME ~ W*CRIME + INC + HOVAL"
    >>> fits = {w: fit(model, data, W=w, method="ml") for w in ("queen", "knn(4, x=X, y=Y)")}
    >>> compare_weights(fits).weight.idxmax()
    'knn(4, x=X, y=Y)'
    """
    fits = {label: x._fit for label, x in labelled(results, None, "compare_weights").items()}
    if len(fits) < 2:
        raise OptionError(
            'Pass two fits or more: compare_weights({"queen": first, "knn": second}).'
        )
    check_same_outcome(fits)
    with quietly():
        loglik, weight, notes = _ranking(fits)
        rows = _j_tests(fits)
    columns = {
        "loglik": loglik,
        "weight": weight,
        "j_statistic": [row.statistic for row in rows],
        "j_df": [np.nan if row.df is None else row.df for row in rows],
        "j_p_value": [row.p_value for row in rows],
    }
    reasons: dict[str, list[str]] = {}
    for row in (row for row in rows if row.note):
        reasons.setdefault(row.note, []).append(row.name)
    notes += [f"J test of {', '.join(labels)}: {text}" for text, labels in reasons.items()]
    if all(row.rejects for row in rows):
        notes.append("The J test rejects every candidate. Try other weights, or several at once.")
    frame = WholeFrame(columns, pd.Index(list(fits), name="weights"))
    frame.attrs["notes"] = notes
    return frame


def _ranking(fits: Mapping[str, Fit]) -> tuple[Vector, Vector, list[str]]:
    try:
        loglik, rows = likelihoods(fits)
    except OptionError as error:
        known = np.array([x.estimate.measures.loglik for x in fits.values()], float)
        return known, np.full(len(fits), np.nan), [f"There are no weights. {error}"]
    counts = (len(x.names) + bool(x.design.spec.random) for x in fits.values())
    bic = np.array([criteria(value, rows, k)[2] for value, k in zip(loglik, counts, strict=True)])
    odds = np.exp((bic.min() - bic) / 2)
    return loglik, odds / odds.sum(), ["The weights only rank: one wins even if all are wrong."]


def _j_tests(fits: Mapping[str, Fit]) -> list[Row]:
    """Kelejian's test: whether the rivals' fitted values add to each candidate."""
    fitted, bases, reasons = {}, [], {}
    for label, fit in fits.items():
        try:
            _check_linear(fit, list(fits.values()))
            design = fit.working.design
            instruments = Lags().build(design, 0)
            fitted[label] = design.y - two_stage(design, instruments).resid
            bases.append(instruments.span.basis())
            if design.spec.errors or design.spec.mess_errors:
                raise OptionError("It is derived for models without errors=.")
        except SpregIVError as error:
            reasons[label] = str(error)
    span, rows = Span(*bases) if bases else None, []
    for label, fit in fits.items():
        rivals = [values for other, values in fitted.items() if other != label]
        if label in reasons or span is None or not rivals:
            rows.append(Row(label, note=reasons.get(label, "No rival has a linear fit.")))
        else:
            rows.append(_j_test(label, fit.working, np.column_stack(rivals), span))
    return rows


def _check_linear(fit: Fit, everyone: list[Fit]) -> None:
    spec = fit.design.spec
    if spec.mess:
        raise OptionError("It is derived for linear models, and MESS is none.")
    if spec.random:
        raise OptionError("Under re= each candidate has a transform of its own. Use fe=.")
    kinds = {
        (frozenset(x.unlagged for x in y.bracketed) - {y.outcome}, y.is_dynamic_panel)
        for y in (other.design.spec for other in everyone)
    }
    if len(kinds) > 1:
        raise IdentificationError(
            "The candidates differ in what is endogenous, so their instruments cannot be pooled."
        )


def _j_test(label: str, fit: Fit, rivals: Matrix, span: Span) -> Row:
    design, assumes = fit.design, fit.estimate.assumes
    if design.residual_df(span.rank) <= 0:
        return Row(label, note="The candidates' instruments together are as many as the rows.")
    z = np.hstack([design.regressors.values, rivals])
    kept = Span(span.project(z)).columns.kept  # A rival that repeats the others adds nothing.
    if not (added := int(np.sum(kept >= design.k))):
        return Row(label, note="It contains what its rivals predict.")
    basis, triangle = np.linalg.qr(span.coordinates(z := z[:, kept]))
    gain = np.linalg.solve(triangle, basis.T).T
    params = gain.T @ span.coordinates(design.y)
    cov = ROBUST if assumes.equal_variances else assumes.generic
    sandwich = Sandwich(gain.T @ gain, gain, design.y - z @ params, span)
    root = whitener(cov(sandwich, design, fit.settings.small)[-added:, -added:])
    if root is None:
        return Row(label, note=f"{SINGULAR.capitalize()}.")
    row = chi2_row(label, float(np.sum((root @ params[-added:]) ** 2)), added)
    if wald_size(added, round(cov.effective_count(design))) > TOLERATED_SIZE:
        return row.withheld("the covariance rests on too few clusters or rows for so many rivals")
    return row
