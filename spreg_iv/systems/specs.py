"""From the formulas to one spec for each equation, with the roles that the whole system gives."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import pandas as pd

from spreg_iv.design.rows import Inputs
from spreg_iv.errors import FormulaError, OptionError, listing
from spreg_iv.formula.features import POOLED, Feature, unhandled
from spreg_iv.formula.spec import ModelSpec, Role
from spreg_iv.formula.terms import INTERCEPT, Term
from spreg_iv.notes import warn
from spreg_iv.plan import FIT_OPTIONS, check_keywords, read_formula
from spreg_iv.systems.remarks import by_equation

HANDLES = (
    Feature.ERRORS
    | Feature.LAG
    | Feature.LAGS
    | Feature.ENDOGENOUS
    | Feature.TIME
    | Feature.EFFECTS
    | Feature.SPATIAL_EFFECTS
    | POOLED
)

_PARTS = {"outcome", "regressors", "bracketed", "instruments", "errors", "effects", "system"}
_PARTS |= {"panel", "unit_effects", "outcomes", "explained", "unexplained"}
"""The fields of a spec that a system reads. Any other that a formula sets would be ignored."""

_Sources = Mapping[Term, set[str]]
"""Endogenous terms, each with the variables that make it so."""


@dataclass(frozen=True)
class EquationSpec(ModelSpec):
    """One equation of a system.

    Attributes
    ----------
    outcomes : the left sides of all equations, in order.
    explained : the variables that make those endogenous.
    unexplained : the variables that are endogenous through brackets, and have no equation.
    """

    outcomes: tuple[Term, ...] = ()
    explained: frozenset[str] = frozenset()
    unexplained: frozenset[str] = frozenset()

    def role(self, term: Term) -> Role:
        variables = self.explained | self.unexplained
        if term.weights and term.unlagged == self.outcome:
            return Role.SPATIAL_LAG
        if term in self.bracketed or self.uses_outcome(term) or term.subjects & variables:
            return Role.ENDOGENOUS
        return Role.PREDETERMINED if term.time_lagged & variables else Role.EXOGENOUS

    def uses_outcome(self, term: Term) -> bool:
        """Whether a term reads some left side in the current period."""
        return term.unlagged in self.outcomes or bool(term.subjects & self.explained)


def check_formulas(formulas: Any) -> None:
    is_sound = isinstance(formulas, Mapping) and all(
        isinstance(name, str) and name.strip() and isinstance(text, str)
        for name, text in formulas.items()
    )
    if not (is_sound and formulas):
        raise FormulaError(
            "A system is a dictionary from each equation's name to its formula, both as text: "
            'fit_system({"demand": "q ~ p + x", "price": "p ~ q + z"}, data).'
        )


def read_system(
    formulas: Mapping[str, str], frame: pd.DataFrame, inputs: Inputs
) -> dict[str, EquationSpec]:
    """Parse the formulas, and refuse what no method for systems covers."""
    alone = by_equation(partial(_read, frame, inputs), formulas)
    sources = _sources(list(alone.values()))
    outcomes = {spec.outcome: sources[spec.outcome] for spec in alone.values()}
    explained = frozenset[str]().union(*outcomes.values())
    brackets = {
        term: set() if term.weights else variables
        for term, variables in sources.items()
        if term.unlagged not in outcomes and not term.subjects & explained
    }
    specs = {
        name: replace(
            spec,
            outcomes=tuple(other.outcome for other in alone.values()),
            explained=explained,
            unexplained=frozenset[str]().union(*brackets.values()),
        )
        for name, spec in alone.items()
    }
    check_keywords(inputs.weights, joined(specs), FIT_OPTIONS)
    by_equation(partial(_check_roles, outcomes, brackets), specs)
    by_equation(_check_features, specs)
    _check_effects(specs)
    _check_features(joined(specs))
    return specs


def _sources(specs: list[EquationSpec]) -> _Sources:
    """The variables that make each left side and each bracketed term endogenous.

    ``I(y/pop) ~ pop`` vouches for ``pop``. A term that is endogenous in the system vouches for
    nothing, so the variables grow until no further term loses that right.
    """
    own = [[spec.outcome, *(x for x in spec.regressors if x in spec.bracketed)] for spec in specs]
    found = {term: set[str]() for terms in own for term in terms}
    while True:
        known = set[str]().union(*(x for term, x in found.items() if not term.weights))
        before = sum(map(len, found.values()))
        for spec, terms in zip(specs, own, strict=True):
            others = (x for x in (*spec.regressors, *spec.instruments) if x not in found)
            sound = (x.subjects for x in others if not (x.weights or x.subjects & known))
            vouched = set[str]().union(*sound)
            for term in terms:
                found[term] |= (term.subjects - vouched) or term.subjects
        if sum(map(len, found.values())) == before:
            return found


def joined(specs: Mapping[str, EquationSpec]) -> EquationSpec:
    """A spec that names every variable and all weights. It decides the sample, and is not coded."""
    every = list(specs.values())
    errors = (INTERCEPT.lagged_by((spec.errors,)) for spec in every if spec.errors)
    return replace(
        every[0],
        regressors=tuple(dict.fromkeys(term for spec in every for term in spec.regressors)),
        bracketed=frozenset(term for spec in every for term in spec.bracketed),
        instruments=tuple(dict.fromkeys(term for spec in every for term in spec.instruments)),
        system=(*every[0].outcomes, *errors),
    )


def nickell_error(term: Term) -> OptionError:
    return OptionError(
        f"{term} depends on past errors, so beside effects for the units it has Nickell's bias, "
        "and no method for systems removes that. Leave it out, or fit each equation alone with "
        "fit(), which handles dynamic panels."
    )


def _read(frame: pd.DataFrame, inputs: Inputs, formula: str) -> EquationSpec:
    spec = read_formula(formula, frame, inputs, ())
    _check_features(spec)
    return EquationSpec(**{field.name: getattr(spec, field.name) for field in fields(spec)})


def _check_features(spec: ModelSpec) -> None:
    if spec.is_dynamic_panel:
        raise nickell_error(spec.predetermined[0])
    if reason := unhandled(spec, HANDLES) or _unread(spec):
        raise OptionError(
            f"A system {reason}, since its estimators are not derived for that. Leave it out, or "
            "fit the equations one by one with fit()."
        )


def _unread(spec: ModelSpec) -> str | None:
    """The refusal of any other clause or kind of term, even if no `Feature` stands for it."""
    for field in fields(spec):
        if field.name not in _PARTS and getattr(spec, field.name) != field.default:
            return f"does not handle {field.name}="
    odd = (term for term in spec.terms if term != Term(term.factors, term.weights))
    return next((f"does not handle the term {term}" for term in odd), None)


def _check_effects(specs: Mapping[str, EquationSpec]) -> None:
    """Absorbing equals dummies only if the same ones stand in every equation, unfiltered."""
    absorbing = [name for name, spec in specs.items() if spec.effects]
    if not absorbing:
        return
    effects = specs[absorbing[0]].effects
    clause = f"fe={' + '.join(map(str, effects))}"
    if others := [name for name, spec in specs.items() if set(spec.effects) != set(effects)]:
        raise OptionError(
            f"Equation {absorbing[0]} has {clause}, unlike {listing(others)}. Give every equation "
            "the same fe=, and write C(group) for effects that only some of them have."
        )
    if filtered := [name for name, spec in specs.items() if spec.errors]:
        raise OptionError(
            f"A system does not take {clause} together with errors=, as in {listing(filtered)}: "
            "each equation would filter the effects by its own rho. Write C(group) for a few "
            "large groups, or leave errors= out and pass cov=HAC(...)."
        )


def _check_roles(outcomes: _Sources, brackets: _Sources, spec: EquationSpec) -> None:
    for term in spec.instruments:
        if source := _source(term, outcomes) or _source(term, brackets):
            kind = "the outcome of an equation" if source in outcomes else "in brackets elsewhere"
            raise FormulaError(
                f"{term} cannot be an instrument, since {source} is {kind}, and so endogenous in "
                "the whole system. Remove it from the instruments."
            )
    for term in (term for term in spec.regressors if term not in spec.bracketed):
        source = _source(term, brackets)
        if source and (term == source or not term.weights) and not spec.uses_outcome(term):
            raise FormulaError(
                f"{source} is in brackets in another equation, but here {term} stands outside "
                "them. The equations share their instruments, so it cannot be both endogenous and "
                f"exogenous. Write [{term} ~ instruments] here too, or give it an equation."
            )
        source = _source(term, outcomes)
        if source and source != spec.outcome and not outcomes[source] <= term.subjects:
            warn(
                f"{term} is treated as endogenous, since it shares a variable with {source}. "
                f"If it is exogenous, add {source} to the data as a column of its own."
            )


def _source(term: Term, sources: _Sources) -> Term | None:
    """The endogenous term of which ``term`` is a function, if there is one."""
    same = (x for x in (term, term.unlagged) if x in sources)
    related = (x for x, variables in sources.items() if variables & term.subjects)
    return next(same, None) or next(related, None)
