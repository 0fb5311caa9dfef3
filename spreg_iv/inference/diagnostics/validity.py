"""Whether the instruments agree with each other, and whether they are needed at all."""

from collections.abc import Iterator

import numpy as np

from spreg_iv.covariance.base import LITTLE_ROOM
from spreg_iv.covariance.choice import CLASSICAL
from spreg_iv.covariance.crowding import moment_covariance, shrinkage
from spreg_iv.errors import OptionError, listing
from spreg_iv.estimators.linear import fit_linear
from spreg_iv.estimators.rows import (
    EXACT,
    OVERIDENTIFICATION,
    SINGULAR,
    Row,
    chi2_row,
    f_row,
    residual_row,
    unavailable,
    wald_row,
)
from spreg_iv.formula.spec import Role
from spreg_iv.inference.filtered import FilteredModel
from spreg_iv.linalg.span import Span
from spreg_iv.linalg.whitening import whitener


def sargan_rows(model: FilteredModel) -> list[Row]:
    """Sargan's S = n·e'Pe/e'e, and Basmann's form of it."""
    span, n = model.instruments.span, model.design.residual_df()
    if not (df := span.rank - model.design.k):
        return [unavailable(name, EXACT) for name in ("sargan", "basmann")]
    e = model.two_stage.resid
    sargan = float(n * np.sum(span.coordinates(e) ** 2) / (e @ e))
    rows = (
        residual_row("sargan", sargan, df, model.design, CLASSICAL),
        chi2_row("basmann", sargan * model.df_resid / (n - sargan), df),
    )
    return [row.reading(*OVERIDENTIFICATION).adding("Assumes equal variances.") for row in rows]


def hansen_row(model: FilteredModel) -> Row:
    """The minimum of the two-step GMM criterion, weighted at the 2SLS residuals."""
    span, design = model.instruments.span, model.design
    if not (df := span.rank - design.k):
        return unavailable("hansen_J", EXACT)
    cov, e = model.robust.plain, model.two_stage.resid
    # J involves only the moments that the fit leaves free. So it exists where the whole weight
    # does not, as with a dummy for one row or for each cluster.
    free = span.expand(
        np.linalg.qr(span.coordinates(model.regressors), mode="complete")[0][:, -df:]
    )
    root = whitener(moment_covariance(design, cov, free, e))
    if root is None:
        return unavailable("hansen_J", SINGULAR)
    if reason := cov.caps(design, df):
        return unavailable("hansen_J", reason)
    value = np.sum((root @ (free.T @ e)) ** 2)
    row = residual_row("hansen_J", value, df, design, cov).reading(*OVERIDENTIFICATION)
    if not row.rejects and (reason := cov.caps(design, df, LITTLE_ROOM)):
        row = row.adding(f"The test has little power: {reason}.")
    return row.adding(f"Covariance: {cov.describe(design)}.")


def endogeneity_rows(model: FilteredModel) -> Iterator[Row]:
    """Tests that the bracketed regressors are exogenous. ``W*y`` never is."""
    design = model.design
    names = listing(design.names(design.positions(Role.ENDOGENOUS)))
    if design.spec.instruments_past:
        yield unavailable("wu_hausman", "the past outcome is endogenous once the effects are gone")
        return
    if not names:
        yield unavailable("wu_hausman", "a spatial lag of the outcome is endogenous by definition")
        return
    rows = [_sargan_difference(model)] if design.spec.spatial_lags else _control_function(model)
    for row in rows:
        yield row.reading(
            f"Exogeneity of {names} is rejected: the instruments are needed.",
            f"No evidence against exogeneity of {names}.",
        )


def _control_function(model: FilteredModel) -> Iterator[Row]:
    """The F for adding the first-stage fits to the OLS regression."""
    design = model.design
    # The fits span what the residuals would, and are seen to be dependent if they are exact.
    span = Span(model.regressors, model.endogenous - model.first_stage[1])
    added, df_resid = span.rank - design.k, design.residual_df(span.rank)
    if added < 1 or df_resid < 1:
        yield unavailable("wu_hausman", "the first stage or the test's regression fits exactly")
        return
    coordinates = span.coordinates(model.y)
    resid, tested = model.y - span.expand(coordinates), coordinates[-added:]
    yield f_row("wu_hausman", np.mean(tested**2) * df_resid / (resid @ resid), added, df_resid)
    try:
        omega = model.robust_moments(span.basis(), resid)[-added:, -added:]
    except OptionError as error:
        yield unavailable("wu_hausman_robust", str(error).rstrip("."))
    else:
        if not (model.fit.settings.small or model.robust.allows_for_regressors):
            omega = omega / shrinkage(design, model.robust, added)
        yield wald_row("wu_hausman_robust", tested, omega, model.robust_df(df_resid))


def _sargan_difference(model: FilteredModel) -> Row:
    """Durbin's χ² form, which keeps ``W*y`` instrumented under both hypotheses."""
    design, span = model.design, model.instruments.span
    wider = Span(model.basis, model.regressors[:, design.positions(Role.ENDOGENOUS)])
    if wider.rank == span.rank:
        return unavailable("wu_hausman", "the first stage fits exactly")
    e = fit_linear(design, wider, model.y, model.regressors).resid
    rise = np.sum(wider.coordinates(e) ** 2) - np.sum(span.coordinates(model.two_stage.resid) ** 2)
    return residual_row(
        "wu_hausman", rise / design.variance(e), wider.rank - span.rank, design, CLASSICAL
    )
