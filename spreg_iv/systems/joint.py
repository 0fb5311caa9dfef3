"""Steps 2 and 3: Σ, and least squares on all equations at once.

After Zellner and Theil, and for spatial errors Kelejian and Prucha. With U an orthonormal basis
of the instruments and R'R = Σ⁻¹, 3SLS is least squares on G blocks of rows: block (a, g) of the
regressors is R_ag U'Z*_g. So no matrix has Gn rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from spreg_iv.errors import IdentificationError, listing
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.span import Span
from spreg_iv.systems.alone import Alone

_SINGULAR = 1e-10
"""The least eigenvalue of the errors' correlations that leaves six digits of Σ⁻¹."""


@dataclass(frozen=True, eq=False)
class Joint:
    """The error in δ is Σₐ (U gains[a])' (R e)ₐ, for the innovations e of the G equations.

    Attributes
    ----------
    projected : U'Z*_g for each equation.
    first, resid : the innovations at the δ of step 1 and at ``params``, a column per equation.
    mixing : R. It is diagonal for 2SLS.
    """

    span: Span
    projected: list[Matrix]
    first: Matrix
    sigma: Matrix
    mixing: Matrix
    gains: list[Matrix]
    params: list[Vector]
    resid: Matrix


def fit_jointly(
    equations: Mapping[str, Alone], span: Span, pooled: Sequence[str], weighted: bool
) -> Joint:
    """3SLS if ``weighted``. Otherwise the estimates stay those of step 1."""
    parts = list(equations.values())
    first = np.array([x.innovations(x.params) for x in parts]).T
    sigma = first.T @ first / parts[0].design.residual_df()
    mixing = _inverse_root(sigma, list(equations)) if weighted else np.diag(np.diag(sigma) ** -0.5)
    both = [x.projected(span, pooled) for x in parts]
    projected = [x[:, :-1] for x in both]
    stacked = np.block([[r * t for r, t in zip(row, projected, strict=True)] for row in mixing])
    basis, triangle = np.linalg.qr(stacked)
    gain = solve_triangular(triangle, basis.T).T
    params, resid = [x.params for x in parts], first
    if weighted:
        left = [x @ np.r_[-own, 1] for x, own in zip(both, params, strict=True)]
        step = gain.T @ (mixing @ np.array(left)).ravel()
        ends = np.cumsum([len(x) for x in params])[:-1]
        params = np.split(np.concatenate(params) + step, ends)
        resid = np.array([x.innovations(own) for x, own in zip(parts, params, strict=True)]).T
    return Joint(span, projected, first, sigma, mixing, np.split(gain, len(parts)), params, resid)


def _inverse_root(sigma: Matrix, names: list[str]) -> Matrix:
    scale = np.sqrt(np.diag(sigma))
    values, vectors = np.linalg.eigh(sigma / np.outer(scale, scale))
    if (null := values < _SINGULAR).any():
        tied = np.abs(vectors[:, null]).max(axis=1) > 1e-4
        raise IdentificationError(
            f"The residuals of the equations {listing(np.array(names)[tied], 20)} are linearly "
            "dependent, so their covariance has no inverse. That happens with an identity, a "
            'repeated equation or shares that sum to one. Leave one out, or use method="2sls".'
        )
    return (vectors / np.sqrt(values)).T / scale
