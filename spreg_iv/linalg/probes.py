"""Traces and diagonals of matrices that can only be applied to vectors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spreg_iv.linalg.arrays import Matrix

EXACT_UNITS = 3000
"""Up to this size, traces are exact."""

_BLOCK_CELLS = 5_000_000


@dataclass(frozen=True)
class Probes:
    """Blocks of columns Z with ΣZZ' equal to I, or to I on average. So tr A ≈ Σ tr(Z'AZ).

    For small n, or a ``count`` of n or more, they are the columns of I. Otherwise they are
    ``count`` vectors of random signs, scaled by 1/√count, and the same ones on every pass.
    """

    n: int
    count: int
    seed: int

    @property
    def exact(self) -> bool:
        return self.n <= max(EXACT_UNITS, self.count)

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[Matrix]:
        rng, starts = np.random.default_rng(self.seed), self._starts
        for start in starts:
            width = min(starts.step, starts.stop - start)
            if self.exact:
                yield np.eye(self.n, width, -start)
            else:
                signs = 2.0 * rng.integers(2, size=(self.n, width), dtype=np.int8) - 1
                yield signs / np.sqrt(self.count)

    @property
    def _starts(self) -> range:
        width = min(max(_BLOCK_CELLS // self.n, 10), 128)
        return range(0, self.n if self.exact else self.count, width)


def inner(a: Matrix, b: Matrix) -> float:
    """tr(A'B)."""
    return float(np.einsum("ij,ij->", a, b))
