"""Columns that can be fitted, but are probably not what the user takes them for."""

import re

import numpy as np
from scipy.linalg import solve_triangular

from spreg_iv.design.design import Design, Label
from spreg_iv.design.sample import Sample
from spreg_iv.design.scope import Scope
from spreg_iv.errors import counted, listing
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.linalg.arrays import Mask, Matrix, Vector
from spreg_iv.notes import Caveat, note, warn

_ROWS = 400
"""How many rows are compared with the outcome's lag."""
_LOST_OUTCOMES = 0.05
"""Losing a smaller share of the neighbours' outcomes hardly moves the coefficient."""
_SINGLE = float(np.finfo(np.float32).eps)


def note_lost_neighbours(
    spec: ModelSpec, scope: Scope, sample: Sample, eligible: Mask | bool
) -> None:
    """A dropped row also leaves its neighbours' lags, even where its own value is known."""
    if not len(sample.dropped):
        return
    lost = np.ones(scope.n, bool) & eligible
    lost[sample.rows] = False
    known = {}
    for term in (term for term in spec.regressors if term.weights and term.factors):
        inputs = (name for factor in term.factors for name in scope.inputs(factor))
        gaps = sum(map(scope.missing, inputs), np.zeros(scope.n, bool))
        count = int((lost & ~gaps).sum())
        if count > (_LOST_OUTCOMES * scope.n if term in spec.spatial_lags else 0):
            known[term] = count
    if known:
        term = next(iter(known))
        own = [x for x in known if x in spec.spatial_lags]
        brackets = f" That for {own[0]} goes in square brackets, with instruments." if own else ""
        how = (
            "period by period"
            if spec.panel
            else f"with make_weights({term.weights[0]}, data).lag(...)"
        )
        note(
            f"The lag in {listing(known)} leaves out the known values of up to "
            f"{counted(max(known.values()), 'dropped row')}, which pulls its coefficient toward "
            "zero. To keep them, add the lag to the data before the fit, "
            f"{how}, and use that column.{brackets} "
            "impacts() then takes it for a variable of its own."
        )


def check_outcome_lags(design: Design, scope: Scope) -> None:
    """Warn of a spatial lag of the outcome that was made outside the formula."""
    own = design.uninstrumented
    labels = [*(design.regressors.labels[j] for j in own), *design.excluded.labels]
    rows = np.unique(np.linspace(0, design.n - 1, _ROWS).astype(int))
    columns = np.hstack([design.regressors.values[rows][:, own], design.excluded.values[rows]])
    found = np.array([_is_computed(label, design, scope) for label in labels], bool)
    for weights in {id(w.sparse): w.sparse for w in design.weights.values()}.values():
        part = weights if len(rows) == design.n else weights[rows]
        lag = part @ design.y
        if not _matches(design.y[rows, None], lag)[0]:
            # The sum over the neighbours, if the weights are equal.
            found |= _matches(columns, lag) | _matches(columns, lag * np.diff(part.indptr))
    if names := [label.name for label, is_lag in zip(labels, found, strict=True) if is_lag]:
        warn(
            Caveat(
                f"{listing(names)} seems to be a spatial lag of the outcome, or otherwise computed "
                "from it. It is then endogenous, but it is taken as exogenous, which biases the "
                f"estimates. Write W*{design.spec.outcome} in its place and pass W=, or put it in "
                "square brackets with instruments."
            )
        )


def _is_computed(label: Label, design: Design, scope: Scope) -> bool:
    """Whether a term reads a column that is called a lag of the outcome, or is a copy of it."""
    for factor in label.term.factors:
        for name in (name for name in factor.uses.current if name in scope.columns):
            values = scope.columns[name]
            if factor.is_code and np.array_equal(values.to_numpy(), design.y):
                return True
            if any(_is_called_a_lag(name, y, scope) for y in design.spec.outcome.subjects):
                return True
    return False


def _is_called_a_lag(column: str, outcome: str, scope: Scope) -> bool:
    """A short prefix such as w_ may mean anything, so the values must then look like averages."""
    if outcome.lower() not in column.lower() or outcome not in scope.columns:
        return False
    y, lag = re.escape(outcome), "(?i:sp_?lag|spatial_?lag)"
    if re.fullmatch(rf"(?:[WM]\d? ?\* ?|W[_.]|{lag}_?){y}|{y}_{lag}", column):
        return True
    values, own = scope.columns[column], scope.columns[outcome]
    if not (re.fullmatch(rf"(?i)w[_.]?{y}|{y}_w", column) and values.dtype.kind == "f"):
        return False
    similar = own.dtype.kind in "biuf" and abs(values.mean() - own.mean()) < 0.2 * own.std()
    return bool(similar and values.std() < own.std() and values.nunique() > 2)


def _matches(columns: Matrix, lag: Vector) -> np.ndarray:
    """Whether each column is the lag: in other units, or on the rows that lost no neighbour."""
    centred, net = lag - lag.mean(), columns - columns.mean(axis=0)
    squares = np.einsum("ij,ij->j", net, net) * (centred @ centred)
    if len(lag) < 10 or len(np.unique(lag)) < 5:
        return np.zeros(columns.shape[1], bool)
    close = (np.abs(columns - lag[:, None]) < 1e-3 * lag.std()) & (lag != 0)[:, None]
    return ((centred @ net) ** 2 > 0.9999 * squares) & (squares > 0) | (close.mean(axis=0) > 0.2)


def check_precision(design: Design) -> None:
    """Warn of a regressor that differs from a combination of others only by float32 rounding."""
    reduced, values = design.reduced, design.raw.regressors.values
    triangle = reduced.columns.coordinates
    left = np.abs(np.diag(triangle))[: design.k]
    for j in np.flatnonzero(left < 1e-3 * reduced.size[: design.k]):
        multiples = solve_triangular(triangle[:j, :j], triangle[:j, j])
        sizes = np.r_[np.abs(multiples), 1] * reduced.size[: j + 1]
        parts = np.flatnonzero(sizes > 1e-4 * sizes.max())
        if left[j] < _SINGLE * sizes.sum() and _were_single(values[:, parts]):
            warn(
                f"{design.regressors.names[j]} is a linear combination of "
                f"{listing(design.names(parts[parts < j]))} up to the rounding of single precision "
                "(float32), so their coefficients fit that rounding alone. Remove one of them."
            )
            return


def _were_single(columns: Matrix) -> bool:
    """Whether a column holds rounded float32 values, or all are such values written as text."""
    rounded = (columns * 64 % 1).any(axis=0) | (np.abs(columns).max(axis=0) > 2**24)
    with np.errstate(over="ignore"):
        single = columns.astype(np.float32)
    written = (single[:_ROWS].astype(str).astype(float) == columns[:_ROWS]).all()
    return bool((rounded & (written | (columns == single).all(axis=0))).any())
