"""Generalised spatial 2SLS for y = Zδ + u, u = ρMu + ε.

After Kelejian and Prucha (1998, 2010) and Drukker, Egger and Prucha (2013). A star marks the
filtered variable v* = v − rMv.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from spreg_iv.covariance.base import Covariance
from spreg_iv.covariance.choice import CLASSICAL, ROBUST, Covariances
from spreg_iv.design.design import Design
from spreg_iv.errors import IdentificationError, OptionError, check_choice
from spreg_iv.estimators.base import Estimate, Measures, Method, Rule, Settings, Uncertainty
from spreg_iv.estimators.closed_moments import ClosedMoments
from spreg_iv.estimators.closure import check_closure
from spreg_iv.estimators.error_moments import rho_bound, warn_at_bound
from spreg_iv.estimators.filtered_regression import OpenRegression, Regression
from spreg_iv.estimators.jin_lee.procedure import CLASSICAL_ONLY, Procedure
from spreg_iv.estimators.panel.components import Components, share
from spreg_iv.estimators.panel.random_errors import error_components
from spreg_iv.formula.features import POOLED, TRANSFORMED, VARYING, Feature
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.select import Select
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.quartic import minimise_quartic
from spreg_iv.notes import note

_TITLE = "Generalised spatial 2SLS (GS2SLS), {} moments"


@dataclass(frozen=True)
class GS2SLSDetails:
    """``rho_initial`` filters the data for δ; ``sigma2`` is the variance of ε at the final ρ."""

    moments: str
    rho_initial: float
    sigma2: float


@dataclass(frozen=True)
class GS2SLS(Method):
    """Generalised spatial two-stage least squares, for models with ``errors=SAR(M)``.

    2SLS gives residuals, and their moments a first ρ. 2SLS on the data filtered by that ρ gives
    the coefficients. Optimally weighted moments of the new residuals give the reported ρ.

    Parameters
    ----------
    moments
        ``"het"`` allows unequal variances, and goes with ``cov="robust"``. ``"hom"`` assumes
        equal ones, and goes with ``cov="classical"``. ``"kp98"`` is the original estimator,
        which is also classical and has no standard error for ρ. ``"jin-lee"``, the
        estimator that `Select` and `CGS2SLS` build on, is classical too. The default follows
        ``cov``.
    """

    moments: str | None = None

    name = "gs2sls"
    handles = (
        Feature.ERRORS
        | Feature.LAG
        | Feature.LAGS
        | VARYING
        | Feature.ENDOGENOUS
        | TRANSFORMED
        | POOLED
        | Feature.RANDOM
    )
    instrument_rules = (Lags, Select)

    def __post_init__(self) -> None:
        check_choice("moments", self.moments, ("het", "hom", "kp98", "jin-lee", None))

    def objection(self, spec: ModelSpec) -> str | None:
        reason = super().objection(spec)
        if self.moments == "jin-lee":
            reason = reason or Select().objection(spec)
        if spec.random and self.moments not in (None, "kp98"):
            reason = reason or f'has only moments="kp98" under re=, and not "{self.moments}"'
        return reason or (None if spec.errors else "needs spatial errors, written | errors=SAR(M)")

    def covariances(self, spec: ModelSpec, rule: Rule) -> Covariances:
        if self._is_jin_lee(rule) or self.moments in ("hom", "kp98") or spec.random:
            return (CLASSICAL,)
        return (ROBUST,) if self.moments == "het" else (ROBUST, CLASSICAL)

    def refusal(self, cov: Covariance, spec: ModelSpec, rule: Rule) -> str:
        if self._is_jin_lee(rule):
            return CLASSICAL_ONLY
        if spec.random:
            return (
                'With re= and errors=, GS2SLS has a covariance theory for cov="classical" only. '
                "For other covariances remove errors=, or use fe=."
            )
        if cov not in (CLASSICAL, ROBUST):
            return (
                'GS2SLS has a covariance theory for cov="robust" and cov="classical" only: '
                "errors=SAR already models the dependence, and the moments for rho assume "
                "independent innovations. For clusters, HAC or HC1 to HC3, remove errors=."
            )
        assumption = "allow unequal" if self.moments == "het" else "assume equal"
        return (
            f'The "{self.moments}" moments {assumption} variances, which contradicts this cov=. '
            'Use "het" with cov="robust", and "hom" or "kp98" with cov="classical".'
        )

    def instrument_set(self, design: Design, settings: Settings) -> InstrumentSet:
        if self._is_jin_lee(settings.instruments):
            return Procedure(design, settings, corrected=False).choose()
        return super().instrument_set(design, settings)

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        if self._is_jin_lee(settings.instruments):
            if self.moments not in (None, "jin-lee"):
                raise OptionError(
                    'The criterion of Select is derived for moments="jin-lee", not '
                    f'"{self.moments}".'
                )
            return Procedure(design, settings, corrected=False).estimate()
        if design.spec.random:
            return self._random(design, settings)
        kind = self.moments or ("hom" if settings.cov.equal_variances else "het")
        instruments = self.instrument_set(design, settings) if design.spec.is_instrumented else None
        assert design.spec.errors is not None
        matrix = design.matrix(design.spec.errors)
        closed = check_closure(design, {design.spec.errors: matrix})
        model = (
            Regression(design, instruments, kind)
            if closed
            else OpenRegression(design.whole, instruments, kind)
        )
        rows = design.residual_df() if closed else design.raw.n
        bound, lagged = rho_bound(design.block(design.spec.errors)), model.moments.weights
        rho_initial, params, u, rho, variance = run_steps(model, bound)
        cov = variance.covariance(rho) if variance else _classical(model, u, rho, rows)
        warn_at_bound(rho, bound)
        squares = float(np.sum((u - rho * (lagged @ u)) ** 2))
        sigma2 = squares / (design.residual_df(design.k) if settings.small else rows)
        return Estimate(
            _TITLE.format(kind),
            np.r_[params, rho],
            Uncertainty.scaled(cov, settings.cov, design, settings.small, rows=rows),
            u if closed else u[design.transform.rows],
            extra_names=("rho",),
            details=GS2SLSDetails(kind, rho_initial, sigma2),
            facts={"Serial correlation": "allowed within units"} if model.moments.by_unit else {},
            measures=Measures(sigma2),
            effects=model.effects.sums(params, u) if isinstance(model, OpenRegression) else None,
        ).using(instruments)

    def _random(self, design: Design, settings: Settings) -> Estimate:
        parts = Components(self, design, settings)
        rho, *variances = error_components(parts)
        stage, instruments = parts.stage(share(*variances))
        model = Regression(stage, instruments, "kp98")
        (params, u), gain = model.resid(rho), model.gain(rho)
        cov = _classical(model, u, rho, stage.n)
        estimate = Estimate(
            _TITLE.format("kp98"),
            np.r_[params, rho],
            Uncertainty.scaled(cov, settings.cov, stage, settings.small),
            u,
            extra_names=("rho",),
            details=GS2SLSDetails("kp98", rho, variances[0]),
        )
        return parts.finished(estimate.using(instruments), stage, gain.T @ gain, *variances)

    def _is_jin_lee(self, rule: Rule) -> bool:
        return self.moments == "jin-lee" or isinstance(rule, Select)


def run_steps(
    model: Regression, bound: float
) -> tuple[float, Vector, Vector, float, "_Variance | None"]:
    """The first ρ, then δ and u, the reported ρ, and their variation unless under kp98."""
    rho_initial = minimise_quartic(_unweighted(model, model.resid(0.0)[1]), bound)
    params, u = model.resid(rho_initial)
    if model.moments.kind == "kp98":
        return rho_initial, params, u, rho_initial, None
    variance = _Variance(model, u, rho_initial)
    psi = variance.joint(rho_initial, with_delta=False)
    rho = minimise_quartic(_whitener(psi, model.design) @ variance.polynomials, bound)
    return rho_initial, params, u, rho, variance


def _classical(model: Regression, u: Vector, rho: float, rows: int) -> Matrix:
    """The covariance of δ under the kp98 moments, with a row of NaN for ρ."""
    note("The kp98 moments give no standard error for rho.")
    gain, e = model.gain(rho), u - rho * (model.moments.weights @ u)
    return np.pad(np.sum(e**2) / rows * gain.T @ gain, (0, 1), constant_values=np.nan)


def _unweighted(model: Regression, u: Vector) -> Matrix:
    """The quadratics whose sum of squares the first ρ minimises."""
    polynomials, mean = model.moments.polynomials(u), model.moments.means
    if model.moments.kind != "kp98":
        return polynomials
    # These moments have the mean σ² times a known vector; minimising over σ² projects it out.
    return polynomials - np.outer(mean, mean @ polynomials) / (mean @ mean)


class _Variance:
    """The sampling variation of δ and the moments, for the residuals u."""

    def __init__(self, model: Regression, u: Vector, near: float) -> None:
        self._model, self._near, self._robust = model, near, model.moments.kind == "het"
        self.polynomials = model.moments.polynomials(u)
        self._slope = model.moments.weights @ u
        self._e = e = u - near * self._slope
        # ε(r)² is a quadratic in r − near, with these coefficients.
        terms = [e**2, -2 * e * self._slope, self._slope**2] if self._robust else [np.ones(len(u))]
        self._traces = model.moments.traces(np.array(terms).T)

    def joint(self, r: float, with_delta: bool) -> Matrix:
        """The variance of (δ, m) at r, or of m alone. That of m is Ψ/n."""
        model, moments = self._model, self._model.moments
        e, gain, n = self._e - (r - self._near) * self._slope, model.gain(r), model.design.n
        # The moments inherit the error in δ through aⱼ, which vanishes if Z is exogenous.
        a = (
            -2 * model.carried(r, moments.apply(e))
            if model.instrumented
            else np.zeros((len(gain), 2))
        )
        linear = np.hstack([gain, a / n]) if with_delta else a / n
        if isinstance(moments, ClosedMoments) and moments.by_unit:
            scaled = moments.unit_columns(e)
            sums = scaled.T @ model.expand(linear)
            joint = sums.T @ sums
            joint[-2:, -2:] += 2 * moments.unit_traces(scaled) / n**2
            return joint
        if self._robust:
            joint = model.scaled_gram(linear, moments.standardised(e))
            joint[-2:, -2:] += (
                2 * self._traces(np.vander([r - self._near], 3, increasing=True)[0]) / n**2
            )
            return joint
        (s2, m3, excess), d = moments.shape(e), moments.diagonals / n
        joint, skew = s2 * linear.T @ linear, m3 * linear.T @ model.coordinates(d)
        joint[-2:, -2:] += 2 * self._traces(np.array([s2])) / n**2 + excess * d.T @ d
        joint[-2:] += skew.T
        joint[:, -2:] += skew
        return joint

    def covariance(self, rho: float) -> Matrix:
        """The covariance of (δ, ρ), from the error in ρ: (J'Ψ⁻¹J)⁻¹J'Ψ⁻¹m with J = −∂m/∂r."""
        design, joint = self._model.design, self.joint(rho, with_delta=True)
        transform = block_diag(np.eye(design.k), self.sensitivity(rho, joint[-2:, -2:]))
        return transform @ joint @ transform.T

    def sensitivity(self, rho: float, psi: Matrix) -> Vector:
        """What each moment adds to the error in ρ, given their variance."""
        whitener = _whitener(psi, self._model.design)
        jacobian = -whitener @ (self.polynomials[:, 1] + 2 * rho * self.polynomials[:, 2])
        return jacobian @ whitener / (jacobian @ jacobian)


def _whitener(psi: Matrix, design: Design) -> Matrix:
    """A matrix B with B'B = Ψ⁻¹, on the moments that are distinct.

    With groups of one size, M'M is a combination of M and I, and the two moments are one.
    """
    scale = np.sqrt(np.abs(np.diag(psi)))
    live = scale > 1e-10 * scale.max()
    if not live.any():
        raise IdentificationError(f"The weights {design.spec.errors} do not identify rho.")
    inverse = np.divide(1, scale, out=np.zeros(len(scale)), where=live)
    values, vectors = np.linalg.eigh(psi * np.outer(inverse, inverse))
    distinct = values > 1e-10
    return (vectors[:, distinct] / np.sqrt(values[distinct])).T * inverse
