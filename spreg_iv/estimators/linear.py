"""The linear instrumental-variable step that most estimators share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from spreg_iv.covariance.base import Sandwich
from spreg_iv.design.design import Design
from spreg_iv.errors import IdentificationError, listing
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.rank import echelon
from spreg_iv.linalg.span import Span


@dataclass(frozen=True, eq=False)
class LinearFit:
    """δ = (Ẑ'Ẑ)⁻¹Ẑ'y with Ẑ = PZ. ``gain`` is U'Ẑ(Ẑ'Ẑ)⁻¹, for the basis U of ``span``."""

    span: Span
    gain: Matrix
    params: Vector
    resid: Vector

    @property
    def bread(self) -> Matrix:
        """(Ẑ'Ẑ)⁻¹."""
        return self.gain.T @ self.gain

    @cached_property
    def loadings(self) -> Matrix:
        """Ẑ(Ẑ'Ẑ)⁻¹."""
        return self.span.expand(self.gain)

    @property
    def sandwich(self) -> Sandwich:
        return Sandwich(self.bread, self.gain, self.resid, self.span)


def fit_linear(design: Design, span: Span, y: Vector, regressors: Matrix) -> LinearFit:
    """2SLS of y on the design's regressors, or a filtered version of them. OLS if they span P."""
    gain = solve_projected(design, span.coordinates(regressors))
    params = gain.T @ span.coordinates(y)
    return LinearFit(span, gain, params, y - regressors @ params)


def two_stage(design: Design, instruments: InstrumentSet) -> LinearFit:
    """2SLS on the design as it stands."""
    gain = solve_projected(design, instruments.projected[:, :-1])
    params = gain.T @ instruments.projected[:, -1]
    return LinearFit(instruments.span, gain, params, design.y - design.regressors.values @ params)


def solve_projected(design: Design, projected: Matrix) -> Matrix:
    """D(D'D)⁻¹ for the regressors' coordinates D, by QR.

    Raises
    ------
    IdentificationError
        If D lacks full rank: the instruments cannot tell the regressors apart.
    """
    # Exogenous columns go first, so that a fault is laid on an endogenous one.
    order = np.argsort([role.needs_instrument for role in design.roles], kind="stable")
    columns = echelon(projected[:, order], design.reduced.spread[order], design.reduced.size[order])
    if columns.rank < design.k:
        fault = columns.dropped[0]
        others = design.names(order[columns.parents(fault)])
        tied = f"is a combination of {listing(others)}" if others else "is zero"
        raise IdentificationError(
            f"The instruments do not identify {design.regressors.names[order[fault]]}: what they "
            f"predict of it {tied}. Add an instrument that moves it separately, or remove it."
        )
    gain = np.empty(projected.shape)
    gain[:, order] = solve_triangular(columns.coordinates, columns.basis.T).T
    return gain
