"""Q(θ) = e'Ce/s² + Σ(e'Ãₗe/s²)² + log s², with its derivatives, from small Gram matrices.

The columns are V = [y, Z, X], and with spatial errors also MV. Then e is their combination
[c, −ρc], where c = (1, −δ, −β) and β is the OLS coefficient at that θ = (δ, ρ).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spreg_iv.linalg.arrays import Matrix, Positions
from spreg_iv.linalg.newton import solver


@dataclass(frozen=True, eq=False)
class Objective:
    """``grams`` holds, for each sample, the products of the columns under I, C and each Ãₗ.

    Its arrays are laid out as in `newton`. A single sample serves all problems.
    """

    grams: Matrix
    n: int
    m: int
    has_rho: bool

    def __call__(self, at: Positions, theta: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """Q less log n, its gradient and its Hessian."""
        at = at if len(self.grams) > 1 else at[:1] * 0
        columns, bends = self._combinations(at, theta)
        count, width, size, starts = len(theta), *columns.shape[1:]
        grams = self.grams[at].reshape(len(at), -1, width)
        products = (grams @ columns.reshape(count, width, -1)).reshape(
            count, -1, width, size, starts
        )
        # Each form, and then half of its gradient.
        forms = np.einsum("pkas,pajs->pkjs", products[:, :, :, 0], columns)
        squares = forms[:, :1, :1]
        ratios, shares = self.n * forms[:, 1:, :1] / squares, 2 * forms[:, 0, 1:] / squares[:, 0]
        slopes = 2 * self.n * forms[:, 1:, 1:] / squares - ratios * shares[:, None]
        outer = 2 * ratios
        outer[:, 0] = 1
        value = ratios[:, 0, 0] + (ratios[:, 1:, 0] ** 2).sum(axis=1) + np.log(squares[:, 0, 0])
        gradient = (outer * slopes).sum(axis=1)

        own = 1 - (outer * ratios).sum(axis=1, keepdims=True)
        weights = 2 * np.concatenate([own, self.n * outer], axis=1) / squares
        weighted = np.einsum("pks,pkajs->pajs", weights[:, :, 0], products)
        hessian = np.einsum("pais,pajs->pijs", columns[:, :, 1:], weighted[:, :, 1:])
        hessian += 2 * np.einsum("pkis,pkjs->pijs", slopes[:, 1:], slopes[:, 1:])
        mixed = (gradient + shares / 2)[:, None] * shares[:, :, None]
        hessian -= mixed + mixed.swapaxes(1, 2)
        if bends is not None:
            bent = np.einsum("pas,pajs->pjs", weighted[:, :, 0], bends)
            hessian[:, -1] += bent
            hessian[:, :-1, -1] += bent[:, :-1]
        return value, gradient + shares, hessian

    def _combinations(self, at: Positions, theta: Matrix) -> tuple[Matrix, Matrix | None]:
        """That of e and of its derivatives in θ; and the derivatives of those in ρ."""
        m, (count, _, starts) = self.m, theta.shape
        c = np.zeros((count, self.grams.shape[-1] // (1 + self.has_rho), m + 1, starts))
        c[:, 0, 0], c[:, 1 : m + 1, 0] = 1, -theta[:, :m]
        c[:, range(1, m + 1), range(1, m + 1)] = -1
        if not self.has_rho:
            return c, None
        rho, slope, bend = theta[:, -1, None, None], np.zeros(c.shape), np.zeros(c[:, :, :1].shape)
        if c.shape[1] > m + 1:
            self._fill_beta(self._normal[at], rho, c, slope, bend)
        first = np.concatenate([c, slope[:, :, :1]], axis=2)
        second = np.concatenate([slope[:, :, 1:], bend], axis=2)
        lagged, bent = -rho * first, -rho * second
        lagged[:, :, -1] -= c[:, :, 0]
        bent[:, :, :-1] -= c[:, :, 1:]
        bent[:, :, -1] -= 2 * slope[:, :, 0]
        return np.concatenate([first, lagged], axis=1), np.concatenate([second, bent], axis=1)

    def _fill_beta(
        self, normal: Matrix, rho: Matrix, c: Matrix, slope: Matrix, bend: Matrix
    ) -> None:
        """Solve X'R'RVc = 0 for the rows of X in c, and in its two derivatives in ρ."""
        x = slice(self.m + 1, None)

        def times(columns: Matrix) -> Matrix:
            flat = normal @ columns.reshape(len(columns), 1, columns.shape[1], -1)
            return flat.reshape(*flat.shape[:3], *columns.shape[2:]).swapaxes(0, 1)

        zero, one, two = normal[..., None].swapaxes(0, 1)
        solve = solver(zero[:, :, x] + rho * (one[:, :, x] + rho * two[:, :, x]))
        zero, one, two = times(c)
        c[:, x] = -solve(zero + rho * (one + rho * two))
        _, one, two = times(c)
        slope[:, x] = -solve(one + 2 * rho * two)
        _, moved_one, moved_two = times(slope[:, :, :1])
        bend[:, x] = -2 * solve(two[:, :, :1] + moved_one + 2 * rho * moved_two)

    @cached_property
    def _normal(self) -> Matrix:
        """The coefficients of X'R'RV in 1, ρ and ρ²."""
        plain, p = self.grams[:, 0], self.grams.shape[-1] // 2
        parts = plain[:, :p, :p], -plain[:, :p, p:] - plain[:, p:, :p], plain[:, p:, p:]
        return np.stack(parts, axis=1)[:, :, self.m + 1 :]
