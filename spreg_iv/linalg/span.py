"""Projection on the span of tall columns, through small matrices."""

import copy

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from spreg_iv.linalg.arrays import Mask, Matrix, Positions, Vector
from spreg_iv.linalg.rank import ROUNDING, echelon
from spreg_iv.linalg.tall import Tall

_WORTH_NOT_COPYING = 5000

_SAFE_RCOND = 1e-6
"""Cross-products are used only while their condition number costs under six of 16 digits."""


class Span:
    """An orthonormal basis U for the columns H of one or more blocks, so that P = UU'.

    U is held as a tall matrix times a small one. Well-conditioned columns are factored from
    their cross-products, centred if need be; any others by Householder QR. Dependent columns
    are passed over, and the first j columns of U span the first j that are kept.

    Attributes
    ----------
    columns : Echelon
        Which columns were kept, and U'H for all of them.
    spread, size : Vector
        Each column's length about its mean and about zero.
    """

    spread: Vector
    size: Vector

    def __init__(self, *blocks: Matrix) -> None:
        if len(blocks[0]) < _WORTH_NOT_COPYING or not self._factor_in_place(blocks):
            self._factor_centred(blocks)

    def _factor_in_place(self, blocks: tuple[Matrix, ...]) -> bool:
        """The quick route, with no copy. It fails unless the means are small or the columns 1."""
        tall = Tall([np.ones((len(blocks[0]), 1)), *blocks])
        gram = tall.gram()
        means, squares = gram[0, 1:] / tall.n, np.diag(gram)[1:]
        spread = np.sqrt(np.maximum(squares - tall.n * means**2, 0))
        varies = spread > 0.03 * np.sqrt(squares)
        columns = [column for block in blocks for column in block.T]
        if not all((columns[j] == 1).all() for j in np.flatnonzero(~varies)):
            return False
        if (factors := _cholesky(gram, np.r_[True, varies])) is None:
            return False
        self.spread, self.size = spread * varies, np.sqrt(squares)
        self._finish(tall, *factors, varies, means * ~varies)
        return True

    def _factor_centred(self, blocks: tuple[Matrix, ...]) -> None:
        tall, means = _centre(blocks)
        gram = tall.T @ tall
        self.spread = np.sqrt(np.diag(gram)[1:])
        self.size = np.hypot(self.spread, np.sqrt(len(tall)) * means)
        varies = self.spread > ROUNDING * self.size
        if (factors := _cholesky(gram, np.r_[True, varies])) is None:
            tall, triangle = qr(tall, mode="economic", overwrite_a=True, check_finite=False)
            factors = triangle, np.eye(len(triangle))
        self._finish(Tall([tall]), *factors, varies, means)

    def _finish(
        self, tall: Tall, triangle: Matrix, inverse: Matrix, varies: Mask, removed: Vector
    ) -> None:
        """``tall`` starts with a column of ones, of which ``removed`` must be added back."""
        whole = triangle[:, 1:] * varies + np.outer(triangle[:, 0], removed)
        self.columns = echelon(whole, self.spread, self.size)
        self._tall, self._small = tall, inverse @ self.columns.basis

    @property
    def rank(self) -> int:
        return self.columns.rank

    def restricted(self, columns: Positions) -> "Span":
        """The span of some of the columns, in the given order, at no cost that grows with n.

        Its ``columns.basis`` holds its own basis in the coordinates of this span.
        """
        part = copy.copy(self)
        part.spread, part.size = self.spread[columns], self.size[columns]
        part.columns = echelon(self.columns.coordinates[:, columns], part.spread, part.size)
        part._small = self._small @ part.columns.basis
        return part

    def basis(self) -> Matrix:
        """U itself."""
        return self._tall.times(self._small)

    def coordinates(self, columns: Matrix) -> Matrix:
        """U'A, for a vector or matrix A."""
        return self._small.T @ self._tall.transposed_times(columns)

    def expand(self, coordinates: Matrix) -> Matrix:
        """UC, for a vector or matrix C."""
        return self._tall.times(self._small @ coordinates)

    def scaled_gram(self, coordinates: Matrix, scale: Vector) -> Matrix:
        """C'U' diag(scale²) UC."""
        return self._tall.scaled_gram(self._small @ coordinates, scale)

    def project(self, columns: Matrix) -> Matrix:
        """PA: the fitted values from regressing A on the span."""
        return self.expand(self.coordinates(columns))


def _centre(blocks: tuple[Matrix, ...]) -> tuple[Matrix, Vector]:
    """Stack a column of ones and the centred blocks; also return the means."""
    tall = np.empty((len(blocks[0]), 1 + sum(block.shape[1] for block in blocks)), order="F")
    tall[:, 0] = 1
    start = 1
    for block in blocks:
        tall[:, start : start + block.shape[1]] = block
        start += block.shape[1]
    means = tall[:, 1:].mean(axis=0)
    tall[:, 1:] -= means
    return tall, means


def _cholesky(gram: Matrix, varies: Mask) -> tuple[Matrix, Matrix] | None:
    """The triangular factor and its inverse, padded for constant columns; None if unsafe."""
    part = gram[np.ix_(varies, varies)]
    scale = np.sqrt(np.diag(part))
    part = part / np.outer(scale, scale)
    factor, failed = lapack.dpotrf(part)
    if failed or not lapack.dpocon(factor, np.abs(part).sum(axis=0).max())[0] > _SAFE_RCOND:
        return None
    triangle = np.zeros((len(part), len(gram)))
    triangle[:, varies] = factor * scale
    inverse = np.zeros((len(gram), len(part)))
    inverse[varies] = solve_triangular(factor, np.eye(len(part))) / scale[:, None]
    return triangle, inverse
