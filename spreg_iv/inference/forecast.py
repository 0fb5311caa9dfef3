"""Forecasts of a dynamic equation, each of which feeds the next."""

from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spreg_iv.data.frames import column
from spreg_iv.data.whole_frame import WholeFrame
from spreg_iv.design import time_lags
from spreg_iv.design.build import rebuild_design
from spreg_iv.design.design import Design
from spreg_iv.design.lookup import gather
from spreg_iv.design.periods import Timeline, read_timeline
from spreg_iv.design.rows import Inputs
from spreg_iv.errors import DataError, OptionError, listing
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.inference.fit import Fit
from spreg_iv.inference.marginal import scope_of
from spreg_iv.inference.slopes import check_plain_past, delay, past_outcomes
from spreg_iv.linalg.arrays import Matrix, Positions, Vector
from spreg_iv.notes import quietly
from spreg_iv.weights.units import Units


@dataclass(frozen=True, eq=False)
class Forecast:
    """The ``table`` of the ``rows`` to come, with the period and the known outcome of all rows."""

    table: pd.DataFrame
    rows: Positions
    timeline: Timeline
    known: Vector


def forecast(fit: Fit, frame: pd.DataFrame, level: float, inputs: Inputs) -> Forecast:
    design, critical, params = fit.design, fit.critical_value(level), fit.estimate.params
    _check(design)
    id = design.coding.id if design.spec.panel else None
    if frame.empty:
        raise DataError("The data has no rows. Pass the past and the periods to come.")
    scope = scope_of(design, inputs.context)
    for factor in (x for term in design.spec.regressors for x in term.factors if x.is_code):
        if scope.reads_other_rows(factor, scope.evaluate(factor)):
            raise OptionError(
                f"{factor} depends on the other rows, so new periods would change its meaning. Use "
                "center() or scale(), which remember the fit, or make it a column."
            )
    known, units = _outcome(design, frame, inputs), Units.of(frame, id) if id else None
    with quietly():  # Rows of the past may be incomplete.
        timeline = read_timeline(frame, str(design.coding.time), design.sample.timeline, units)
        rows = np.flatnonzero(steps := _steps(design, timeline, known))
        columns = _regressors(design, frame, replace(inputs, id=id), timeline, rows)
    # Row by row: the outcome, and then its gradient. A known outcome has none.
    state = np.c_[known, np.zeros((len(frame), design.k))]
    past = {j: delay(design.regressors.labels[j].term) for j in past_outcomes(design)}
    sources = {j: _earlier(design, timeline, steps, known, back) for j, back in past.items()}
    shock = np.eye(1, steps.max())[0]
    for step in range(1, steps.max() + 1):
        now = np.flatnonzero(steps == step)
        carried = np.zeros((len(now), design.k))
        for j, earlier in sources.items():
            columns[now, j] = state[earlier[now], 0]
            carried += params[j] * state[earlier[now], 1:]
            shock[step - 1] += params[j] * shock[step - 1 - past[j]] if past[j] < step else 0
        state[now] = np.c_[columns[now] @ params, columns[now] + carried]
    value, gradient = state[rows, 0], state[rows, 1:]
    noise = _variance(fit, frame.iloc[rows]) * np.cumsum(shock**2)
    error = np.sqrt(noise[steps[rows] - 1] + np.einsum("ij,ij->i", gradient @ fit.cov, gradient))
    ends = {"low": value - critical * error, "high": value + critical * error}
    table = WholeFrame({"forecast": value, "std_error": error, **ends}, frame.index[rows])
    if notes := list(_notes(fit)):
        table.attrs["notes"] = notes
    return Forecast(table, rows, timeline, known)


def _variance(fit: Fit, future: pd.DataFrame) -> float:
    """That of the errors to come: of their regime, or the largest if they span several."""
    design, resid = fit.design, fit.estimate.resid
    pooled = design.variance(resid, fit.settings.small)
    if not (name := design.spec.regimes) or fit.estimate.assumes.equal_variances:
        return pooled
    levels = design.side[name].to_numpy()
    wanted = pd.unique(column(future, name, "regimes=").to_numpy())
    return pooled * float(max(np.mean(resid[levels == x] ** 2) for x in wanted) / np.mean(resid**2))


def _check(design: Design) -> None:
    spec = design.spec
    if design.sample.timeline is None or design.is_derived:
        raise OptionError(
            'A forecast needs a model of periods: fit its formula with time="year", say. For other '
            "rows of a cross-section, use predict."
        )
    design.sample.timeline.check_ordered("A forecast")
    if spec.weights:
        raise OptionError(
            "The forecast error is derived for models without spatial terms. predict(data) gives "
            "the expected outcome one period ahead, spillovers included."
        )
    if spec.effects or spec.random:
        raise OptionError(
            "The forecast error must include that of the effects, and fe= and re= leave it out. "
            "Write seasons as dummies, such as C(quarter). predict(data) gives the expected "
            "outcome one period ahead."
        )
    if spec.row_weights:
        raise OptionError(
            f"Under weights={spec.row_weights} the errors to come have variances of their own, "
            "which the forecast does not model. Fit without weights=, or use predict(data)."
        )
    if varying := [term for term in spec.past_outcomes if spec.varies(term)]:
        raise OptionError(
            f"The forecast error is derived for one coefficient of {varying[0]}. Add "
            f"common={varying[0]}, or fit the last regime by itself."
        )
    if spec.outcome.time_lagged:
        raise OptionError(
            f"The outcome {spec.outcome} holds a time lag. To forecast it, make it a column."
        )
    check_plain_past(design, "forecast")


def _outcome(design: Design, frame: pd.DataFrame, inputs: Inputs) -> Vector:
    outcome, context = design.spec.outcome, ChainMap(design.coding.values, dict(inputs.context))
    coding = replace(design.coding, is_learnt=True)
    scope = gather(ModelSpec(outcome, ()), frame, context, coding)
    values = time_lags.everywhere(scope, outcome.factors[0], design.outcome)
    try:
        known = values.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(f"{outcome} must hold numbers, as in the fit. Convert it.") from None
    if np.isinf(known).any():
        raise DataError(f"{outcome} is not finite in rows {listing(frame.index[np.isinf(known)])}.")
    return known


def _steps(design: Design, timeline: Timeline, known: Vector) -> Positions:
    """How far each row lies after the last known outcome of its unit; zero if it does not."""
    units = np.zeros(len(known), np.intp) if timeline.units is None else timeline.units
    reached = np.where(np.isnan(known), timeline.numbers - timeline.elapsed - 1, timeline.numbers)
    last = np.full(units.max() + 1, -1)
    np.maximum.at(last, units, reached)
    if not (steps := np.maximum(timeline.numbers - last[units], 0)).any():
        raise DataError(
            f"{design.outcome} is known in the last period, so nothing is left to forecast. Add "
            f"rows for the periods to come, with their regressors and with {design.outcome} "
            "missing."
        )
    if (apart := (steps > 1) & (timeline.earlier(1) < 0)).any() and design.spec.time_lags:
        raise DataError(
            f"A period is left out before {_named(timeline, np.flatnonzero(apart))}. Each forecast "
            "feeds the next, so add a row for every period."
        )
    return steps


def _earlier(
    design: Design, timeline: Timeline, steps: Positions, known: Vector, back: int
) -> Positions:
    earlier = timeline.earlier(back)
    lacking = (earlier < 0) | (np.isnan(known) & (steps == 0))[earlier]
    if len(rows := np.flatnonzero(lacking & (steps > 0))):
        raise DataError(
            f"The forecast for {_named(timeline, rows)} needs {design.outcome} from {back} "
            f"period{'s' * (back > 1)} before, and the data lacks it. Pass the past with the "
            "future."
        )
    return earlier


def _regressors(
    old: Design, frame: pd.DataFrame, inputs: Inputs, timeline: Timeline, rows: Positions
) -> Matrix:
    """Z on all rows of the frame, but for the outcome's lags."""
    columns = np.full((len(frame), old.k), np.nan)
    at = np.setdiff1d(np.arange(old.k), past_outcomes(old))
    terms = tuple(x for x in old.spec.regressors if x not in old.spec.past_outcomes)
    if terms:
        rest = replace(old, spec=replace(old.spec, regressors=terms))
        new = rebuild_design(rest, frame, inputs, with_outcome=False)
        columns[np.ix_(new.sample.rows, at)] = new.regressors.values
    if len(lost := rows[np.isnan(columns[np.ix_(rows, at)]).any(axis=1)]):
        names = sorted({name for term in terms for name in term.subjects | term.time_lagged})
        raise DataError(
            f"A regressor is missing for {_named(timeline, lost)}. Forecasts take the regressors "
            f"as known, so fill in {listing(x for x in names if x in frame)} for these periods and "
            "for those that their lags read."
        )
    return columns


def _named(timeline: Timeline, rows: Positions) -> str:
    names = [f"{timeline.name} {timeline.label(row)}" for row in rows[:9]]
    if timeline.ids is not None and timeline.units is not None:
        ids = timeline.ids[timeline.units[rows[:9]]]
        names = [f"{unit} in {name}" for unit, name in zip(ids, names, strict=True)]
    return ", ".join(names[:4]) + (f" and {len(rows) - 4:,} more" if len(rows) > 4 else "")


def _notes(fit: Fit) -> Iterator[str]:
    if endogenous := fit.design.spec.endogenous:
        yield (
            f"The forecasts take {listing(endogenous)} as set from outside, without feedback, so "
            "they show a policy and are not the best prediction."
        )
    if not fit.estimate.assumes.independent:
        yield "The intervals take the errors to come as uncorrelated, unlike the fit's covariance."
    if fit.largest_root >= 1:
        yield (
            f"The dynamics have a root of modulus {fit.largest_root:.3f}, and the intervals assume "
            "that all are below 1."
        )
