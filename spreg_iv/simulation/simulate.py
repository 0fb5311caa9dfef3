"""`simulate`: data from the formula that `fit` takes."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from string import digits
from typing import Any

import numpy as np
import pandas as pd

from spreg_iv.data.files.strays import naming_strays
from spreg_iv.data.frames import as_frame, respelled, stored_name
from spreg_iv.design import time_lags
from spreg_iv.design.lookup import callers_names
from spreg_iv.design.periods import read_timeline
from spreg_iv.design.rows import Inputs
from spreg_iv.errors import (
    DataError,
    OptionError,
    check_choice,
    check_count,
    check_positive,
    listing,
)
from spreg_iv.formula.features import Feature, features
from spreg_iv.formula.parser import parse
from spreg_iv.formula.spec import ModelSpec, Role
from spreg_iv.notes import warn
from spreg_iv.plan import check_keywords
from spreg_iv.simulation.panels import long_form, panel_weights
from spreg_iv.simulation.process import BURN_IN, ERRORS, Process, Shocks, checked_truth
from spreg_iv.simulation.scenario import Scenario
from spreg_iv.weights.core import Weights, in_row_order
from spreg_iv.weights.make import make_weights
from spreg_iv.weights.prepare import lag_weights, match_rows

OPTIONS = ("n", "data", "id", "errors", "sigma", "strength", "correlation", "time", "periods")
TIME = "time"


def simulate(
    formula: str | Scenario,
    params: Mapping[str, float] | None = None,
    *,
    n: int | None = None,
    data: Any = None,
    id: str | None = None,
    errors: str = "normal",
    sigma: float = 1.0,
    strength: float = 0.5,
    correlation: float = 0.5,
    seed: int = 0,
    time: str | None = None,
    periods: int | None = None,
    **weights: Any,
) -> pd.DataFrame:
    """Draw one sample from a model.

    Exogenous variables are standard normal, or take three values if they stand inside ``C()``.
    A model with time lags gets a column ``time``.

    Parameters
    ----------
    formula
        As for `fit`; or a `Scenario`, such as those in `designs`, with no option but ``seed``.
    params
        The true coefficients by name, ``rho`` and ``alpha`` included. The intercept may be left
        out, and is then 0.
    n
        The number of rows, or with ``periods`` of units, if no weights or ``data`` give it.
    data
        Columns to hold fixed, and geometry for recipes such as ``"queen"``.
    id
        The column of ``data`` that matches its rows to the ids of the weights.
    errors
        ``"normal"``, ``"skewed"`` (exponential), ``"heavy"`` (t with 5 degrees of freedom) or
        ``"heteroskedastic"`` (the variance grows with the square of the first regressor).
    sigma
        The standard deviation of the errors.
    strength
        The share of each endogenous regressor's variance that its instruments explain. With q
        instruments the first-stage F is about 1 + (n/q) × strength/(1 − strength).
    correlation
        Between the error and the rest of each endogenous regressor.
    seed
        The same seed gives the same sample.
    time
        With ``id``, the column of the periods, if ``data`` is a panel in long form.
    periods
        Makes a panel of so many periods, after those that time lags need to start. ``id`` and
        ``time`` then name its two new columns, and ``data`` has one row for each unit.
    **weights
        As for `fit`.

    Raises
    ------
    OptionError
        For an explosive process, an impossible option, or a coefficient too many or too few.

    Examples
    --------
    >>> from spreg_iv import designs
    >>> simulate("y ~ W*y + x", {"W*y": 0.5, "x": 1}, W=designs.lattice(10)).shape
    (100, 2)
    """
    check_count("seed", seed, least=0)
    values = (n, data, id, errors, sigma, strength, correlation, time, periods)
    defaults = simulate.__kwdefaults__ or {}
    options = {k: v for k, v in zip(OPTIONS, values, strict=True) if v is not defaults[k]}
    scenario = as_scenario(formula, params, options | weights, callers_names())
    return scenario.draw(np.random.default_rng(seed))


def as_scenario(
    formula: str | Scenario, params: Any, options: dict[str, Any], context: Mapping[str, Any]
) -> Scenario:
    """The scenario of a formula, given those keywords of `simulate` that the user set."""
    if isinstance(formula, Scenario):
        if params is not None or options:
            given = listing(options or ["params"])
            raise OptionError(f"A Scenario fixes its own process, so {given} does not apply.")
        return formula
    # Weights may be called time or periods, and then stand before a term or in SAR or MESS.
    own = [
        name
        for name in OPTIONS
        if name not in OPTIONS[-2:] or not _are_weights(name, options, str(formula))
    ]
    sources = {name: value for name, value in options.items() if name not in own}
    chosen = {**(simulate.__kwdefaults__ or {}), **{k: options[k] for k in own if k in options}}
    data = None if chosen["data"] is None else respelled(as_frame(chosen["data"]), str(formula))
    is_panel = chosen["periods"] is not None or chosen["time"] is not None
    if data is None and chosen["id"] is not None and not is_panel:
        raise OptionError("id= names a column of data=. Without data, the rows follow the weights.")
    columns = [] if data is None else list(data.columns)
    # Any other name is a variable to draw, but W*y surely lacks its weights.
    spec = parse(formula, sources, columns, lambda x: x in columns or x.rstrip(digits) != "W")
    check_keywords(sources, spec, (*OPTIONS, "seed"))
    if not isinstance(params, Mapping | pd.Series):
        raise OptionError('Give the true coefficients by name, as in {"x": 1, "W*y": 0.5}.')
    clash = features(spec).get(Feature.SPACE_TIME) or features(spec).get(Feature.RANDOM)
    if clash and not is_panel:
        raise OptionError(
            f"A model with {clash} cannot be simulated but as a panel: pass periods=."
        )
    if "strength" in options and all(spec.role(t) is Role.PREDETERMINED for t in spec.instruments):
        warn("strength= has no effect: it applies to the exogenous instruments in brackets.")
    functions = callers_values(spec, context)
    with naming_strays(data):
        if is_panel:
            fixed, burn, inputs = _panel(spec, chosen, data, sources)
            spec = replace(spec, panel=True)
        else:
            fixed, burn = _rows(spec, chosen["n"], data, sources)
            weights = {k: fixed_weights(k, w, fixed, chosen["id"]) for k, w in sources.items()}
            inputs = Inputs(weights, time=TIME if spec.time_lags else None)
    inputs = replace(inputs, context=functions)
    process = Process(spec, fixed.reset_index(drop=True), inputs, _shocks(chosen), burn)
    process.set_truth(checked_truth(params, process.coefficient_names()))
    draw = _Trimmed(process, fixed.index[burn:])
    return Scenario(formula, process.truth, draw, inputs.weights, inputs.time, inputs.id)


def _are_weights(name: str, options: Mapping[str, Any], formula: str) -> bool:
    value, data = options.get(name), options.get("data")
    is_column = name == "time" and isinstance(value, str)
    if is_column and not options.get("periods"):
        is_column = data is not None and bool(stored_name(as_frame(data), str(value)))
    if value is None or isinstance(value, Real) or is_column:
        return False
    return bool(re.search(rf"\b{name}\s*\*|(SAR|MESS)\(([^()]*,)?\s*{name}\s*[,)]", formula))


def _panel(
    spec: ModelSpec,
    chosen: Mapping[str, Any],
    data: pd.DataFrame | None,
    sources: Mapping[str, Any],
) -> tuple[pd.DataFrame, int, Inputs]:
    """The frame to fill in, its rows of burn-in, and the weights with the two key columns."""
    id, time, periods = chosen["id"], chosen["time"], chosen["periods"]
    if periods is None and (data is None or id is None):
        raise OptionError("time= goes with id= and data= in long form, or else with periods=.")
    if not all(isinstance(name, str | None) for name in (id, time)):
        raise OptionError("id= and time= take the names of columns.")
    fixed, burn = _rows(spec, chosen["n"], data, sources, timed=False)
    if periods is not None:
        id, time = id or spec.random or "id", time or TIME
        fixed, burn = long_form(spec, fixed, id, time, periods)
        early = range(fixed[time].min(), 1)  # These take the weights of the first period.
        sources = {
            name: {**dict.fromkeys(early, x[1]), **x} if isinstance(x, Mapping) and 1 in x else x
            for name, x in sources.items()
        }
    return fixed, burn, Inputs(panel_weights(sources, fixed, id, time), id=id, time=time)


@dataclass(frozen=True, eq=False)
class _Trimmed:
    """A process without its burn-in, on the caller's index."""

    process: Callable[[np.random.Generator], pd.DataFrame]
    index: pd.Index

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        return self.process(rng).iloc[-len(self.index) :].set_axis(self.index)


def callers_values(spec: ModelSpec, context: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's functions and numbers that the formula's expressions use, and nothing else."""
    bare = {factor.name for factor in spec.factors if not factor.is_code}
    bare |= {f.uses.categorical[0] for f in spec.factors if f.uses.categorical}
    uses = [factor.uses for factor in spec.factors if factor.is_code]
    numbers = (name for item in uses for name in item.current if name not in bare)
    found = {name: context[name] for name in numbers if isinstance(context.get(name), Real)}
    return found | {name: context[name] for item in uses for name in item.called if name in context}


def _rows(
    spec: ModelSpec,
    n: int | None,
    data: pd.DataFrame | None,
    sources: Mapping[str, Any],
    timed: bool = True,
) -> tuple[pd.DataFrame, int]:
    """The frame to fill in, and how many of its first rows are burn-in."""
    timed = timed and bool(spec.time_lags)
    if n is not None:
        check_count("n", n, least=2)
    if data is None and sources:
        source = next(iter(sources.values()))
        source = next(iter(source.values()), None) if isinstance(source, Mapping) else source
        first = make_weights(source, normalize=None, values="given")
        data = pd.DataFrame(index=pd.RangeIndex(first.n) if first.ids is None else first.ids)
    if data is not None:
        drawn = {name for term in (spec.outcome, *spec.bracketed) for name in term.subjects}
        used = {name for term in spec.terms for name in term.subjects} - drawn | set(spec.side)
        if gaps := [name for name in data if name in used and data[name].isna().any(axis=None)]:
            raise DataError(f"data= has missing values in {listing(gaps)}. Fill or drop them.")
        if n not in (None, len(data)):
            raise OptionError(f"n is {n:,}, but the data or the weights have {len(data):,} units.")
        if timed and TIME in data:
            if (np.diff(read_timeline(data, TIME).numbers) != 1).any():
                raise OptionError(f"The column {TIME} must hold consecutive periods, in order.")
            return data, 0
        return (data.assign(**{TIME: np.arange(len(data))}) if timed else data), 0
    if n is None:
        raise OptionError("Give the number of rows: n=200, say.")
    if not timed:
        return pd.DataFrame(index=pd.RangeIndex(n)), 0
    depth = time_lags.depth(spec.time_lags)
    index = pd.RangeIndex(-BURN_IN, n + depth)
    return pd.DataFrame({TIME: index + 1 - depth}, index), BURN_IN


def fixed_weights(name: str, source: Any, frame: pd.DataFrame, id: str | None) -> Weights:
    """Weights built once, in row order, to serve every sample."""
    matched = match_rows(name, source, frame, id, "row")
    if (matched.positions < 0).any():
        raise OptionError(f"{name} needs {listing(matched.missing)} in every row.")
    return in_row_order(lag_weights(matched, np.arange(len(frame)), frame.index))


def _shocks(options: Mapping[str, Any]) -> Shocks:
    check_choice("errors", options["errors"], ERRORS)
    check_positive("sigma", options["sigma"])
    strength, correlation = options["strength"], options["correlation"]
    if not (isinstance(strength, int | float | np.number) and 0 <= strength < 1):
        raise OptionError(f"strength is a share of variance, from 0 to below 1, not {strength!r}.")
    if not (isinstance(correlation, int | float | np.number) and -1 <= correlation <= 1):
        raise OptionError(f"correlation must lie between -1 and 1, not {correlation!r}.")
    return Shocks(options["errors"], options["sigma"], float(strength), float(correlation))
