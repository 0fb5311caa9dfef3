"""`Averaging`: 2SLS with a first stage averaged over subsets of the instruments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spreg_iv.covariance.base import Sandwich
from spreg_iv.covariance.choice import CLASSICAL, SANDWICHES, Covariances
from spreg_iv.design.design import Design
from spreg_iv.errors import OptionError, check_choice, check_count, counted, listing
from spreg_iv.estimators.averaging.details import AveragingDetails, Draw, GridPoint, summary_facts
from spreg_iv.estimators.averaging.first_stage import Average, FirstStage, Subset
from spreg_iv.estimators.averaging.second_stage import (
    SecondStage,
    review_strength,
    second_stage,
    strength_row,
)
from spreg_iv.estimators.averaging.subsets import (
    Grid,
    correlation_shares,
    draw_subsets,
    locate,
    read_counts,
    read_subsets,
    search_grid,
)
from spreg_iv.estimators.base import Estimate, Measures, Method, Rule, Settings, Uncertainty
from spreg_iv.formula.features import EQUAL_ROWS, POOLED, Feature
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.instruments.candidates import Controls, check_candidates, net_of
from spreg_iv.instruments.origins import included, written
from spreg_iv.linalg.arrays import Positions, Vector
from spreg_iv.linalg.span import Span
from spreg_iv.notes import Caveat, warn
from spreg_iv.progress import progress

_TITLES = {
    "shen-xia": "2SLS model averaging, debiased (Shen and Xia)",
    "seng-li": "2SLS model averaging (Seng and Li), second stage by OLS",
    "seng-li-iv": "2SLS model averaging (Seng and Li), second stage by IV",
}

_Plan = list[tuple[list[Subset], list[int]]]
"""Lists of subsets, each with the lengths of its leading parts that are to be averaged."""


@dataclass(frozen=True)
class Averaging(Method):
    """2SLS model averaging for one endogenous regressor x (Shen and Xia, 2026).

    x is regressed on the exogenous regressors and each of M subsets of t instruments. Least
    squares of x on those M fits gives the weights, and the weighted fit is the instrument for x.
    There may be more instruments than rows. The default covariance is ``"classical"``.

    Parameters
    ----------
    size, models
        t and M. Given several values or None, the pair of least BIC is taken.
    sampling
        ``"uniform"`` (the paper's MA), or ``"correlation"`` (MA+), which draws an instrument
        with probability in proportion to its absolute correlation with x.
    subsets
        Lists of instrument names, in place of a random draw.
    variant
        ``"shen-xia"``; or ``"seng-li"``, which leaves the exogenous regressors out of the first
        stage and runs OLS on its fit; or ``"seng-li-iv"``, which uses that fit as the instrument.
    draws
        The number of seeds, counting up from the ``seed`` of `fit`, under which to repeat the
        whole fit. The first is reported, and the summary shows the spread of all.

    Raises
    ------
    OptionError
        If the options conflict; and from `fit`, if the rows or instruments are too few for them.

    Examples
    --------
    >>> Averaging(subsets=[["z1", "z2"], ["z3"]]).subsets
    (('z1', 'z2'), ('z3',))
    """

    size: int | Sequence[int] | None = None
    models: int | Sequence[int] | None = None
    sampling: str = "uniform"
    subsets: Sequence[Sequence[str]] | None = None
    variant: str = "shen-xia"
    draws: int = 1

    name = "averaging"
    handles = Feature.ENDOGENOUS | Feature.TIME | Feature.EFFECTS | POOLED
    untransformable = EQUAL_ROWS

    def __post_init__(self) -> None:
        for option in ("size", "models"):
            object.__setattr__(self, option, read_counts(option, getattr(self, option)))
        check_choice("sampling", self.sampling, ("uniform", "correlation"))
        check_choice("variant", self.variant, tuple(_TITLES))
        check_count("draws", self.draws)
        if self.subsets is None:
            return
        object.__setattr__(self, "subsets", read_subsets(self.subsets))
        for option in ("size", "models", "sampling", "draws"):
            if getattr(self, option) != getattr(Averaging, option):
                raise OptionError(
                    f"{option} concerns random subsets, so it cannot go with subsets. Remove one."
                )

    def objection(self, spec: ModelSpec) -> str | None:
        if reason := super().objection(spec):
            return reason
        if not spec.endogenous:
            return "needs an endogenous regressor, written [z ~ instruments]"
        if len(spec.endogenous) > 1:
            return f"handles only one endogenous regressor, not {listing(spec.endogenous)}"
        return None

    def covariances(self, spec: ModelSpec, rule: Rule) -> Covariances:
        return (CLASSICAL, *SANDWICHES)

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        column = _endogenous_column(design)
        pool, shares = self._pool(design)
        seeds = range(int(settings.seed), int(settings.seed) + self.draws)
        plans = self._plans(design, pool, shares, seeds)
        stage = self._first_stage(design, plans)
        average, grid = _search(stage, plans[0])
        second = second_stage(design, stage, average)
        params, sandwich = self._reported(second)
        draws = [self._draw(design, settings, seeds[0], average, second)]
        for i in progress(range(1, self.draws), "Repeating the draw"):
            other = _search(stage, plans[i])[0]
            again = second_stage(design, stage, other)
            draws.append(self._draw(design, settings, seeds[i], other, again))
        strength = strength_row(design, settings, average, second)
        self._review(design, average, second, strength.statistic)

        names, drawn = design.excluded.names, self.subsets is None
        sigma2 = design.variance(sandwich.resid, settings.small)
        published = float(np.sqrt(sigma2 / second.fitted_squares))
        details = AveragingDetails(
            subsets=tuple(tuple(names[j] for j in model.subset) for model in average.submodels),
            size=int(average.size) if average.size.is_integer() else average.size,
            models=len(average.submodels),
            weights=average.weights,
            weights_cov=stage.weights_covariance(average),
            rank=average.rank,
            raw_estimate=float(second.raw[column]),
            bias_factor=second.bias_factor,
            first_stage_r2=float(1 - average.rss / (stage.x @ stage.x)),
            bic=average.bic,
            sigma2=sigma2,
            seng_li_std_error=published if self.variant == "seng-li" else None,
            candidates=tuple(names[j] for j in pool),
            probabilities=shares,
            grid=grid if drawn else (),
            draws=tuple(draws) if drawn else (),
        )
        used = sorted({j for model in average.submodels for j in model.subset})
        labels = ("Debiased", "Raw") if self.variant == "shen-xia" else ("By IV", "By OLS")
        return Estimate(
            _TITLES[self.variant],
            params,
            Uncertainty.of(sandwich, design, settings),
            design.y - design.regressors.values @ params,
            instruments=(*design.exogenous.names, *(names[j] for j in used)),
            origins=(*included(design), *written(design, used)),
            instruments_chosen=drawn,
            measures=Measures(sigma2, first_stage_f=strength.statistic),
            tests=(strength,),
            details=details,
            facts={
                **summary_facts(details, self.sampling, design.regressors.names[column]),
                "First-stage F": f"{strength.statistic:.1f}, for the averaged first stage",
            },
            comparison=dict(zip(labels, (second.debiased, second.raw), strict=True)),
        )

    def _pool(self, design: Design) -> tuple[Positions, Vector]:
        """The instruments to draw from, and their probabilities."""
        if self.subsets is not None:
            return np.array([], dtype=np.intp), np.array([])
        z = design.excluded.values
        pool = np.flatnonzero(net_of(Span(design.exogenous.values), z).any(axis=0))
        check_candidates(design, pool)
        if self.sampling == "uniform":
            return pool, np.full(len(pool), 1 / len(pool))
        x = design.raw.regressors.values[:, design.instrumented[0]]
        return pool, correlation_shares(x, design.raw.excluded.values[:, pool])

    def _plans(self, design: Design, pool: Positions, shares: Vector, seeds: range) -> list[_Plan]:
        if self.subsets is not None:
            return [[(locate(design, self.subsets), [len(self.subsets)])]]
        grid = search_grid(design, len(pool), self.size, self.models)
        return [_plan(grid, pool, shares, seed) for seed in progress(seeds, "Drawing subsets")]

    def _first_stage(self, design: Design, plans: list[_Plan]) -> FirstStage:
        used = {j for plan in plans for subsets, _ in plan for subset in subsets for j in subset}
        raw, centre = design.raw, design.has_constant
        constant = np.ones((raw.n, int(centre)))
        controls = Controls(design) if self.variant == "shen-xia" else Span(constant)
        x = raw.regressors.values[:, design.instrumented[0]]
        return FirstStage(x, raw.excluded.values, np.array(sorted(used)), controls, centre)

    def _reported(self, second: SecondStage) -> tuple[Vector, Sandwich]:
        if self.variant == "seng-li":
            return second.raw, second.raw_sandwich
        return second.debiased, second.debiased_sandwich

    def _draw(
        self, design: Design, settings: Settings, seed: int, average: Average, second: SecondStage
    ) -> Draw:
        (j,), (params, sandwich) = design.instrumented, self._reported(second)
        variance = Uncertainty.of(sandwich, design, settings).matrix[j, j]
        error = float(np.sqrt(variance)) if variance >= 0 else np.nan
        return Draw(seed, int(average.size), len(average.submodels), float(params[j]), error)

    def _review(
        self, design: Design, average: Average, second: SecondStage, strength: float
    ) -> None:
        if self.variant != "seng-li":
            review_strength(design, average, second, strength)
            return
        warn(
            Caveat(
                'The variant "seng-li" is for comparison only: its OLS second stage can be '
                "inconsistent and its nominal 95% intervals can cover far less often, which "
                'variant="seng-li-iv" repairs.'
            )
        )


def _endogenous_column(design: Design) -> int:
    if len(design.instrumented) > 1:
        raise OptionError(
            f'The method "averaging" handles only one endogenous regressor, but '
            f"{design.spec.endogenous[0]} gives {len(design.instrumented)} columns "
            f"({listing(design.names(design.instrumented))}). The methods for this model include "
            '"2sls", "liml", "fuller" and "gmm".'
        )
    return int(design.instrumented[0])


def _plan(grid: Grid, pool: Positions, shares: Vector, seed: int) -> _Plan:
    plan = []
    for size, counts in grid.items():
        subsets = draw_subsets(pool, shares, size, counts[-1], seed)
        if reached := [count for count in counts if count <= len(subsets)]:
            plan.append((subsets[: reached[-1]], reached))
    if not plan:
        raise OptionError(
            f"Sampling found only {counted(len(subsets), 'distinct subset')} of size {size}, "
            'because a few instruments dominate. Lower models, or use sampling="uniform".'
        )
    return plan


def _search(stage: FirstStage, plan: _Plan) -> tuple[Average, tuple[GridPoint, ...]]:
    """The average of least BIC, and every pair tried."""
    averages = []
    for subsets, counts in progress(plan, "Averaging first stages"):
        submodels = [stage.submodel(subset) for subset in subsets]
        averages += [stage.average(submodels[:count]) for count in counts]
    # Pairs that span the same space tie, and rounding must not choose among them.
    ceiling = min(average.bic for average in averages) + 1e-8 * len(stage.x)
    grid = tuple(GridPoint(int(a.size), len(a.submodels), a.bic) for a in averages)
    return next(average for average in averages if average.bic <= ceiling), grid
