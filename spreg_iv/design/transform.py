"""`Transform`: what is done to the rows of a design, once every lag has been taken."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spreg_iv.design.effects import Effects
from spreg_iv.linalg import factors
from spreg_iv.linalg.absorb import Absorber
from spreg_iv.linalg.arrays import Matrix, Positions, Vector, centred_lengths, lengths
from spreg_iv.linalg.rank import ROUNDING

ABSORBED = 1e-8
"""A column that keeps less than this share of its variation lies in the span of the effects."""


def cleared(parts: Matrix, columns: Matrix) -> Matrix:
    """Parts of some columns, with zeros in place of those that hold only rounding."""
    floor = ABSORBED * centred_lengths(columns) + ROUNDING * lengths(columns)
    parts[:, lengths(parts) <= floor] = 0
    return parts


@dataclass(frozen=True, eq=False)
class Transform:
    """The map v → QSv: S multiplies by the root of the row weights, and Q removes the effects.

    With neither, it changes nothing. It leaves out the singletons, which Q would set to zero.

    Attributes
    ----------
    effects, weights : on all rows of the raw design.
    kept : the rows that are no singletons; None if all are.
    pads : whether the singletons stay, as rows of zeros.
    """

    effects: Effects | None = None
    weights: Vector | None = None
    kept: Positions | None = None
    pads: bool = False

    def __call__(self, columns: Matrix) -> Matrix:
        if self.is_identity:
            return columns
        values = columns if self.kept is None else columns[self.kept]
        if self.effects and columns.shape[1]:
            values = cleared(self._absorber.residuals(values), values)
        if self.weights is not None:
            values = np.asfortranarray(values * np.sqrt(self._kept_weights)[:, None])
        if not self.pads or self.kept is None:
            return values
        padded = np.zeros(columns.shape, order="F")
        padded[self.kept] = values
        return padded

    @property
    def is_identity(self) -> bool:
        return self.effects is None and self.weights is None

    @property
    def rows(self) -> Positions | slice:
        """The raw rows that the result belongs to."""
        return slice(None) if self.pads or self.kept is None else self.kept

    @property
    def singletons(self) -> int:
        if self.effects is None or self.kept is None:
            return 0
        return len(self.effects.codes[0]) - len(self.kept)

    @property
    def rank(self) -> int:
        """The degrees of freedom that it uses up."""
        return self.rank_of(tuple(range(len(self.codes)))) + (self.singletons if self.pads else 0)

    def rank_of(self, some: tuple[int, ...]) -> int:
        """The rank of some factors' dummies, without the singletons."""
        if some not in self._ranks:
            self._ranks[some] = factors.rank([self.codes[j] for j in some])
        return self._ranks[some]

    @cached_property
    def codes(self) -> list[Positions]:
        """Each factor's codes, without the singletons."""
        codes = self.effects.codes if self.effects else ()
        return [x if self.kept is None else factors.renumbered(x[self.kept]) for x in codes]

    @cached_property
    def padded(self) -> "Transform":
        """The same map, with as many rows as the spatial weights have."""
        padded = replace(self, pads=True)
        vars(padded).update(codes=self.codes, _ranks=self._ranks, _absorber=self._absorber)
        return padded

    @property
    def root(self) -> Vector | float:
        """The diagonal of S, on the rows of the result."""
        return 1.0 if self.weights is None else np.sqrt(self.weights[self.rows])

    @cached_property
    def _ranks(self) -> dict[tuple[int, ...], int]:
        return {}

    @property
    def _kept_weights(self) -> Vector:
        assert self.weights is not None
        return self.weights if self.kept is None else self.weights[self.kept]

    @cached_property
    def _absorber(self) -> Absorber:
        return Absorber(self.codes, None if self.weights is None else self._kept_weights)


IDENTITY = Transform()
