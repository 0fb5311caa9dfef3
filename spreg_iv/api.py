"""`fit` and `matrices`: from a formula and data to a `Result`, or to the arrays behind one."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spreg_iv.covariance.base import Covariance
from spreg_iv.covariance.choice import choose_covariance
from spreg_iv.data.frames import as_frame
from spreg_iv.design.build import Inputs, build_design
from spreg_iv.design.design import Design
from spreg_iv.design.scope import callers_names
from spreg_iv.errors import (
    OptionError,
    WeightsError,
    check_choice,
    check_count,
    check_flag,
    listing,
    suggestion,
)
from spreg_iv.estimators.base import Estimate, Method, Settings
from spreg_iv.estimators.stability import instability
from spreg_iv.formula.parser import parse
from spreg_iv.formula.spec import ModelSpec, Role
from spreg_iv.inference.fit import Fit
from spreg_iv.inference.matrices import Matrices, instrument_names, labelled
from spreg_iv.instruments.select import Select
from spreg_iv.instruments.sets import InstrumentRule
from spreg_iv.methods import check_covariance, choose_instruments, choose_method
from spreg_iv.notes import collect_notes, warn
from spreg_iv.result import Result


def fit(
    formula: str,
    data: Any,
    *,
    method: str | Method | None = None,
    instruments: str | InstrumentRule | Select | None = None,
    cov: str | Covariance | None = None,
    small: bool = False,
    id: str | None = None,
    time: str | None = None,
    missing: str = "drop",
    seed: int = 0,
    **weights: Any,
) -> Result:
    """Fit a spatial or instrumental-variable model.

    Parameters
    ----------
    formula
        The model, as in ``"y ~ W*y + x + [z ~ i1 + i2] | errors=SAR(M)"``. It can use the
        caller's functions and variables. It is run as Python code, so it must be trusted.
    data
        A pandas, GeoPandas or Polars frame, or the path of a file.
    method
        A name, or an object with the method's options. The default is ``"gs2sls"`` under
        ``errors=``, otherwise ``"2sls"`` if anything is endogenous, otherwise ``"ols"``.
        The others are ``"liml"``, ``"fuller"``, ``"gmm"``, ``"cgs2sls"``, ``"averaging"``,
        ``"ml"``, ``"newton"``, ``"n2sls"`` (the default for MESS), ``"aglasso"``, ``"c2sls"``,
        ``"jackknife"`` and ``"bootstrap"``.
    instruments
        `Lags` sets how spatial lags are instrumented; the default is ``Lags(order=2)``.
        ``"auto"``, `Select` and `Lasso` choose among many instruments.
    cov
        ``"robust"`` (the usual default), ``"classical"``, ``"HC1"`` to ``"HC3"``, `Cluster`, `HAC`
        or `NeweyWest`; for LIML and Fuller also ``"bekker"``, and for likelihood methods
        ``"sandwich"``. Methods that assume equal variances have their own default.
    small
        Divide by n − k, and use t and F in place of the normal and χ².
    id
        The column that matches rows to the ids of the weights.
    time
        The column or index that holds the periods, for ``L(y)`` and `NeweyWest`.
    missing
        ``"drop"`` leaves out incomplete rows with a warning; ``"raise"`` refuses them.
    seed
        Drives every random step, so the same call gives the same result.
    **weights
        Spatial weights, by the names that the formula uses. A recipe or a path is
        row-standardised; an object is used as given. See `make_weights`.

    Raises
    ------
    SpregIVError
        For any fault in the formula, data, weights or options.

    Examples
    --------
    >>> from spreg_iv import datasets
    >>> result = fit("CRIME ~ W*CRIME + INC + HOVAL", datasets.load("columbus"), W="queen")
    >>> print(result.params.round(2).to_dict())
    {'Intercept': 43.53, 'W*CRIME': 0.46, 'INC': -1.0, 'HOVAL': -0.27}
    """
    context = callers_names()
    _check_sample_options(id, time, missing)
    check_flag("small", small)
    check_count("seed", seed, least=0)
    covariance = choose_covariance(cov)
    with collect_notes() as notes:
        if not isinstance(formula, str):
            parse(formula)
        frame = as_frame(data)
        spec = _read_formula(formula, frame, weights, context, [id, time])
        chosen = choose_method(method, spec)
        spec = chosen.extend(spec)
        check_covariance(covariance, chosen)
        rule = choose_instruments(instruments, chosen, spec)
        settings = Settings(rule, covariance, bool(small), seed)
        side, kernel = (covariance.columns, covariance.kernel_source) if covariance else ((), None)
        design = build_design(
            spec, frame, Inputs(weights, context, id, time, missing, side, kernel)
        )
        estimate = chosen.estimate(design, settings)
        _review(design, estimate)
    return Result(formula, Fit(design, chosen, settings, estimate), tuple(notes))


def matrices(
    formula: str,
    data: Any,
    *,
    instruments: str | InstrumentRule | Select | None = None,
    id: str | None = None,
    time: str | None = None,
    missing: str = "drop",
    **weights: Any,
) -> Matrices:
    """The outcome, regressors, instruments and weights of a model, without fitting it.

    The arguments are those of `fit`, and the instruments those of the model's default method.
    For another method or seed, use `Result.matrices`.

    Raises
    ------
    SpregIVError
        For any fault in the formula, data, weights or options.

    Examples
    --------
    >>> from spreg_iv import datasets
    >>> matrices("CRIME ~ W*CRIME + INC", datasets.load("columbus"), W="queen")
    Matrices on 49 rows
      y            CRIME
      regressors   Intercept, W*CRIME, INC
      instruments  Intercept, INC, W*INC, W**2*INC
      weights      W
    """
    context = callers_names()
    _check_sample_options(id, time, missing)
    with collect_notes():
        if not isinstance(formula, str):
            parse(formula)
        frame = as_frame(data)
        spec = _read_formula(formula, frame, weights, context, [id, time], matrices)
        rule = choose_instruments(instruments, choose_method(None, spec), spec)
        design = build_design(spec, frame, Inputs(weights, context, id, time, missing))
        return labelled(design, instrument_names(design, Settings(rule)))


def _check_sample_options(id: Any, time: Any, missing: Any) -> None:
    check_choice("missing", missing, ("drop", "raise"))
    for option, name in (("id", id), ("time", time)):
        if not isinstance(name, str | None):
            raise OptionError(f"{option}= takes the name of a column, not {type(name).__name__}.")


def _read_formula(
    formula: str,
    frame: pd.DataFrame,
    weights: Mapping[str, Any],
    context: Mapping[str, Any],
    keys: list[str | None],
    caller: Callable[..., Any] = fit,
) -> ModelSpec:
    """Parse the formula, and check that it and the keywords agree on which names are weights."""

    def is_variable(name: str) -> bool:
        if name in frame.columns or name in frame.index.names:
            return True
        value = context.get(name)
        return isinstance(value, pd.Series | np.ndarray | list) and np.ndim(value) == 1

    if clash := [name for name in weights if name in frame.columns]:
        raise WeightsError(
            f"{clash[0]} is both a column of the data and weights passed as {clash[0]}=. "
            "Give the weights another name, in the call and in the formula."
        )
    not_variables = {name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"}
    columns = [name for name in frame.columns if name not in not_variables and name not in keys]
    spec = parse(formula, weights, columns, is_variable)
    for name in weights:
        if name not in spec.weights and name != "W":
            options = [*inspect.signature(caller).parameters][:-1]
            hint = suggestion(name, [f"{known}=" for known in (*options, "W")])
            raise OptionError(
                f"{name}= is not an option of {caller.__name__}, and the formula uses no weights "
                f"named {name}.{hint} The options are {listing(options[2:], 12)}."
            )
    return spec


def _review(design: Design, estimate: Estimate) -> None:
    """Warn of estimates that no method should report without comment."""
    at = design.positions(Role.SPATIAL_LAG)
    if problem := instability(design.names(at), estimate.params[at], design.lag_matrices):
        warn(
            f"{problem}. The fitted process is explosive, so its spillovers have no meaning. "
            "The instruments may be weak, or the model misspecified."
        )
    names = np.array([*design.regressors.names, *estimate.extra_names])
    if (negative := np.diag(estimate.uncertainty.matrix) < 0).any():
        warn(
            f"The estimated variance of {listing(names[negative])} is negative, so no standard "
            "error is given. With HAC, a triangular or Parzen kernel makes this rarer."
        )
