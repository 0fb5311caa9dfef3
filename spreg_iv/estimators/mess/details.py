"""What N2SLS and the adaptive group lasso leave in ``Result.details``."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spreg_iv.errors import OptionError, check_count, check_level
from spreg_iv.estimators.mess.irregular import LimitLaw, ZetaTest
from spreg_iv.linalg.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class MESSFit:
    """One minimisation of the criterion. Each pandas object that it hands out is a fresh copy.

    Attributes
    ----------
    criterion : Q = v'Hv at the estimate.
    local_minima : pairs (α, Q): the estimate, then the other interior minima, lowest first. With
        several matrices α is a tuple.
    """

    criterion: float
    local_minima: tuple[tuple[float | tuple[float, ...], float], ...]
    _names: tuple[str, ...] = field(repr=False)
    _params: Vector = field(repr=False)
    _cov: Matrix = field(repr=False)

    @property
    def params(self) -> pd.Series:
        """The estimates, with ``alpha`` last."""
        return pd.Series(self._params, list(self._names), name="estimate", copy=True)

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors of this fit."""
        return pd.Series(np.sqrt(np.diag(self._cov)), list(self._names), name="std_error")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of this fit."""
        return pd.DataFrame(self._cov, list(self._names), list(self._names), copy=True)


@dataclass(frozen=True, eq=False)
class N2SLSDetails:
    """The fits behind a MESS estimate, and the tests of the irregular case ζ = 0.

    Attributes
    ----------
    bound : the search covered |α| ≤ bound. With several matrices it has a number bᵢ for each,
        and the search covered Σ|αᵢ|/bᵢ ≤ 1.
    full : the unpenalised fit with every regressor.
    restricted : the fit with ζ = 0, under the full fit's weighting matrix.
    zeta : the names of the coefficients in ζ.
    distance_test : the rise in Q under ζ = 0.
    gradient_test : the score test, in a form that does not depend on the regressors' units.
    published_gradient_test : the same test in the paper's form, which does.
    untested : why ζ is empty and the restricted fit and the tests are None; else None.
        The gradient tests are also None if ζ has one element.
    """

    bound: float | tuple[float, ...]
    full: MESSFit
    restricted: MESSFit | None
    zeta: tuple[str, ...]
    distance_test: ZetaTest | None
    gradient_test: ZetaTest | None
    published_gradient_test: ZetaTest | None
    untested: str | None
    _first_step: Vector = field(repr=False)
    _law: LimitLaw | None = field(repr=False)

    @property
    def first_step(self) -> pd.Series:
        """The estimates under Π = F'F, whose residuals give the weighting matrix."""
        return pd.Series(self._first_step, self.full.params.index, name="estimate", copy=True)

    def irregular_intervals(
        self, level: float = 0.95, draws: int = 100_000, *, published: bool = False
    ) -> pd.DataFrame:
        """Simulated confidence intervals around the full fit. They are valid only if ζ = 0.

        Parameters
        ----------
        level
            The nominal coverage.
        draws
            The number of draws from the limit law, seeded by the fit's ``seed``.
        published
            Use the paper's first-order law. It makes the interval of a Durbin term far too
            short if the regressor's own coefficient is near zero.

        Returns
        -------
        pandas.DataFrame
            One row per coefficient, with the columns ``lower`` and ``upper``.

        Raises
        ------
        OptionError
            If the model has no ζ; see ``untested``. Also under clusters or HAC.
        """
        check_level(level)
        check_count("draws", draws, least=100)
        if self._law is None and not self.untested:
            raise OptionError(
                "The intervals for the irregular case are derived for independent errors, not for "
                'clusters or HAC. Use details.restricted, or confidence_set("alpha"), which holds '
                "in that case too."
            )
        if self._law is None:
            raise OptionError(f"There are no intervals for the irregular case: {self.untested}.")
        errors = self._law.errors(draws, published)
        low, high = np.quantile(errors, [(1 - level) / 2, (1 + level) / 2], axis=1)
        return pd.DataFrame({"lower": self.full.params - high, "upper": self.full.params - low})


@dataclass(frozen=True, eq=False)
class AGLassoDetails(N2SLSDetails):
    """Everything in `N2SLSDetails`, and the lasso's choice.

    Attributes
    ----------
    dropped : the names of the coefficients set to zero: all of ``zeta``, or none.
    criterion : Q at the reported estimate, without the penalty.
    gamma : Γ, the reward for ζ = 0; None if a penalty was given or there is no ζ.
    information_criterion : Q/n − Γ·1{ζ = 0}; None if ``gamma`` is.
    """

    dropped: tuple[str, ...]
    criterion: float
    gamma: float | None
    information_criterion: float | None
