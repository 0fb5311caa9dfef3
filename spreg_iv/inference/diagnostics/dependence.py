"""Tests for spatial dependence that a model leaves in its residuals."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from spreg_iv.covariance.crowding import MANY_CONTROLS
from spreg_iv.design.design import Design
from spreg_iv.errors import SpregIVError
from spreg_iv.estimators.closure import Basis, is_closed, spread
from spreg_iv.estimators.rows import Row, chi2_row, unavailable
from spreg_iv.inference.filtered import FilteredModel
from spreg_iv.linalg.arrays import Matrix, Sparse, Vector
from spreg_iv.linalg.span import Span
from spreg_iv.linalg.structured import Structured

_LM_TESTS = ("lm_error", "lm_lag", "robust_lm_error", "robust_lm_lag", "lm_sarma")
_DURBIN_TESTS = ("lm_wx", "robust_lm_wx", "robust_lm_lag_sdm", "lm_sdm", "lm_sdem")
UNMEASURED = "its level under fe=, re= or weights= has not been measured"
_CROWDED = "so many controls leave neighbours' residuals negatively correlated by construction"


def tested_weights(design: Design) -> Iterator[tuple[str, str]]:
    """Each distinct weights' name, and the suffix of its rows: none for W, or else the first."""
    seen: list[Sparse] = []
    for name in sorted(design.weights, key=lambda name: name != "W"):
        if not any(design.matrix(name) is matrix for matrix in seen):
            yield name, f":{name}" if seen else ""
            seen.append(design.matrix(name))


def ols_rows(design: Design, e: Vector, name: str, suffix: str, durbin: bool = False) -> list[Row]:
    """Moran's I and the Lagrange multiplier tests, for the OLS residuals e.

    ``durbin`` adds the tests for lags of the regressors, which take a further regression.
    """
    w = design.matrix(name)
    if not w.count_nonzero() or not w.sum():
        return [unavailable(f"moran_I{suffix}", f"the weights {name} add up to zero")]
    basis = Span(design.regressors.values).basis()
    if not design.transform.is_identity:
        return [
            unavailable(f"moran_I{suffix}", UNMEASURED),
            *_transformed(design, basis, e, name, suffix, durbin),
        ]
    tests = list(_lagrange(design, basis, e, w, sum(_traces(w)), name, suffix, durbin))
    if _is_crowded(design, w, basis, sum(_traces(w))):
        tests = [row.withheld(f"{_CROWDED}; go by moran_I{suffix}") for row in tests]
    return [*_moran(w, basis, e, design.residual_df(design.k), name, suffix), *tests]


def anselin_kelejian(model: FilteredModel, name: str, suffix: str) -> Row:
    """Moran's test for 2SLS residuals, which allows for the error in the estimates."""
    if not model.design.transform.is_identity:
        return unavailable(f"anselin_kelejian{suffix}", UNMEASURED)
    w, fit = model.design.matrix(name), model.two_stage
    e, sigma2 = fit.resid, np.mean(fit.resid**2)
    slope = fit.gain @ (model.regressors.T @ (w.T @ e))
    variance = sum(_traces(w)) + 4 * slope @ slope / sigma2
    row = chi2_row(f"anselin_kelejian{suffix}", (e @ (w @ e) / sigma2) ** 2 / variance, 1)
    if _is_crowded(
        model.design, w, model.basis[:, : model.instruments.n_exogenous], sum(_traces(w))
    ):
        return row.withheld(_CROWDED)
    return row.reading(
        f"The 2SLS residuals are correlated over {name}: consider errors=SAR({name}) or HAC.",
        f"No evidence that the 2SLS residuals are correlated over {name}.",
    )


def _transformed(
    design: Design, basis: Matrix, e: Vector, name: str, suffix: str, durbin: bool
) -> list[Row]:
    """The Lagrange multiplier tests on demeaned or weighted rows."""
    labels = _LM_TESTS + _DURBIN_TESTS * durbin
    if not is_closed(design, design.matrix(name)):
        reason = f"links of {name} cross the groups of the effects, which changes its law"
        return [unavailable(label + suffix, reason) for label in labels]
    try:
        w = Basis(design).demeaned(design.matrix(name), name)
    except SpregIVError as error:
        return [unavailable(label + suffix, str(error).rstrip(".")) for label in labels]
    t = spread(w, design.residual_df())
    tests = list(_lagrange(design, basis, e, w, t, name, suffix, durbin))
    return [row.withheld(_CROWDED) for row in tests] if _is_crowded(design, w, basis, t) else tests


def _is_crowded(design: Design, w: Sparse | Structured, controls: Matrix, t: float) -> bool:
    """Whether fitting the controls moves e'We so far from zero that a 5% test rejects over 12%."""
    if controls.shape[1] < MANY_CONTROLS:
        return False
    shift = (
        np.vdot(controls, w @ controls)
        * design.residual_df()
        / design.residual_df(controls.shape[1])
    )
    return bool(shift**2 > 0.6 * t)


def _traces(w: Sparse) -> tuple[float, float]:
    """tr(W'W) and tr(WW)."""
    return float(w.multiply(w).sum()), float(w.multiply(w.T).sum())


def _moran(w: Sparse, basis: Matrix, e: Vector, df: int, name: str, suffix: str) -> list[Row]:
    """The exact moments under normal errors. With R = I − UU', the traces need only WU and W'U."""
    n = len(basis)
    ahead, behind = w @ basis, w.T @ basis
    inner, (cross, square), f = basis.T @ ahead, _traces(w), n / w.sum()
    trace = w.trace() - np.trace(inner)
    cross += np.sum(inner**2) - np.sum(ahead**2) - np.sum(behind**2)
    square += np.sum(inner * inner.T) - 2 * np.sum(ahead * behind)
    value, mean = float(f * e @ (w @ e) / (e @ e)), float(f * trace / df)
    variance = float(f**2 * (cross + square + trace**2) / (df * (df + 2)) - mean**2)
    if variance <= 1e-10 * f**2 * _traces(w)[0] / n**2:
        reason = f"the regressors absorb all that {name} links, so I is the same for any outcome"
        return [unavailable(f"moran_I{suffix}", reason)]
    z = (value - mean) / math.sqrt(variance)
    p_value, sign = float(2 * scipy.special.ndtr(-abs(z))), "positively" if z > 0 else "negatively"
    return [
        Row(f"moran_I{suffix}", value, None, p_value).reading(
            f"The residuals are {sign} correlated over {name}.",
            f"No evidence that the residuals are correlated over {name}.",
        ),
        Row(f"moran_mean{suffix}", mean, note="The mean of I for independent errors."),
        Row(f"moran_var{suffix}", variance, note="The variance of I for independent errors."),
        Row(f"moran_z{suffix}", z, None, p_value, "I in standard deviations; two-sided."),
    ]


def _lagrange(
    design: Design,
    basis: Matrix,
    e: Vector,
    w: Sparse | Structured,
    t: float,
    name: str,
    suffix: str,
    durbin: bool,
) -> Iterator[Row]:
    """Anselin, Bera, Florax and Yoon (1996), and for Durbin terms Koley and Bera (2024).

    ``t`` is the variance of e'We over σ⁴.
    """
    sigma2, trend = design.variance(e), w @ (design.y - e)
    net = trend - basis @ (basis.T @ trend)
    error = float(e @ (w @ e)) / sigma2 - w.trace()
    gap, extra = float(e @ net) / sigma2, float(net @ net) / sigma2
    lag, d = error + gap, t + extra
    lag_term, error_term = f"{name}*{design.outcome}", f"errors=SAR({name})"

    def test(label: str, value: float, df: int, subject: str) -> Row:
        row = chi2_row(label + suffix, value, df)
        return row.reading(f"Evidence for {subject}.", f"No evidence for {subject}.")

    yield test("lm_error", error**2 / t, 1, error_term)
    yield test("lm_lag", lag**2 / d, 1, lag_term)
    if np.linalg.norm(net) <= 1e-9 * np.std(trend) * len(e) ** 0.5 + 1e-13 * np.linalg.norm(trend):
        reason = "the lag of the fitted values is among the regressors, so the two are one model"
        for label in _LM_TESTS[2:]:
            yield unavailable(label + suffix, reason)
    else:
        robust_error = (error - t * lag / d) ** 2 / (t * extra / d)
        yield test("robust_lm_error", robust_error, 1, f"{error_term}, allowing for {lag_term}")
        yield test("robust_lm_lag", gap**2 / extra, 1, f"{lag_term}, allowing for {error_term}")
        yield test("lm_sarma", error**2 / t + gap**2 / extra, 2, f"{lag_term} or {error_term}")
    if not durbin:
        return
    added = _lagged_regressors(design, basis, w)
    if not 0 < (q := added.shape[1]) < design.residual_df(design.k) / 2:
        reason = "lags of the regressors " + ("are too many for the rows" if q else "add nothing")
        yield from (unavailable(label + suffix, reason) for label in _DURBIN_TESTS)
        return
    alone, rest = float(np.sum((e @ added) ** 2)) / sigma2, net - added @ (added.T @ net)
    further = float((error + e @ rest / sigma2) ** 2 / (t + rest @ rest / sigma2))
    terms = f"lags of the regressors by {name}"
    yield test("lm_wx", alone, q, terms)
    yield test("robust_lm_wx", alone + further - lag**2 / d, q, f"{terms}, allowing for {lag_term}")
    yield test("robust_lm_lag_sdm", further, 1, f"{lag_term}, allowing for {terms}")
    yield test("lm_sdm", alone + further, q + 1, f"{lag_term} or {terms}")
    yield test("lm_sdem", alone + error**2 / t, q + 1, f"{error_term} or {terms}")


def _lagged_regressors(design: Design, basis: Matrix, w: Sparse | Structured) -> Matrix:
    """An orthonormal basis of what the lags of the regressors, but not of the constant, add."""
    varying = [j for j, label in enumerate(design.regressors.labels) if label.term.factors]
    if not varying:
        return basis[:, :0]
    lags = w @ design.regressors.values[:, varying]
    return Span(design.regressors.values, lags).basis()[:, design.k :]
