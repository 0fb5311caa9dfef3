"""`ModelSpec`: what a formula says, with the role of every term."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

from spreg_iv.errors import FormulaError
from spreg_iv.formula.code import quote
from spreg_iv.formula.terms import INTERCEPT, Factor, Term
from spreg_iv.notes import warn


class Role(Enum):
    """How a term relates to the error."""

    EXOGENOUS = "exogenous"
    PREDETERMINED = "predetermined"
    """A time lag of an endogenous variable: its own instrument, but not strictly exogenous."""
    ENDOGENOUS = "endogenous"
    SPATIAL_LAG = "spatial lag"
    """A spatial lag of the outcome itself."""

    @property
    def needs_instrument(self) -> bool:
        return self in (Role.ENDOGENOUS, Role.SPATIAL_LAG)


@dataclass(frozen=True)
class ModelSpec:
    """A parsed formula. Printing it gives a formula that parses back to the same model.

    Attributes
    ----------
    outcome : the left side, without ``MESS(W)``.
    regressors : the right side in written order, intercept and bracketed terms included.
    bracketed : the regressors written as ``[z ~ ...]``.
    instruments : the excluded instruments in written order, pooled over all brackets.
    errors, mess : the weights named in ``errors=SAR(M)`` and ``MESS(W)``.
    mess_more : the weights after the first in ``MESS(A, B)``.
    mess_errors : the weights named in ``errors=MESS(M)``. ``errors`` is then None.
    system : further endogenous variables, named by a method. They are not regressors.
    effects : the factors of ``fe=``. With any, there is no intercept.
    row_weights, random : the columns named in ``weights=`` and ``re=``.
    panel : whether the data has several periods for its units.
    unit_effects : whether each level of some factor of ``fe=`` lies within one unit of that panel.
    regimes, common : the column of ``regimes=``, and the terms that its levels share.
    uncoded : lags that new data cannot give, but whose multipliers it must.
    instruments_past : whether a transform has made the predetermined terms endogenous.
    """

    outcome: Term
    regressors: tuple[Term, ...]
    bracketed: frozenset[Term] = frozenset()
    instruments: tuple[Term, ...] = ()
    errors: str | None = None
    mess: str | None = None
    system: tuple[Term, ...] = ()
    effects: tuple[Term, ...] = ()
    row_weights: str | None = None
    random: str | None = None
    panel: bool = False
    unit_effects: bool = False
    instruments_past: bool = False
    regimes: str | None = None
    common: tuple[Term, ...] = ()
    uncoded: tuple[Term, ...] = ()
    mess_more: tuple[str, ...] = ()
    mess_errors: str | None = None

    def role(self, term: Term) -> Role:
        if term.weights and term.unlagged == self.outcome:
            return Role.SPATIAL_LAG
        if term in self.bracketed or (term.weights and self._source(term)):
            return Role.ENDOGENOUS
        if any(term.time_lagged & variables for variables in self._endogenous_variables.values()):
            return Role.ENDOGENOUS if self.instruments_past else Role.PREDETERMINED
        return Role.EXOGENOUS

    def is_exogenous(self, term: Term) -> bool:
        return self.role(term) is Role.EXOGENOUS and self._source(term) is None

    def varies(self, term: Term) -> bool:
        """Whether the coefficient of a regressor or an instrument differs between rows."""
        return bool(term.times or (self.regimes and term not in self.common))

    @cached_property
    def is_split(self) -> bool:
        return bool(self.regimes) or any(term.times for term in (*self.terms, *self.uncoded))

    @property
    def regime_factor(self) -> Factor | None:
        return Factor(f"C({quote(self.regimes)})", True) if self.regimes else None

    @cached_property
    def unsplit(self) -> "ModelSpec":
        """The model in which no coefficient varies."""
        if not self.is_split:
            return self
        regressors, bracketed, instruments = (
            tuple(dict.fromkeys(term.unmultiplied for term in terms))
            for terms in (self.regressors, self.bracketed, self.instruments)
        )
        plain = replace(self, regimes=None, common=(), uncoded=(), bracketed=frozenset(bracketed))
        return replace(plain, regressors=regressors, instruments=instruments)

    @property
    def other_outcome_lags(self) -> tuple[Term, ...]:
        """Spatial lags of a function of the outcome, such as ``W*y`` beside ``np.log(y)``."""
        lags = (term for term in self.endogenous if term.weights)
        return tuple(term for term in lags if self._source(term.unlagged) == self.outcome)

    def with_role(self, *roles: Role) -> tuple[Term, ...]:
        """The regressors that have one of the roles."""
        return tuple(term for term, role in self._roles if role in roles)

    @property
    def spatial_lags(self) -> tuple[Term, ...]:
        return self.with_role(Role.SPATIAL_LAG)

    @property
    def endogenous(self) -> tuple[Term, ...]:
        """The endogenous regressors other than spatial lags of the outcome."""
        return self.with_role(Role.ENDOGENOUS)

    @property
    def predetermined(self) -> tuple[Term, ...]:
        """The time lags of anything endogenous that are taken to be valid instruments."""
        terms = (*self.regressors, *self.instruments)
        return tuple(term for term in terms if self.role(term) is Role.PREDETERMINED)

    @cached_property
    def past_outcomes(self) -> tuple[Term, ...]:
        """The regressors that are plain time lags of the outcome, or spatial lags of those."""
        return tuple(x for x in self.regressors if x.present == self.outcome != x.unlagged)

    @property
    def is_dynamic_panel(self) -> bool:
        """Whether taking out the units' means would bias the estimates (Nickell 1981)."""
        return self.unit_effects and bool(self.predetermined)

    @property
    def is_instrumented(self) -> bool:
        return bool(self.spatial_lags or self.endogenous)

    @property
    def has_dependence(self) -> bool:
        """Whether one unit's error reaches the outcomes of others."""
        return bool(self.spatial_lags or self.errors or self.exponentiated)

    @property
    def mess_weights(self) -> tuple[str, ...]:
        """All the weights in ``MESS(...)`` on the left."""
        return (self.mess, *self.mess_more) if self.mess else ()

    @property
    def exponentiated(self) -> tuple[str, ...]:
        """The weights in any ``MESS(...)``: those of each α, and then those of τ."""
        return (*self.mess_weights, self.mess_errors) if self.mess_errors else self.mess_weights

    @property
    def mess_term(self) -> str:
        """``MESS(...)`` as it is written on the left; empty if there is none."""
        return f"MESS({', '.join(map(quote, self.mess_weights))})" if self.mess else ""

    @property
    def alphas(self) -> tuple[str, ...]:
        """The name of the coefficient of each of the `mess_weights`."""
        return tuple(f"alpha[{x}]" if self.mess_more else "alpha" for x in self.mess_weights)

    @property
    def extra_names(self) -> tuple[str, ...]:
        """The coefficients that belong to no regressor."""
        return ("rho",) * bool(self.errors) + self.alphas + ("tau",) * bool(self.mess_errors)

    @property
    def side(self) -> dict[str, str]:
        """The columns that the clauses name, each with its clause."""
        names = {factor.name: "fe=" for term in self.effects for factor in term.factors}
        names |= {self.random: "re="} if self.random else {}
        names |= {self.regimes: "regimes="} if self.regimes else {}
        return names | ({self.row_weights: "weights="} if self.row_weights else {})

    @property
    def has_intercept(self) -> bool:
        return INTERCEPT in self.regressors

    @property
    def terms(self) -> tuple[Term, ...]:
        return (self.outcome, *self.regressors, *self.instruments, *self.system)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        found = [factor for term in self.terms for factor in (*term.factors, *term.times)]
        found += [factor for term in self.uncoded for factor in term.times]
        return tuple(dict.fromkeys(filter(None, [*found, self.regime_factor])))

    @cached_property
    def time_lags(self) -> tuple[str, ...]:
        """The ``L(...)`` calls in the formula."""
        return tuple(dict.fromkeys(lag for f in self.factors for lag in f.uses.time_lags))

    @cached_property
    def weights(self) -> tuple[str, ...]:
        """The names of all weights that the formula uses."""
        lagging = (name for term in self.terms for name in term.weights)
        names = [*self.mess_weights, *lagging, self.errors, self.mess_errors]
        return tuple(dict.fromkeys(name for name in names if name))

    def check_roles(self) -> None:
        """Raise `FormulaError` if a variable is both endogenous and exogenous; warn if in doubt."""
        claims = [(self._source(term), term, place) for term, place in self._claimed_exogenous()]
        faults = [(source, term, place) for source, term, place in claims if source]
        # The simplest endogenous term points at the real culprit.
        for source, term, place in sorted(faults, key=lambda fault: len(fault[0].subjects)):
            if term.weights and self._shares_part(term, source):
                warn(
                    f"The instrument {term} shares a variable with {source}. Check that it is "
                    "exogenous."
                )
                continue
            role = "the outcome" if source == self.outcome else "endogenous"
            subject = "also" if term == source else f"{term} depends on it and is written as"
            advice = (
                "Remove it from the right side."
                if source not in self.bracketed or place == "an instrument"
                else f"Keep {term} inside the brackets only."
            )
            raise FormulaError(f"{source} is {role}, but {subject} {place}. {advice}")
        for term in self.endogenous:
            shared = None if term in self.bracketed else self._source(term)
            if shared and self._shares_part(term, shared):
                warn(
                    f"{term} is treated as endogenous, since it shares a variable with {shared}. "
                    f"If it is exogenous, add {shared} to the data as a column of its own."
                )
            elif (
                shared == self.outcome
                and term.subjects == shared.subjects
                and shared.lagged_by(term.weights) not in self.regressors
            ):
                warn(
                    f"{term} is not the lag of the outcome as written, so it is an ordinary "
                    "endogenous regressor and the model has no impacts. For a spatial lag model "
                    f"write {shared.lagged_by(term.weights)}."
                )

    def _shares_part(self, term: Term, source: Term) -> bool:
        return not self._endogenous_variables[source] <= term.subjects

    def _claimed_exogenous(self) -> Iterator[tuple[Term, str]]:
        for term in self.regressors:
            if term not in self.bracketed and not term.weights:
                yield term, "an exogenous regressor"
        for term in self.instruments:
            yield term, "an instrument"

    def _source(self, term: Term) -> Term | None:
        """The outcome or bracketed term of which ``term`` is a function, if there is one."""
        if term in self._endogenous_variables:
            return term
        subjects = term.subjects
        for source, variables in self._endogenous_variables.items():
            if variables & subjects and not source.weights:
                return source
        return None

    @cached_property
    def _roles(self) -> tuple[tuple[Term, Role], ...]:
        return tuple((term, self.role(term)) for term in self.regressors)

    @cached_property
    def _endogenous_variables(self) -> dict[Term, set[str]]:
        """The variables that make the outcome and each bracketed term endogenous.

        In ``I(y/pop) ~ pop`` or ``x + [z:x ~ i:x]`` the formula vouches for ``pop`` and ``x``,
        so those are not among them, unless that would leave nothing.
        """
        exogenous: set[str] = set()
        for term, _ in self._claimed_exogenous():
            if not term.weights:
                exogenous |= term.subjects
        sources = [self.outcome, *(term for term in self.regressors if term in self.bracketed)]
        sources += self.system
        return {term: (term.subjects - exogenous) or term.subjects for term in sources}

    def __str__(self) -> str:
        parts = [] if self.has_intercept or self.effects else ["0"]
        instruments = " + ".join(map(str, self.instruments)) or "0"
        run: list[str] = []
        for term in (*self.regressors, None):
            if term in self.bracketed:
                run.append(str(term))
                continue
            if run:
                parts.append(f"[{' + '.join(run)} ~ {instruments}]")
                run = []
            if term is not None and term != INTERCEPT:
                parts.append(str(term))
        left = f"{self.mess_term}*" if self.mess else ""
        clauses = {
            "regimes": self.regimes and quote(self.regimes),
            "common": " + ".join(map(str, self.common)),
            "fe": " + ".join(map(str, self.effects)),
            "re": self.random and quote(self.random),
            "weights": self.row_weights and quote(self.row_weights),
            "errors": (self.errors and f"SAR({quote(self.errors)})")
            or (self.mess_errors and f"MESS({quote(self.mess_errors)})"),
        }
        options = ", ".join(f"{name}={value}" for name, value in clauses.items() if value)
        options = options and f" | {options}"
        return f"{left}{self.outcome} ~ {' + '.join(parts) or '1'}{options}"
