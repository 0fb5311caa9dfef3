"""`build_design`: look up the variables, decide the sample, build the columns and check them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from spreg_iv.data.frames import column
from spreg_iv.design import time_lags
from spreg_iv.design.columns import Coder
from spreg_iv.design.design import Block, Design
from spreg_iv.design.periods import read_timeline
from spreg_iv.design.sample import Sample, decide_sample
from spreg_iv.design.scope import gather
from spreg_iv.errors import DataError, IdentificationError, OptionError, counted, listing
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.linalg.arrays import same_matrix
from spreg_iv.linalg.rank import ROUNDING
from spreg_iv.linalg.span import Span
from spreg_iv.weights.align import row_labels
from spreg_iv.weights.core import Weights
from spreg_iv.weights.prepare import Matched, kernel_weights, lag_weights, match_kernel, match_rows


@dataclass(frozen=True)
class Inputs:
    """Everything but the formula and the frame that shapes a design.

    Attributes
    ----------
    weights : sources of weights by name, as the user passed them.
    context : the caller's variables.
    side : further columns that must be complete, such as clusters.
    kernel : the source of a HAC kernel.
    """

    weights: Mapping[str, Any] = field(default_factory=dict)
    context: Mapping[str, Any] = field(default_factory=dict)
    id: str | None = None
    time: str | None = None
    missing: str = "drop"
    side: Sequence[str] = ()
    kernel: Any = None


def build_design(spec: ModelSpec, frame: pd.DataFrame, inputs: Inputs) -> Design:
    """Turn a model and its data into arrays. The frame and the weights are left unchanged."""
    if len(frame) == 0:
        raise DataError("The data has no rows.")
    labels = row_labels(frame, inputs.id)
    scope = gather(spec, frame, inputs.context)
    timeline = None if inputs.time is None else read_timeline(frame, inputs.time)
    if timeline:
        scope = time_lags.with_time_lags(scope, spec.time_lags, timeline)
        labels = labels if inputs.id else timeline.labels
    elif spec.time_lags:
        raise OptionError(
            f'{spec.time_lags[0]} is a time lag, so the periods are needed: pass time="year", '
            'say, or time="index". For a spatial lag write W*y.'
        )
    matched = _match_weights(inputs, frame)
    kernel = None if inputs.kernel is None else match_kernel(inputs.kernel, frame, inputs.id)
    side = {name: column(frame, name, "The covariance") for name in inputs.side}

    used = list(dict.fromkeys(name for factor in spec.factors for name in scope.inputs(factor)))
    missing = {name: scope.missing(name) for name in used}
    missing |= {name: values.isna().to_numpy() for name, values in side.items()}
    for item in (*matched.values(), *([kernel] if kernel else [])):
        missing |= item.missing
    depth = time_lags.depth(spec.time_lags)
    sample = decide_sample(frame.index, labels, missing, inputs.missing, timeline, depth)

    weights = _on_sample(matched, sample)
    coder = Coder(spec, scope.on(sample.rows, used), sample.labels)
    design = Design(
        spec,
        sample,
        coder.outcome(),
        *coder.blocks(weights),
        weights,
        {name: item.how for name, item in matched.items()},
        {name: values.iloc[sample.rows] for name, values in side.items()},
        kernel_weights(kernel, sample.rows) if kernel else None,
    )
    _check_names(design)
    _check_rank(design)
    return design


def _match_weights(inputs: Inputs, frame: pd.DataFrame) -> dict[str, Matched]:
    """Match each source once, even if it is passed under two names."""
    by_source: dict[Any, Matched] = {}
    matched = {}
    for name, source in inputs.weights.items():
        key = source if isinstance(source, str) else id(source)
        if key not in by_source:
            by_source[key] = match_rows(name, source, frame, inputs.id, "row")
        matched[name] = by_source[key]
    return matched


def _on_sample(matched: Mapping[str, Matched], sample: Sample) -> dict[str, Weights]:
    """Cut the weights to the sample. Equal ones share one matrix, so ``is`` tells M = W."""
    weights: dict[str, Weights] = {}
    for name, item in matched.items():
        own = weights.get(item.name) or lag_weights(item, sample.rows, sample.labels)
        twin = next((w for w in weights.values() if same_matrix(w.sparse, own.sparse)), own)
        weights[name] = own if twin is own else replace(own, sparse=twin.sparse)
    return weights


def _check_names(design: Design) -> None:
    spec = design.spec
    names = [*design.regressors.names, *["rho"] * bool(spec.errors), *["alpha"] * bool(spec.mess)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"Two coefficients would be named {listing(repeated)}. Rename the column.")


def _check_rank(design: Design) -> None:
    if design.n <= design.k:
        raise IdentificationError(
            f"The model has {counted(design.k, 'coefficient')} "
            f"({listing(design.regressors.names)}) but only {counted(design.n, 'row')}. It needs "
            "more rows than coefficients."
        )
    span = Span(design.regressors.values, design.y[:, None])
    if span.spread[-1] <= ROUNDING * span.size[-1]:
        raise DataError(f"The outcome {design.outcome} is the same in every row of the sample.")
    dropped = span.columns.dropped
    if len(dropped) == 0:
        return
    if dropped[0] == design.k:
        raise IdentificationError(
            f"The outcome {design.outcome} is an exact linear combination of "
            f"{listing(design.names(span.columns.parents(design.k)))}, which leaves no error to "
            "estimate. Remove the regressor that is computed from it."
        )
    faults = (_dependence(design.regressors, span, j) for j in dropped[dropped < design.k][:5])
    raise IdentificationError(
        f"The regressors are collinear: {'; '.join(faults)}. Remove one of them from the formula."
    )


def _dependence(block: Block, span: Span, j: int) -> str:
    name, parents = block.names[j], [block.names[i] for i in span.columns.parents(j)]
    if not parents:
        return f"{name} is zero in every row"
    if parents == ["Intercept"]:
        equal = np.allclose(block.values[:, j], 1)
        return (
            f"{name} equals the intercept" if equal else f"{name} is constant, like the intercept"
        )
    labels = [block.labels[i] for i in (j, *span.columns.parents(j))]
    same_variable = len({label.base for label in labels}) == 1 and all(
        x.term.weights for x in labels
    )
    cause = ", as their weights are identical or collinear" if same_variable else ""
    return f"{name} is a linear combination of {listing(parents)}{cause}"
