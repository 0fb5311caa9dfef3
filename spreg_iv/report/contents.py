"""What the summary of a fit says."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spreg_iv.design.design import Design
from spreg_iv.errors import counted, listing
from spreg_iv.estimators.base import Estimate
from spreg_iv.formula.spec import ModelSpec, Role
from spreg_iv.linalg.spectrum import stable_range
from spreg_iv.report.summary import Summary
from spreg_iv.report.tables import Table, number, p_value, statistic
from spreg_iv.weights.core import describe, is_row_standardised

_RANGE_UNITS = 20_000
"""Above this size, the eigenvalues behind the stable range would make printing slow."""


def summarise(
    formula: str, design: Design, estimate: Estimate, tidy: pd.DataFrame, notes: tuple[str, ...]
) -> Summary:
    df = estimate.uncertainty.df
    reference = f"t with {df:,} degrees of freedom" if df else "normal"
    facts = [
        ("Formula", _shortened(formula)),
        ("Method", estimate.title),
        ("Sample", _sample(design)),
        *_weights(design),
        *_instruments(design, estimate),
        *_time_lags(design.spec),
        *estimate.facts.items(),
        ("Covariance", f"{estimate.uncertainty.description}; {reference} p-values and intervals"),
        ("Fit", _fit(design, estimate)),
    ]
    tables = (_coefficients(tidy, df), *_comparison(design, estimate))
    return Summary(model_name(design.spec), tuple(facts), tables, notes)


def _shortened(formula: str) -> str:
    return formula.strip() if len(formula) <= 400 else f"{formula[:200]} ... {formula[-150:]}"


def model_name(spec: ModelSpec) -> str:
    """The model's usual name."""
    durbin = any(term.weights for term in spec.regressors if term not in spec.spatial_lags)
    if spec.mess:
        name = "Matrix exponential spatial model (MESS)"
    elif spec.spatial_lags and spec.errors:
        name = "General nesting spatial model" if durbin else "Spatial lag and error model (SARAR)"
    elif spec.spatial_lags:
        name = "Spatial Durbin model" if durbin else "Spatial lag model"
    elif spec.errors:
        name = "Spatial Durbin error model" if durbin else "Spatial error model"
    elif durbin:
        name = "Model with spatially lagged regressors (SLX)"
    else:
        name = "Dynamic linear model" if spec.time_lags else "Linear model"
    return f"{name} with endogenous regressors" if spec.endogenous else name


def _sample(design: Design) -> str:
    sample, parts = design.sample, [counted(design.n, "row")]
    if timeline := sample.timeline:
        parts[0] += f", {timeline.name} {timeline.label(0)} to {timeline.label(-1)}"
    if sample.initial:
        parts.append(f"{counted(sample.initial, 'earlier row')} as initial values")
    lost = len(sample.dropped)
    parts.append(
        f"{lost:,} dropped for missing values ({listing(sample.dropped)})"
        if lost
        else "none dropped"
    )
    return "; ".join(parts)


def _weights(design: Design) -> Iterator[tuple[str, str]]:
    spec = design.spec
    with_coefficient = {spec.errors, *(term.weights[0] for term in spec.spatial_lags)}
    for name, weights in design.weights.items():
        text = f"{weights.source}, {design.matching[name]}: {describe(weights)}"
        if (
            name in with_coefficient
            and not is_row_standardised(weights)
            and design.n <= _RANGE_UNITS
        ):
            low, high = stable_range(weights.sparse, 1e-6)
            text += f"; its coefficient is stable from {low:.3g} to {high:.3g}"
        yield f"Weights {name}", text


def _instruments(design: Design, estimate: Estimate) -> Iterator[tuple[str, str]]:
    if len(design.instrumented):
        yield "Endogenous", listing(design.names(design.instrumented), 20)
    own = set(design.regressors.names)
    if excluded := [name for name in estimate.instruments if name not in own]:
        included = len(estimate.instruments) - len(excluded)
        rest = f"; and {counted(included, 'exogenous regressor')}" if included else ""
        yield "Instruments", f"{len(excluded):,} excluded: {listing(excluded, 30)}{rest}"
    if search := estimate.search:
        order, count, available = (
            search.orders[search.best],
            search.counts[search.best],
            design.excluded.width,
        )
        parts = [f"lag order {order}"] if design.spec.spatial_lags else []
        if available:
            names = listing(design.excluded.names[:count], 30)
            parts.append(f"the first {count} of {available} excluded instruments ({names})")
        among = counted(len(search.orders), "candidate")
        yield "Selection", f"{' and '.join(parts)}, by approximate mean squared error among {among}"


def _time_lags(spec: ModelSpec) -> Iterator[tuple[str, str]]:
    lags = [term for term in (*spec.regressors, *spec.instruments) if term.time_lagged]
    by_role = {role: [term for term in lags if spec.role(term) is role] for role in Role}
    if lags:
        parts = (f"{role.value}: {listing(terms, 20)}" for role, terms in by_role.items() if terms)
        yield "Time lags", "; ".join(parts)


def _fit(design: Design, estimate: Estimate) -> str:
    y, resid, spec = design.y, estimate.resid, design.spec
    spread = f"root mean squared residual {number(float(np.sqrt(np.mean(resid**2))))}"
    if spec.spatial_lags or spec.errors or spec.mess:
        fitted = y - resid
        squared = np.corrcoef(y, fitted)[0, 1] ** 2 if np.ptp(fitted) > 0 else 0.0
        return f"pseudo R2 {squared:.4f} (squared correlation of fitted and observed), {spread}"
    # Dummies that add up to one centre the residuals as an intercept does.
    centred = spec.has_intercept or abs(resid.mean()) < 1e-9 * resid.std()
    total = np.sum((y - y.mean()) ** 2 if centred else y**2)
    return f"{'R2' if centred else 'uncentred R2'} {1 - resid @ resid / total:.4f}, {spread}"


def _coefficients(tidy: pd.DataFrame, df: int | None) -> Table:
    header = ("Term", "Estimate", "Std. error", "t" if df else "z", "p-value", "2.5%", "97.5%")
    formats = (number, number, statistic, p_value, number, number)
    rows = (
        (term, *(write(cell) for write, cell in zip(formats, row, strict=True)))
        for term, *row in tidy.itertuples(index=False)
    )
    return Table(header, tuple(rows))


def _comparison(design: Design, estimate: Estimate) -> Iterator[Table]:
    if estimate.comparison:
        columns = [map(number, values) for values in estimate.comparison.values()]
        rows = zip(design.regressors.names, *columns, strict=True)
        yield Table(("Term", *estimate.comparison), tuple(rows))
