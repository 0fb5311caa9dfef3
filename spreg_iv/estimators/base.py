"""What every method takes and returns."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from spreg_iv.covariance.base import Covariance, Sandwich
from spreg_iv.covariance.choice import ROBUST
from spreg_iv.design.design import Design
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.select import Search
from spreg_iv.instruments.sets import InstrumentRule, InstrumentSet
from spreg_iv.linalg.arrays import Matrix, Vector


@dataclass(frozen=True)
class Settings:
    """The options of `fit` that concern estimation. None means the method's own default."""

    instruments: Any = None
    cov: Covariance | None = None
    small: bool = False
    seed: int = 0

    def instrument_set(self, design: Design) -> InstrumentSet:
        """The instruments under the chosen rule, or else under ``Lags()``."""
        rule: InstrumentRule = self.instruments or Lags()
        return rule.build(design, self.seed)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A covariance matrix, its description, and the degrees of freedom of t (None: normal)."""

    matrix: Matrix
    description: str
    df: int | None = None

    @classmethod
    def of(cls, sandwich: Sandwich, design: Design, settings: Settings) -> "Uncertainty":
        """Apply the chosen covariance, or the robust one, to a linear estimator."""
        cov = settings.cov or ROBUST
        df = cov.degrees_of_freedom(design) if settings.small else None
        return cls(cov(sandwich, design, settings.small), cov.describe(design), df)

    @classmethod
    def scaled(cls, matrix: Matrix, description: str, design: Design, small: bool) -> "Uncertainty":
        """A method's own asymptotic covariance, times n/(n − k) if ``small``."""
        df = design.n - design.k
        return cls(matrix * design.n / df, description, df) if small else cls(matrix, description)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The numbers that a method produces.

    Attributes
    ----------
    title : the method in words.
    params : the coefficients of the regressors, followed by those in ``extra_names``.
    resid : the structural residuals, y − Zδ.
    instruments : the names of all instruments, exogenous regressors first.
    details : the method's own frozen record.
    facts : further lines for the summary, by label.
    comparison : columns to show side by side, such as estimates before and after a correction.
        Each has one value per regressor.
    search : the grid, if the instruments were chosen by `Select`.
    """

    title: str
    params: Vector
    uncertainty: Uncertainty
    resid: Vector
    extra_names: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    details: Any = None
    facts: Mapping[str, str] = field(default_factory=dict)
    comparison: Mapping[str, Vector] = field(default_factory=dict)
    search: Search | None = None


class Method(ABC):
    """An estimator with its options. Subclasses are small frozen dataclasses."""

    name: ClassVar[str]
    handles: ClassVar[frozenset[str]]
    """The features of a model, as named by `features`, that the method can deal with."""
    instrument_rules: ClassVar[tuple[type, ...]] = ()
    """The classes that it accepts as ``instruments=``."""

    own_covariances: ClassVar[tuple[type, ...]] = ()
    """Covariances that exist for this method alone."""

    def objection(self, spec: ModelSpec) -> str | None:
        """Why the method does not cover a model, to follow its name; None if it does."""
        for feature, description in features(spec).items():
            if feature not in self.handles:
                return f"does not handle {description}"
        return None

    def extend(self, spec: ModelSpec) -> ModelSpec:
        """The model, with any variables that the method's options bring into it."""
        return spec

    @abstractmethod
    def estimate(self, design: Design, settings: Settings) -> Estimate:
        """Fit a design whose model the method covers."""


def features(spec: ModelSpec) -> dict[str, str]:
    """What sets a model apart from a plain regression, each with a phrase for messages."""
    found = {}
    if spec.mess:
        found["mess"] = f"a matrix exponential, MESS({spec.mess})"
    if spec.errors:
        found["errors"] = f"spatially correlated errors, errors=SAR({spec.errors})"
    if spec.spatial_lags:
        found["lag"] = f"a spatial lag of the outcome, {spec.spatial_lags[0]}"
    if len(spec.spatial_lags) > 1:
        found["lags"] = f"several spatial lags, {', '.join(map(str, spec.spatial_lags))}"
    if spec.endogenous:
        found["endogenous"] = f"an endogenous regressor, {spec.endogenous[0]}"
    if spec.time_lags:
        found["time"] = f"a time lag, {spec.time_lags[0]}"
    if spec.time_lags and spec.weights:
        found["space-time"] = f"a time lag, {spec.time_lags[0]}, together with spatial terms"
    return found
