"""`Origin`: the recipe of an instrument, and the one place that turns it into numbers."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from spreg_iv.design.design import Block, Design, Label
from spreg_iv.linalg.arrays import Matrix
from spreg_iv.linalg.products import lag


class Origin(NamedTuple):
    """A column of [Z, Q], the regressors and the written instruments, times a chain of weights.

    If the design is split, its unsplit columns follow Q, and the chain may hold its multipliers.
    """

    column: int
    weights: tuple[str, ...] = ()

    def source(self, design: Design) -> Label:
        column = self.column
        for block in _sources(design):
            if column < block.width:
                return block.labels[column]
            column -= block.width
        raise IndexError(self.column)

    def name(self, design: Design) -> str:
        label = self.source(design)
        for name in reversed(self.weights):
            is_multiplier = name in design.multipliers
            label = label.multiplied_by(name) if is_multiplier else label.lagged_by(name)
        return label.name


def _sources(design: Design) -> list[Block]:
    return [design.regressors, design.excluded, *([design.split.unsplit] if design.split else [])]


_Places: TypeAlias = dict[Origin, tuple[Matrix, int]]


def included(design: Design) -> list[Origin]:
    """X, the regressors that are their own instruments."""
    return [Origin(j) for j in design.uninstrumented.tolist()]


def written(design: Design, positions: Iterable[int] | None = None) -> list[Origin]:
    """The instruments in brackets, or those at some positions among them."""
    positions = range(design.excluded.width) if positions is None else positions
    return [Origin(design.k + int(j)) for j in positions]


def lagged(origins: Iterable[Origin], *weights: str) -> list[Origin]:
    return [Origin(column, weights + chain) for column, chain in origins]


def columns_of(design: Design, origins: Sequence[Origin]) -> list[Matrix]:
    """The values, in blocks that copy nothing. Raw columns are lagged, and then transformed."""
    wanted: dict[tuple[str, ...], set[int]] = {}
    for column, chain in origins:
        for start in range(len(chain)):
            wanted.setdefault(chain[start:], set()).add(column)
    raw, final = _places(design.raw), _places(design)
    for chain in sorted(wanted, key=len):
        parents = [Origin(column, chain[1:]) for column in sorted(wanted[chain])]
        values = lag(design.raw.matrix(chain[0]), *_blocks(raw, parents))
        transformed = design.transform(values)
        for j, origin in enumerate(lagged(parents, chain[0])):
            raw[origin], final[origin] = (values, j), (transformed, j)
    return _blocks(final, origins) or [design.regressors.values[:, :0]]


def _places(design: Design) -> _Places:
    places = ((block.values, j) for block in _sources(design) for j in range(block.width))
    return {Origin(column): place for column, place in enumerate(places)}


def _blocks(places: _Places, origins: Sequence[Origin]) -> list[Matrix]:
    """Views of the runs of columns that lie side by side."""
    runs: list[tuple[Matrix, int, int]] = []
    for values, j in map(places.__getitem__, origins):
        continues = runs and runs[-1][0] is values and runs[-1][2] == j
        runs.append((values, runs.pop()[1] if continues else j, j + 1))
    return [values[:, start:stop] for values, start, stop in runs]
