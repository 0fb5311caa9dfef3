"""Forward orthogonal deviations, which remove unit effects without mixing in past errors."""

from dataclasses import replace

import numpy as np

from spreg_iv.design.design import Block, Design, Label
from spreg_iv.design.effects import Effects
from spreg_iv.design.panel import Panel
from spreg_iv.design.transform import Transform, cleared
from spreg_iv.errors import DataError, OptionError, counted, listing
from spreg_iv.linalg.arrays import Matrix

FEWEST_PERIODS = 3


def dynamic_panel(design: Design) -> Panel:
    """The panel of a dynamic model, checked to be one that its methods are derived for."""
    panel, lag = design.raw.panel, design.spec.predetermined[0]
    assert panel is not None
    model = f"A model with {lag} beside unit effects"
    if not panel.is_balanced:
        raise DataError(f"{model} needs every unit in every period. {panel.imbalance(False)}")
    if len(breaks := np.flatnonzero(np.diff(panel.numbers) > 1)):
        raise DataError(
            f"{model} needs periods without gaps, but the sample breaks off after "
            f"{panel.times.name} {listing(panel.times[breaks])}. Fit one unbroken run of periods."
        )
    if panel.n_periods < FEWEST_PERIODS:
        raise DataError(
            f"{model} needs {FEWEST_PERIODS} periods after the initial one, but the sample has "
            f"{counted(panel.n_periods, 'such period')}. Add periods, or leave the lag out."
        )
    units, _, others = design.panel_effects
    if others or not units:
        raise OptionError(
            f"{model} takes fe={panel.ids.name} or fe={panel.ids.name} + {panel.times.name}, and "
            "no other factor. Leave the others out, or fit the model without the lag."
        )
    return panel


def forward_design(design: Design) -> Design:
    """The model on the deviations of all periods but the last, with the past outcome instrumented.

    Only the period effects are left to absorb.
    """
    raw, panel = design.raw, dynamic_panel(design)
    rows = np.arange(raw.n - panel.n_units)
    terms = zip(raw.spec.effects, _codes(design), strict=True)
    periods = tuple(term for term, codes in terms if panel.is_period(codes))[:1]

    def deviations(block: Block) -> Block:
        return Block(_deviations(block.values, panel), block.labels)

    weights = {id(w.sparse): w.sparse[: len(rows), : len(rows)] for w in raw.weights.values()}
    stage = replace(
        raw.on(rows),
        spec=replace(raw.spec, effects=periods, unit_effects=False, instruments_past=True),
        y=_deviations(raw.y[:, None], panel)[:, 0],
        regressors=deviations(raw.regressors),
        excluded=Block.join(_past(raw, panel), deviations(raw.excluded)),
        system=Block(np.empty((len(rows), 0)), ()),
        weights={
            name: replace(w, sparse=weights[id(w.sparse)], ids=raw.sample.labels[rows])
            for name, w in raw.weights.items()
        },
        variables=None,
        is_derived=True,
    )
    return stage.transformed(Transform(Effects.of(periods, stage.side))) if periods else stage


def _codes(design: Design) -> tuple[np.ndarray, ...]:
    assert design.transform.effects is not None
    return design.transform.effects.codes


def _deviations(columns: Matrix, panel: Panel) -> Matrix:
    """√(m/(m + 1)) times each value less the mean of its unit's m later ones."""
    t, n, k = panel.n_periods, panel.n_units, columns.shape[1]
    if k == 0:
        return columns[n:]
    values = columns.reshape(t, n, k) - columns[-n:]
    later = np.arange(t - 1, 0, -1)[:, None, None]
    means = np.cumsum(values[:0:-1], axis=0)[::-1] / later
    found = np.sqrt(later / (later + 1)) * (values[:-1] - means)
    return cleared(np.asfortranarray(found.reshape(-1, k)), columns)


def _past(raw: Design, panel: Panel) -> Block:
    """The last outcome, and its gap to the mean of all earlier ones; both centred by period."""
    both = Block.join(raw.regressors, raw.system)
    wanted = (j for j, x in enumerate(both.labels) if not x.term.weights)
    j = next(
        j for j in wanted if both.labels[j].term in (*raw.spec.past_outcomes, *raw.spec.system)
    )
    level = both.values[:, j].reshape(panel.n_periods, -1)[:-1]
    gap = np.zeros(level.shape)
    gap[1:] = level[1:] - np.cumsum(level[:-1], axis=0) / np.arange(1, len(level))[:, None]
    columns = [(x - x.mean(axis=1, keepdims=True)).ravel() for x in (level, gap)]
    labels = (Label.plain(f"{kind}({both.names[j]})") for kind in ("level", "backward"))
    return Block(np.array(columns).T, tuple(labels))
