"""`Result`: what every fit returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spreg_iv.design.design import Design
from spreg_iv.errors import OptionError, check_choice, check_level
from spreg_iv.estimators.base import Estimate, Method, Settings
from spreg_iv.report.contents import summarise
from spreg_iv.report.plots import plot_path
from spreg_iv.report.selection import Selection
from spreg_iv.report.summary import Summary
from spreg_iv.weights.core import Weights


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A fitted model. It never changes: each pandas object that it hands out is a fresh copy.

    Print it, or leave it last in a notebook cell, for the summary. It can be pickled.

    Attributes
    ----------
    formula : str
        The formula as it was written.
    """

    formula: str
    _design: Design
    _method: Method
    _settings: Settings
    _estimate: Estimate
    _notes: tuple[str, ...]

    @property
    def params(self) -> pd.Series:
        """The estimates, with ``rho`` among them if the errors are spatial."""
        return self._series(self._estimate.params, "estimate")

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors; NaN where the method gives none."""
        variances = np.diag(self._estimate.uncertainty.matrix)
        return self._series(np.sqrt(np.where(variances >= 0, variances, np.nan)), "std_error")

    @property
    def tstats(self) -> pd.Series:
        """The estimates divided by their standard errors."""
        return (self.params / self.std_errors).rename("statistic")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from t under ``small=True`` and otherwise from the normal."""
        df, tail = self._estimate.uncertainty.df, -np.abs(self.tstats.to_numpy())
        return self._series(2 * (special.stdtr(df, tail) if df else special.ndtr(tail)), "p_value")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of ``params``."""
        return pd.DataFrame(self._estimate.uncertainty.matrix, self._names, self._names, copy=True)

    @property
    def nobs(self) -> int:
        """The number of rows in the sample."""
        return self._design.n

    @property
    def dropped(self) -> list[Any]:
        """The ids, or else the periods or index labels, of the rows lost to missing values."""
        return list(self._design.sample.dropped)

    @property
    def method(self) -> str:
        """The name of the method."""
        return self._method.name

    @property
    def instruments(self) -> list[str]:
        """The names of all instruments in use, exogenous regressors first. Empty if none."""
        return list(self._estimate.instruments)

    @property
    def weights(self) -> dict[str, Weights]:
        """The weights as they were used: cut to the sample, and in its order."""
        return dict(self._design.weights)

    @property
    def resid(self) -> pd.Series:
        """y − Zδ on the caller's index. Under ``errors=SAR(M)`` this is u, not ε."""
        return self._design.sample.series(self._estimate.resid, "resid")

    @property
    def fitted(self) -> pd.Series:
        """y − ``resid``: the regressors, observed spatial lags included, times the estimates."""
        return self._design.sample.series(self._design.y - self._estimate.resid, "fitted")

    @property
    def notes(self) -> list[str]:
        """The fit's warnings and remarks, as the summary shows them."""
        return list(self._notes)

    @property
    def details(self) -> Any:
        """The method's own record, a frozen dataclass."""
        return self._estimate.details

    @property
    def selection(self) -> Selection | None:
        """The grid that `Select` searched, and its choice; None without `Select`."""
        design, search = self._design, self._estimate.search
        if search is None:
            return None
        return Selection(search, design.regressors.names, tuple(design.names(design.instrumented)))

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald confidence intervals, in the columns ``lower`` and ``upper``."""
        check_level(level)
        df, upper = self._estimate.uncertainty.df, (1 + level) / 2
        margin = self.std_errors * (special.stdtrit(df, upper) if df else special.ndtri(upper))
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row per coefficient.

        The columns are ``term``, ``estimate``, ``std_error``, ``statistic``, ``p_value``,
        ``conf_low`` and ``conf_high``.
        """
        bounds = self.conf_int(level).set_axis(["conf_low", "conf_high"], axis=1)
        table = pd.concat([self.params, self.std_errors, self.tstats, self.pvalues, bounds], axis=1)
        return table.rename_axis("term").reset_index()

    def summary(self) -> Summary:
        """The report of the fit: text when printed, HTML in a notebook."""
        return summarise(self.formula, self._design, self._estimate, self.tidy(), self._notes)

    def plot(self, kind: str, ax: Any = None) -> Any:
        """Plot the ``"path"`` of the Newton steps, and return the axes."""
        check_choice("kind", kind, ("path",))
        if not hasattr(self.details, "path"):
            raise OptionError(f'Only method="newton" has a path; this fit used "{self.method}".')
        return plot_path(self.details.path[[str(t) for t in self._design.spec.spatial_lags]], ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def _names(self) -> list[str]:
        return [*self._design.regressors.names, *self._estimate.extra_names]

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, index=self._names, name=name, copy=True)
