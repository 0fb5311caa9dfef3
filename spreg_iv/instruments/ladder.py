"""`Ladder`: Jin and Lee's nested instrument sets Q(p, q), from one factorisation."""

from collections.abc import Iterator

import numpy as np

from spreg_iv.design.design import Block, Design
from spreg_iv.instruments.lags import check_size
from spreg_iv.instruments.sets import InstrumentSet, checked_set
from spreg_iv.linalg.arrays import Positions
from spreg_iv.linalg.span import Span


class Ladder:
    """F(p, q) = [ψ, Wψ, …, Wᵖψ] with ψ = [X, first q instruments], and Q = [F, MF].

    Every column is lagged, the intercept too. Q = F if M is W or absent, and p = 0 without a
    spatial lag. With ``lag_excluded`` false, only X is lagged.
    """

    def __init__(self, design: Design, order: int, lag_excluded: bool = True) -> None:
        self._design = design
        psi = Block.join(design.exogenous, design.excluded)
        included = psi.width - design.excluded.width
        check_size(design, order, psi.width * (order + 1) * 2)
        self._names: list[str] = []
        tags, arrays = [], []
        for power, by_m, block in _lags(design, psi, order):
            if (power or by_m) and not lag_excluded:
                block = block.take(range(included))
            self._names += block.names
            tags += [(power, by_m, max(0, j + 1 - included)) for j in range(block.width)]
            arrays.append(block.values)
        self._power, self._by_m, self._count = np.array(tags, dtype=np.intp).reshape(-1, 3).T
        self.span = Span(*arrays)

    def columns(self, order: int, count: int, with_m: bool = True) -> Positions:
        """The columns of Q(order, count), or of F."""
        inside = (self._power <= order) & (self._count <= count) & (with_m | (self._by_m == 0))
        return np.flatnonzero(inside)

    def rung(self, order: int) -> tuple[Span, Positions]:
        """A basis for one order, and for each q how many of its first columns span Q(order, q)."""
        available = self._design.excluded.width
        columns = self.columns(order, available)
        columns = columns[np.argsort(self._count[columns], kind="stable")]
        span = self.span.restricted(columns)
        kept = self._count[columns[span.columns.kept]]
        return span, np.searchsorted(kept, np.arange(available + 1), side="right")

    def excluded_names(self, order: int, count: int, with_m: bool) -> list[str]:
        """The independent columns other than X."""
        columns = self.columns(order, count, with_m)
        kept = columns[self.span.restricted(columns).columns.kept]
        return [self._names[j] for j in kept[self._design.exogenous.width :]]

    def instrument_set(self, order: int, count: int) -> InstrumentSet:
        columns = self.columns(order, count)
        names = [self._names[j] for j in columns]
        return checked_set(self._design, self.span.restricted(columns), names)


def _lags(design: Design, psi: Block, order: int) -> Iterator[tuple[int, bool, Block]]:
    spec, blocks = design.spec, [psi]
    chain = spec.spatial_lags[0].weights if spec.spatial_lags else ()
    for _ in range(order if chain else 0):
        block = blocks[-1]
        for name in reversed(chain):
            block = block.lagged_by(name, design.matrix(name))
        blocks.append(block)
    yield from ((power, False, block) for power, block in enumerate(blocks))
    if spec.errors and not (chain and design.matrix(*chain) is design.matrix(spec.errors)):
        for power, block in enumerate(blocks):
            yield power, True, block.lagged_by(spec.errors, design.matrix(spec.errors))
