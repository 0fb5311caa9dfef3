"""`Tall`: blocks of long columns used as one matrix, without being copied into one."""

from collections.abc import Iterator, Sequence

import numpy as np

from spreg_iv.linalg.arrays import Matrix, Vector

_CACHE_CELLS = 100_000


class Tall:
    """Works through the rows in slices that stay in the processor's cache."""

    def __init__(self, blocks: Sequence[Matrix]) -> None:
        self._blocks = [block for block in blocks if block.shape[1]]
        self.n, self.width = len(blocks[0]), sum(block.shape[1] for block in blocks)

    def gram(self) -> Matrix:
        """T'T."""
        return sum((part.T @ part for _, part in self._slices()), np.zeros((self.width,) * 2))

    def transposed_times(self, columns: Matrix) -> Matrix:
        """T'A."""
        return np.concatenate([block.T @ columns for block in self._blocks])

    def times(self, small: Matrix) -> Matrix:
        """TC."""
        if len(self._blocks) == 1:
            return self._blocks[0] @ small
        product = np.empty((self.n, *small.shape[1:]))
        for rows, part in self._slices():
            np.matmul(part, small, out=product[rows])
        return product

    def scaled_gram(self, small: Matrix, scale: Vector) -> Matrix:
        """F'F for F = diag(scale)TC, which is never held whole."""
        total = np.zeros((small.shape[1],) * 2)
        for rows, part in self._slices():
            product = (small.T @ part.T) * scale[rows]
            total += product @ product.T
        return total

    def _slices(self) -> Iterator[tuple[slice, Matrix]]:
        length = max(_CACHE_CELLS // self.width, 2048)
        buffer = np.empty((min(length, self.n), self.width), order="F")
        for start in range(0, self.n, length):
            rows = slice(start, start + length)
            parts = [block[rows] for block in self._blocks]
            if len(parts) > 1:
                parts = [np.concatenate(parts, axis=1, out=buffer[: len(parts[0])])]
            yield rows, parts[0]
