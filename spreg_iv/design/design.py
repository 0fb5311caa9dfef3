"""`Design`: a model as labelled arrays, on one sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from spreg_iv.design.coding import Coding
from spreg_iv.design.sample import Sample
from spreg_iv.formula.spec import ModelSpec, Role
from spreg_iv.formula.terms import INTERCEPT, Term, lag_name
from spreg_iv.linalg.arrays import Matrix, Positions, Sparse, Vector
from spreg_iv.linalg.products import lag
from spreg_iv.linalg.rank import Echelon
from spreg_iv.linalg.span import Span
from spreg_iv.weights.core import Weights


@dataclass(frozen=True)
class Label:
    """What a column is: its term, and its name before any spatial lag."""

    term: Term
    base: str

    @property
    def name(self) -> str:
        if self.term == INTERCEPT:
            return "Intercept"
        return lag_name(self.term.weights, self.base)

    def lagged_by(self, weights: str) -> "Label":
        return Label(self.term.lagged_by((weights,)), self.base)


@dataclass(frozen=True, eq=False)
class Block:
    """Columns with their labels."""

    values: Matrix
    labels: tuple[Label, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(label.name for label in self.labels)

    @property
    def width(self) -> int:
        return len(self.labels)

    def take(self, positions: Sequence[int] | Positions) -> "Block":
        pieces = self.pieces(positions)
        return pieces[0] if len(pieces) == 1 else Block.join(*pieces)

    def pieces(self, positions: Sequence[int] | Positions) -> list["Block"]:
        """The same columns as `take`, as views of adjacent ones, so that nothing is copied."""
        runs: list[list[int]] = []
        for j in positions:
            if runs and runs[-1][1] == j:
                runs[-1][1] += 1
            else:
                runs.append([j, j + 1])
        return [Block(self.values[:, a:b], self.labels[a:b]) for a, b in runs or [[0, 0]]]

    def lagged_by(self, name: str, matrix: Sparse, *more: "Block") -> "Block":
        """The spatial lags of these columns, followed by those of ``more``."""
        blocks = (self, *more)
        labels = tuple(label.lagged_by(name) for block in blocks for label in block.labels)
        return Block(lag(matrix, *(block.values for block in blocks)), labels)

    @staticmethod
    def join(*blocks: "Block") -> "Block":
        labels = tuple(label for block in blocks for label in block.labels)
        return Block(np.vstack([block.values.T for block in blocks]).T, labels)


@dataclass(frozen=True, eq=False)
class Reduced:
    """Columns in an orthonormal basis of their own, and their lengths about the mean and zero."""

    columns: Echelon
    spread: Vector
    size: Vector


@dataclass(frozen=True, eq=False)
class Design:
    """The arrays of y = Zδ + u, all on the same rows.

    Attributes
    ----------
    y : the outcome.
    regressors : Z, with the intercept first and the rest in written order. Its rank is full.
    excluded : Q, the instruments written in brackets.
    system : the further endogenous variables of ``spec.system``.
    weights : by the formula's names, in the sample's row order. Equal weights are one object.
    matching : for each weights, how they were matched to the rows.
    side : columns that the covariance needs, such as clusters.
    coding : how to code new data in the same way.
    shapes : the rows' geometry, if the data had any, for maps.
    kernel : the kernel of a HAC covariance.
    """

    spec: ModelSpec
    sample: Sample
    y: Vector
    regressors: Block
    excluded: Block
    system: Block
    weights: Mapping[str, Weights]
    matching: Mapping[str, str]
    side: Mapping[str, pd.Series]
    coding: Coding
    kernel: Weights | None = None
    shapes: Any = None

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def k(self) -> int:
        return self.regressors.width

    @property
    def outcome(self) -> str:
        return self.spec.outcome.factors[0].name

    @cached_property
    def roles(self) -> tuple[Role, ...]:
        """The role of each regressor."""
        by_term = {term: self.spec.role(term) for term in self.spec.regressors}
        return tuple(by_term[label.term] for label in self.regressors.labels)

    def positions(self, *roles: Role) -> Positions:
        """The columns of Z that have one of the roles."""
        return np.flatnonzero([role in roles for role in self.roles])

    @property
    def instrumented(self) -> Positions:
        """The columns of Z that need instruments."""
        return self.positions(Role.SPATIAL_LAG, Role.ENDOGENOUS)

    @property
    def exogenous(self) -> Block:
        """X, the columns of Z that are their own instruments."""
        return self.regressors.take(self.uninstrumented)

    @property
    def uninstrumented(self) -> Positions:
        return self.positions(Role.EXOGENOUS, Role.PREDETERMINED)

    @cached_property
    def reduced(self) -> Reduced:
        """[Z, y] reduced to a few rows."""
        span = Span(self.regressors.values, self.y[:, None])
        return Reduced(span.columns, span.spread, span.size)

    def names(self, positions: Positions) -> list[str]:
        return [self.regressors.names[j] for j in positions]

    def matrix(self, *names: str) -> Sparse:
        """One weights matrix, or the product of several."""
        return reduce(lambda a, b: a @ b, (self.weights[name].sparse for name in names))

    @property
    def lag_matrices(self) -> list[Sparse]:
        """The matrix of each spatial lag of the outcome, in the order of Z."""
        return [self.matrix(*term.weights) for term in self.spec.spatial_lags]
