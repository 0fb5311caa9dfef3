"""The adaptive group lasso for MESS (Jin and Lee 2018)."""

from dataclasses import dataclass, replace

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.errors import OptionError, check_positive, listing
from spreg_iv.estimators.base import Estimate, Settings
from spreg_iv.estimators.mess.details import AGLassoDetails
from spreg_iv.estimators.mess.moments import Solution
from spreg_iv.estimators.mess.partition import NoPartition
from spreg_iv.estimators.mess.procedure import MESSMethod, Procedure, Restriction
from spreg_iv.estimators.rows import LEVEL
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.linalg.arrays import Matrix, Vector, lengths
from spreg_iv.notes import Caveat, note

_TITLE = "N2SLS with the adaptive group lasso"
_NEWTON_STEPS = 200


@dataclass(frozen=True)
class AGLasso(MESSMethod):
    """N2SLS that can set the whole group ζ to zero (Jin and Lee 2018).

    It minimises Q/n + λ‖ζ̃‖^(−μ)‖ζ‖, where ζ̃ is the `N2SLS` estimate. By default λ minimises
    Q/n − Γ·1{ζ = 0}. That gives the restricted fit if the distance statistic is at most nΓ,
    and the full fit otherwise, each with its own covariance.

    Parameters
    ----------
    penalty
        A fixed λ. The columns are not standardised, so its effect depends on their units.
    power
        μ. It matters only with a fixed ``penalty``.
    gamma
        Γ. The default, 0.14 n^(−1/4), was tuned for a group of two.
    bound
        As in `N2SLS`.

    Examples
    --------
    >>> AGLasso(penalty=0.05, power=2)
    AGLasso(penalty=0.05, power=2, gamma=None, bound=None)
    """

    penalty: float | None = None
    power: float = 1.0
    gamma: float | None = None
    bound: float | None = None

    name = "aglasso"

    def __post_init__(self) -> None:
        check_positive("power", self.power)
        for option, zero in (("penalty", True), ("gamma", False), ("bound", False)):
            if getattr(self, option) is not None:
                check_positive(option, getattr(self, option), zero=zero)
        if self.penalty is not None and self.gamma is not None:
            raise OptionError("gamma serves to choose the penalty. Give one of them, not both.")

    def objection(self, spec: ModelSpec) -> str | None:
        if spec.mess_more and not spec.mess_errors:
            return f"rests on the irregular case, which has no theory for {spec.mess_term}"
        return super().objection(spec)

    def estimate(self, design: Design, settings: Settings) -> Estimate:
        steps = Procedure(design, settings, self.instrument_set(design, settings), self.bound)
        restriction, gamma = steps.restriction, None
        if isinstance(restriction, NoPartition):
            note(f"The lasso has no group to drop, so this is N2SLS: {restriction.reason}.")
            details = AGLassoDetails(
                **vars(steps.details),
                dropped=(),
                criterion=steps.full.criterion,
                gamma=None,
                information_criterion=None,
            )
            return steps.estimate(_TITLE, steps.full, details)
        if self.penalty is None:
            gamma = self.gamma or 0.14 * design.n**-0.25
            kept, reason = _pretest(steps, restriction, gamma)
        else:
            kept = _penalised(steps, restriction, self.penalty, self.power)
            reason = f"at the given penalty, {self.penalty:g}"
        solution = kept or steps.padded(restriction)
        _explain(steps, kept is None, reason, shrunk=bool(self.penalty))
        reward = gamma if gamma and kept is None else 0.0
        details = AGLassoDetails(
            **vars(steps.details),
            dropped=() if kept else steps.details.zeta,
            criterion=solution.criterion,
            gamma=gamma,
            information_criterion=solution.criterion / design.n - reward if gamma else None,
        )
        estimate = steps.estimate(_TITLE, solution, details)
        if solution is steps.full:
            return estimate
        comparison = {"N2SLS": steps.full.beta, "Lasso": solution.beta}
        return replace(estimate, comparison=comparison, fixed=details.dropped)


def _pretest(
    steps: Procedure, restriction: Restriction, gamma: float
) -> tuple[Solution | None, str]:
    """The fit that the information criterion picks (None: ζ = 0), and why.

    No path is needed: λ = 0 fits best among nonzero solutions, and all others are one fit.
    """
    rise, threshold = restriction.fit.criterion - steps.full.criterion, steps.design.n * gamma
    verb = "exceeds" if rise > threshold else "does not exceed"
    reason = f"since the distance statistic, {rise:.3f}, {verb} n * gamma = {threshold:.3f}"
    return (steps.full if rise > threshold else None), reason


def _penalised(
    steps: Procedure, restriction: Restriction, penalty: float, power: float
) -> Solution | None:
    """The minimum of Q + nλ‖ζ̃‖^(−μ)‖ζ‖, or None if ζ = 0 there."""
    if penalty == 0:
        return steps.full
    moments, parts = steps.moments, restriction.parts
    size = np.linalg.norm(steps.full.beta[parts.zeta])
    # Beyond these limits the group is surely dropped, or not shrunk at all.
    logarithm = np.log(steps.design.n * penalty) - power * np.log(size)
    weight = float(np.exp(np.clip(logarithm, -150, 150)))
    own, group = moments.restricted(parts.delta), moments.regressors[:, parts.zeta]
    curve, net = moments.outcome.mapped(own.complement), own.complement @ group
    left, singular, right = np.linalg.svd(net, full_matrices=False)

    def solve(values: Matrix) -> Matrix:
        return right.T @ _shrink(singular[:, None] * (left.T @ values), singular**2, weight / 2)

    def objective(alphas: Vector) -> tuple[Vector, Vector]:
        values, slopes = curve(alphas)
        zeta = solve(values)
        resid = values - net @ zeta
        return lengths(resid) ** 2 + weight * lengths(zeta), 2 * np.sum(resid * slopes, axis=0)

    minima = steps.domain.minima(objective)
    alpha = minima[0][0]
    zeta = solve(curve(np.array([alpha]))[0])[:, 0]
    if not zeta.any():
        return None
    params = np.full(steps.design.k + 1, alpha)
    params[parts.zeta] = zeta
    params[parts.delta] = own.coefficients(moments.outcome.at(alpha)[0] - group @ zeta)
    criterion = float(np.sum(moments.resid(params) ** 2))
    return Solution(params, moments.covariance(alpha), criterion, tuple(minima))


def _shrink(scores: Matrix, eigenvalues: Vector, half: float) -> Matrix:
    """For each column d of scores, the z that minimises z' diag(e) z − 2d'z + 2·half·‖z‖.

    z = d r/(e r + half), where r = ‖z‖ solves 1/‖d/(e r + half)‖ = 1. That function is concave
    and increasing, so Newton's method climbs from below to the root without overshooting.
    """
    active = lengths(scores) > half
    d, e = scores[:, active], eigenvalues[:, None]
    r = np.maximum(((np.abs(d) - half) / e).max(axis=0), 0)
    for _ in range(_NEWTON_STEPS):
        scale = e * r + half
        shares = (d / scale) ** 2
        total = shares.sum(axis=0)
        excess = np.sqrt(total) - 1
        if (excess <= 1e-15).all():
            break
        r += np.maximum(excess, 0) * total / np.sum(shares * e / scale, axis=0)
    shrunk = np.zeros_like(scores)
    shrunk[:, active] = d * r / (e * r + half)
    return shrunk


def _explain(steps: Procedure, dropped: bool, reason: str, shrunk: bool) -> None:
    names, test = listing(steps.details.zeta), steps.details.distance_test
    assert test is not None
    if dropped:
        note(
            f"The lasso sets the coefficients of {names} to zero, {reason}. They have no standard "
            "errors, and the others' take that choice as correct."
        )
        if test.p_value <= LEVEL:
            note(
                f"The distance test rejects those zeros (p = {test.p_value:.3f}), so the other "
                'estimates may be biased. Compare method="n2sls".'
            )
        return
    bias = " The standard errors ignore the bias from shrinking them." if shrunk else ""
    note(f"The lasso keeps {names}, {reason}.{bias}")
    if steps.maybe_irregular:
        note(
            Caveat(
                f"Yet at the {LEVEL:.0%} level a test cannot reject that those coefficients are "
                "zero, in which case the standard errors shown are invalid. Use details.restricted "
                f"or {steps.irregular_remedy}, or a larger gamma or penalty."
            )
        )
