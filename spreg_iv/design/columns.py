"""From terms to columns: formulaic codes them unlagged, and the weights are applied after."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from spreg_iv.data.groups import check_spellings
from spreg_iv.design.design import Block, Label
from spreg_iv.design.scope import Scope
from spreg_iv.errors import DataError, counted, listing
from spreg_iv.formula.library import code_products, is_categorical
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.formula.terms import INTERCEPT, Factor, Term
from spreg_iv.linalg.arrays import Vector
from spreg_iv.linalg.products import lag
from spreg_iv.notes import note
from spreg_iv.weights.core import Weights

MAX_CELLS = 500_000_000
MAX_COLUMNS = 20_000
MAX_CROSSED = 8
MANY_LEVELS = 300

_Columns: TypeAlias = dict[str, Vector]


class Coder:
    """Builds the columns of one model on one sample."""

    def __init__(
        self, spec: ModelSpec, scope: Scope, labels: pd.Index, levels: dict[str, list[Any]]
    ) -> None:
        """``levels`` is filled by the first use, and fixes the dummies of any later one."""
        self._levels = levels
        self._spec, self._n, self._labels = spec.unsplit, scope.n, labels
        self._values: dict[Factor, Any] = {}
        for factor in spec.factors:
            self._values[factor] = value = scope.evaluate(factor)
            if is_categorical(value):
                self._refuse(pd.isna(np.asarray(value)), f"{factor} is missing")
                check_spellings(str(factor), np.asarray(value))
            if factor.name in levels:
                self._check_levels(factor, value)
        self._check_size()

    def outcome(self) -> Vector:
        return self._numbers(self._spec.outcome.factors[0], "The outcome").copy()

    def _numbers(self, factor: Factor, role: str) -> Vector:
        if not _is_plain(self._values[factor]):
            raise DataError(
                f"{role} {factor} must be one column of numbers. For a 0/1 variable from a "
                f"category write I({factor} == 'level')."
            )
        self._check_finite(factor.name, self._values[factor])
        return self._values[factor]

    def blocks(self, weights: Mapping[str, Weights] | None) -> tuple[Block, Block, Block]:
        """The regressors, the excluded instruments and the further endogenous variables.

        Without ``weights``, the columns are left unlagged. None is split by regime or multiplied.
        """
        spec = self._spec
        coded: dict[Term, _Columns] = {}
        has_constant = (
            spec.has_intercept
            or bool(spec.effects)
            or any(
                not term.weights and all(is_categorical(self._values[f]) for f in term.factors)
                for term in spec.regressors
            )
        )
        for chain in dict.fromkeys(term.weights for term in spec.terms):
            regressors = [term for term in spec.regressors if term.weights == chain]
            own = [term for term in regressors if not spec.role(term).needs_instrument]
            # The lag of a full set of dummies would repeat the constant, so it is coded without.
            given = [INTERCEPT] if (chain and has_constant) or spec.effects else []
            coded |= self._code(own, given)
            coded |= self._code([term for term in regressors if term not in coded], given + own)
            coded |= self._code([t for t in spec.instruments if t.weights == chain], given + own)
        for term in spec.regressors:
            if not coded[term]:
                raise DataError(
                    f"{term} adds no column: it has one level only, or the other terms already "
                    "cover it. Remove it from the formula."
                )
        for term in spec.system:
            coded[term] = {term.factors[0].name: self._numbers(term.factors[0], "The variable")}
        z, q, system = (spec.regressors, spec.instruments, spec.system)
        return (
            self._stack(z, coded, weights),
            self._stack(q, coded, weights),
            self._stack(system, coded, weights),
        )

    def columns(self, term: Term, given: list[Term]) -> _Columns:
        """Those of one further term, which repeat nothing that the ``given`` ones span."""
        columns = self._code([term], given)[term]
        for name, values in columns.items():
            self._check_finite(name, values)
        return {name: np.array(values, float) for name, values in columns.items()}

    def _code(self, terms: list[Term], given: list[Term]) -> dict[Term, _Columns]:
        """Code terms so that they repeat nothing that the ``given`` ones span."""
        interacting = {f for term in given + terms if len(term.factors) > 1 for f in term.factors}

        def stands_alone(term: Term) -> bool:
            return len(term.factors) == 1 and (
                term.factors[0] not in interacting and _is_plain(self._values[term.factors[0]])
            )

        coded = {
            term: {term.factors[0].name: self._values[term.factors[0]]}
            for term in terms
            if stands_alone(term)
        }
        rest = [term for term in terms if term not in coded]
        if all(not term.factors for term in rest):
            return coded | {term: {"1": np.ones(self._n)} for term in rest}
        # formulaic gives a term only what earlier ones leave, so simpler terms must come first.
        ordered = [
            term.unlagged
            for group in ([term for term in given if not stands_alone(term)], rest)
            for term in sorted(group, key=lambda term: len(term.factors))
        ]
        built = self._materialise(list(dict.fromkeys(ordered)))
        return coded | {term: built[term.unlagged] for term in rest}

    def _materialise(self, terms: list[Term]) -> dict[Term, _Columns]:
        products = [[factor.name for factor in term.factors] for term in terms]
        values = {f.name: self._values[f] for term in terms for f in term.factors}
        try:
            columns = code_products(products, values, self._n, self._levels)
        except ValueError as error:
            names = listing(term for term in terms if term.factors)
            raise DataError(f"The terms {names} cannot be coded as numbers: {error}") from error
        return dict(zip(terms, columns, strict=True))

    def _stack(
        self,
        terms: Sequence[Term],
        coded: Mapping[Term, _Columns],
        weights: Mapping[str, Weights] | None,
    ) -> Block:
        labels = tuple(Label(term, name) for term in terms for name in coded[term])
        values = np.empty((self._n, len(labels)), order="F")
        chains: dict[tuple[str, ...], list[int]] = {}
        for j, label in enumerate(labels):
            values[:, j] = coded[label.term][label.base]
            self._check_finite(label.base, values[:, j])
            chains.setdefault(label.term.weights, []).append(j)
        if weights is None:
            return Block(values, labels)
        for chain, positions in chains.items():
            for name in reversed(chain):
                values[:, positions] = lag(weights[name].sparse, values[:, positions])
        return Block(values, labels)

    def _check_levels(self, factor: Factor, value: Any) -> None:
        levels = self._levels[factor.name]
        unseen = pd.Index(pd.unique(np.asarray(value))).difference(pd.Index(levels), sort=False)
        if len(unseen):
            raise DataError(
                f"{factor} has the level {listing(unseen)}, which the fit never saw. "
                f"Its levels were {listing(levels)}."
            )

    def _check_finite(self, name: str, values: Vector) -> None:
        with np.errstate(all="ignore"):
            if values @ values < 1e200:  # One quick pass clears ordinary data.
                return
        self._refuse(~np.isfinite(values), f"{name} is infinite or undefined")
        self._refuse(np.abs(values) > 1e100, f"{name} is too large to compute with")

    def _refuse(self, bad: np.ndarray, problem: str) -> None:
        if bad.any():
            raise DataError(
                f"{problem} in {counted(bad.sum(), 'row')}: {listing(self._labels[bad])}. Correct "
                "those values, set them to missing, or change the transform."
            )

    def _check_size(self) -> None:
        levels = {
            factor: len(pd.unique(np.asarray(value)))
            for factor, value in self._values.items()
            if is_categorical(value)
        }
        widths = {t: math.prod(levels.get(f, 1) for f in t.factors) for t in self._spec.terms}
        for term in widths:
            if sum(factor in levels for factor in term.factors) > MAX_CROSSED:
                raise DataError(f"{term} crosses more than {MAX_CROSSED} categories. Cross fewer.")
        for term in self._spec.regressors:
            if widths[term] > MANY_LEVELS and not term.weights and set(term.factors) <= set(levels):
                names = (
                    f.uses.categorical[0] if f.is_code and f.uses.categorical else f
                    for f in term.factors
                )
                advice = f"| fe={':'.join(map(str, names))}"
                note(f"{term} has very many dummies. Writing {advice} in its place is far faster.")
                break
        else:
            advice = "| fe=name"
        if sum(widths.values()) > min(MAX_COLUMNS, MAX_CELLS / self._n):
            widest = max(widths, key=widths.__getitem__)
            raise DataError(
                f"The model would have {sum(widths.values()):,} columns on {self._n:,} rows; the "
                f"limits are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} values. {widest} alone "
                f"gives {widths[widest]:,}. Use fewer terms or coarser categories, or absorb a "
                f"factor: {advice}."
            )


def _is_plain(value: object) -> bool:
    """Whether a factor is one column of numbers."""
    return type(value) is np.ndarray and value.ndim == 1
