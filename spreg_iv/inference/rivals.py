"""What it takes for several fits to be compared: one outcome, and likelihoods of one kind."""

from collections.abc import Mapping

import numpy as np

from spreg_iv.errors import OptionError
from spreg_iv.estimators.closure import is_closed
from spreg_iv.estimators.gaussian.model import spatial_matrices
from spreg_iv.estimators.likelihood import concentrated, weights_jacobian
from spreg_iv.inference.fit import Fit
from spreg_iv.linalg.arrays import Vector


def check_same_outcome(fits: Mapping[str, Fit]) -> None:
    """Raise unless all have the same rows, outcome, absorbed effects and observation weights."""
    (first, fit), *others = fits.items()
    a = fit.design
    for name, b in ((name, other.design) for name, other in others):
        start = f"{first} and {name} differ in"
        if a.raw.n != b.raw.n:
            raise OptionError(
                f"{start} their rows, of which they have {a.raw.n:,} and {b.raw.n:,}. Fit both to "
                "the rows that are complete for all."
            )
        ours, theirs = a.raw.sample.index, b.raw.sample.index
        if not _close(np.sort(a.raw.y), np.sort(b.raw.y)):
            raise OptionError(f"{start} their outcome or their rows. Fit both to the same ones.")
        is_shuffled = not ours.equals(theirs) and ours.isin(theirs).all()
        if is_shuffled or not _close(a.raw.y, b.raw.y):
            raise OptionError(
                f"{start} the order of their rows. Fit both to one frame, with the same time=."
            )
        roots = (np.ones(x.n) * x.transform.root for x in (a, b))
        if (a.n, a.transform.rank) != (b.n, b.transform.rank) or not (
            _close(*roots) and _close(a.y, b.y)
        ):
            raise OptionError(
                f"{start} fe= or weights=, so they describe different outcomes. Give both the "
                "same, and write any effects that you want to test as dummies."
            )


def likelihoods(fits: Mapping[str, Fit]) -> tuple[Vector, int]:
    """The maximised log likelihoods, and the number of observations that they all count.

    Raises
    ------
    OptionError
        If a fit has none, or they count different observations.
    """
    for name, fit in fits.items():
        measures = fit.estimate.measures
        if fit.fits_exactly or (measures.loglik is None and not _is_absorbed_ols(fit)):
            raise OptionError(
                f'{name} has no likelihood to compare. Only "ols" without W*y or re=, and "ml" or '
                '"newton" under equal variances and outside dynamic panels, maximise one.'
            )
        if not measures.converged:
            raise OptionError(
                f'The Newton steps of {name} stopped short of the maximum. Use method="ml".'
            )
    spatial = {name: _rows(x) for name, x in fits.items() if not _is_absorbed_ols(x)}
    if len(set(spatial.values())) > 1:
        crossing = max(spatial, key=spatial.__getitem__)
        raise OptionError(
            f"Links of {crossing} cross the groups of the effects and those of another fit do not, "
            "so their likelihoods count different observations. Write the effects as dummies."
        )
    rows = next(iter(spatial.values()), next(iter(fits.values())).design.residual_df())
    return np.array([_loglik(fit, rows) for fit in fits.values()]), rows


def _is_absorbed_ols(fit: Fit) -> bool:
    spec = fit.design.spec
    return fit.is_regression and bool(spec.effects) and not spec.is_dynamic_panel


def _rows(fit: Fit) -> int:
    design = fit.design
    lags, errors = spatial_matrices(design)
    is_open = not all(is_closed(design, matrix) for matrix in (lags | errors).values())
    return design.raw.n if is_open else design.residual_df()


def _loglik(fit: Fit, rows: int) -> float:
    if not _is_absorbed_ols(fit):
        return float(fit.estimate.measures.loglik or 0)
    squares = float(fit.estimate.resid @ fit.estimate.resid)
    return concentrated(squares / rows, rows, weights_jacobian(fit.design, rows))


def _close(a: Vector, b: Vector) -> bool:
    return bool(np.allclose(a, b, rtol=1e-12, atol=1e-7 * np.ptp(a)))
