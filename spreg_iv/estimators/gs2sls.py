"""Generalised spatial 2SLS for y = Zδ + u, u = ρMu + ε.

After Kelejian and Prucha (1998, 2010) and Drukker, Egger and Prucha (2013). A star marks the
filtered variable v* = v − rMv.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from spreg_iv.covariance.choice import CLASSICAL, ROBUST
from spreg_iv.design.design import Design
from spreg_iv.errors import IdentificationError, OptionError, check_choice
from spreg_iv.estimators.base import Estimate, Method, Settings, Uncertainty
from spreg_iv.estimators.error_moments import (
    Moments,
    kelejian_prucha_moments,
    rho_bound,
    warn_at_bound,
)
from spreg_iv.estimators.jin_lee.procedure import Procedure
from spreg_iv.estimators.linear import LinearFit, fit_linear
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.select import Select, outside_theory
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.quartic import minimise_quartic
from spreg_iv.linalg.span import Span
from spreg_iv.notes import note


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
        which is also classical and has no standard error for ρ. So is ``"jin-lee"``, the
        estimator that `Select` and `CGS2SLS` build on. The default follows ``cov``.
    """

    moments: str | None = None

    name = "gs2sls"
    handles = frozenset({"errors", "lag", "lags", "endogenous"})
    instrument_rules = (Lags, Select)

    def __post_init__(self) -> None:
        check_choice("moments", self.moments, ("het", "hom", "kp98", "jin-lee", None))

    def objection(self, spec: ModelSpec) -> str | None:
        reason = super().objection(spec)
        if self.moments == "jin-lee":
            reason = reason or outside_theory(spec)
        return reason or (None if spec.errors else "needs spatial errors, written | errors=SAR(M)")

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        selects = isinstance(settings.instruments, Select)
        if selects and self.moments not in (None, "jin-lee"):
            raise OptionError(
                f'The criterion of Select is derived for moments="jin-lee", not "{self.moments}".'
            )
        if selects or self.moments == "jin-lee":
            return Procedure(design, settings, corrected=False).estimate()
        kind = self._moments(settings)
        instruments = None
        if design.spec.is_instrumented:
            instruments = settings.instrument_set(design)
        model = _Model(design, instruments, kind)
        bound = rho_bound(model.moments.weights)

        rho_initial = minimise_quartic(model.unweighted(model.fit(0.0).resid), bound)
        second = model.fit(rho_initial)
        u = design.y - design.regressors.values @ second.params
        if kind == "kp98":
            rho, matrix = rho_initial, block_diag(np.mean(second.resid**2) * second.bread, 0)
            matrix[-1] = matrix[:, -1] = np.nan
            note("The kp98 moments give no standard error for rho.")
        else:
            polynomials = model.moments.polynomials(u)
            psi = model.joint_variance(u, rho_initial, second)[design.k :, design.k :]
            rho = minimise_quartic(_whitener(psi, design) @ polynomials, bound)
            matrix = model.covariance(u, rho, polynomials)
        warn_at_bound(rho, bound)

        description = (ROBUST if kind == "het" else CLASSICAL).describe(design)
        sigma2 = float(np.sum(model.filtered(u, rho) ** 2)) / (design.n - design.k * settings.small)
        return Estimate(
            f"Generalised spatial 2SLS (GS2SLS), {kind} moments",
            np.r_[second.params, rho],
            Uncertainty.scaled(matrix, description, design, settings.small),
            u,
            extra_names=("rho",),
            instruments=instruments.names if instruments else (),
            details=GS2SLSDetails(kind, rho_initial, sigma2),
        )

    def _moments(self, settings: Settings) -> str:
        cov = settings.cov
        if cov not in (None, CLASSICAL, ROBUST):
            raise OptionError(
                'GS2SLS has a covariance theory for cov="robust" and cov="classical" only: '
                "errors=SAR already models the dependence, and the moments for rho assume "
                "independent innovations. For clusters, HAC or HC1 to HC3, remove errors=."
            )
        kind = self.moments or ("hom" if cov == CLASSICAL else "het")
        if cov is not None and (kind == "het") != (cov == ROBUST):
            assumption = "allow unequal" if kind == "het" else "assume equal"
            raise OptionError(
                f'The "{kind}" moments {assumption} variances, which contradicts this cov=. Use '
                '"het" with cov="robust", and "hom" or "kp98" with cov="classical".'
            )
        return kind


class _Model:
    """The arrays that the steps share."""

    def __init__(self, design: Design, instruments: InstrumentSet | None, kind: str) -> None:
        assert design.spec.errors is not None
        self.design, self.instruments, self.kind = design, instruments, kind
        self.moments: Moments = kelejian_prucha_moments(design.matrix(design.spec.errors), kind)
        self._lagged = np.asfortranarray(self.moments.weights @ design.regressors.values)

    def filtered(self, v: Vector, r: float) -> Vector:
        return v - r * (self.moments.weights @ v)

    def fit(self, r: float) -> LinearFit:
        """2SLS of y* on Z* with the unfiltered instruments; OLS if nothing is endogenous."""
        regressors = self.design.regressors.values - r * self._lagged
        span = self.instruments.span if self.instruments else Span(regressors)
        return fit_linear(self.design, span, self.filtered(self.design.y, r), regressors)

    def unweighted(self, u: Vector) -> Matrix:
        """The quadratics whose sum of squares the first ρ minimises."""
        polynomials = self.moments.polynomials(u)
        if self.kind != "kp98":
            return polynomials
        # These moments have the mean σ²(1, t, 0); minimising over σ² projects it out.
        mean = np.array([form.trace() / len(u) for form in self.moments.forms])
        return polynomials - np.outer(mean, mean @ polynomials) / (mean @ mean)

    def joint_variance(self, u: Vector, r: float, fit: LinearFit) -> Matrix:
        """The variance of (δ, m) at r, for ``fit`` at the same r. Its last block is Ψ/n."""
        n, k, forms = len(u), self.design.k, self.moments.forms
        e = self.filtered(u, r)
        # The moments inherit the error in δ through aⱼ, which vanishes if Z is exogenous.
        a = np.zeros((n, len(forms)))
        if self.instruments:
            formed = np.column_stack([form @ e for form in forms])
            slopes = self.design.regressors.values.T @ formed - r * (self._lagged.T @ formed)
            a = -2 * fit.loadings @ slopes
        linear = np.hstack([fit.loadings, a / n])
        variances = e**2 if self.kind == "het" else np.full(n, np.mean(e**2))
        joint = linear.T @ (linear * variances[:, None])
        joint[k:, k:] += 2 * self.moments.traces(variances) / n**2
        if self.kind == "hom":
            diagonals = np.column_stack([form.diagonal() for form in forms]) / n
            skew = np.zeros_like(joint)
            skew[:, k:] = np.mean(e**3) * linear.T @ diagonals
            joint += skew + skew.T
            joint[k:, k:] += (np.mean(e**4) - 3 * variances[0] ** 2) * diagonals.T @ diagonals
        return joint

    def covariance(self, u: Vector, rho: float, polynomials: Matrix) -> Matrix:
        """The covariance of (δ, ρ), from the error in ρ: (J'Ψ⁻¹J)⁻¹J'Ψ⁻¹m with J = −∂m/∂r."""
        k = self.design.k
        joint = self.joint_variance(u, rho, self.fit(rho))
        whitener = _whitener(joint[k:, k:], self.design)
        jacobian = -whitener @ (polynomials[:, 1] + 2 * rho * polynomials[:, 2])
        transform = block_diag(np.eye(k), jacobian @ whitener / (jacobian @ jacobian))
        return transform @ joint @ transform.T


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
