"""What the dynamic corrections leave in ``Result.details``."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spreg_iv.errors import OptionError, check_count, check_level
from spreg_iv.estimators.dynamic.resampling import bootstrap
from spreg_iv.estimators.dynamic.system import System
from spreg_iv.linalg.arrays import Vector


@dataclass(frozen=True, eq=False)
class DynamicDetails:
    """The parts of a corrected fit. Each series that it hands out is a fresh copy.

    Attributes
    ----------
    largest_root : the largest modulus of a root of the fitted dynamics; NaN if the jackknife
        was used on gaps or nonlinear lags.
    """

    largest_root: float
    _names: tuple[str, ...] = field(repr=False)
    _uncorrected: Vector = field(repr=False)
    _bias: Vector = field(repr=False)
    _first_stage_f: dict[str, float] = field(repr=False)
    _system: System | None = field(repr=False)
    _std_errors: Vector = field(repr=False)
    _seed: int = field(repr=False)

    @property
    def uncorrected(self) -> pd.Series:
        """2SLS, or OLS if nothing is endogenous."""
        return pd.Series(self._uncorrected, list(self._names), name="uncorrected", copy=True)

    @property
    def bias(self) -> pd.Series:
        """What the correction subtracts."""
        return pd.Series(self._bias, list(self._names), name="bias", copy=True)

    @property
    def first_stage_f(self) -> pd.Series:
        """The first-stage F of each endogenous regressor."""
        return pd.Series(self._first_stage_f, name="first_stage_f", dtype=float)

    def bootstrap_intervals(self, level: float = 0.95, draws: int = 999) -> pd.DataFrame:
        """Equal-tailed bootstrap-t intervals, in the columns ``lower`` and ``upper``.

        They invert the bootstrap distribution of the 2SLS t statistic, which carries the bias,
        so they are the same for all three corrections. They use the seed of the fit.
        """
        check_level(level)
        check_count("draws", draws, least=int(np.ceil(2 / (1 - level) - 1 - 1e-9)))
        if self._system is None:
            raise OptionError("The bootstrap needs consecutive periods and plain lags.")
        delta = self._uncorrected
        estimates, errors = bootstrap(self._system, delta, draws, self._seed)
        tails = [(1 + level) / 2, (1 - level) / 2]
        t = np.quantile((estimates - delta) / errors, tails, axis=0, method="weibull")
        bounds = (delta - t * self._std_errors).T
        return pd.DataFrame(bounds, list(self._names), ["lower", "upper"])
