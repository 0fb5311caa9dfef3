"""The arrays of all equations, on one sample."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from spreg_iv.data.files.strays import naming_strays
from spreg_iv.design.absorbing import absorb
from spreg_iv.design.build import assemble
from spreg_iv.design.checks import check_names, check_rank
from spreg_iv.design.coding import Coding
from spreg_iv.design.design import Block, Design, Label
from spreg_iv.design.doubts import check_outcome_lags
from spreg_iv.design.rows import Inputs, Rows, choose_rows
from spreg_iv.errors import DataError, IdentificationError, listing
from spreg_iv.linalg.arrays import Vector
from spreg_iv.systems.remarks import by_equation
from spreg_iv.systems.specs import EquationSpec, joined, nickell_error


def build_designs(
    specs: Mapping[str, EquationSpec], frame: pd.DataFrame, inputs: Inputs
) -> tuple[dict[str, Design], Design]:
    """Each equation's design, and the pool: one with all exogenous columns and instruments."""
    coding, whole = Coding(inputs.id, inputs.time), joined(specs)
    with naming_strays(frame):
        rows = choose_rows(whole, frame, inputs, coding)
        designs = by_equation(partial(_build, rows, coding), specs)
    pool = _pool([design.raw for design in designs.values()])
    has_unit_dummies = any(term.subjects == {inputs.id} for term in pool.dummies)
    if whole.panel and whole.predetermined and has_unit_dummies:
        raise nickell_error(whole.predetermined[0])

    def check_lags(design: Design) -> None:
        spec = replace(pool.spec, outcome=design.spec.outcome)
        check_outcome_lags(replace(pool, spec=spec, y=design.raw.y), rows.scope)

    by_equation(check_lags, designs)
    transform = next(iter(designs.values())).transform
    return designs, pool if transform.is_identity else pool.transformed(transform)


def widened(design: Design, pool: Design) -> Design:
    """An equation whose excluded instruments are all the pooled columns that it lacks."""
    own = set(design.regressors.names)
    exogenous, written = (
        block.take([j for j, name in enumerate(block.names) if name not in own])
        for block in (pool.regressors, pool.excluded)
    )
    raw = None if design.raw is design else widened(design.raw, pool.raw)
    excluded = Block.join(exogenous, written) if written.width else exogenous
    wide = replace(design, excluded=excluded, _raw=raw)
    if "reduced" in vars(design):  # It depends on Z and y alone, and costs a pass over the rows.
        vars(wide)["reduced"] = design.reduced
    return wide


def distinct(blocks: Iterable[Block], n: int) -> Block:
    """The columns of several blocks, each name once."""
    found: dict[str, tuple[Label, Vector]] = {}
    for block in blocks:
        for label, values in zip(block.labels, block.values.T, strict=True):
            first = found.setdefault(label.name, (label, values))[1]
            if first is not values and not np.array_equal(first, values):
                raise DataError(
                    f"{label.name} stands for different values in two equations. Add it to the "
                    "data as a column, or rename one of the two."
                )
    columns = np.array([values for _, values in found.values()]).reshape(len(found), n)
    return Block(columns.T, tuple(label for label, _ in found.values()))


def holding(design: Design, regressors: Block, excluded: Block) -> Design:
    """A design with other columns, none of them in brackets."""
    z, q = (tuple(dict.fromkeys(x.term for x in block.labels)) for block in (regressors, excluded))
    spec = replace(design.spec, regressors=z, instruments=q, bracketed=frozenset(), errors=None)
    return replace(design, spec=spec, regressors=regressors, excluded=excluded)


def _build(rows: Rows, coding: Coding, spec: EquationSpec) -> Design:
    raw = assemble(spec, rows, coding)
    check_names(raw)
    design = absorb(raw)
    _check_identity(design)
    check_rank(design)
    return design


def _check_identity(design: Design) -> None:
    columns = design.reduced.columns
    if design.residual_df(design.k) <= 0 or columns.dropped.tolist() != [design.k]:
        return
    parts = columns.parents(design.k)
    if np.ptp(design.raw.y) and not any(design.regressors.labels[j].term.weights for j in parts):
        raise IdentificationError(
            f"{design.outcome} is an exact combination of {listing(design.names(parts))}, so this "
            "is an identity and has no error. Leave it out. Where the other equations use "
            f"{design.outcome}, write [{design.spec.outcome} ~ instruments]."
        )


def _pool(raws: list[Design]) -> Design:
    n = raws[0].n
    exogenous = [raw.exogenous for raw in raws]
    both = distinct([*exogenous, *(raw.excluded for raw in raws)], n)
    if not both.width:
        raise IdentificationError(
            "No equation has an exogenous regressor or an instrument, so none is identified. Add "
            "some to each."
        )
    k = len({name for block in exogenous for name in block.names})
    return holding(raws[0], both.take(range(k)), both.take(range(k, both.width)))
