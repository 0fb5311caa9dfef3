"""Tests of the residuals of a panel, across its units and within them."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from spreg_iv.design.panel import Panel
from spreg_iv.estimators.rows import Row, chi2_row, unavailable
from spreg_iv.inference.fit import Fit
from spreg_iv.linalg.arrays import lengths


def panel_rows(fit: Fit) -> Iterator[Row]:
    design, panel = fit.design, fit.design.panel
    assert panel is not None
    if design.spec.past_outcomes and not design.is_derived:
        note = "Below 1, so a shock fades." if fit.largest_root < 1 else "A shock never fades."
        yield Row("largest_root", fit.largest_root, note=note)
    yield _pesaran(fit, panel)
    is_pooled = design.transform.is_identity and not design.spec.random
    if fit.is_regression and is_pooled and not design.spec.predetermined:
        yield _unit_effects(fit, panel)


def _pesaran(fit: Fit, panel: Panel) -> Row:
    """The sum of the correlations of all pairs of units, which is (‖their total‖² − N)/2."""
    spec, name, n, t = fit.design.spec, "pesaran_cd", panel.n_units, panel.n_periods
    if spec.has_dependence and (
        spec.errors or spec.exponentiated or not fit.estimate.uses_instruments
    ):
        return unavailable(name, "it is derived for linear fits, such as 2SLS, or OLS without W*y")
    if not panel.is_balanced or t < 3:
        return unavailable(name, "it needs a balanced panel of three periods or more")
    resid = fit.estimate.resid.reshape(t, n)
    resid = resid - resid.mean(axis=0)
    if (sizes := lengths(resid)).min() <= 1e-10 * sizes.max():
        return unavailable(name, "the residuals of some unit do not vary")
    total = (resid / sizes).sum(axis=1)
    z = math.sqrt(2 * t / (n * (n - 1))) * float(total @ total - n) / 2
    row = Row(name, z, None, float(2 * scipy.special.ndtr(-abs(z))))
    root = np.reshape(np.ones(n * t) * fit.design.transform.root, (t, n))
    common = (fit.estimate.resid.reshape(t, n) * root).sum(axis=1)
    if np.linalg.norm(common) <= 1e-8 * np.linalg.norm(resid * root):
        return row.withheld("period effects make the residuals negatively correlated")
    return row.reading(
        "The units' residuals move together: consider period effects, spatial terms, or "
        "DriscollKraay.",
        "No evidence that the units' residuals move together.",
    )


def _unit_effects(fit: Fit, panel: Panel) -> Row:
    """Breusch and Pagan's Lagrange multiplier test, in its form for any numbers of periods."""
    e, counts = fit.estimate.resid, np.bincount(panel.units)
    sums, pairs = np.bincount(panel.units, e), float(counts @ (counts - 1))
    if not pairs or np.linalg.norm(sums) <= 1e-8 * np.linalg.norm(e):
        return unavailable("lm_unit_effects", "the fit leaves no variation between the units")
    row = chi2_row("lm_unit_effects", (len(e) * (sums @ sums / (e @ e) - 1)) ** 2 / (2 * pairs), 1)
    name = panel.ids.name
    return row.reading(
        f'The residuals of a unit are correlated: use fe={name}, re={name} or Cluster("{name}").',
        "No evidence of unit effects.",
    )
