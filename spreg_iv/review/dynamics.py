"""Doubts about time lags of the outcome."""

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.errors import listing
from spreg_iv.estimators.base import Estimate
from spreg_iv.estimators.stability import largest_root
from spreg_iv.formula.spec import Role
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
                "then no long run, and the standard errors are unreliable. Difference the outcome, "
                "or add period effects."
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
    """A column that holds the past outcome escapes the methods for dynamic panels."""
    raw, timeline = design.raw, design.raw.sample.timeline
    assert timeline is not None
    if not (design.spec.unit_effects or design.spec.random or dummy_positions(design)):
        return
    earlier = timeline.earlier(1)
    rows = np.flatnonzero(earlier >= 0)[:: max(raw.n // _ROWS, 1)]
    past = raw.y[earlier[rows]]
    for j in raw.positions(Role.EXOGENOUS) if len(np.unique(past)) > 1 else ():
        if np.mean(np.isclose(raw.regressors.values[rows, j], past, 1e-6, 0)) > 0.99:
            warn(
                Caveat(
                    f"{raw.regressors.names[j]} seems to be a time lag of the outcome. Beside unit "
                    f"effects it then has Nickell's bias. Write L({design.spec.outcome}) in its "
                    "place, with fe= for the units."
                )
            )
