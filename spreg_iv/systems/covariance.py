"""The covariance of all coefficients of a system, each ρ last in its equation."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from spreg_iv.covariance.base import Covariance, Sandwich
from spreg_iv.design.design import Design
from spreg_iv.linalg.arrays import Matrix, Sparse, Vector
from spreg_iv.linalg.products import column_squares
from spreg_iv.notes import quietly
from spreg_iv.systems.alone import Alone, RhoError
from spreg_iv.systems.joint import Joint

_SLICE_LINKS = 1_000_000


def system_cov(parts: Sequence[Alone], joint: Joint, cov: Covariance, small: bool) -> Matrix:
    """``small`` multiplies block (g, h) by the geometric mean of the two equations' factors."""
    design, count = parts[0].design, len(parts)
    filtered = [g for g, part in enumerate(parts) if part.rho is not None]
    if cov.equal_variances:
        mixed = joint.mixing @ joint.sigma @ joint.mixing.T
        gains = np.array(joint.gains)
        matrix = np.vstack(joint.gains).T @ np.vstack(list(np.tensordot(mixed, gains, 1)))
        matrix = np.pad(matrix, (0, len(filtered)), constant_values=np.nan)
    else:
        matrix = _from_scores(parts, joint, cov)
    owners = np.r_[np.repeat(range(count), [part.design.k for part in parts]), filtered].astype(int)
    if small or cov.allows_for_regressors:
        roots = np.sqrt([_factor(cov, design, part.design.k) for part in parts])[owners]
        matrix = matrix * np.outer(roots, roots)
    order = np.argsort(owners, kind="stable")
    return (matrix + matrix.T)[np.ix_(order, order)] / 2


def _from_scores(parts: Sequence[Alone], joint: Joint, cov: Covariance) -> Matrix:
    """For all δ, and then all ρ."""
    design, k = parts[0].design, joint.gains[0].shape[1]
    errors = [(g, part.rho_error) for g, part in enumerate(parts) if part.rho_error]
    # Scores in an orthonormal basis of each Ẑ_g lose no digits to regressors with large means.
    bases = [np.linalg.qr(projected)[0] for projected in joint.projected]
    gains = np.tensordot(np.linalg.inv(joint.mixing), np.array(joint.gains), 1)
    bread = np.vstack([basis.T @ gain for basis, gain in zip(bases, gains, strict=True)])
    mixed = joint.mixing.T @ joint.mixing @ joint.resid.T
    scores = joint.span.expand(np.hstack(bases))
    blocks = np.hsplit(scores, np.cumsum([part.design.k for part in parts])[:-1])
    for block, scale in zip(blocks, mixed, strict=True):
        np.multiply(block.T, scale, out=block.T)
    if errors:
        linear = (error.linear * joint.first[:, g] for g, error in errors)
        scores, bread = np.vstack([scores.T, *linear]).T, block_diag(bread, np.eye(len(errors)))
    if cov.independent:
        matrix = bread.T @ (scores.T @ scores) @ bread * (design.n / design.residual_df())
    else:
        # Scaled, so that any repair of eigenvalues does not depend on the outcomes' units.
        sizes = np.repeat(np.sqrt(np.diag(joint.sigma)), [part.design.k for part in parts])
        matrix = cov(_as_sandwich(scores @ bread / sizes), design, False) * np.outer(sizes, sizes)
    for j, (_, error) in enumerate(errors, k):
        matrix[j, j] = error.variance
    for (i, (g, a)), (j, (h, b)) in combinations(enumerate(errors, k), 2):
        quadratic = 2 * _trace(a, b, joint.first[:, g] * joint.first[:, h])
        matrix[i, j] = matrix[j, i] = matrix[i, j] + quadratic
    return matrix


def _as_sandwich(influence: Matrix) -> Sandwich:
    return Sandwich(np.eye(influence.shape[1]), influence, np.ones(len(influence)))


def _factor(cov: Covariance, design: Design, k: int) -> float:
    """What ``small`` does to one equation of k coefficients, read off the covariance itself."""
    probe = np.ones((design.n, k), order="F")
    with quietly():
        large, small = (cov.plain(_as_sandwich(probe), design, x)[0, 0] for x in (False, True))
    return float(small / large)


def _trace(a: RhoError, b: RhoError, v: Vector) -> float:
    """tr(Ā_g D Ā_h D) = v'(Ā_g∘Ā_h)v, for D = diag(v)."""
    if a.moments.weights is b.moments.weights:
        return float(a.c @ a.moments.traces(v[:, None])(np.ones(1)) @ b.c)
    forms = [_Form(error) for error in (a, b)]
    length = -(-len(v) // (1 + max(x.moments.weights.nnz for x in (a, b)) // _SLICE_LINKS))
    slices = (slice(start, start + length) for start in range(0, len(v), length))
    return float(sum(v[at] @ (forms[0].rows(at).multiply(forms[1].rows(at)) @ v) for at in slices))


class _Form:
    """Ā = c₁(M'M − its diagonal) + c₂(M + M')/2, a slice of rows at a time."""

    def __init__(self, error: RhoError) -> None:
        self._c, self._m = error.c, error.moments.weights
        self._transposed = sparse.csr_array(self._m.T)
        self._diagonal = sparse.diags_array(column_squares(self._m), format="csr")

    def rows(self, at: slice) -> Sparse:
        back = self._transposed[at]
        cross = back @ self._m - self._diagonal[at]
        return self._c[0] * cross + self._c[1] / 2 * (self._m[at] + back)
