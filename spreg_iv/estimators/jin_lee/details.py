"""What Jin and Lee's estimators leave in ``Result.details``."""

from dataclasses import dataclass, field

import pandas as pd

from spreg_iv.linalg.arrays import Vector


@dataclass(frozen=True, eq=False)
class JinLeeDetails:
    """The parts of a many-instrument fit. Each series that it hands out is a fresh copy.

    Attributes
    ----------
    sigma2 : the variance of ε at the reported estimate.
    """

    sigma2: float
    _names: tuple[str, ...] = field(repr=False)
    _uncorrected: Vector = field(repr=False)
    _bias: Vector | None = field(repr=False)
    _preliminary: Vector = field(repr=False)

    @property
    def uncorrected(self) -> pd.Series:
        """GS2SLS on the same instruments."""
        return self._series(self._uncorrected, "uncorrected")

    @property
    def bias(self) -> pd.Series | None:
        """What the correction subtracts; None for the uncorrected estimator."""
        return None if self._bias is None else self._series(self._bias, "bias")

    @property
    def preliminary(self) -> pd.Series:
        """GS2SLS with lag order 2 and all excluded instruments."""
        return self._series(self._preliminary, "preliminary")

    def _series(self, values: Vector, name: str) -> pd.Series:
        return pd.Series(values, list(self._names), name=name, copy=True)
