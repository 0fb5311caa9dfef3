"""New rows of a fitted panel: the same units in any periods, or new places."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spreg_iv.data.frames import column, stored_name
from spreg_iv.data.ids import locate
from spreg_iv.design import time_lags
from spreg_iv.design.build import rebuild_design
from spreg_iv.design.design import Design
from spreg_iv.design.panel_weights import OverUnits, find_periods
from spreg_iv.design.rows import Inputs
from spreg_iv.errors import DataError, WeightsError, counted, listing
from spreg_iv.notes import warn
from spreg_iv.weights.core import Weights, take


def on_panel(
    old: Design, frame: pd.DataFrame, inputs: Inputs, needed: list[str], with_outcome: bool
) -> Design:
    """The fit's regressors on new rows. Without new weights, the fit's own link the units."""
    spec, id, given = old.spec, inputs.id or old.coding.id, old.over_units
    assert id is not None
    assert given is not None
    if not (needed or inputs.weights or spec.time_lags or spec.random):  # Each row stands alone.
        old = replace(old, spec=replace(spec, panel=False))
        return rebuild_design(old, frame, replace(inputs, id=None), with_outcome)
    depth, time = time_lags.depth(spec.time_lags), str(old.coding.time)
    if depth and stored_name(frame, time) and column(frame, time, "time=").nunique() <= depth:
        raise DataError(
            f"{spec.time_lags[0]} reads earlier rows of the new data. Add the rows of the "
            f"{counted(depth, 'period')} before those to predict."
        )
    if inputs.weights or not needed:
        return rebuild_design(old, frame, replace(inputs, id=id), with_outcome)
    ids = pd.Index(column(frame, id, "id=").dropna().unique())
    if len(ids) == 1:
        raise WeightsError(
            f"These rows have a single {id}, but its outcome depends on its neighbours. Predict "
            "for all units, and then take its rows."
        )
    weights = {name: _among(given[name], ids, id) for name in needed}
    new = rebuild_design(old, frame, replace(inputs, id=id, weights=weights), with_outcome)
    _check_neighbours(old, new)
    return new


def _among(weights: OverUnits, ids: pd.Index, id: str) -> OverUnits:
    """The weights of those units that the new rows have."""

    def cut(one: Weights, is_all: bool) -> Weights:
        assert one.ids is not None
        if (unknown := (at := locate(ids, one.ids)) < 0).any() and is_all:
            raise WeightsError(
                f"The weights of the fit do not have {id} {listing(ids[unknown])}. For new "
                "places, pass their weights too, as in predict(data, W=...)."
            )
        return replace(take(one, np.sort(at[at >= 0])), id_column=id)

    if isinstance(weights, Weights):
        return cut(weights, True)
    return {period: cut(one, False) for period, one in weights.items()}


def _check_neighbours(old: Design, new: Design) -> None:
    before, now = old.panel, new.panel
    assert before is not None
    assert now is not None
    counts = np.r_[np.bincount(before.periods), before.n_units]
    if (thin := np.bincount(now.periods) < counts[find_periods(now.times, before.times)]).any():
        warn(
            f"In {now.times.name} {listing(now.times[thin])} these rows lack units of the fit, "
            "which so are nobody's neighbours. To keep their spillovers, pass all units."
        )
