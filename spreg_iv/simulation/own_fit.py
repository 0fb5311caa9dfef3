"""Samples like a user's own: the same regressors, instruments and weights, and new errors.

The fit itself would flatter. Many instruments overstate the first stage, and 2SLS understates the
endogeneity. So the truth is a nearly unbiased estimate, and the first stage is shrunk.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from spreg_iv.covariance.base import Covariance
from spreg_iv.covariance.choice import CLASSICAL, ROBUST
from spreg_iv.design import time_lags
from spreg_iv.design.design import Block, Design, Label
from spreg_iv.errors import IdentificationError, OptionError, SpregIVError, listing
from spreg_iv.estimators.base import Method, Settings
from spreg_iv.estimators.gaussian.ml import ML
from spreg_iv.estimators.hful import HFUL
from spreg_iv.estimators.k_class import Fuller
from spreg_iv.estimators.qgmm.method import QGMM
from spreg_iv.estimators.stability import instability
from spreg_iv.formula.spec import Role
from spreg_iv.inference.fit import Fit
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.mess import default_instruments
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.instruments.strength import noise
from spreg_iv.linalg.arrays import Matrix, Positions, Sparse, Vector
from spreg_iv.linalg.exponential import exp_sum_times, exp_times
from spreg_iv.linalg.factors import dummies, is_nested
from spreg_iv.linalg.jackknife import leverages
from spreg_iv.linalg.span import Span
from spreg_iv.notes import quietly
from spreg_iv.review.instruments import is_too_weak
from spreg_iv.simulation.scenario import Spreader

_FEWEST_UNITS = 20
_FITTED_SHARE = 0.7


class OwnDesign:
    """Draws designs. Each is the data plus the response to a change in its errors.

    Attributes
    ----------
    truth : the coefficients, by name.
    facts : how the samples are drawn, for the report.
    is_weak : whether the instruments are too weak for any estimate to serve as the truth.
    unseen : the coefficients that rest on errors which the residuals do not show.
    """

    def __init__(self, fit: Fit) -> None:
        self._design = design = fit.design
        _check(design)
        with quietly():
            self._copies = dict(_copies(design))
            self._drawn = np.setdiff1d(
                design.positions(Role.ENDOGENOUS), list(self._copies)
            ).astype(np.intp)
            instruments = _all_instruments(fit) if len(self._drawn) else None
            source = _least_biased(fit)
            self.is_weak = instruments is not None and is_too_weak(design, instruments)
        self.truth = dict(zip(fit.names, source.estimate.params.tolist(), strict=True))
        self._params, (self._groups, by) = source.estimate.params, _sign_groups(fit)
        self._set_dynamics(source)
        self.facts = {
            "True values": f"the estimates of {source.estimate.title}",
            "Errors": f"the residuals, with a random sign for each {by}",
        }
        self._set_errors(source, instruments)

    def _set_errors(self, source: Fit, instruments: InstrumentSet | None) -> None:
        """Each row's errors, and what must be taken from the data to make room for them."""
        design, root = self._design, np.reshape(self._design.transform.root, (-1, 1))
        span = instruments.span if instruments else Span(design.exogenous.values)
        drawn = design.regressors.values[:, self._drawn]
        both = np.column_stack([source.filtered_resid * root[:, 0], drawn])
        resid, self._old = both - span.project(both), both.copy()
        codes = enumerate(design.transform.codes)
        crossing = design.transform.rank_of(
            tuple(j for j, x in codes if not is_nested(x, self._groups))
        )
        left = np.maximum(1 - leverages(span.basis()), 0.01) * (1 - crossing / design.n)
        self._errors = resid / np.sqrt(left)[:, None] / root
        self._old[:, 1:] = resid[:, 1:]
        self.unseen = _unseen(design, span, self._groups)
        if instruments:
            explained = instruments.split(drawn)[0]
            cov = source.estimate.assumes if not source.estimate.assumes.equal_variances else ROBUST
            shrink = _shrinkage(design, span, explained, resid[:, 1:], cov)
            lost = np.pad(explained - explained @ shrink, ((instruments.n_exogenous, 0), (0, 0)))
            self._old[:, 1:] += span.expand(lost)
            kept = np.sum((explained @ shrink) ** 2, axis=0) / np.sum(explained**2, axis=0)
            shares = zip(design.names(self._drawn), kept, strict=True)
            self.facts["First stage"] = "shrunk to its unbiased strength, which is " + listing(
                f"{share:.0%} of the fitted one for {name}" for name, share in shares
            )
        self._old /= root

    def _set_dynamics(self, source: Fit) -> None:
        """How the columns that hold the outcome follow it, and the solves that spread a shock."""
        raw, spec = self._design.raw, self._design.spec
        self._lags = {
            j: _operator(raw, label)
            for j, label in enumerate(raw.regressors.labels)
            if label.term in (*spec.spatial_lags, *spec.past_outcomes)
        }
        nothing = sparse.csr_array((raw.n, raw.n))
        self._spread = Spreader(sum((self._params[j] * x for j, x in self._lags.items()), nothing))
        self._filter = Spreader(
            source.param("rho") * raw.matrix(spec.errors) if spec.errors else nothing
        )

    def __call__(self, rng: np.random.Generator) -> Design:
        design, raw = self._design, self._design.raw
        signs = rng.choice([-1.0, 1.0], self._groups.max() + 1)[self._groups, None]
        change = np.zeros((raw.n, self._old.shape[1]))
        change[design.transform.rows] = signs * self._errors - self._old
        columns = np.zeros(raw.regressors.values.shape, order="F")
        columns[:, self._drawn] = change[:, 1:]
        for j in (j for j in self._drawn if raw.regressors.labels[j].by and raw.spec.regimes):
            columns[:, j] *= raw.multipliers[raw.regressors.labels[j].by]
        for j, (sources, chain) in self._copies.items():
            columns[:, j] = raw.matrix(*chain) @ columns[:, sources].sum(axis=1)
        spec, u = raw.spec, self._filter(change[:, 0])
        if spec.mess_errors:
            u = exp_times(raw.matrix(spec.mess_errors), -self.truth["tau"], u)
        y = self._spread(columns @ self._params[: raw.k] + u)
        if spec.mess:
            matrices = [raw.matrix(name) for name in spec.mess_weights]
            y = exp_sum_times(matrices, [-self.truth[name] for name in spec.alphas], y)
        for j, operator in self._lags.items():
            columns[:, j] = operator @ y
        regressors = Block(raw.regressors.values + columns, raw.regressors.labels)
        new = replace(raw, y=raw.y + y, regressors=regressors, variables=None)
        return new if design is raw else new.transformed(design.transform)


def _check(design: Design) -> None:
    spec, advice = design.spec, "Write the process as a Scenario instead."
    if design.is_derived:
        raise OptionError(
            "A first stage has no process of its own. Pass the fit that it came from."
        )
    others = [x for x in spec.predetermined if x not in spec.past_outcomes or x in spec.instruments]
    if odd := [*spec.other_outcome_lags, *others, *spec.system]:
        raise OptionError(
            f"{listing(odd)} follows from the errors in a way that the fit does not describe, so "
            f"no samples can be drawn from it. {advice}"
        )


def _copies(design: Design) -> Iterator[tuple[int, tuple[list[int], tuple[str, ...]]]]:
    """Each spatial lag of an endogenous regressor, with that regressor's parts and the weights."""
    labels = design.regressors.labels
    for j in design.positions(Role.ENDOGENOUS).tolist():
        plain = Label(labels[j].term.unlagged, labels[j].base)
        if labels[j].term.weights and (
            at := [i for i, x in enumerate(labels) if x.unsplit == plain]
        ):
            yield j, (at, labels[j].chain)


def _operator(raw: Design, label: Label) -> Sparse:
    """The matrix that gives a lag of the outcome. Initial values stay as they are."""
    matrix = sparse.eye_array(raw.n, format="csr")
    if (back := time_lags.depth(label.term.factors[0].uses.time_lags)) and raw.sample.timeline:
        earlier = raw.sample.timeline.earlier(back)
        rows = np.flatnonzero(earlier >= 0)
        matrix = sparse.csr_array((np.ones(len(rows)), (rows, earlier[rows])), matrix.shape)
    return raw.matrix(*label.chain) @ matrix if label.chain else matrix


def _fixed_rule(fit: Fit) -> Lags | None:
    return fit.settings.instruments if isinstance(fit.settings.instruments, Lags) else None


def _all_instruments(fit: Fit) -> InstrumentSet:
    try:
        return default_instruments(fit.design, _fixed_rule(fit))
    except IdentificationError as error:
        raise OptionError(
            f"{error} So the strength of the first stage cannot be judged, and no samples can be "
            "drawn from this fit. Write the process as a Scenario instead."
        ) from None


def _unseen(design: Design, span: Span, groups: Positions) -> list[str]:
    """A dummy for one group fits that group's error, which new signs so never draw."""
    basis, members, names = span.basis(), dummies(groups).T, []
    loadings = basis @ np.linalg.pinv(span.coordinates(design.regressors.values)).T
    for name, column in zip(design.regressors.names, loadings.T, strict=True):
        if np.sum((members @ (basis * column[:, None])) ** 2) > _FITTED_SHARE * (column @ column):
            names.append(name)
    return names


def _least_biased(fit: Fit) -> Fit:
    """The same model, by a method that many or weak instruments hardly bias."""
    design, spec, cov = fit.design, fit.design.spec, fit.estimate.assumes.generic
    options: list[tuple[Method, Covariance]] = []
    if fit.estimate.uses_instruments and not (spec.mess or spec.random or spec.is_dynamic_panel):
        options = [(HFUL(), ROBUST), (QGMM(), ROBUST)] if cov.independent else []
        options += [(ML(), CLASSICAL), (Fuller(), cov)]
    for method, kind in options:
        # Fuller's estimator is consistent with spatial terms too, although it has no theory there.
        if method.objection(spec) is None or isinstance(method, Fuller):
            with suppress(SpregIVError):
                found = method.estimate(
                    design, Settings(_fixed_rule(fit), kind, seed=fit.settings.seed)
                )
                params = np.r_[found.params, fit.estimate.params[len(found.params) :]]
                estimate = replace(
                    fit.estimate,
                    title=found.title,
                    params=params,
                    resid=found.resid,
                    effects=found.effects,
                )
                source = replace(fit, estimate=estimate)
                if found.measures.converged and not _explosion(source):
                    return source
    if problem := _explosion(fit):
        raise OptionError(f"{problem}. No samples can be drawn from an explosive process.")
    return fit


def _explosion(fit: Fit) -> str | None:
    design, at = fit.design, fit.design.positions(Role.SPATIAL_LAG)
    if fit.largest_root >= 1:
        return f"The fitted dynamics have a root of {fit.largest_root:.3f}"
    return instability(design.names(at), fit.estimate.params[at], design.raw.lag_matrices)


def _sign_groups(fit: Fit) -> tuple[Positions, str]:
    """The rows that share a sign, which so keep their correlation."""
    design, names = fit.design, fit.estimate.assumes.columns
    if names:
        name = min(names, key=lambda name: design.codes(name).max())
        return design.codes(name), name
    if (panel := design.panel) and (panel.n_units >= _FEWEST_UNITS or design.spec.random):
        return panel.units, str(panel.ids.name)
    return np.arange(design.n), "row"


def _shrinkage(
    design: Design, span: Span, explained: Matrix, resid: Matrix, cov: Covariance
) -> Matrix:
    """T such that the fits times T have their cross-products less the errors' share in those."""
    back = np.linalg.qr(explained, mode="r")
    whiten = np.linalg.inv(back)
    share = noise(design, span, len(explained), resid @ whiten, cov, small=True)
    values, vectors = np.linalg.eigh(share)
    kept: Vector = np.sqrt(np.clip(1 - values, 0, 1))
    return whiten @ (vectors * kept) @ vectors.T @ back
