"""`build_design`: build the columns on the chosen rows, and check them."""

from collections import ChainMap
from dataclasses import replace

import numpy as np
import pandas as pd

from spreg_iv.data.files.strays import naming_strays
from spreg_iv.design import time_lags
from spreg_iv.design.absorbing import absorb
from spreg_iv.design.checks import check_names, check_rank
from spreg_iv.design.coding import CallerValues, Coding
from spreg_iv.design.columns import Coder
from spreg_iv.design.design import Design
from spreg_iv.design.doubts import check_outcome_lags
from spreg_iv.design.lookup import gather
from spreg_iv.design.regimes import check_regimes, split_columns
from spreg_iv.design.rows import Inputs, Rows, choose_rows
from spreg_iv.design.scope import Scope
from spreg_iv.errors import DataError, listing
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.formula.terms import INTERCEPT


def build_design(spec: ModelSpec, frame: pd.DataFrame, inputs: Inputs) -> Design:
    """Turn a model and its data into arrays. The frame and the weights are left unchanged."""
    coding = Coding(inputs.id, inputs.time)
    with naming_strays(frame):
        rows = choose_rows(spec, frame, inputs, coding)
        design = assemble(spec, rows, coding)
    check_names(design)
    if design.split:
        check_regimes(design)
    design = absorb(replace(design, variables=_variables(design, rows.scope)))
    check_rank(design)
    check_outcome_lags(design.raw, rows.scope)
    return design


def _variables(design: Design, scope: Scope) -> dict[str, pd.Series]:
    spec, bare = design.spec, design.bare
    factors = (f for term in spec.regressors if term not in spec.spatial_lags for f in term.factors)
    columns = {name: scope.columns[name] for factor in factors for name in scope.inputs(factor)}
    return {k: v.copy() for k, v in columns.items() if k not in bare or v.dtype != np.float64}


def rebuild_design(old: Design, frame: pd.DataFrame, inputs: Inputs, with_outcome: bool) -> Design:
    """The regressors of a fitted model on new data, other than the spatial lags of the outcome.

    The outcome is read only if asked for, and may have missing values.
    """
    regressors = tuple(term for term in old.spec.regressors if term not in old.spec.spatial_lags)
    spec = replace(old.spec, outcome=INTERCEPT, regressors=regressors, instruments=(), system=())
    spec = replace(spec, uncoded=old.spec.spatial_lags)
    context = ChainMap(old.coding.values, dict(inputs.context))
    time = old.coding.time if spec.time_lags or spec.panel else None
    coding = replace(old.coding, values=CallerValues(), is_learnt=True)
    inputs = replace(inputs, context=context, time=time)
    with naming_strays(frame):
        rows = choose_rows(
            spec, frame, inputs, coding, old.sample.timeline if spec.time_lags else None
        )
        design = assemble(spec, rows, coding)
    before = [x for x in old.regressors.labels if x.term not in old.spec.spatial_lags]
    before = [x for x in before if x.term in (*regressors, INTERCEPT)]
    if spec.regimes:  # Beside effects, the fit kept only some of the regimes' intercepts.
        kept = [j for j, x in enumerate(design.regressors.labels) if x.term.factors or x in before]
        design = replace(design, regressors=design.regressors.take(kept))
    if changed := set(before) ^ set(design.regressors.labels):
        terms = listing(dict.fromkeys(label.term for label in changed))
        raise DataError(f"{terms} holds another type of values than in the fit. Convert it.")
    if not with_outcome:
        return design
    outcome = old.spec.outcome
    scope = gather(ModelSpec(outcome, ()), frame, context, coding)
    values = time_lags.everywhere(scope, outcome.factors[0], old.outcome)
    if not pd.api.types.is_numeric_dtype(values) and values.notna().any():
        raise DataError(f"{outcome} must hold numbers, as in the fit. Convert it.")
    if np.isinf(y := values.to_numpy(float, na_value=np.nan)[design.sample.rows]).any():
        raise DataError(
            f"{outcome} is not finite for {listing(design.sample.labels[np.isinf(y)])}."
        )
    return replace(design, y=y)


def assemble(spec: ModelSpec, rows: Rows, coding: Coding) -> Design:
    """The arrays of a model on the chosen rows, with no check that they can be fitted."""
    coder = Coder(spec, rows.scope, rows.sample.labels, coding.levels)
    design = Design(
        spec,
        rows.sample,
        coder.outcome() if spec.outcome.factors else np.zeros(rows.scope.n),
        *coder.blocks(rows.weights),
        rows.weights,
        rows.matching,
        rows.side,
        coding,
        rows.kernel,
        rows.shapes,
        over_units=rows.over_units,
    )
    return split_columns(design, coder) if spec.is_split else design
