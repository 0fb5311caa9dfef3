"""The clauses after the bar of a formula: ``| fe=a + b:c, weights=w, errors=SAR(M)``."""

import ast
import re
from collections.abc import Callable, Collection
from typing import Any

from spreg_iv.errors import FormulaError, listing, suggestion
from spreg_iv.formula import code
from spreg_iv.formula.terms import Factor, Term
from spreg_iv.formula.tree import find_separator, pointing


def read_clauses(text: str, bar: int) -> dict[str, Any]:
    """Read the clauses after the bar, as fields of `ModelSpec`."""
    options: dict[str, Any] = {}
    end = bar
    while end < len(text) and (end == bar or text[end + 1 :].strip()):
        start, end = end + 1, find_separator(text, ",", end + 1, len(text))
        try:
            options |= _clause(text[start:end], options)
        except FormulaError as error:
            raise pointing(text, end - len(text[start:end].lstrip()), end, str(error)) from None
    return options


def _clause(text: str, seen: Collection[str]) -> dict[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if "~" in text:
        raise FormulaError(
            "Instruments go in square brackets among the regressors: y ~ x + [z ~ i]."
        )
    if not equals:
        factors = text.strip().replace("^", ":") or "county + year"
        raise FormulaError(
            f"Only options may follow '|'. For fixed effects write | fe={factors}; for spatial "
            "errors, | errors=SAR(M); and for instruments, [z ~ i] among the regressors."
        )
    if name not in CLAUSES:
        hint = " Did you mean fe?" if name in ("absorb", "effects") else suggestion(name, CLAUSES)
        raise FormulaError(f"{name} is not an option; they are {listing(CLAUSES)}.{hint}")
    field, read = CLAUSES[name]
    if field in seen:
        raise FormulaError(f"{name}= is given twice. Keep one.")
    if name == "errors" and (weights := only_argument(value, "MESS")):
        return {field: None, "mess_errors": weights}
    return {field: read(value)}


def _error_weights(value: str) -> str:
    if weights := only_argument(value, "SAR"):
        return weights
    raise FormulaError(
        f"errors={value} is not understood. Write errors=SAR(M), with M the weights, or "
        "errors=MESS(M). Each takes one matrix."
    )


def _effects(value: str) -> tuple[Term, ...]:
    terms = [[_column(name) for name in _split(term, ":")] for term in _split(value, "+")]
    if not all(all(names) for names in terms):
        raise FormulaError(
            f"fe={value} is not understood. It takes the names of columns, as in fe=county + "
            "state:year, where a:b has an effect for each pair. Separate clauses by commas, and "
            "add anything computed to the data first."
        )
    return tuple(dict.fromkeys(Term(tuple(map(Factor, dict.fromkeys(x)))) for x in terms))


def _row_weights(value: str) -> str:
    if value.startswith("C(") or not (name := _column(value)):
        raise FormulaError(
            f"weights={value} is not understood. It takes the name of one column, as in "
            "weights=pop. Separate clauses by commas, and add anything computed to the data first."
        )
    return name


def _random(value: str) -> str:
    if not (name := _column(value)):
        raise FormulaError(
            f"re={value} is not understood. It takes the one column that names the units of a "
            "panel, as in re=state. For period effects beside it, add C(year) to the regressors."
        )
    return name


def _regimes(value: str) -> str:
    if not (name := _column(value)):
        raise FormulaError(
            f"regimes={value} is not understood. It takes the name of one column, as in "
            "regimes=south. Separate clauses by commas, and add anything computed to the data "
            "first."
        )
    return name


def _split(text: str, separator: str) -> list[str]:
    """Split outside backticks."""
    return re.split(rf"\{separator}(?=(?:[^`]*`[^`]*`)*[^`]*$)", text)


def _column(text: str) -> str:
    """The name in ``g`` or ``C(g)``; empty if the text is anything else."""
    if (text := text.strip()).isidentifier():
        return text
    return only_argument(text, "C") or only_argument(f"C({text})", "C") or ""


CLAUSES: dict[str, tuple[str, Callable[[str], object]]] = {
    "errors": ("errors", _error_weights),
    "fe": ("effects", _effects),
    "weights": ("row_weights", _row_weights),
    "re": ("random", _random),
    "regimes": ("regimes", _regimes),
    "common": ("common", str),  # The parser reads its terms.
}
"""For each option after the bar, its field of `ModelSpec` and the reader of its value."""


def only_argument(text: str, function: str) -> str | None:
    """The name in ``function(name)``; None if the text is anything else."""
    names = arguments(text, function)
    return names[0] if len(names) == 1 else None


def arguments(text: str, function: str) -> tuple[str, ...]:
    """The names in ``function(a, b, ...)``; empty if the text is anything else."""
    try:
        tree = code.read(text)
    except (SyntaxError, ValueError):
        return ()
    match tree:
        case ast.Call(args=given, keywords=[]) if code.called_name(tree) == function:
            names = tuple(item.id for item in given if isinstance(item, ast.Name))
            return names if len(names) == len(given) else ()
    return ()
