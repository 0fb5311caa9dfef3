"""`diagnostics`: the tests that suit a fit."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple

import numpy as np
import pandas as pd

from spreg_iv.data.whole_frame import WholeFrame
from spreg_iv.errors import SpregIVError, listing
from spreg_iv.estimators.likelihood import regression_loglik
from spreg_iv.estimators.rows import Row, unavailable
from spreg_iv.inference.diagnostics.dependence import (
    UNMEASURED,
    anselin_kelejian,
    ols_rows,
    tested_weights,
)
from spreg_iv.inference.diagnostics.durbin import common_factor
from spreg_iv.inference.diagnostics.likelihood_ratios import ratio_rows
from spreg_iv.inference.diagnostics.panels import panel_rows
from spreg_iv.inference.diagnostics.residuals import pagan_hall, serial_rows, variance_rows
from spreg_iv.inference.diagnostics.strength import strength_rows
from spreg_iv.inference.diagnostics.validity import endogeneity_rows, hansen_row, sargan_rows
from spreg_iv.inference.filtered import FilteredModel
from spreg_iv.inference.fit import Fit
from spreg_iv.inference.predict import reduced_r2
from spreg_iv.inference.weak_iv.building import Options, build_test, clr_objection
from spreg_iv.inference.weak_iv.hypotheses import ConditionalLR
from spreg_iv.notes import quietly

_Group = Callable[[FilteredModel], Iterable[Row]]


def diagnostics(fit: Fit) -> pd.DataFrame:
    """One row for each test that suits the model: ``statistic``, ``df``, ``p_value``, ``note``.

    A test that suits the model but cannot be computed has a NaN statistic, and its note says why.
    """
    model, rows = FilteredModel(fit.working), list(_measures(fit))
    with quietly(), np.errstate(divide="ignore", invalid="ignore"):
        for name, group in _groups(fit):
            try:
                rows += list(group(model))
            except SpregIVError as error:
                rows.append(unavailable(name, str(error).rstrip(".")))
    names, statistics, dfs, p_values, notes = zip(*map(astuple, rows), strict=True)
    index = pd.Index(names, name="test")
    columns = {"statistic": statistics, "df": pd.Series(dfs, index, object), "p_value": p_values}
    return WholeFrame({**columns, "note": notes}, index)


def _groups(fit: Fit) -> Iterator[tuple[str, _Group]]:
    """The families of tests that apply, each with the row that reports its failure."""
    design, estimate = fit.working.design, fit.estimate
    if fit.fits_exactly:
        yield "tests", lambda _: [unavailable("tests", "the model fits the outcome exactly")]
        return
    if design.panel:
        yield "pesaran_cd", lambda _: panel_rows(fit)
    if design.weights:
        yield "anselin_kelejian", _spatial_rows
    if estimate.measures.loglik is not None and design.spec.has_dependence:
        yield "likelihood_ratio", lambda _: ratio_rows(fit)
    yield "common_factor", lambda _: common_factor(fit)
    yield "", lambda _: estimate.tests
    linear_iv = fit.estimate.uses_instruments and not design.spec.mess
    if fit.estimate.uses_instruments and len(design.instrumented):
        yield "cragg_donald_F", lambda model: _qualified(fit, strength_rows(model))
    if linear_iv:
        yield "sargan", lambda model: _qualified(fit, [*sargan_rows(model), hansen_row(model)])
        yield "wu_hausman", lambda model: _qualified(fit, endogeneity_rows(model))
        yield "anderson_rubin_F", _zero_rows
    by_2sls = linear_iv or estimate.ignores_feedback  # The residuals of the latter are biased.
    if not design.transform.is_identity or fit.design.spec.random or design.spec.instruments_past:
        names = ["pagan_hall"] if by_2sls else ["breusch_pagan", "white"]
        names += ["breusch_godfrey:1"] if design.sample.timeline else []
        yield "", lambda _: [unavailable(name, UNMEASURED) for name in names]
        return
    if by_2sls:
        yield "pagan_hall", lambda model: [pagan_hall(model)]
    else:
        yield "breusch_pagan", lambda _: variance_rows(design, fit.filtered_resid)
    if design.sample.timeline and design.spec.exponentiated:
        yield "", lambda _: [unavailable("breusch_godfrey:1", "it is derived for linear models")]
    elif design.sample.timeline:
        yield "breusch_godfrey:1", serial_rows


def _measures(fit: Fit) -> Iterator[Row]:
    """Descriptions of the fit, which test nothing."""
    measures = fit.estimate.measures
    kind, value = fit.r2
    yield Row("r2", value, note=f"The {kind}, as in the summary.")
    if fit.design.spec.effects:
        yield Row("r2_within", fit.r2_within, note="The R2 of what the effects leave.")
    if (reduced := reduced_r2(fit)) is not None:
        meaning = "The squared correlation of the outcome with the reduced form, which leaves out"
        yield Row("r2_reduced", reduced, note=f"{meaning} the neighbours' observed outcomes.")
    loglik = measures.loglik
    if fit.is_regression and fit.design.spec.effects:
        yield unavailable("loglik", 'under fe= it is given after method="ml" alone')
    elif fit.is_regression and measures.theta is None:
        loglik = None if fit.fits_exactly else regression_loglik(fit.design, fit.estimate.resid)
    for name, number, meaning in (
        ("loglik", loglik, "The Gaussian log likelihood."),
        ("sigma2", measures.sigma2, "The variance of the errors."),
        ("sigma2_unit", measures.sigma2_unit, "The variance of the random effects."),
        ("theta", measures.theta, "The share of each unit's mean that is taken off."),
        ("kappa", measures.kappa, "The k of the k-class; 1 gives 2SLS."),
    ):
        if number is not None:
            yield Row(name, number, note=meaning)
    if fit.estimate.uses_instruments:
        count = float(len(fit.estimate.instruments))
        yield Row("n_instruments", count, note="Exogenous regressors included.")


def _spatial_rows(model: FilteredModel) -> Iterator[Row]:
    design, spec = model.design, model.design.spec
    if spec.errors or spec.exponentiated:
        fitted = listing(spec.extra_names)
        reason = f"estimating {fitted} changes its law; compare with a fit without {fitted}"
        yield unavailable("moran_I", reason)
        return
    if spec.random:
        yield unavailable("moran_I", 'under re= it is given after "ols" and "2sls"')
        return
    for name, suffix in tested_weights(design):
        if spec.is_instrumented:
            yield anselin_kelejian(model, name, suffix)
        else:
            yield from ols_rows(design, model.fit.estimate.resid, name, suffix, durbin=True)


def _qualified(fit: Fit, rows: Iterable[Row]) -> Iterable[Row]:
    if not fit.estimate.instruments_chosen:
        return rows
    remark = "The instruments were chosen from these data, which the test ignores."
    return (row.adding(remark) for row in rows)


def _zero_rows(model: FilteredModel) -> Iterator[Row]:
    """Tests that every endogenous coefficient is zero, valid however weak the instruments."""
    fit, design = model.fit, model.design
    names = design.names(design.instrumented)
    zero, null = np.zeros((1, len(names))), f"Zero for {listing(names)}"
    rejected, kept = f"{null} is rejected, even with weak instruments.", f"{null} is not rejected."
    remark = "Uses all instruments, not the chosen ones." if fit.estimate.instruments_chosen else ""
    test = build_test(fit, names, "ar", Options("classical"))[0]
    value, p_value = float(test.statistic(zero)[0]), float(test.p_value(zero)[0])
    row = Row("anderson_rubin_F", value / test.df, (test.df, test.spare), p_value)
    yield row.reading(rejected, kept).adding(f"Assumes equal variances. {remark}")
    try:
        choice = "robust" if fit.estimate.assumes.equal_variances else None
        test = build_test(fit, names, "ar", Options(choice))[0]
        row = Row("anderson_rubin_robust", test.statistic(zero)[0], test.df, test.p_value(zero)[0])
        yield row.reading(rejected, kept).adding(remark)
    except SpregIVError as error:
        yield unavailable("anderson_rubin_robust", str(error).rstrip("."))
    if objection := clr_objection(design):
        yield unavailable("clr", f"it {objection}")
        return
    test = build_test(fit, names, "clr", Options("classical"))[0]
    assert isinstance(test, ConditionalLR)
    row = Row("clr", max(value - test.extremes[0], 0), None, test.p_value(zero)[0])
    yield row.reading(rejected, kept).adding(f"Assumes equal variances. {remark}")
