"""Doubts about time lags of the outcome."""

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.errors import listing
from spreg_iv.estimators.base import Estimate
from spreg_iv.estimators.stability import largest_root
from spreg_iv.formula.spec import Role
from spreg_iv.linalg.span import Span
from spreg_iv.notes import Caveat, warn
from spreg_iv.review.dummies import dummy_positions, serial_shifts

_TOLERATED_SHIFT = 0.5
_ROWS = 400


def review_dynamics(design: Design, estimate: Estimate) -> None:
    if not design.spec.is_dynamic_panel:
        _review_short_runs(design)
    if design.panel is None:
        return
    _review_lags_by_hand(design)
    if design.spec.past_outcomes and (root := largest_root(design, estimate.params)) >= 1:
        warn(
            Caveat(
                f"The fitted dynamics have a root of {root:.3f}, so a shock never fades. There is "
                "then no long run, and the standard errors are unreliable. Difference the outcome."
            )
        )


def _review_short_runs(design: Design) -> None:
    """The mean of a short run of periods holds the errors that the lag depends on (Nickell)."""
    spec = design.spec
    lags = [term for term in spec.regressors if term.time_lagged & spec.outcome.subjects]
    lags = [term for term in lags if term not in spec.bracketed]
    lags = list(spec.predetermined) if design.panel else lags
    if lags and serial_shifts(design, 1)[0] > _TOLERATED_SHIFT:
        remedy = "Use longer spans, or a trend in their place."
        if design.panel:
            remedy = f"That is Nickell's bias; fe={design.panel.ids.name} in their place avoids it."
        warn(
            Caveat(
                "The effects or dummies stand for short runs of consecutive periods, which biases "
                f"the coefficient of {listing(lags)} downward at any sample size. {remedy}"
            )
        )


def _review_lags_by_hand(design: Design) -> None:
    """A column whose next value holds the outcome escapes the methods for dynamic panels.

    That is a lag that was made by hand, or the lagged level in a regression of its growth.
    """
    raw, timeline = design.raw, design.raw.sample.timeline
    assert timeline is not None
    if not (design.spec.unit_effects or design.spec.random or dummy_positions(design)):
        return
    earlier = timeline.earlier(1)
    later = np.flatnonzero(earlier >= 0)[:: max(raw.n // _ROWS, 1)]
    y, values, dummies = raw.y[earlier[later]], raw.regressors.values, dummy_positions(design)
    for j in raw.positions(Role.EXOGENOUS) if len(y) > 10 and np.ptp(y) else ():
        if j in dummies:
            continue
        span = Span(np.column_stack([np.ones(len(y)), values[earlier[later], j], values[later, j]]))
        if np.var(y - span.project(y)) < 1e-6 * np.var(y):
            warn(
                Caveat(
                    f"{raw.regressors.names[j]} seems to be a time lag of the outcome, or of the "
                    "level whose change that is. Beside unit effects it then has Nickell's bias. "
                    "Fit the level itself, as y ~ L(y) with fe= for the units; for the change, "
                    "subtract 1 from that coefficient."
                )
            )
