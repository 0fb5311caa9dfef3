"""`Lags`: spatial lags of the exogenous variables, as instruments for ``W*y``."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from spreg_iv.design.design import Design, Label
from spreg_iv.errors import OptionError, check_count, check_flag, listing
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.formula.terms import INTERCEPT, Term
from spreg_iv.instruments.origins import Origin, included, lagged, written
from spreg_iv.instruments.sets import InstrumentRule, InstrumentSet, instrument_set
from spreg_iv.linalg.arrays import Sparse
from spreg_iv.notes import note, warn

MAX_CELLS = 1_000_000_000
MAX_ORDER = 100


@dataclass(frozen=True)
class Lags(InstrumentRule):
    """Instruments for spatial lags: H = [X, Q, WB, …, WᵖB].

    B holds the exogenous regressors without the intercept, and the excluded instruments Q.
    With several weights, all their products up to ``order`` are used. Under ``errors=SAR(M)``
    with another M, the lags M[B, WB, …, WᵖB] are added. Dependent columns are left out.

    Parameters
    ----------
    order
        The highest power p. With 0, only the instruments written in brackets are used.
    excluded
        Whether B includes Q.
    dummies
        Whether B includes the dummies of factors. By default it does, unless the lags would then
        be as many as the rows.

    Examples
    --------
    >>> Lags(order=1)  # what spreg does by default
    Lags(order=1, excluded=True, dummies=None)
    """

    order: int = 2
    excluded: bool = True
    dummies: bool | None = None

    def __post_init__(self) -> None:
        check_count("order", self.order, least=0)
        check_flag("excluded", self.excluded)
        check_flag("dummies", self.dummies or False)

    def build(self, design: Design, seed: int) -> InstrumentSet:
        """The instruments of a design. Without spatial lags they are just [X, Q]."""
        return instrument_set(design, self.origins(design))

    def origins(self, design: Design) -> list[Origin]:
        """Those beyond X."""
        further = written(design)
        weights = lagging_weights(design)
        if weights and self.order:
            further += lag_origins(design, self, weights)
            if design.excluded.width < _bracketed_width(design):
                warn(
                    "The brackets hold fewer instruments than endogenous regressors, so only "
                    "spatial lags of the exogenous variables identify those. Check that this is "
                    "meant."
                )
        return further


def lag_origins(design: Design, rule: Lags, weights: dict[str, Sparse]) -> list[Origin]:
    """The instruments that the rule adds to [X, Q], for the given weights."""
    base = varying(design) + (written(design) if rule.excluded else [])
    products = sum(len(weights) ** p for p in range(min(rule.order, MAX_ORDER) + 1))
    errors = design.spec.errors
    if errors and any(design.matrix(errors) is matrix for matrix in weights.values()):
        errors = None
    products *= 2 if errors else 1
    shared, own = _split_bases(design, base, rule.excluded)
    width = len(base) * shared + sum(map(len, own.values()))
    if not (rule.dummies or (rule.dummies is None and width * products < design.residual_df())):
        base = _without_dummies(design, base)
        own = {name: _without_dummies(design, group) for name, group in own.items()}
    check_size(design, rule.order, (len(base) * shared + sum(map(len, own.values()))) * products)

    groups, constant = (
        [base, *(_powers(base, weights, rule.order) if shared else ())],
        _constant(design),
    )
    for name, start in own.items():
        groups += [lagged(x, name) for x in ([constant], *_powers(start, weights, rule.order))]
    if errors:
        groups += [lagged(group, errors) for group in groups]
    return unseen(design, [origin for group in groups[1:] for origin in group])


def _powers(base: list[Origin], weights: Iterable[str], order: int) -> Iterator[list[Origin]]:
    level = [base]
    for _ in range(order):
        yield from (level := [lagged(group, name) for group in level for name in weights])


def _constant(design: Design) -> Origin:
    """The first of the unsplit columns."""
    return Origin(design.k + design.excluded.width)


def _split_bases(
    design: Design, base: list[Origin], excluded: bool
) -> tuple[bool, dict[str, list[Origin]]]:
    """Whether the plain lags of B are wanted, and for each multiplier of a lag what is lagged.

    A regime takes the unsplit columns and its own, so that H grows only linearly with the regimes.
    """
    spec, split = design.spec, design.split
    terms = [term for term in _lagging_terms(spec) if spec.varies(term)]
    if split is None or not terms or design.is_derived:
        return True, {}
    if not spec.regimes:
        return True, {name: base for term in terms for name in split.spanning[term]}
    labels, first = enumerate(split.unsplit.labels), _constant(design).column
    unsplit = [
        Origin(first + j) for j, x in labels if j and (excluded or x.term in spec.regressors)
    ]
    names = split.groupings[spec.regimes].values()
    own = {name: [*unsplit, *(x for x in base if x.source(design).by == name)] for name in names}
    return len(terms) < len(_lagging_terms(spec)), own


def varying(design: Design) -> list[Origin]:
    """X without the intercept, unless each regime has its own."""
    return [x for x in included(design) if x.source(design) != Label(INTERCEPT, "1")]


def check_size(design: Design, order: int, columns: int) -> None:
    """Refuse instruments that would not fit in memory, before building them."""
    if order > MAX_ORDER or columns * design.n > MAX_CELLS or columns > 100_000:
        raise OptionError(
            f"Lags of order {order} on {design.n:,} rows give too many instruments to hold. "
            "Use a lower order, or fewer variables."
        )


def lagging_weights(design: Design) -> dict[str, Sparse]:
    """The distinct weights of the outcome's lags, and of other endogenous lags outside brackets."""
    weights: dict[str, Sparse] = {}
    for name in (name for term in _lagging_terms(design.spec) for name in term.weights):
        if not any(design.matrix(name) is matrix for matrix in weights.values()):
            weights[name] = design.matrix(name)
    return weights


def _lagging_terms(spec: ModelSpec) -> list[Term]:
    return [*spec.spatial_lags, *(term for term in spec.endogenous if term not in spec.bracketed)]


def _without_dummies(design: Design, base: list[Origin]) -> list[Origin]:
    terms = [origin.source(design).term for origin in base]
    if factors := [term for term in design.dummies if term in terms]:
        note(
            f"The dummies of {listing(factors)} were not lagged for instruments; see "
            "Lags(dummies=)."
        )
    return [origin for origin, term in zip(base, terms, strict=True) if term not in design.dummies]


def _bracketed_width(design: Design) -> int:
    spec = design.spec
    terms = spec.bracketed.difference(spec.spatial_lags)
    return sum(label.term in terms for label in design.regressors.labels)


def unseen(design: Design, lags: Iterable[Origin]) -> list[Origin]:
    """Drop lags known by name to be repeats, as the lag of x is when ``W*x`` is a regressor.

    That spares `Span` its slower route for dependent columns.
    """
    seen = {*design.names(design.uninstrumented), *design.excluded.names}
    first: dict[str, Origin] = {}
    for origin in lags:
        name = origin.name(design)
        if name not in first or len(origin.weights) < len(first[name].weights):
            first[name] = origin
    return [origin for name, origin in first.items() if name not in seen]
