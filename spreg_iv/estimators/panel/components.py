"""Random effects by least squares: the variance components, and the rows that they whiten.

P averages over each unit and Q = I − P. With σ₁² = σ² + Tσ_μ² and θ = 1 − σ/σ₁, the errors of
y − θPy = (Z − θPZ)δ + … are uncorrelated. The instruments of that stage are QH and PH.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spreg_iv.design.design import Block, Design, Label
from spreg_iv.design.panel import Panel
from spreg_iv.design.transform import cleared
from spreg_iv.errors import DataError, IdentificationError, OptionError, counted, listing
from spreg_iv.estimators.base import Estimate, Method, Settings
from spreg_iv.estimators.rows import Row, chi2_row, unavailable
from spreg_iv.instruments.origins import columns_of, written
from spreg_iv.instruments.sets import InstrumentSet, instrument_set
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.span import Span
from spreg_iv.notes import note


def random_panel(design: Design) -> Panel:
    """The panel of a model with ``re=``, checked to be one that its methods are derived for."""
    panel, name = design.panel, design.spec.random
    assert panel is not None
    assert name is not None
    if not panel.is_unit(design.codes(name)):
        raise OptionError(
            f"re={name} must split the rows as id= does, into the values of {panel.ids.name}. For "
            f'other groups use fe={name}, or cov=Cluster("{name}").'
        )
    if not panel.is_balanced:
        raise DataError(
            f"re={name} needs every unit in every period. {panel.imbalance()} Or keep all rows, "
            f'with fe={name} or cov=Cluster("{name}").'
        )
    if panel.n_periods < 2:
        raise DataError(f"re={name} needs two periods or more, but only one has complete rows.")
    if design.spec.errors and design.copies(design.spec.errors) == 1:
        raise OptionError(
            f"re={name} needs the same weights {design.spec.errors} in every period, since they "
            "spread the effects too. Pass one set, or leave out errors=."
        )
    return panel


def split(panel: Panel, columns: Matrix) -> tuple[Matrix, Matrix]:
    """Qv and Pv."""
    means = panel.means(columns)
    return cleared(columns - means, columns), cleared(means, columns)


@dataclass(frozen=True, eq=False)
class Part:
    """The within or the between fit. It estimates only the combinations ``directions @ δ``."""

    directions: Matrix
    params: Vector
    bread: Matrix
    resid: Vector

    @classmethod
    def of(cls, columns: Matrix, instruments: Matrix | None) -> "Part | None":
        """``columns`` holds [Z, y]. None if the instruments do not identify it."""
        own, y = Span(columns[:, :-1]), columns[:, -1]
        if own.rank == 0:
            return cls(np.zeros((0, columns.shape[1] - 1)), np.zeros(0), np.zeros((0, 0)), y)
        basis, span = own.basis(), own if instruments is None else Span(instruments)
        projected = span.coordinates(basis)
        if span.rank < own.rank or np.linalg.norm(projected, -2) < 1e-8:
            return None
        gain = np.linalg.pinv(projected)
        params = gain @ span.coordinates(y)
        return cls(own.columns.coordinates, params, gain @ gain.T, y - basis @ params)


class Components:
    """The within and between fits of one model, and the stage for any θ."""

    def __init__(self, method: Method, design: Design, settings: Settings) -> None:
        self.design, self.panel = design, random_panel(design)
        self._columns = np.column_stack([design.regressors.values, design.y])
        self._names: tuple[str, ...] = ()
        self._instruments: tuple[Matrix, Matrix] | tuple[None, None] = None, None
        if design.spec.is_instrumented:
            pooled = method.instrument_set(design, settings)
            self._names = pooled.names
            self._instruments = split(self.panel, np.hstack(columns_of(design, pooled.origins)))

    @cached_property
    def within(self) -> Part:
        return self._part(0, self._columns)

    @cached_property
    def between(self) -> Part:
        return self._part(1, self._columns)

    def variances(self) -> tuple[float, float]:
        """σ² and σ₁², after Swamy and Arora."""
        units = self.panel.n_units
        within, between = (
            float(part.resid @ part.resid) / (rows - len(part.params))
            for part, rows in ((self.within, self.design.n - units), (self.between, units))
        )
        return within, between

    def stage(self, theta: float) -> tuple[Design, InstrumentSet | None]:
        design, (within, between) = self.design, self._instruments
        columns = np.asfortranarray(self._columns - theta * self.panel.means(self._columns))
        stage = replace(
            design,
            spec=replace(design.spec, random=None),
            y=columns[:, -1],
            regressors=Block(columns[:, :-1], design.regressors.labels),
            variables=None,
            is_derived=True,
        )
        if within is None or between is None:
            return stage, None
        names = [f"{kind}({name})" for kind in ("within", "between") for name in self._names]
        further = Block(np.hstack([within, between]), tuple(map(Label.plain, names)))
        own = stage.exogenous
        kept = Span(own.values, further.values).columns.kept[own.width :] - own.width
        stage = replace(stage, excluded=further.take(kept))
        return stage, instrument_set(stage, written(stage))

    def finished(
        self, estimate: Estimate, stage: Design, bread: Matrix, sigma2: float, sigma2_one: float
    ) -> Estimate:
        """The estimate of the stage as one of the model. ``bread`` is its (Ẑ'Ẑ)⁻¹."""
        within = self.within
        if errors := self.design.spec.errors:
            lagged = self.design.matrix(errors) @ self._columns
            within = self._part(0, self._columns - estimate.params[-1] * lagged)
        test = _hausman(within, estimate.params[: stage.k], bread, sigma2, self.design)
        estimate = with_components(estimate, self.design, sigma2, share(sigma2, sigma2_one))
        return replace(estimate, tests=(test,)).back_on(self.design, stage)

    def _part(self, at: int, columns: Matrix) -> Part:
        design, panel = self.design, self.panel
        part = Part.of(split(panel, columns)[at], self._instruments[at])
        kind, other = [("within", "fe="), ("between", "fe=")][at]
        if part is None:
            raise IdentificationError(
                f"re= needs a fit {kind} the units, but the instruments vary too little {kind} "
                f"them for {listing(design.names(design.instrumented))}. Add instruments, or fit "
                f'without re= and with cov=Cluster("{design.spec.random}").'
            )
        rows = panel.n_units if at else design.n - panel.n_units
        if rows <= len(part.params) or (not at and part.resid.std() <= 1e-10 * design.y.std()):
            raise IdentificationError(
                f"The fit {kind} the {counted(panel.n_units, 'unit')} leaves no error, so re= has "
                f"no variance to go by. Use fewer regressors, or {other} in its place."
            )
        return part


def share(sigma2: float, sigma2_one: float) -> float:
    """θ, which is zero if the units' means vary no more than the errors explain."""
    return 1 - float(np.sqrt(sigma2 / max(sigma2_one, sigma2)))


def with_components(estimate: Estimate, design: Design, sigma2: float, theta: float) -> Estimate:
    assert design.panel is not None
    unit = sigma2 * ((1 - theta) ** -2 - 1) / design.panel.n_periods
    if theta == 0:
        note("The variance of the random effects is estimated as zero, so this is a pooled fit.")
    text = (
        f"{design.spec.random}, variance {unit:.4g} beside {sigma2:.4g} within; theta {theta:.4f}"
    )
    return replace(
        estimate,
        title=f"{estimate.title}, with random effects",
        facts={"Random effects": text, **estimate.facts},
        measures=replace(estimate.measures, sigma2=sigma2, sigma2_unit=unit, theta=theta),
    )


def _hausman(within: Part, params: Vector, bread: Matrix, sigma2: float, design: Design) -> Row:
    """d'(C_within − C_random)⁺d/σ², which the common σ² keeps from being negative."""
    if not len(within.params):
        return unavailable("hausman", "no regressor varies over time")
    whiten = np.linalg.inv(np.linalg.cholesky(within.bread))
    gap, both = whiten @ (within.params - within.directions @ params), whiten @ within.directions
    values, vectors = np.linalg.eigh(np.eye(len(gap)) - both @ bread @ both.T)
    if not (kept := values > 1e-9).any():
        return unavailable("hausman", "fixed and random effects give the same estimates here")
    row = chi2_row(
        "hausman", np.sum((gap @ vectors[:, kept]) ** 2 / values[kept]) / sigma2, kept.sum()
    )
    return row.reading(
        f"The effects are related to the regressors or instruments: use fe={design.spec.random}.",
        "No evidence against random effects.",
    ).adding("Assumes independent errors of equal variance.")
