"""Columns that vary by regime, and spatial lags that are multiplied by a variable.

A column is lagged first and multiplied after, so no link is ever cut.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from spreg_iv.design.columns import MAX_CELLS, MAX_COLUMNS, Coder
from spreg_iv.design.design import Block, Design, Label, Split
from spreg_iv.design.effects import Effects
from spreg_iv.design.transform import Transform
from spreg_iv.errors import DataError, IdentificationError, counted, listing
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.formula.terms import INTERCEPT, Term
from spreg_iv.linalg.arrays import Vector
from spreg_iv.linalg.span import Span
from spreg_iv.notes import note

_Columns = Mapping[str, Vector]
_Column = tuple[Label, Vector]


def split_columns(whole: Design, coder: Coder) -> Design:
    """The design of ``whole.spec``, whose columns were coded as if nothing varied."""
    spec, one = whole.spec, (Label(INTERCEPT, "1"), np.ones(whole.n))
    z, q = (
        list(zip(x.labels, x.values.T, strict=True)) for x in (whole.regressors, whole.excluded)
    )
    multipliers, spanning, groupings = dict[str, Vector](), {}, {}
    if factor := spec.regime_factor:
        dummies = coder.columns(Term((factor,)), []).items()
        multipliers |= {f"{spec.regimes}{x.removeprefix(factor.name)}": d for x, d in dummies}
        levels = whole.coding.levels[factor.name]
        groupings[str(spec.regimes)] = dict(zip(levels, multipliers, strict=True))
        _check_levels(whole, list(multipliers), len(z) + len(q))
        regressors = list(_by_regime(whole, z, one, multipliers))
        excluded = [(replace(x, by=r), v * d) for x, v in q for r, d in multipliers.items()]
    else:
        coded = dict(_coded(spec, coder))
        for term in (term for term in coded if term.times):
            spanning[term] = tuple(full := coder.columns(Term(term.times), []))
            multipliers |= {**full, **coded[term]}
            if len(term.times) == 1 and (levels := whole.coding.levels.get(term.times[0].name, [])):
                groupings[str(term.times[0])] = dict(zip(levels, full, strict=True))
        regressors = list(_products(spec.regressors, z, coded))
        excluded = list(_products(spec.instruments, q, coded))
    own = [x for x in z if x[0].term.factors and not spec.role(x[0].term).needs_instrument]
    unsplit = _block([one, *own, *q] if spec.regimes else [one], whole.n)
    return replace(
        whole,
        regressors=_block(regressors, whole.n),
        excluded=_block(excluded, whole.n),
        split=Split(multipliers, groupings, spanning, unsplit),
    )


def _by_regime(
    whole: Design, z: list[_Column], one: _Column, dummies: _Columns
) -> Iterator[_Column]:
    """Regime by regime, and then the common columns."""
    spec, names = whole.spec, list(dummies)
    # Effects stand for the first intercept, and may absorb others.
    with_level = names if spec.effects and INTERCEPT not in spec.common else []
    if with_level and not whole.coding.is_learnt:
        absorb = Transform(Effects.of(spec.effects, whole.side))
        left = absorb(np.column_stack(list(dummies.values()))[:, 1:])
        with_level = [names[1 + j] for j in Span(left).columns.kept]
    for name, dummy in dummies.items():
        for label, values in [one] * (name in with_level) + z:
            if label.term not in spec.common:
                yield replace(label, by=name), values * dummy
    yield from (column for column in z if column[0].term in spec.common)


def _coded(spec: ModelSpec, coder: Coder) -> Iterator[tuple[Term, _Columns]]:
    """The multipliers of each term. Beside the lag itself, those of a factor are contrasts."""
    earlier: dict[Term, list[Term]] = {}
    terms = dict.fromkeys((*spec.regressors, *spec.uncoded, *spec.instruments))
    for term in sorted(terms, key=lambda term: len(term.times)):
        given = earlier.setdefault(term.unmultiplied, [])
        if term.times:
            if not (columns := coder.columns(Term(term.times), given)):
                raise DataError(
                    f"{term} adds no column: its multiplier has one level only, or the other terms "
                    "already cover it. Remove it from the formula."
                )
            yield term, columns
        given.append(Term(term.times))


def _products(
    terms: tuple[Term, ...], columns: list[_Column], coded: Mapping[Term, _Columns]
) -> Iterator[_Column]:
    for term in terms:
        for label, values in (x for x in columns if x[0].term == term.unmultiplied):
            if not term.times:
                yield label, values
            for name, multiplier in coded.get(term, {}).items():
                yield Label(term, label.base, name), values * multiplier


def _block(columns: list[_Column], n: int) -> Block:
    values = np.array([values for _, values in columns]).reshape(-1, n)
    return Block(values.T, tuple(label for label, _ in columns))


def _check_levels(whole: Design, names: list[str], width: int) -> None:
    if len(names) < 2:
        raise DataError(
            f"regimes={whole.spec.regimes} has a single level on these rows, {names[0]}. Use a "
            "column that divides them, or leave the clause out."
        )
    if len(names) * width > min(MAX_COLUMNS, MAX_CELLS / whole.n):
        raise DataError(
            f"regimes={whole.spec.regimes} has {len(names):,} levels, and each would get its own "
            "coefficients. Use a column with a few large groups."
        )


def check_regimes(raw: Design) -> None:
    """Refuse a regime that cannot support its own coefficients."""
    spec, split, labels = raw.spec, raw.split, raw.regressors.labels
    assert split is not None
    for name in split.groupings[spec.regimes].values() if spec.regimes else ():
        own, rows = [j for j, x in enumerate(labels) if x.by == name], split.multipliers[name] > 0
        if rows.sum() <= len(own):
            raise IdentificationError(
                f"The regime {name} has {counted(rows.sum(), 'row')}, too few for its "
                f"{counted(len(own), 'coefficient')}. Merge it with another, or keep some "
                "coefficients the same in all regimes with common=."
            )
        columns = Span(raw.regressors.values[:, own][rows]).columns if own else None
        if columns and len(columns.dropped):
            j, names = columns.dropped[0], [labels[j].unsplit.name for j in own]
            parents = [names[i] for i in columns.parents(j)]
            fault = "constant" if parents in ([], ["Intercept"]) else "a combination of "
            raise IdentificationError(
                f"In the regime {name}, {names[j]} is {fault}"
                f"{'' if fault == 'constant' else listing(parents)}, so it has no coefficient of "
                f"its own there. Add common={labels[own[j]].term} after the bar, or remove it."
            )
    for term in (term for term in spec.spatial_lags if term.times):
        multipliers = np.column_stack([split.multipliers[name] for name in split.spanning[term]])
        held = np.c_[np.ones(raw.n), raw.exogenous.values]
        if not spec.effects and Span(held, multipliers).rank > Span(held).rank:
            note(
                f"{Term(term.times)} is not a regressor, so {term} also absorbs any difference "
                f"that it makes to the level of {raw.outcome}. Add it, unless you rule that out."
            )
