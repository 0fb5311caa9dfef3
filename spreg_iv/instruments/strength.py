"""The strength of the first stage under unequal variances, and with many instruments."""

import math
from itertools import combinations

import numpy as np

from spreg_iv.covariance.base import Covariance, Sandwich
from spreg_iv.covariance.crowding import moment_covariance
from spreg_iv.design.design import Design
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.linalg.arrays import Matrix, Vector, lengths, triangle_of
from spreg_iv.linalg.jackknife import leverages, squared_form
from spreg_iv.linalg.span import Span
from spreg_iv.linalg.whitening import whitener
from spreg_iv.notes import quietly

MANY = 10
"""From this many excluded instruments on, they count as many."""

JACKKNIFE_F = 4.14
"""Mikusheva and Sun's cut-off, above which a jackknife Wald test is usable."""

_EXACT_ROWS = 5000


def noise(
    design: Design, span: Span, count: int, resid: Matrix, cov: Covariance, small: bool
) -> Matrix:
    """What errors like these add, on average, to the cross-products of the first-stage fits."""
    identity = np.eye(span.rank)

    def trace(e: Vector) -> float:
        with quietly():
            omega = cov.plain(Sandwich(identity, identity, e, span), design, small)
        return float(np.trace(omega[-count:, -count:]))

    traces = np.diag([trace(e) for e in resid.T])
    for a, b in combinations(range(len(traces)), 2):
        both = trace(resid[:, a] + resid[:, b])
        traces[a, b] = traces[b, a] = (both - traces[a, a] - traces[b, b]) / 2
    return traces


def kleibergen_paap_f(
    design: Design, instruments: InstrumentSet, endogenous: Matrix, cov: Covariance
) -> float:
    """The robust test of the first stage's rank, scaled as in Stata's ivreg2; NaN if singular."""
    explained, resid = instruments.split(endogenous)
    (count, width), n = explained.shape, design.n
    inverse = np.linalg.inv(triangle_of(np.vstack([explained, resid])))
    left, _, right = np.linalg.svd(explained @ inverse)
    weakest, spare = inverse @ right[-1], left[:, width - 1 :]
    basis = instruments.span.expand(np.pad(spare, ((instruments.n_exogenous, 0), (0, 0))))
    if (root := whitener(moment_covariance(design, cov, basis, resid @ weakest))) is None:
        return math.nan
    rows = float(n)
    if (members := cov.clusters(design)) is not None:
        rows = (n - 1) * members.shape[0] / (members.shape[0] - 1)
    spent = instruments.span.rank + max(cov.absorbed(design), bool(design.spec.effects))
    return float(np.sum((root @ spare.T @ explained @ weakest) ** 2)) * (n - spent) / (rows * count)


def has_jackknife_f(design: Design, cov: Covariance) -> bool:
    """It is derived for one endogenous regressor and independent rows, with few controls."""
    spec, controls = design.spec, design.k + design.transform.rank
    is_plain = not (
        spec.has_dependence or spec.time_lags or any(x.weights for x in spec.endogenous)
    )
    return (
        is_plain and len(design.instrumented) == 1 and cov.independent and 5 * controls < design.n
    )


def mikusheva_sun_f(design: Design, instruments: InstrumentSet, exact: bool = True) -> float:
    """z'P°z over its standard deviation, net of X; NaN if that has no positive estimate.

    Unless ``exact``, and in a large sample, Pᵢⱼ² is left out of the divisor of each term.
    """
    (explained, resid), own = (
        instruments.split(design.regressors.values[:, design.instrumented]),
        instruments.n_exogenous,
    )
    basis = np.ascontiguousarray(instruments.span.basis()[:, own:])
    z, h = (basis @ explained + resid)[:, 0], leverages(basis)
    if h.max() > 1 - 1e-9:
        return math.nan
    g, variance = z * resid[:, 0], 0.0
    if exact and design.n <= _EXACT_ROWS:
        for start in range(0, design.n, 200):
            rows = slice(start, start + 200)
            squares = (basis[rows] @ basis.T) ** 2
            np.fill_diagonal(squares[:, start:], 0)
            variance += float(g[rows] @ (squares / (np.outer(1 - h[rows], 1 - h) + squares)) @ g)
    else:
        variance = squared_form(basis, (g / (1 - h))[:, None])[0, 0]
    return (
        float(np.sum(explained**2) - h @ z**2) / math.sqrt(2 * variance)
        if variance > 0
        else math.nan
    )


def effective_f(
    design: Design, span: Span, count: int, endogenous: Matrix, cov: Covariance, small: bool
) -> float:
    """The least effective F, π'π/tr Var(π), of any combination of the endogenous regressors.

    The last ``count`` directions of the span are the excluded instruments. For one regressor this
    is the F of Montiel Olea and Pflueger (2013), and under equal variances that of Cragg and
    Donald. It inverts nothing, so it exists with fewer clusters than instruments.
    """
    coordinates = span.coordinates(endogenous)
    scale = np.maximum(lengths(coordinates[-count:]), 1e-300)
    explained, resid = coordinates[-count:] / scale, (endogenous - span.expand(coordinates)) / scale
    traces = noise(design, span, count, resid, cov, small)
    if (root := whitener(explained.T @ explained)) is None:
        return 0.0
    worst = float(np.linalg.eigvalsh(root @ traces @ root.T)[-1])
    return 1 / worst if worst > 0 else math.inf
