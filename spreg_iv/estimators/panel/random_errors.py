"""Random effects inside spatial errors, u = ρMu + μ + ε (Kapoor, Kelejian and Prucha 2007)."""

import numpy as np

from spreg_iv.estimators.error_moments import Moments, rho_bound, warn_at_bound
from spreg_iv.estimators.panel.components import Components, split
from spreg_iv.linalg.quartic import minimise_quartic
from spreg_iv.linalg.span import Span


def error_components(parts: Components) -> tuple[float, float, float]:
    """ρ and σ² from the moments of the residuals within units, and σ₁² from their means."""
    design, units = parts.design, parts.panel.n_units
    assert design.spec.errors is not None
    if design.spec.is_instrumented:
        within, between = parts.within.resid, parts.between.resid
    else:
        u = design.y - Span(design.regressors.values).project(design.y)
        within, between = (part[:, 0] for part in split(parts.panel, u[:, None]))
    matrix, bound = design.matrix(design.spec.errors), rho_bound(design.block(design.spec.errors))
    moments = Moments(matrix, "kp98")
    polynomials = moments.polynomials(within) * design.n / (design.n - units)
    variance = moments.means @ polynomials / (moments.means @ moments.means)
    rho = minimise_quartic(polynomials - np.outer(moments.means, variance), bound)
    warn_at_bound(rho, bound)
    filtered = between - rho * (matrix @ between)
    return rho, float(variance @ [1, rho, rho**2]), float(filtered @ filtered) / units
