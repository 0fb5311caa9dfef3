"""Covariances for errors that are independent across rows."""

from dataclasses import dataclass

import numpy as np

from spreg_iv.covariance.base import Covariance, Sandwich
from spreg_iv.design.design import Design
from spreg_iv.errors import OptionError, listing
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.linalg.arrays import Matrix, Vector, lengths


@dataclass(frozen=True)
class Classical(Covariance):
    """Errors of equal variance: s² times the bread."""

    assumption = "are independent, with equal variances"
    equal_variances = independent = True

    @property
    def generic(self) -> Covariance:
        return Classical()

    def __call__(self, sandwich: Sandwich, design: Design, small: bool) -> Matrix:
        return sandwich.bread * np.mean(sandwich.resid**2) * sandwich.inflation(design, small)

    def describe(self, design: Design) -> str:
        return "classical (equal variances)"


@dataclass(frozen=True)
class Robust(Covariance):
    """White's covariance. ``order`` 0 to 3 gives HC0 to HC3."""

    order: int = 0

    assumption = "are independent, and their variances may differ"
    independent = True

    @property
    def plain(self) -> Covariance:
        return Robust()

    def __call__(self, sandwich: Sandwich, design: Design, small: bool) -> Matrix:
        if self.order < 2:
            return sandwich.squares(sandwich.resid) * sandwich.inflation(
                design, small or self.order == 1
            )
        return sandwich.squares(
            sandwich.resid / self._unexplained(sandwich, design) ** ((self.order - 1) / 2)
        )

    @property
    def allows_for_regressors(self) -> bool:
        return self.order > 0

    def objection(self, spec: ModelSpec) -> str | None:
        if self.order < 2 or not spec.effects:
            return None
        return (
            f"HC{self.order} needs the leverage of the dummies, which fe= never builds. Use "
            'cov="HC1" or Cluster(...), or write C(group) among the regressors.'
        )

    def describe(self, design: Design) -> str:
        return "heteroskedasticity-robust" + (f" (HC{self.order})" if self.order else "")

    def _unexplained(self, sandwich: Sandwich, design: Design) -> Vector:
        """One minus the leverage. With instruments it is the second stage's leverage."""
        rest = 1 - lengths(np.linalg.qr(sandwich.loadings)[0].T) ** 2
        if (exact := rest < 1e-8).any():
            raise OptionError(
                f"HC{self.order} is undefined here: the model fits the rows "
                f"{listing(design.sample.labels[exact])} exactly, as with a dummy for one row. "
                'Leave out those rows and their dummies, or use cov="HC1".'
            )
        return rest


@dataclass(frozen=True)
class Bekker(Classical):
    """Bekker's (1994) many-instrument covariance. LIML and Fuller supply its bread."""

    assumption = "are independent and normal, with equal variances"
    only_for = ("liml", "fuller")

    def describe(self, design: Design) -> str:
        return "Bekker's, for many instruments (equal variances)"


@dataclass(frozen=True)
class Groupwise(Covariance):
    """Errors with one variance in each regime."""

    assumption = "are independent, with one variance in each regime"
    independent = True
    only_for = ("ols", "2sls")

    @property
    def generic(self) -> Covariance:
        return Robust()

    def __call__(self, sandwich: Sandwich, design: Design, small: bool) -> Matrix:
        codes = design.codes(str(design.spec.regimes))
        rows = np.bincount(codes)
        own = sum(bool(label.by) for label in design.regressors.labels) * small
        shared = design.n - design.residual_df(design.k * small) - own
        # Each level of the finest factor takes its degree of freedom from its own rows.
        finest = max(design.transform.codes, key=np.max, default=None)
        taken = 0 * rows if finest is None else np.bincount(codes, 1 / np.bincount(finest)[finest])
        spare = rows * (1 - (shared - taken.sum()) / design.n) - taken - own / len(rows)
        if spare.min() <= 0:
            raise OptionError(
                f"A level of {design.spec.regimes} has too few rows for a variance of its own. "
                'Merge it with another, or use cov="robust".'
            )
        return sandwich.squares(np.sqrt(np.bincount(codes, sandwich.resid**2) / spare)[codes])

    def objection(self, spec: ModelSpec) -> str | None:
        if not spec.regimes:
            return 'cov="groupwise" gives each regime a variance. Add | regimes=g to the formula.'
        if spec.random or spec.is_dynamic_panel:
            return 'cov="groupwise" is not derived for re= or for dynamic panels. Use cov="robust".'
        return None

    def describe(self, design: Design) -> str:
        return f"groupwise (one variance for each level of {design.spec.regimes})"
