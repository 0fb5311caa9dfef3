"""Nonlinear two-stage least squares for MESS (Jin and Lee 2018)."""

from dataclasses import dataclass, replace

from spreg_iv.design.design import Design
from spreg_iv.errors import check_positive, listing
from spreg_iv.estimators.base import Estimate, Settings
from spreg_iv.estimators.mess.procedure import MESSMethod, Procedure, Restriction
from spreg_iv.estimators.mess.several import estimate_several
from spreg_iv.estimators.rows import LEVEL
from spreg_iv.formula.features import Feature
from spreg_iv.notes import Caveat, note


@dataclass(frozen=True)
class N2SLS(MESSMethod):
    """Two-step nonlinear 2SLS for exp(αW)y = Dβ + v (Jin and Lee 2018).

    It minimises Q = v'FΠ⁻¹F'v over β and the whole range of α: first with Π = F'F, then with
    Π = F' diag(v²) F at the first step's residuals. The covariance is (G'FΠ⁻¹F'G)⁻¹, with
    G = [−D, W exp(αW)y]. It is invalid in the irregular case, which the summary tests.
    Under `Cluster` or `HAC`, Π = ΣᵢΣⱼ Kᵢⱼ vᵢvⱼ FᵢFⱼ'.

    Parameters
    ----------
    bound
        The search covers |α| ≤ bound. The default is 5 over the spectral radius of W, and the
        most is 20 over it. With several matrices it covers Σ|αᵢ| ≤ bound, and by default each
        |αᵢ| times its spectral radius adds up to 5 at most.

    Examples
    --------
    >>> N2SLS(bound=3)
    N2SLS(bound=3)
    """

    bound: float | None = None

    name = "n2sls"
    handles = MESSMethod.handles | Feature.MESS_SEVERAL

    def __post_init__(self) -> None:
        if self.bound is not None:
            check_positive("bound", self.bound)

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        title = "Nonlinear two-stage least squares (N2SLS)"
        instruments = self.instrument_set(design, settings)
        if design.spec.mess_more:
            return estimate_several(title, design, settings, instruments, self.bound)
        steps = Procedure(design, settings, instruments, self.bound)
        if not (isinstance(steps.restriction, Restriction) and steps.maybe_irregular):
            return steps.estimate(title, steps.full, steps.details)
        note(
            Caveat(
                f"At the {LEVEL:.0%} level, a test cannot reject the irregular case: zero "
                f"coefficients on {listing(steps.details.zeta)}. In that case the standard errors, "
                'p-values and intervals shown are invalid. Use method="aglasso", the fit in '
                f"details.restricted (alpha = {steps.restriction.fit.alpha:.4g}), or "
                f"{steps.irregular_remedy}."
            )
        )
        comparison = {"Full": steps.full.beta, "Restricted": steps.padded(steps.restriction).beta}
        return replace(steps.estimate(title, steps.full, steps.details), comparison=comparison)
