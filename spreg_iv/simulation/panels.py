"""The rows, the weights and the dynamics of a simulated panel."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spreg_iv.design import time_lags
from spreg_iv.design.build import assemble
from spreg_iv.design.coding import Coding
from spreg_iv.design.design import Block, Design, Label
from spreg_iv.design.panel_weights import OverUnits
from spreg_iv.design.rows import Inputs, choose_rows
from spreg_iv.errors import FormulaError, OptionError, check_count, listing
from spreg_iv.estimators.stability import largest_root
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.formula.terms import INTERCEPT
from spreg_iv.linalg.arrays import Sparse, Vector, combination
from spreg_iv.simulation.scenario import Spreader

BURN_IN = 50


def long_form(
    spec: ModelSpec, units: pd.DataFrame, id: str, time: str, periods: int
) -> tuple[pd.DataFrame, int]:
    """Every unit in every period, and how many of the first rows are burn-in."""
    check_count("periods", periods, least=2)
    if id not in units:
        units = units.assign(**{id: units.index})
    if not units[id].is_unique or time in units:
        raise OptionError(
            f"With periods=, data= has one row for each {id}, and no column {time}. For data that "
            "is in long form already, leave periods= out."
        )
    if drawn := [name for name in spec.side if name not in (*units, time, spec.row_weights)]:
        raise OptionError(
            f"{listing(drawn)} is not a column of this panel. Name its units and periods as the "
            'formula does, as in id="state", time="year", or pass data= with that column.'
        )
    burn = BURN_IN if spec.predetermined else 0
    times = np.arange(1 - time_lags.depth(spec.time_lags) - burn, periods + 1)
    frame = units.iloc[np.tile(np.arange(len(units)), len(times))]
    frame = frame.assign(**{time: np.repeat(times, len(units))})
    return frame.set_axis(pd.RangeIndex(len(frame)) - burn * len(units)), burn * len(units)


def layout(frame: pd.DataFrame, inputs: Inputs) -> Design:
    """A design without columns: the order of the rows, and the weights on them."""
    spec, coding = ModelSpec(INTERCEPT, (), panel=True), Coding()
    return assemble(
        spec, choose_rows(spec, frame, replace(inputs, missing="raise"), coding), coding
    )


def panel_weights(
    sources: Mapping[str, Any], frame: pd.DataFrame, id: str, time: str
) -> dict[str, OverUnits]:
    """Weights built once, with the units' ids, to serve every sample."""
    return dict(layout(frame, Inputs(sources, id=id, time=time)).over_units or {})


class Recursion:
    """Solves for the outcome of a balanced panel, period by period from a start at zero."""

    def __init__(self, spec: ModelSpec, rows: Design, truth: Mapping[str, float]) -> None:
        panel = rows.panel
        assert panel is not None
        if odd := [x for x in spec.predetermined if x not in spec.past_outcomes]:
            raise FormulaError(
                f"In a panel only plain time lags of the outcome can be simulated, and {odd[0]} is "
                "not that."
            )
        terms = (*spec.spatial_lags, *spec.past_outcomes)
        labels = tuple(Label(term, term.factors[0].name) for term in terms)
        values = np.array([truth[label.name] for label in labels])
        model = replace(rows, spec=spec, regressors=Block(np.empty((0, len(terms))), labels))
        if (root := largest_root(model, values)) >= 1 - 1e-12:
            raise OptionError(
                f"The coefficients of {listing(terms)} give a root of modulus {root:.3g}, so the "
                "process would be explosive. It must be below 1."
            )
        self._backs = [time_lags.depth(term.factors[0].uses.time_lags) for term in terms]
        self._values, self._units = values, panel.n_units
        whole = [rows.matrix(*term.weights) if term.weights else None for term in terms]
        blocks = panel.blocks[:1] if rows.copies(*spec.weights) > 1 else panel.blocks
        self._matrices: list[list[Sparse | None]] = [
            [None if matrix is None else matrix[at, at] for matrix in whole] for at in blocks
        ]
        now = len(spec.spatial_lags)
        self._spreaders = [
            Spreader(combination(values[:now], part[:now])) if now else None
            for part in self._matrices
        ]

    def __call__(self, right: Vector) -> Vector:
        y = right.reshape(-1, self._units).copy()
        for t in range(len(y)):
            at = min(t, len(self._matrices) - 1)
            for value, back, w in zip(self._values, self._backs, self._matrices[at], strict=True):
                if 0 < back <= t:
                    y[t] += value * (y[t - back] if w is None else w @ y[t - back])
            if spread := self._spreaders[at]:
                y[t] = spread(y[t])
        return y.ravel()
