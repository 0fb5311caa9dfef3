"""The kinds of ``Result.plot``: which numbers of a fit go into which chart."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spreg_iv.data.frames import as_frame
from spreg_iv.data.ids import locate
from spreg_iv.design.lookup import callers_names
from spreg_iv.design.rows import Inputs
from spreg_iv.errors import OptionError, check_choice, check_count, listing
from spreg_iv.estimators.gaussian.modified import ModifiedDetails
from spreg_iv.estimators.gaussian.newton import NewtonDetails
from spreg_iv.inference.fit import Fit
from spreg_iv.inference.forecast import forecast
from spreg_iv.inference.impacts import Impacts
from spreg_iv.inference.responses import by_period
from spreg_iv.inference.weak_iv.confidence_sets import confidence_set
from spreg_iv.inference.weak_iv.regions import ConfidenceSet
from spreg_iv.linalg.arrays import Vector
from spreg_iv.report import maps, plots
from spreg_iv.report.axes import literal
from spreg_iv.report.contents import tidy
from spreg_iv.report.scene import Scene


def draw(fit: Fit, kind: str, ax: Any, options: dict[str, Any]) -> Any:
    check_choice("kind", kind, tuple(VIEWS))
    signature = inspect.signature(VIEWS[kind])
    try:
        signature.bind(fit, ax, **options)
    except TypeError as error:
        named = [p.name for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        takes = listing(named[2:]) or "no options"
        raise OptionError(f'plot("{kind}") takes {takes}: {error}.') from None
    return VIEWS[kind](fit, ax, **options)


def _coefficients(
    fit: Fit, ax: Any, terms: Sequence[str] | None = None, level: float = 0.95
) -> Any:
    return plots.plot_coefficients({"": tidy(fit, level)}, terms, level, ax)


def _impacts(
    fit: Fit,
    ax: Any,
    terms: Sequence[str] | None = None,
    level: float = 0.95,
    marginal: bool = False,
    horizon: str = "short",
) -> Any:
    check_choice("horizon", horizon, ("short", "long"))
    table = Impacts(fit, horizon == "long", marginal).averages(level)
    return plots.plot_impacts(table, terms, level, ax)


def _responses(
    fit: Fit,
    ax: Any,
    terms: Sequence[str] | None = None,
    level: float = 0.95,
    max_order: int = 10,
    cumulative: bool = False,
    marginal: bool = False,
) -> Any:
    check_count("max_order", max_order, least=0)
    table = by_period(fit, level, max_order, marginal, callers_names())
    return plots.plot_responses(table, "cumulative" if cumulative else "response", terms, level, ax)


def _forecast(fit: Fit, ax: Any, data: Any, level: float = 0.95, unit: Any = None) -> Any:
    found = forecast(fit, as_frame(data), level, Inputs(context=callers_names()))
    timeline, rows = found.timeline, found.timeline.order
    if timeline.ids is not None and timeline.units is not None:
        if (at := -1 if unit is None else locate(pd.Index([unit]), timeline.ids)[0]) < 0:
            raise OptionError(f"Pass as unit= the one to draw: {listing(timeline.ids, 4)}.")
        rows = rows[timeline.units[rows] == at]
    periods = timeline.labels.rename(timeline.name)
    periods = periods.to_timestamp() if isinstance(periods, pd.PeriodIndex) else periods
    future = found.table[["forecast", "low", "high"]].set_axis(found.rows)
    future = future.loc[rows[np.isin(rows, found.rows)]]
    past = pd.Series(found.known[rows], periods[rows], name=fit.design.outcome)
    return plots.plot_forecast(past, future.set_axis(periods[future.index]), level, ax)


def _path(fit: Fit, ax: Any) -> Any:
    if not isinstance(fit.estimate.details, NewtonDetails | ModifiedDetails):
        raise OptionError(f'Only method="newton" has a path; this fit used "{fit.method.name}".')
    lags = [*fit.design.names(fit.design.instrumented), *fit.estimate.extra_names]
    return plots.plot_path(fit.estimate.details.path[lags], ax)


def _confidence(
    fit: Fit,
    ax: Any,
    name: str | None = None,
    test: str = "ar",
    level: float = 0.95,
    **options: Any,
) -> Any:
    found = confidence_set(fit, name, test, level, **options)
    if not isinstance(found, ConfidenceSet):
        raise OptionError("This plot takes the name of one coefficient.")
    points = 41 if test == "qlr" else 161  # Each of its p-values takes a bootstrap.
    wald = tidy(fit, level).set_index("term").loc[found.name]
    return plots.plot_confidence(found, wald.estimate, (wald.conf_low, wald.conf_high), ax, points)


def _moran(
    fit: Fit, ax: Any, of: str = "residuals", weights: str | None = None, period: Any = None
) -> Any:
    check_choice("of", of, ("residuals", "filtered", "outcome"))
    design, name = fit.design, _weights_name(fit, weights)
    values, label = _resid(fit, of)
    if of == "outcome":
        values, label = fit.outcome, f"{design.outcome}, centred"
    rows = np.arange(design.raw.n)[design.transform.rows]
    if period is not None:
        shown = Scene.of(design.raw, period)
        inside = np.isin(rows, shown.rows)
        values, rows, label = values[inside], rows[inside], shown.dated(label)
    return plots.plot_moran(values, design.matrix(name)[rows][:, rows], label, name, ax)


def _residuals(
    fit: Fit, ax: Any, geometry: Any = None, of: str = "residuals", period: Any = None
) -> Any:
    check_choice("of", of, ("residuals", "filtered"))
    return _map(fit, *_resid(fit, of), True, ax, geometry, period)


def _resid(fit: Fit, of: str) -> tuple[Vector, str]:
    spec = fit.design.spec
    if not (spec.errors or spec.mess_errors):
        return fit.resid, "Residual"
    if of == "filtered":
        return fit.filtered_resid, f"Residual, filtered by {spec.extra_names[-1]}"
    return fit.resid, f'Residual before filtering by {spec.extra_names[-1]}; see of="filtered"'


def _fitted(fit: Fit, ax: Any, geometry: Any = None, period: Any = None) -> Any:
    return _map(fit, fit.fitted, f"Fitted {fit.design.outcome}", False, ax, geometry, period)


def _map(
    fit: Fit, values: Vector, label: str, diverging: bool, ax: Any, geometry: Any, period: Any
) -> Any:
    """Singletons stay on the map, without a value."""
    whole, shown = np.full(fit.design.raw.n, np.nan), Scene.of(fit.design.raw, period)
    whole[fit.design.transform.rows] = values
    shapes = shown.shapes(geometry)
    return maps.map_values(shapes, whole[shown.rows], shown.dated(label), diverging, ax)


def _links(
    fit: Fit, ax: Any, weights: str | None = None, geometry: Any = None, period: Any = None
) -> Any:
    name, shown = _weights_name(fit, weights), Scene.of(fit.design.raw, period)
    matrix = fit.design.matrix(name)[shown.rows][:, shown.rows]
    return maps.map_links(shown.shapes(geometry), matrix, shown.dated(name), ax)


def _spillover(
    fit: Fit,
    ax: Any,
    variable: str,
    unit: Any,
    geometry: Any = None,
    marginal: bool = False,
    period: Any = None,
    horizon: str = "short",
) -> Any:
    check_choice("horizon", horizon, ("short", "long"))
    shown = Scene.of(fit.design.raw, period)
    labels = shown.labels
    row = int(locate(pd.Index([unit]), labels)[0]) if labels.is_unique else -1
    if row < 0:
        raise OptionError(f"{unit} does not name one unit of the sample ({listing(labels, 4)}).")
    impacts = Impacts(fit, horizon == "long", marginal)
    rows = shown.rows % impacts.multiplier.n
    change = impacts.spillover(variable, int(rows[row]))[rows]
    # The place of the shock would dwarf all others on the scale, so it is drawn apart.
    own, change[row] = change[row], np.nan
    label = shown.dated(f"Change in {fit.design.outcome}")
    ax = maps.map_values(shown.shapes(geometry), change, label, True, ax)
    ax.set_title(literal(f"{variable} rises by 1 in unit {unit} (yellow, change {own:.3g})"))
    return ax


VIEWS: dict[str, Callable[..., Any]] = {
    "coefficients": _coefficients,
    "impacts": _impacts,
    "moran": _moran,
    "residuals": _residuals,
    "fitted": _fitted,
    "links": _links,
    "spillover": _spillover,
    "confidence": _confidence,
    "responses": _responses,
    "forecast": _forecast,
    "path": _path,
}


def _weights_name(fit: Fit, name: str | None) -> str:
    known = tuple(fit.design.weights)
    if not known:
        raise OptionError('This plot needs weights. Fit the model with W="queen", say.')
    check_choice("weights", name or known[0], known)
    return name or known[0]
