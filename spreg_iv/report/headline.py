"""The few tests that the summary shows."""

import math
from collections.abc import Iterator

import numpy as np

from spreg_iv.covariance.base import LITTLE_ROOM
from spreg_iv.errors import SpregIVError
from spreg_iv.estimators.rows import Row
from spreg_iv.inference.diagnostics.dependence import anselin_kelejian, ols_rows, tested_weights
from spreg_iv.inference.diagnostics.strength import (
    cragg_donald,
    is_inflated,
    kleibergen_paap,
    mikusheva_sun,
)
from spreg_iv.inference.diagnostics.validity import hansen_row, sargan_rows
from spreg_iv.inference.filtered import FilteredModel
from spreg_iv.inference.fit import Fit
from spreg_iv.instruments.sets import STRONG_F, is_weak
from spreg_iv.instruments.strength import JACKKNIFE_F, MANY, has_jackknife_f
from spreg_iv.notes import quietly

_WEAK = "weakly identified, see confidence_set()"

_HEADLINE_WORK = 1e9
"""The summary runs no test above this n·L², which is about a second's work."""


def headline(fit: Fit) -> list[tuple[str, str]]:
    """Labelled lines for the summary. They are cheap, and a test that fails is left out."""
    own = [
        (x.name.capitalize(), _verdict(x))
        for x in fit.estimate.tests
        if x.name == "hausman" and x.df
    ]
    return own + _lines(fit.working)


def _verdict(row: Row) -> str:
    return _brief(row) + ("; fixed effects are needed" if row.rejects else "")


def _lines(fit: Fit) -> list[tuple[str, str]]:
    design, model = fit.design, FilteredModel(fit)
    instrumented = fit.estimate.uses_instruments and len(design.instrumented)
    if (
        not (instrumented or (fit.is_regression and design.weights and not design.spec.random))
        or fit.fits_exactly
    ):
        return []
    if design.n * max(design.k, len(fit.estimate.instruments)) ** 2 > _HEADLINE_WORK:
        return [("Tests", "left out at this size; call diagnostics()")]
    lines: list[tuple[str, str]] = []
    with quietly(), np.errstate(all="ignore"):
        try:
            lines.extend(_instrument_lines(model) if instrumented else _spatial_lines(model))
        except (SpregIVError, np.linalg.LinAlgError):
            return lines
    return lines


def _spatial_lines(model: FilteredModel) -> Iterator[tuple[str, str]]:
    name, _ = next(tested_weights(model.design))
    rows = {row.name: row for row in ols_rows(model.design, model.fit.estimate.resid, name, "")}
    if not math.isnan((moran := rows["moran_I"]).statistic):
        yield "Moran's I", f"{moran.statistic:.3f} for the residuals over {name}, {_p(moran)}"
    lag, error = rows.get("robust_lm_lag"), rows.get("robust_lm_error")
    if lag and error and not math.isnan(lag.p_value):
        yield "Robust LM", f"spatial lag {_brief(lag)}; spatial error {_brief(error)}"


def _instrument_lines(model: FilteredModel) -> Iterator[tuple[str, str]]:
    design, estimate = model.design, model.fit.estimate
    if estimate.measures.first_stage_f is None or len(design.instrumented) > 1:
        yield _strength_line(model)
    if design.spec.mess:
        return
    if estimate.measures.hansen_j is None:
        yield from _validity_line(model)
    if design.weights and not design.spec.errors:
        name, _ = next(tested_weights(design))
        if not math.isnan((row := anselin_kelejian(model, name, "")).p_value):
            verdict = f"; the residuals are correlated over {name}" if row.rejects else ""
            yield "Anselin-Kelejian", _brief(row) + verdict


def _strength_line(model: FilteredModel) -> tuple[str, str]:
    """The one measure that suits the covariance and the number of instruments."""
    design, estimate = model.design, model.fit.estimate
    if parts := {name: FilteredModel(x) for name, x in model.fit.by_regime().items()}:
        weakest = min(
            parts, key=lambda x: np.nanmin([cragg_donald(parts[x]).statistic, parts[x].effective_f])
        )
        label, text = _strength_line(parts[weakest])
        return label, f"in the weakest regime, {weakest}, {text}"
    plain, own, cov = cragg_donald(model).statistic, model.effective_f, estimate.assumes
    count, several = len(model.instruments.excluded_names), len(design.instrumented) > 1
    after = " after selection" if estimate.instruments_chosen else ""
    is_many = count >= MANY and has_jackknife_f(design, cov) and not after
    if is_many and not math.isnan(value := mikusheva_sun(model).statistic):
        verdict = f"; below {JACKKNIFE_F}, so {_WEAK}" if value <= JACKKNIFE_F else ""
        if not (verdict or estimate.measures.jackknifed) and (
            is_weak(plain, count) or own < STRONG_F
        ):
            verdict = '; weak for this method, but enough for method="hful"'
        return "Mikusheva-Sun F", f"{_f(value)} for {count:,} instruments{verdict}"
    label, value = "Cragg-Donald F" if several else "First-stage F", plain
    if not cov.equal_variances:
        value, after = own, f" under the fit's covariance{after.replace(' ', ', ', 1)}"
        if (
            several
            and not is_inflated(model)
            and not math.isnan(x := kleibergen_paap(model).statistic)
        ):
            label, value = "Kleibergen-Paap F", x
    text = _f(value) + after
    if estimate.measures.jackknifed:  # Its own notes say whether that is enough.
        return label, text
    if value >= STRONG_F > (least := np.nanmin([plain, own])):
        text += f", but {_f(least)} {'assuming equal variances' if least == plain else 'in effect'}"
    return label, text + (f"; {_WEAK}" if np.nanmin([value, plain, own]) < STRONG_F else "")


def _validity_line(model: FilteredModel) -> Iterator[tuple[str, str]]:
    design, cov = model.design, model.fit.estimate.assumes
    df = model.instruments.span.rank - design.k
    robust = not cov.equal_variances and not (df and cov.caps(design, df, LITTLE_ROOM))
    row = hansen_row(model) if robust else sargan_rows(model)[0]
    if math.isnan(row.statistic):
        return
    text = _brief(row)
    if not (robust or cov.equal_variances):
        text += " (assuming independent errors)"
    if row.rejects:
        text += "; the instruments disagree"
    yield "Hansen's J" if robust else "Sargan", text


def _f(value: float) -> str:
    return f"{value:.1f}" if value < 1e6 else "above 1,000,000"


def _p(row: Row) -> str:
    return "p < 0.001" if row.p_value < 0.001 else f"p = {row.p_value:.3f}"


def _brief(row: Row) -> str:
    return f"{row.statistic:.2f}, {_p(row)}"
