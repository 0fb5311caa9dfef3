"""`lr_test`: the likelihood ratio of two nested fits."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from spreg_iv.design.design import Design
from spreg_iv.errors import OptionError, listing
from spreg_iv.estimators.closure import is_closed
from spreg_iv.formula.spec import Role
from spreg_iv.inference.rivals import check_same_outcome, likelihoods
from spreg_iv.linalg.arrays import Matrix, Sparse
from spreg_iv.linalg.span import Span
from spreg_iv.notes import collect_notes, quietly, warn
from spreg_iv.printing import encodable
from spreg_iv.result import Result


@dataclass(frozen=True)
class LRTest:
    """``statistic`` is twice the gain in log likelihood, χ² on ``df`` degrees of freedom.

    ``notes`` holds any reason to doubt the p-value.
    """

    statistic: float
    df: int
    p_value: float
    notes: tuple[str, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        text = f"Likelihood ratio: chi2({self.df}) = {self.statistic:.3f}, p = {self.p_value:.4g}"
        return encodable("\n".join([text, *self.notes]))


def lr_test(restricted: Result, full: Result) -> LRTest:
    """Test a model against a larger one that contains it.

    Both must be fitted to the same outcome and rows, by OLS, maximum likelihood or converged Newton
    steps. Nesting is judged by the values of the regressors and the weights, not by their names.
    The test assumes independent errors of equal variance.

    Examples
    --------
    >>> from spreg_iv import datasets, fit
    >>> data = datasets.load("columbus")
    >>> lag = fit("CRIME ~ W*CRIME + INC", data, W="queen", method="ml")
    >>> lr_test(fit("CRIME ~ INC", data), lag).df
    1
    """
    if not (isinstance(restricted, Result) and isinstance(full, Result)):
        raise OptionError("lr_test takes two results of fit: lr_test(restricted, full).")
    small, large = restricted._fit, full._fit
    fits = {"The restricted model": small, "the full model": large}
    check_same_outcome(fits)
    with quietly():
        (lower, upper), _ = likelihoods({"The restricted model": small, "The full model": large})
    if bool(small.design.spec.random) != bool(large.design.spec.random):
        raise OptionError(
            "Only one model has re=. A variance of zero lies on the boundary, where the ratio is "
            "not chi-square. Use the row lm_unit_effects in the diagnostics of the pooled fit."
        )
    if reason := _obstacle(small.design, large.design):
        if not _obstacle(large.design, small.design):
            raise OptionError("The first model contains the second. Pass the restricted one first.")
        raise OptionError(
            f"The models are not nested: the full one lacks {reason}. Add that, or choose between "
            "them with compare_weights or by BIC."
        )
    if (df := len(large.names) - len(small.names)) < 1:
        raise OptionError("The two fits are one model, so there is no restriction to test.")
    with collect_notes() as notes:
        if upper < lower - 1e-6 * (1 + abs(lower)):
            warn("The full model has the lower likelihood, so its search missed the maximum.")
        if not (small.estimate.assumes.independent and large.estimate.assumes.independent):
            warn(
                "A likelihood ratio assumes independent errors, unlike the covariance of these "
                "fits. wald_test on the full model allows for the dependence."
            )
    statistic = max(2 * float(upper - lower), 0.0)
    return LRTest(statistic, df, float(scipy.special.chdtrc(df, statistic)), tuple(notes))


def _obstacle(small: Design, large: Design) -> str | None:
    """What the large model lacks of the small one; None if it contains it."""
    ours, theirs, x = _matrices(small), _matrices(large), small.exogenous
    columns, names = x.values, list(x.names)
    if ours["errors"] and not theirs["errors"] and theirs["lags"]:
        # Multiplied by I − ρM, a model with spatial errors is a Durbin model.
        ((_, m),), name = ours.pop("errors").items(), small.spec.errors
        if not is_closed(small, m):
            return f"the lags of the effects by {name}"
        ours["lags"] |= {f"{name}*{term}": m @ w for term, w in ours["lags"].items()}
        ours["lags"][f"{name}*{small.outcome}"] = m
        columns = np.hstack([columns, small.transform(m @ small.raw.exogenous.values)])
        names += [f"{name}*{'1' if x == 'Intercept' else x}" for x in names]
    lacking = _outside(large.exogenous.values, columns, names)
    probe = np.random.default_rng(0).normal(size=(small.raw.n, 2))
    for kind, wanted in ours.items():
        held, needed = (
            np.reshape([w @ probe for w in group.values()], (-1, probe.size)).T
            for group in (theirs[kind], wanted)
        )
        lacking += _outside(held, needed, list(wanted))
    return listing(lacking) if lacking else None


def _matrices(design: Design) -> dict[str, dict[str, Sparse]]:
    """The spatial matrices by the part that they play, each under the name of its term."""
    spec, raw = design.spec, design.raw
    return {
        "lags": dict(
            zip(raw.names(raw.positions(Role.SPATIAL_LAG)), raw.lag_matrices, strict=True)
        ),
        "errors": {f"errors=SAR({x})": raw.matrix(x) for x in [spec.errors] if x},
        "mess": {f"MESS({x})": raw.matrix(x) for x in spec.mess_weights},
        "mess errors": {f"errors=MESS({x})": raw.matrix(x) for x in [spec.mess_errors] if x},
    }


def _outside(held: Matrix, columns: Matrix, names: Sequence[str]) -> list[str]:
    """The names of the columns that are no combination of those ``held``."""
    if not (held.size and columns.size):
        return list(names)
    rest = np.linalg.norm(columns - Span(held).project(columns), axis=0)
    floor = 1e-6 * columns.std(axis=0) * len(held) ** 0.5 + 1e-11 * np.linalg.norm(columns, axis=0)
    return [name for name, outside in zip(names, rest > floor, strict=True) if outside]
