"""`Effects`: the factors of ``fe=``, as codes on the rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from spreg_iv.data.groups import sorted_codes
from spreg_iv.formula.terms import Term
from spreg_iv.linalg.arrays import Positions
from spreg_iv.linalg.factors import crossed


@dataclass(frozen=True, eq=False)
class Effects:
    """For each factor its name, each row's level, and the levels in order."""

    names: tuple[str, ...]
    codes: tuple[Positions, ...]
    levels: tuple[pd.Index, ...]

    @classmethod
    def of(cls, terms: Sequence[Term], columns: Mapping[str, pd.Series]) -> "Effects":
        found = [_factor([columns[f.name].rename(f.name) for f in term.factors]) for term in terms]
        return cls(tuple(map(str, terms)), *zip(*found, strict=True))


def _factor(columns: list[pd.Series]) -> tuple[Positions, pd.Index]:
    """The combinations of the columns' values that occur."""
    codes, levels = zip(*map(sorted_codes, columns), strict=True)
    if len(columns) == 1:
        return codes[0], levels[0]
    joint = reduce(crossed, codes)
    example = np.empty(joint.max() + 1, np.intp)
    example[joint] = np.arange(len(joint))
    order = np.lexsort([own[example] for own in reversed(codes)])
    parts = [own[example[order]] for own in codes]
    return np.argsort(order)[joint], pd.MultiIndex(levels, parts, names=[x.name for x in columns])
