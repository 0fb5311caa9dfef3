"""The estimator on one instrument set, and the search over many."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from spreg_iv.covariance.choice import CLASSICAL
from spreg_iv.design.design import Design
from spreg_iv.errors import IdentificationError, OptionError
from spreg_iv.estimators.base import Estimate, Measures, Settings, Uncertainty
from spreg_iv.estimators.jin_lee.criteria import Criterion
from spreg_iv.estimators.jin_lee.details import JinLeeDetails
from spreg_iv.estimators.jin_lee.operators import Operators
from spreg_iv.estimators.jin_lee.preliminary import ORDER, operators, preliminary
from spreg_iv.estimators.jin_lee.rho import with_rho
from spreg_iv.estimators.jin_lee.traces import FreeTraces, PointTraces, ProjectedTraces, free_traces
from spreg_iv.estimators.linear import fit_linear, solve_projected
from spreg_iv.instruments.ladder import Ladder
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.select import Search, Select
from spreg_iv.instruments.sets import InstrumentSet, instrument_set
from spreg_iv.linalg.arrays import Vector
from spreg_iv.linalg.probes import inner
from spreg_iv.notes import Caveat, note, quietly
from spreg_iv.progress import progress

LAMBDA_BOUND = 0.9
CLASSICAL_ONLY = (
    "Jin and Lee's estimator assumes independent errors of equal variance, in its bias "
    'and in its moments for rho, so only cov="classical" is valid. For other '
    'covariances use "2sls", or "gs2sls" without Select.'
)


class Procedure:
    """One run of Jin and Lee's method, with or without the bias correction."""

    def __init__(
        self, design: Design, settings: Settings, corrected: bool, lambda_bound: float | None = None
    ) -> None:
        # Absorbed effects count among the instruments, and singletons among the rows.
        self._given, design = design, design.whole
        self.design, self.settings, self.corrected = design, settings, corrected
        self.rule = cast(Lags | Select, settings.instruments or Lags(ORDER))
        given = (lambda_bound, getattr(self.rule, "lambda_bound", None))
        bounds = {bound for bound in given if bound is not None}
        if len(bounds) > 1:
            raise OptionError("CGS2SLS and Select give different values of lambda_bound. Give one.")
        self._lambda_bound = bounds.pop() if bounds else LAMBDA_BOUND
        if isinstance(self.rule, Select):
            self.ladder = Ladder(design, max(ORDER, *self.rule.grid(design)[0]))
        elif self.rule.dummies is False:
            raise OptionError(
                "Jin and Lee's instruments lag every column, so dummies= must stay on."
            )
        else:
            self.ladder = Ladder(design, max(ORDER, self.rule.order), self.rule.excluded)
        self.start = preliminary(design, self.ladder)

    @cached_property
    def operators(self) -> Operators:
        # Where they serve the standard error of ρ alone, a clipped λ is not worth a warning.
        with nullcontext() if self.corrected or isinstance(self.rule, Select) else quietly():
            return operators(self.design, self.start, self._lambda_bound)

    @cached_property
    def free(self) -> FreeTraces:
        return free_traces(self.operators, self.start.forms, self.design.n, self.settings.seed)

    @cached_property
    def criterion(self) -> Criterion:
        return Criterion(self.start, self.free if self.corrected else None)

    @cached_property
    def traces(self) -> ProjectedTraces:
        return ProjectedTraces(self.operators, self.ladder.span.basis(), self.corrected)

    def choose(self) -> InstrumentSet:
        """The instruments: those of the best grid point, or the fixed ones."""
        if isinstance(self.rule, Lags):
            return self.ladder.instrument_set(self.rule.order, self.design.excluded.width)
        points = list(self._grid(self.rule))
        if not points:
            raise IdentificationError(
                "No point of the grid of Select identifies the model with fewer instruments than "
                "rows. Include larger counts, or smaller orders."
            )
        orders, counts, ranks, criteria, params, errors = map(np.array, zip(*points, strict=True))
        # Ties, up to rounding, go to the smaller order and then the smaller count.
        best = int(np.argmax(criteria <= criteria.min() + 1e-12 * abs(criteria.min())))
        if len(points) > 1:
            note(
                Caveat(
                    "The standard errors treat the chosen instruments as fixed, so nominal 95% "
                    "intervals can cover far less often after selection; see confidence_set()."
                )
            )
        search = Search(orders, counts, ranks, criteria, params, errors, best)
        instruments = self.ladder.instrument_set(orders[best], counts[best])
        if self._given is not self.design:
            with quietly():
                instruments = instrument_set(
                    self._given, instruments.origins[instruments.n_exogenous :]
                )
        return replace(instruments, chosen=len(points) > 1, search=search)

    def estimate(self) -> Estimate:
        design, start, small = self.design, self.start, self.settings.small
        instruments = self.choose()
        fit = fit_linear(design, instruments.span, start.y, start.regressors)
        bias = fit.bread @ self._upsilon(instruments) if self.corrected else None
        params = fit.params if bias is None else fit.params - bias
        resid = start.y - start.regressors @ params
        sigma2, extra = design.variance(resid, small), design.spec.extra_names
        matrix = design.variance(resid) * fit.bread
        if extra:
            matrix = with_rho(matrix, fit, start, self.operators, self.free)
            note(
                "rho is not bias-corrected. It comes from the preliminary 2SLS on all instruments "
                "and shares its bias, so with many of them its interval covers too rarely. Write "
                "fewer instruments if rho itself matters."
            )
        title = "Generalised spatial 2SLS (GS2SLS), jin-lee moments"
        comparison = {}
        if bias is not None:
            title = f"Bias-corrected {'generalised spatial ' if extra else ''}2SLS (CGS2SLS)"
            comparison = {"Uncorrected": fit.params, "Estimated bias": bias, "Corrected": params}
        return Estimate(
            title,
            np.r_[params, start.rho] if extra else params,
            Uncertainty.scaled(matrix, CLASSICAL, design, small),
            design.y - design.regressors.values @ params,
            extra_names=extra,
            details=JinLeeDetails(
                sigma2, tuple(design.regressors.names), fit.params, bias, start.delta
            ),
            comparison=comparison,
            measures=Measures(sigma2, corrected=self.corrected),
        ).using(instruments)

    def _upsilon(self, instruments: InstrumentSet) -> Vector:
        """Υ = φ(P), the expectation of (RZ)'Pε."""
        if instruments.search:  # The grid has paid for the solves already.
            (point,) = self.traces.along(instruments.span.columns.basis, [instruments.span.rank])
            t = point.t
        else:
            basis, t = instruments.span.basis(), np.zeros(3)
            for i, part in enumerate(self.operators.transposes(basis)):
                t[i] = inner(part, basis)
        return t @ self.start.loadings(self.start.sigma_bias)

    def _grid(self, rule: Select) -> Iterator[tuple[int, int, int, float, Vector, Vector]]:
        """Order, count, rank, criterion, estimates and standard errors at each usable point."""
        design, start = self.design, self.start
        orders, counts = rule.grid(design)
        h = start.inverse_h @ rule.emphasis(design)
        target = start.regressors @ h
        criterion, small_matrices = self.criterion, self.traces
        for order in orders:
            span, ranks = self.ladder.rung(order)
            usable = [q for q in counts if design.k <= ranks[q] < design.residual_df()]
            on_z, on_y = span.coordinates(start.regressors), span.coordinates(start.y)
            on_target = span.coordinates(target)
            beyond = float(np.sum((target - span.expand(on_target)) ** 2))
            traces = small_matrices.along(span.columns.basis, [ranks[q] for q in usable])
            for count, point in zip(progress(usable, "Selecting instruments"), traces, strict=True):
                rank = ranks[count]
                try:
                    gain = solve_projected(design, on_z[:rank])
                except IdentificationError:
                    continue
                point = point.with_effects(design.transform.rank)
                value = criterion.value(point, h, beyond + np.sum(on_target[rank:] ** 2))
                yield (
                    order,
                    count,
                    rank + design.transform.rank,
                    value,
                    *self._at_point(gain, on_y[:rank], point),
                )

    def _at_point(self, gain: Vector, on_y: Vector, point: PointTraces) -> tuple[Vector, Vector]:
        start, bread, params = self.start, gain.T @ gain, gain.T @ on_y
        if self.corrected:
            params = params - bread @ (point.t @ start.loadings(start.sigma_bias))
        sigma2 = self.design.variance(start.y - start.regressors @ params, self.settings.small)
        return params, np.sqrt(sigma2 * np.diag(bread))
