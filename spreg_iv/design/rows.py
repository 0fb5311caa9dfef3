"""`choose_rows`: look up the variables, decide the sample and cut the weights to it."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from spreg_iv.data.frames import column, geometry_name, stored_name
from spreg_iv.data.groups import check_spellings
from spreg_iv.design import time_lags
from spreg_iv.design.coding import Coding, is_plain
from spreg_iv.design.doubts import note_lost_neighbours
from spreg_iv.design.lookup import gather
from spreg_iv.design.panel_weights import OverUnits, match_panel, match_units
from spreg_iv.design.periods import Timeline, read_timeline
from spreg_iv.design.sample import Sample, decide_sample
from spreg_iv.design.scope import Scope
from spreg_iv.errors import DataError, OptionError, listing
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.linalg.arrays import same_matrix
from spreg_iv.notes import note, warn
from spreg_iv.weights.align import row_labels
from spreg_iv.weights.core import Weights
from spreg_iv.weights.prepare import kernel_weights, lag_weights, match_kernel, match_rows
from spreg_iv.weights.units import Units

_Item = TypeVar("_Item")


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


@dataclass(frozen=True, eq=False)
class Rows:
    """The variables and the weights on one sample, which several equations can share."""

    sample: Sample
    scope: Scope
    weights: dict[str, Weights]
    matching: dict[str, str]
    side: dict[str, pd.Series]
    kernel: Weights | None
    shapes: ExtensionArray | None
    over_units: dict[str, OverUnits] | None = None


def choose_rows(
    spec: ModelSpec,
    frame: pd.DataFrame,
    inputs: Inputs,
    coding: Coding,
    like: Timeline | None = None,
) -> Rows:
    """The rows on which every term of ``spec`` is known."""
    if len(frame) == 0:
        raise DataError("The data has no rows.")
    units = Units.of(frame, inputs.id) if spec.panel and inputs.id else None
    # A series may carry its unit's id in every row, and a cross-section its period.
    id = None if inputs.time and not units and _is_constant(frame, inputs.id) else inputs.id
    is_dated = id and not (units or spec.time_lags) and _is_constant(frame, inputs.time)
    labels = frame.index if units else row_labels(frame, id)
    scope = gather(spec, frame, inputs.context, coding)
    coding.values.update({k: deepcopy(v) if is_plain(v) else v for k, v in scope.others.items()})
    timeline = (
        None if inputs.time is None or is_dated else read_timeline(frame, inputs.time, like, units)
    )
    if timeline:
        for lag in spec.time_lags:
            timeline.check_ordered(lag)
        scope = time_lags.with_time_lags(scope, spec.time_lags, timeline)
        labels = _pairs(units, timeline) if units else labels if id else timeline.labels
    elif spec.time_lags:
        raise OptionError(
            f'{spec.time_lags[0]} is a time lag, so the periods are needed: pass time="year", '
            'say, or time="index". For a spatial lag write W*y.'
        )
    places = (
        _PanelPlaces(inputs, units, timeline) if units and timeline else _Places(inputs, frame, id)
    )
    wanted = dict.fromkeys(inputs.side, "The covariance") | spec.side
    side = {name: column(frame, name, wanted_by) for name, wanted_by in wanted.items()}

    for name, values in side.items():
        check_spellings(name, values)
    used = list(dict.fromkeys(name for factor in spec.factors for name in scope.inputs(factor)))
    missing = {name: scope.missing(name) for name in used}
    missing |= {name: values.isna().to_numpy() for name, values in side.items()}
    missing |= places.missing
    depth = time_lags.depth(spec.time_lags)
    sample = decide_sample(frame.index, labels, missing, inputs.missing, timeline, depth)

    note_lost_neighbours(spec, scope, sample, timeline is None or timeline.elapsed >= depth)
    weights = places.weights(sample)
    for name, own in weights.items():  # Equal weights share one matrix, so ``is`` tells M = W.
        twin = next(w for w in weights.values() if same_matrix(w.sparse, own.sparse))
        weights[name] = own if twin.sparse is own.sparse else replace(own, sparse=twin.sparse)
    return Rows(
        sample,
        scope.on(sample.rows, used),
        weights,
        places.matching,
        {name: values.iloc[sample.rows] for name, values in side.items()},
        places.kernel(sample),
        places.shapes(sample),
        places.over_units(sample) if isinstance(places, _PanelPlaces) else None,
    )


def _is_constant(frame: pd.DataFrame, name: str | None) -> bool:
    if name is None or len(frame) < 2 or not stored_name(frame, name):
        return False
    return column(frame, name, name).nunique(dropna=False) == 1


def _pairs(units: Units, timeline: Timeline) -> pd.Index:
    periods, times = pd.factorize(timeline.labels)
    names = units.ids.name, timeline.name
    return pd.MultiIndex([units.ids, times], [units.codes, periods], names=names)


def _once(sources: Mapping[str, Any], match: Callable[[str, Any], _Item]) -> dict[str, _Item]:
    """Match each source once, even if it is passed under two names."""
    by_source: dict[Any, _Item] = {}
    matched = {}
    for name, source in sources.items():
        key = source if isinstance(source, str) else id(source)
        if key not in by_source:
            by_source[key] = match(name, source)
        matched[name] = by_source[key]
    return matched


class _Places:
    """The weights, the kernel and the shapes of a frame that has one row for each unit."""

    def __init__(self, inputs: Inputs, frame: pd.DataFrame, id: str | None) -> None:
        self._frame = frame
        self._matched = _once(inputs.weights, lambda name, x: match_rows(name, x, frame, id, "row"))
        self._kernel = None if inputs.kernel is None else match_kernel(inputs.kernel, frame, id)
        self.matching = {name: item.how for name, item in self._matched.items()}
        items = filter(None, (*self._matched.values(), self._kernel))
        self.missing = {cause: mask for item in items for cause, mask in item.missing.items()}

    def weights(self, sample: Sample) -> dict[str, Weights]:
        cut = cache(lambda item: lag_weights(item, sample.rows, sample.labels))
        return {name: cut(item) for name, item in self._matched.items()}

    def kernel(self, sample: Sample) -> Weights | None:
        return kernel_weights(self._kernel, sample.rows) if self._kernel else None

    def shapes(self, sample: Sample) -> ExtensionArray | None:
        geometry = geometry_name(self._frame)
        return self._frame[geometry].array.take(sample.rows) if geometry else None


class _PanelPlaces:
    """As `_Places`. The kernel and the shapes are those of the units, and not of the rows."""

    def __init__(self, inputs: Inputs, units: Units, timeline: Timeline) -> None:
        self._units, self._kernel = units, None
        self._matched = _once(inputs.weights, lambda name, x: match_panel(name, x, units, timeline))
        self.matching = {name: item.how for name, item in self._matched.items()}
        self.missing = {k: v for item in self._matched.values() for k, v in item.missing.items()}
        if isinstance(inputs.kernel, Mapping):
            raise OptionError("HAC takes one kernel for all periods, and not a dictionary of them.")
        if inputs.kernel is not None:
            self._kernel = match_units(None, inputs.kernel, units, timeline)
            self.missing |= {k: v[units.codes] for k, v in self._kernel.missing.items()}

    def weights(self, sample: Sample) -> dict[str, Weights]:
        panel = sample.panel
        assert panel is not None
        if (alone := np.bincount(panel.periods) == 1).any():
            rows = sample.labels[alone[panel.periods]]
            text = f"{panel.times.name} {listing(panel.times[alone])} has a single unit"
            (warn if self._matched else note)(
                f"{text}, which so has no neighbours and no others to be compared with: "
                f"{listing(rows)}. Check the period in those rows, or leave them out."
            )
        cut = cache(lambda item: item.stacked(panel, sample.labels))
        return {name: cut(item) for name, item in self._matched.items()}

    def over_units(self, sample: Sample) -> dict[str, OverUnits]:
        assert sample.panel is not None
        ids = self._units.ids
        return {name: item.over_units(sample.panel, ids) for name, item in self._matched.items()}

    def kernel(self, sample: Sample) -> Weights | None:
        assert sample.panel is not None
        return kernel_weights(self._kernel, sample.panel.present) if self._kernel else None

    def shapes(self, sample: Sample) -> ExtensionArray | None:
        assert sample.panel is not None
        shapes = self._units.shapes()
        return None if shapes is None else shapes.take(sample.panel.present)
