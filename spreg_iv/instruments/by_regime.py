"""Each regime as a model of its own, in which the strength of its instruments can be judged.

On all rows, the zeros of the other regimes would count as a perfect fit, and their instruments as
useless ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from spreg_iv.design.design import Block, Design, Label
from spreg_iv.design.effects import Effects
from spreg_iv.design.transform import Transform
from spreg_iv.errors import SpregIVError
from spreg_iv.instruments.origins import Origin, columns_of, written
from spreg_iv.instruments.sets import InstrumentSet, instrument_set
from spreg_iv.linalg.arrays import Positions
from spreg_iv.linalg.span import Span
from spreg_iv.notes import quietly


@dataclass(frozen=True, eq=False)
class Regime:
    """A regime's rows, without spatial errors. ``columns`` are its regressors among the model's."""

    design: Design
    instruments: InstrumentSet
    columns: Positions


def own_models(design: Design, origins: tuple[Origin, ...]) -> dict[str, Regime]:
    """Empty unless an endogenous regressor varies by regime, and each regime can stand alone."""
    labels = design.regressors.labels
    varies = design.spec.regimes and any(labels[j].by for j in design.instrumented)
    if not varies or design.is_derived or design.spec.exponentiated:
        return {}
    further = origins[len(design.uninstrumented) :]
    names = tuple(Label.plain(origin.name(design)) for origin in further)
    excluded = Block(np.hstack(columns_of(design.raw, further)), names)
    try:
        with quietly():
            return {name: _alone(design, name, excluded) for name in design.multipliers}
    except SpregIVError:
        return {}


def _alone(design: Design, name: str, excluded: Block) -> Regime:
    raw, weights = design.raw, design.transform.weights
    part = raw.on(rows := np.flatnonzero(raw.multipliers[name]))
    effects = Effects.of(raw.spec.effects, part.side) if raw.spec.effects else None
    transform = Transform(effects, None if weights is None else weights[rows])
    z, q = (Block(x.values[rows], x.labels) for x in (raw.regressors, excluded))
    own = np.array([label.by in ("", name) for label in z.labels])
    x, endogenous = (at[own[at]] for at in (raw.uninstrumented, raw.instrumented))
    kept = Span(transform(z.values[:, x]), transform(q.values)).columns.kept
    columns = np.sort(np.r_[x[kept[kept < len(x)]], endogenous])
    part = replace(
        part,
        spec=replace(raw.spec, errors=None),
        y=raw.y[rows],
        regressors=z.take(columns),
        excluded=q.take(kept[kept >= len(x)] - len(x)),
        system=Block(np.empty((len(rows), 0)), ()),
        weights={},
        variables=None,
        is_derived=True,
        split=None,
    )
    part = part if transform.is_identity else part.transformed(transform)
    return Regime(part, instrument_set(part, written(part)), columns)
