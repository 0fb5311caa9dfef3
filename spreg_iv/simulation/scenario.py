"""`Scenario`: a model with known coefficients, and a way to draw its data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spreg_iv.linalg.arrays import Sparse, Vector
from spreg_iv.linalg.solve import Filter
from spreg_iv.weights.core import Weights


@dataclass(frozen=True, eq=False)
class Scenario:
    """What `simulate` and `monte_carlo` draw from. Write your own for any other process.

    Attributes
    ----------
    formula : str
        The model to fit.
    truth : dict
        The true coefficients, by name.
    draw : callable
        Takes a ``numpy.random.Generator`` and returns a frame.
    weights : dict
        `Weights` by the formula's names, in the order of the frame's rows; in a panel, with the
        ids of its units.
    time : str or None
        The column that holds the periods.
    id : str or None
        For a panel, the column that holds the units.
    """

    formula: str
    truth: Mapping[str, float]
    draw: Callable[[np.random.Generator], pd.DataFrame] = field(repr=False)
    weights: Mapping[str, Weights] = field(default_factory=dict, repr=False)
    time: str | None = None
    id: str | None = None


@dataclass(frozen=True, eq=False)
class Spreader:
    """Applies (I − A)⁻¹. The factors are made on first use, so it can be sent to a worker."""

    lagged: Sparse

    def __call__(self, values: Vector) -> Vector:
        return self._filter.solve(values) if self.lagged.nnz else values

    def __reduce__(self) -> tuple[Any, ...]:
        return Spreader, (self.lagged,)

    @cached_property
    def _filter(self) -> Filter:
        return Filter(self.lagged)
