"""Absorbed effects under spatial weights.

The effects are closed under W if the lag of any sum of effects is again one. Then QW = QWQ, and
the demeaned data follow the same spatial model on n − r observations (Lee and Yu 2010).
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from spreg_iv.design.design import Design
from spreg_iv.errors import IdentificationError, OptionError, counted, listing
from spreg_iv.linalg.absorb import Absorber
from spreg_iv.linalg.arrays import Matrix, Sparse, Vector
from spreg_iv.linalg.factors import MAX_CELLS, dummies, is_nested
from spreg_iv.linalg.structured import Structured
from spreg_iv.notes import note

LARGE_GROUP = 50
"""With this many rows in a group, estimating its effect hardly biases λ and ρ."""


def is_closed(design: Design, matrix: Sparse) -> bool:
    return not _leak(design, matrix)


def _leak(design: Design, matrix: Sparse) -> float:
    """The share of the lag of a random sum of effects that lies outside their span."""
    if (effects := design.transform.effects) is None:
        return 0.0
    rng = np.random.default_rng([2010, len(effects.codes)])
    sums = sum(rng.normal(size=codes.max() + 1)[codes] for codes in effects.codes)
    lag = matrix @ np.reshape(sums, (-1, 1))
    left = design.transform(lag)[:, 0] / design.transform.root
    return float(left.std() / np.abs(lag).mean()) if left.any() else 0.0


def check_closure(design: Design, matrices: Mapping[str, Sparse]) -> bool:
    """Whether the effects are closed under all matrices. Raises unless large groups excuse it."""
    effects = design.transform.effects
    crossing = [name for name, matrix in matrices.items() if not is_closed(design, matrix)]
    if effects is None or not crossing:
        return True
    if design.panel_effects[0]:
        raise _open_panel(design, crossing)
    name, levels = max(zip(effects.names, effects.levels, strict=True), key=lambda x: len(x[1]))
    problem = (
        f"Links of {listing(crossing)} cross the groups of {listing(effects.names)}, or the rows "
        "of a group have unequal sums"
    )
    if (size := design.raw.n / len(levels)) < LARGE_GROUP:
        if _leak(design, matrices[crossing[0]]) < 1e-3:
            problem += f", but only as rounding would; make_weights({crossing[0]}) may mend that"
        elif count := len(design.raw.sample.dropped):
            problem += f", perhaps because of the {counted(count, 'row')} with missing values"
        raise OptionError(
            f"{problem}. No demeaning then removes the effects, and estimating them would bias the "
            f"spatial coefficients, since a level of {name} has only {size:.3g} rows on average. "
            f'Use method="2sls" without errors=, or groups of {LARGE_GROUP} rows or more.'
        )
    note(
        f"{problem}. So the effects are fitted as dummies would be, with none of them lagged. With "
        f"{size:,.0f} rows in a level of {name} on average, the bias from that is small."
    )
    return False


def _open_panel(design: Design, crossing: list[str]) -> OptionError:
    """Why a panel's unit effects cannot be removed, and what would allow it."""
    panel, names = design.raw.panel, listing(crossing)
    assert panel is not None
    start = "This method removes unit effects only if"
    other = 'method="2sls" without errors=, or OLS if nothing is endogenous'
    if not panel.is_balanced:
        return OptionError(
            f"{start} every period has the same units. {panel.imbalance()} Or keep all rows with "
            f"{other}."
        )
    if any(name in design.multipliers for chain in design.lag_chains for name in chain):
        return OptionError(
            "With a spillover by group, this method removes unit effects only if no unit changes "
            "its group, and period effects only if no link crosses a border and each group has "
            f"its own. Make the spillover common, write the periods as dummies, or use {other}."
        )
    if design.copies(*design.spec.weights) == 1:
        return OptionError(
            f"{start} the weights are the same in every period, and {names} changes with "
            f"{panel.times.name}. Pass one set of weights, or use {other}."
        )
    if design.panel_effects[2]:
        return OptionError(
            f"{start} no link crosses the groups of the other effects, as those of {names} do. "
            f"Keep fe={panel.ids.name} and write the rest as dummies, or use {other}."
        )
    return OptionError(
        f"This method removes period effects only if the rows of {names} have equal sums. "
        f"Row-standardise it and drop any islands; or use {other}. If the units far outnumber the "
        f"periods, you can also keep fe={panel.ids.name} and write C({panel.times.name}) among the "
        "regressors."
    )


def _identifying(demeaned: Structured, rows: int, matrix: Sparse, name: str) -> Structured:
    """The demeaned weights, unless they are a multiple of Q."""
    if spread(demeaned, rows) <= 1e-9 * (matrix.data @ matrix.data):
        raise IdentificationError(
            f"The weights {name} cannot identify a spatial coefficient beside these effects: "
            "within groups of one size, all units are each other's neighbours with equal "
            "weights. Use weights that differ between pairs, or leave the effects out."
        )
    return demeaned


class Basis:
    """Q = I − UU' − VV' on the rows of a design: U for the finest factor, and V for the rest."""

    def __init__(self, design: Design) -> None:
        transform, self._design = design.transform, design
        self._root: Vector = np.ones(design.n) * transform.root
        codes = transform.effects.codes if transform.effects and transform.pads else transform.codes
        self.u, self.v = sparse.csr_array((design.n, 0)), np.zeros((design.n, 0))
        if codes:
            first, *rest = sorted(codes, key=np.max, reverse=True)
            lengths = np.sqrt(np.bincount(first, self._root**2))
            self.u = dummies(first, self._root / lengths[first])
            if rest := [x for x in rest if not is_nested(first, x)]:
                self.v = self._thin(Absorber([first], self._root**2), rest)
            if self.u.shape[1] + self.v.shape[1] != transform.rank:
                raise _too_many_levels()

    def _thin(self, first: Absorber, rest: list[np.ndarray]) -> Matrix:
        if self._design.n * sum(int(codes.max()) + 1 for codes in rest) > MAX_CELLS:
            raise _too_many_levels()
        net = first.residuals(np.hstack([dummies(codes).toarray() for codes in rest]))
        net *= self._root[:, None]
        values, vectors = np.linalg.eigh(net.T @ net)
        kept = values > 1e-11 * values[-1]
        return net @ (vectors[:, kept] / np.sqrt(values[kept]))

    @cached_property
    def q(self) -> Structured:
        identity = sparse.eye_array(len(self.v), format="csr")
        return Structured(identity, -self.u, self.u, -self.v, self.v)

    def demeaned(self, matrix: Sparse, name: str) -> Structured:
        """QWQ, for weights under which the effects are closed."""
        demeaned = self.q @ Structured.of(weighted(self._design, matrix))
        return _identifying(demeaned, self._design.residual_df(), matrix, name)

    def on_effects(self, matrix: Sparse) -> Sparse:
        """C with WD = DC, for D = [U, V]."""
        w, u, v = weighted(self._design, matrix), self.u, self.v
        blocks = [[u.T @ (w @ u), u.T @ (w @ v)], [((w @ u).T @ v).T, v.T @ (w @ v)]]
        return sparse.csr_array(sparse.bmat([list(map(sparse.csr_array, row)) for row in blocks]))


class PeriodBasis(Basis):
    """The same for one period of n units, from which at most their mean is taken."""

    def __init__(self, n: int, centred: bool) -> None:
        self.u, self.v = sparse.csr_array((n, 0)), np.full((n, int(centred)), n**-0.5)

    def demeaned(self, matrix: Sparse, name: str) -> Structured:
        rows = len(self.v) - self.v.shape[1]
        return _identifying(self.q @ Structured.of(matrix), rows, matrix, name)


def _too_many_levels() -> OptionError:
    return OptionError(
        "Apart from the finest factor, the effects have too many levels for this method. "
        'Use method="2sls" without errors=, or fewer factors in fe=.'
    )


def weighted(design: Design, matrix: Sparse) -> Sparse:
    """SWS⁻¹ on the rows of a design."""
    transform = design.transform
    if not isinstance(rows := transform.rows, slice):
        matrix = matrix[rows][:, rows]
    if transform.weights is None:
        return matrix
    scale = sparse.diags_array(transform.root), sparse.diags_array(1 / transform.root)
    return sparse.csr_array(scale[0] @ matrix @ scale[1])


def spread(demeaned: Structured, rows: int) -> float:
    """tr(W'W + WW) − 2(tr W)²/rows: the information on a spatial coefficient at zero."""
    squares = demeaned.T.trace_with(demeaned) + demeaned.trace_with(demeaned)
    return squares - 2 * demeaned.trace() ** 2 / rows
