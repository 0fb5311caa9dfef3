"""What every method takes and returns."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeAlias

from spreg_iv.covariance.base import Covariance, Sandwich
from spreg_iv.covariance.choice import ROBUST, SANDWICHES, Covariances
from spreg_iv.design.design import Design
from spreg_iv.estimators.rows import Row
from spreg_iv.formula.features import Feature, unhandled
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.origins import Origin
from spreg_iv.instruments.select import Search, Select
from spreg_iv.instruments.sets import InstrumentRule, InstrumentSet
from spreg_iv.linalg.arrays import Matrix, Vector

Rule: TypeAlias = InstrumentRule | Select | None
"""A value of ``instruments=``. None leaves the choice to the method."""


@dataclass(frozen=True)
class Settings:
    """The options of `fit` that concern estimation, checked against the method."""

    instruments: Rule = None
    cov: Covariance = ROBUST
    small: bool = False
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A covariance matrix, its assumption and description, and the df of t (None: normal)."""

    matrix: Matrix
    assumes: Covariance
    description: str
    df: int | None

    @classmethod
    def of(cls, sandwich: Sandwich, design: Design, settings: Settings) -> "Uncertainty":
        """Apply the chosen covariance to a linear estimator."""
        cov = settings.cov
        df = cov.degrees_of_freedom(design) if settings.small else None
        return cls(cov(sandwich, design, settings.small), cov, cov.describe(design), df)

    @classmethod
    def scaled(
        cls,
        matrix: Matrix,
        cov: Covariance,
        design: Design,
        small: bool,
        used: int | None = None,
        rows: int | None = None,
    ) -> "Uncertainty":
        """A method's own covariance. With ``small`` it allows for the ``used`` coefficients.

        ``rows`` is the divisor that the method took, if that is not what the transform leaves.
        """
        df = design.residual_df(used or design.k) if small else None
        factor = (rows or design.residual_df()) / df if df else 1
        return cls(matrix * factor, cov, cov.describe(design), df)


@dataclass(frozen=True)
class Measures:
    """What a method found on its way; None where it has no such thing.

    Attributes
    ----------
    sigma2, kappa : the variance of the errors, and the k of a k-class.
    loglik : the Gaussian log likelihood, if the method climbs it.
    aic, bic : its criteria.
    converged : whether it reached the top.
    first_stage_f, hansen_j : the least F, and J, if the method reports them in its own facts.
    corrected : whether it removes the bias from many instruments.
    jackknifed : whether both it and its covariance allow for many instruments.
    sigma2_unit, theta : the variance of random effects, and the share of the means taken off.
    """

    sigma2: float | None = None
    kappa: float | None = None
    loglik: float | None = None
    aic: float | None = None
    bic: float | None = None
    converged: bool = True
    first_stage_f: float | None = None
    hansen_j: float | None = None
    corrected: bool = False
    jackknifed: bool = False
    sigma2_unit: float | None = None
    theta: float | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """The numbers that a method produces, and the record of what it did.

    ``title``, ``details``, ``facts`` and ``comparison`` are for the user. No code decides on them.

    Attributes
    ----------
    title : the method in words.
    params : the coefficients of the regressors, followed by those in ``extra_names``.
    resid : the structural residuals, y − Zδ, on the transformed rows.
    instruments, origins : the names and recipes of all instruments, exogenous regressors first.
    instruments_chosen : whether the endogenous variables had a say in which were used.
    instruments_start_only : whether they only gave the start of a search.
    fixed : the coefficients that are held at zero.
    tests : the method's own rows of the diagnostics.
    effects : each raw row's sum of effects, if that is not what least squares would give.
    irregular : coefficients whose joint zero breaks the law of the estimate.
    stage : the regression that the method ran, if that is not the design. ``origins`` refer to it.
    instrument_set : kept only until the fit has been reviewed, so that results stay small.
    details : the method's own frozen record.
    facts : further lines for the summary, by label.
    comparison : columns to show side by side, such as estimates before and after a correction.
        Each has one value per regressor.
    search : the grid, if the instruments were chosen by `Select`.
    modified_scores : whether it solves a likelihood's scores, changed to allow unequal variances.
    ignores_feedback : whether spatial lags of the outcome were taken as exogenous.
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
    origins: tuple[Origin, ...] = ()
    instruments_chosen: bool = False
    instruments_start_only: bool = False
    fixed: tuple[str, ...] = ()
    measures: Measures = Measures()
    tests: tuple[Row, ...] = ()
    effects: Vector | None = None
    irregular: tuple[str, ...] = ()
    instrument_set: InstrumentSet | None = None
    stage: Design | None = None
    modified_scores: bool = False
    ignores_feedback: bool = False

    @property
    def assumes(self) -> Covariance:
        return self.uncertainty.assumes

    @property
    def uses_instruments(self) -> bool:
        """Whether the estimate rests on instruments."""
        return bool(self.origins) and not self.instruments_start_only

    def names(self, design: Design) -> list[str]:
        """The names of all coefficients, in the order of ``params``."""
        return [*design.regressors.names, *self.extra_names]

    def param(self, design: Design, name: str) -> float:
        return float(self.params[self.names(design).index(name)])

    def back_on(self, design: Design, stage: Design) -> "Estimate":
        """The estimate from a stage, with the residuals of the design that it was made from."""
        resid = design.y - design.regressors.values @ self.params[: design.k]
        return replace(self, resid=resid, stage=stage)

    def using(self, instruments: InstrumentSet | None) -> "Estimate":
        """The estimate with the record of its instruments."""
        if instruments is None:
            return self
        return replace(
            self,
            instruments=instruments.names,
            origins=instruments.origins,
            instruments_chosen=instruments.chosen,
            search=instruments.search,
            instrument_set=instruments,
            facts={**instruments.facts, **self.facts},
        )


class Method(ABC):
    """An estimator with its options. Subclasses are small frozen dataclasses."""

    name: ClassVar[str]
    handles: ClassVar[Feature]
    untransformable: ClassVar[str] = ""
    """Why it refuses absorbed effects or observation weights, if it does."""
    instrument_rules: ClassVar[tuple[type, ...]] = ()
    """The classes that it accepts as ``instruments=``."""
    default_instruments: ClassVar[InstrumentRule] = Lags()

    def objection(self, spec: ModelSpec) -> str | None:
        """Why the method does not cover a model, to follow its name; None if it does."""
        return unhandled(spec, self.handles, self.untransformable)

    def objection_on_request(self, spec: ModelSpec) -> str | None:
        """As `objection`, for a user who names the method. What only this allows is not offered."""
        return self.objection(spec)

    def extend(self, spec: ModelSpec) -> ModelSpec:
        """The model, with any variables that the method's options bring into it."""
        return spec

    def covariances(self, spec: ModelSpec, rule: Rule) -> Covariances:
        """The covariances that it accepts, its default first."""
        return SANDWICHES

    def refusal(self, cov: Covariance, spec: ModelSpec, rule: Rule) -> str:
        """Why it does not accept a covariance, and what to do."""
        return f'The method "{self.name}" has no theory for this covariance. Leave cov= out.'

    def instrument_set(self, design: Design, settings: Settings) -> InstrumentSet:
        """The instruments under the chosen rule, or else under the method's own."""
        rule = settings.instruments or self.default_instruments
        assert isinstance(rule, InstrumentRule)  # A method that takes Select runs its search.
        return rule.build(design, settings.seed)

    @abstractmethod
    def estimate(self, design: Design, settings: Settings) -> Estimate:
        """Fit a design whose model the method covers."""
