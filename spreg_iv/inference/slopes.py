"""Which columns of a model move, and by how much, when one of its variables rises by one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spreg_iv.design.design import Design, Label
from spreg_iv.errors import OptionError, listing
from spreg_iv.formula.spec import Role
from spreg_iv.formula.terms import Term
from spreg_iv.linalg.arrays import Vector
from spreg_iv.notes import warn

_MOST_COLUMNS = 40
_LONG_SERIES = 100


class Slope(NamedTuple):
    """The change in a regressor, before any spatial lag: one number, or one for each row."""

    variable: str
    column: int
    size: float | Vector = 1.0


def past_outcomes(design: Design) -> list[int]:
    """The regressors that are plain time lags of the outcome."""
    past = design.spec.past_outcomes
    return [j for j, label in enumerate(design.regressors.labels) if label.term in past]


def delay(term: Term) -> int:
    """After how many periods a term feels its variable. One that mixes periods is its own."""
    return max(term.periods_back, default=0) if term.present else 0


def regressor_positions(design: Design) -> list[int]:
    """The columns that a variable other than the outcome can move."""
    past = past_outcomes(design)
    return [
        j
        for j, label in enumerate(design.regressors.labels)
        if label.term.factors and design.roles[j] is not Role.SPATIAL_LAG and j not in past
    ]


def by_column(design: Design, long_run: bool) -> list[Slope]:
    """Each column is a variable, together with its spatial lags and its time lags."""
    labels, names = design.regressors.labels, dict[object, str]()
    positions, twins, slopes = regressor_positions(design), dict(_twins(design)), []
    for j in sorted(positions, key=lambda j: bool(labels[j].term.time_lagged)):
        label = labels[twins.get(j, j)]
        present = label.term.present or label.term.unlagged
        base = label.base
        for old, new in zip(label.term.factors, present.factors, strict=True):
            base = base.replace(old.name, new.name)
        # a:b is b:a, and g[T.c] is g[c].
        key = present, tuple(sorted(base.replace("[T.", "[").split(":")))
        moves = long_run or present == label.term.unlagged
        slopes.append(Slope(names.setdefault(key, base), j, float(moves)))
    return sorted(slopes, key=lambda slope: slope.column)


def doubts(design: Design, slopes: list[Slope], long_run: bool, marginal: bool) -> list[str]:
    """Warn of rows that do not mean what they seem to, and return the warnings."""
    found = list(_made_by_hand(design, long_run))
    if not marginal and (rows := entangled(design, slopes)):
        found[:0] = [
            f"The terms {listing(rows)} share a variable, so one cannot change while the others "
            "stay fixed, as their rows assume. impacts(marginal=True) gives the average marginal "
            "impact of each variable."
        ]
    times = {name for x in design.spec.regressors for f in x.times for name in f.uses.subjects}
    moved = (design.regressors.labels[slope.column].term for slope in slopes)
    if both := sorted({name for term in moved for name in term.subjects & times}):
        remark = f"{listing(both)} also multiplies a spatial lag. Its impacts leave that part out."
        return [*_warned(found), remark]
    return _warned(found)


def _warned(found: list[str]) -> list[str]:
    for text in found:
        warn(text)
    return found


def dynamic_limits(design: Design) -> Iterator[str]:
    """What the reader of impacts over time should know."""
    if design.spec.endogenous:
        yield f"They take {listing(design.spec.endogenous)} as set from outside, without feedback."
    if design.split and design.copies(*design.multipliers) == 1:
        yield "They keep each row in its regime or group for ever, and average over the rows."
    if past_outcomes(design) and design.n < _LONG_SERIES and not design.panel:
        yield "In a series this short, their intervals cover less often than they should."


def entangled(design: Design, slopes: list[Slope]) -> list[str]:
    """The rows that cannot move while the others are held fixed, as x cannot beside its square."""
    terms: dict[Term, list[str]] = {}
    seen = set()
    for name, j, _ in slopes:
        if name not in seen:
            terms.setdefault(design.regressors.labels[j].term.unlagged, []).append(name)
        seen.add(name)
    reads = {term: _variables(term, design) for term in terms}
    users: dict[str, list[Term]] = {}
    for term, variables in reads.items():
        for variable in variables:
            users.setdefault(variable, []).append(term)
    found = set()
    for term, variables in reads.items():
        wider = [t for t in users.get(min(variables, default=""), ()) if variables <= reads[t]]
        has_levels = any(factor.name in design.coding.levels for factor in term.factors)
        if len(wider) > 1 or (wider and len(terms[term]) > 1 and not has_levels):
            found.update(wider)
    return [name for term in terms if term in found for name in terms[term]]


def _made_by_hand(design: Design, long_run: bool) -> Iterator[str]:
    """Remarks on columns of the data whose values show that they follow from others."""
    labels, raw = design.regressors.labels, design.raw
    at = [j for j in regressor_positions(design) if not labels[j].chain][:_MOST_COLUMNS]
    rows = np.unique(np.linspace(1, raw.n - 1, 200).astype(int))
    values = raw.regressors.values[rows][:, at]
    first, second = np.triu_indices(len(at))
    products = values[:, first] * values[:, second]
    for i, j in enumerate(at):
        name, column = labels[j].name, values[:, i]
        if name not in design.bare or np.count_nonzero(column) < 5:
            continue
        squares = (column @ column) * np.einsum("ij,ij->j", products, products)
        same = ((column @ products) ** 2 > (1 - 1e-11) * squares) & (first != i) & (second != i)
        for a, b in zip(design.names(np.take(at, first[same][:1])), second[same], strict=False):
            term = f"I({a}**2)" if a == labels[at[b]].name else f"{a}:{labels[at[b]].name}"
            yield (
                f"{name} is a multiple of {term}, but the impacts take it for a variable of its "
                f"own. Write {term} in its place, and ask for impacts(marginal=True)."
            )
        step = raw.panel.n_units if raw.panel else 1
        earlier = (column == raw.y[rows - step]) | (column == raw.y[(rows + step) % raw.n])
        if long_run and earlier.mean() > 0.5 and len(np.unique(column[earlier])) > 5:
            yield (
                f"{name} seems to be a time lag of the outcome, but the long run holds it fixed. "
                f"Write L({design.spec.outcome}) in its place, and pass time=."
            )


def check_plain_past(design: Design, wanted: str) -> None:
    """Raise unless the past outcome enters through plain lags alone."""
    labels, outcome = design.regressors.labels, design.spec.outcome.subjects
    odd = [j for j in regressor_positions(design) if labels[j].term.time_lagged & outcome]
    if odd:
        raise OptionError(
            f"{listing(design.names(np.array(odd)))} depends on the past outcome other than as a "
            f"plain lag, so the model gives no {wanted}. Write L({design.spec.outcome})."
        )


def check_long_run(design: Design, root: float) -> None:
    check_plain_past(design, "long-run multiplier")
    if root >= 1:
        raise OptionError(
            f"The fitted dynamics have a root of modulus {root:.3f}, so a shock never fades and "
            "there is no long run. Difference the series."
        )


def _variables(term: Term, design: Design) -> set[str]:
    return (term.subjects | term.time_lagged) - design.coding.constants - {"np", "contr"}


def _twins(design: Design) -> Iterator[tuple[int, int]]:
    """Each spatial lag that is spelt otherwise than the regressor of which it is the lag."""
    labels, values = design.regressors.labels, design.regressors.values
    positions = regressor_positions(design)
    plain = [j for j in positions if not labels[j].term.weights]
    known = {labels[j].unsplit for j in plain}
    for j in positions:
        term = labels[j].term
        if term.weights and Label(term.unlagged, labels[j].base) not in known and plain:
            lags = values[:, plain]
            for name in reversed(labels[j].chain):
                lags = design.matrix(name) @ lags
            gaps = np.abs(lags - values[:, [j]]).max(axis=0)
            if gaps.min() <= 1e-11 * np.ptp(values[:, j]):
                yield j, plain[gaps.argmin()]
