"""Errors, warnings and notes that say which equation they concern."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from spreg_iv.errors import SpregIVError, listing
from spreg_iv.notes import Caveat, held_back, note, warn

_In = TypeVar("_In")
_Out = TypeVar("_Out")

_ONLY_IN_FIT = ("confidence_set(", 'method="', '"HC3"')


class _OwnCaveat(Caveat):
    """A caveat about some ``equations``. ``plain`` is its text without their names."""

    equations: list[str]
    plain: str


def caveats_of(equation: str, notes: Iterable[str]) -> tuple[str, ...]:
    """The caveats about one equation or about the whole system."""
    return tuple(
        Caveat(text.plain) if isinstance(text, _OwnCaveat) else text
        for text in notes
        if isinstance(text, Caveat) and equation in getattr(text, "equations", [equation])
    )


def by_equation(task: Callable[[_In], _Out], items: Mapping[str, _In]) -> dict[str, _Out]:
    """Run a task for each equation. A remark that several of them make is given once."""
    found, serious = {}, set()
    speakers: dict[str, list[str]] = {}
    for name, item in items.items():
        try:
            with held_back() as (notes, warned):
                found[name] = task(item)
        except SpregIVError as error:
            raise type(error)(f"Equation {name}: {error}") from error.__cause__
        serious.update(warned)
        for text in notes:
            speakers.setdefault(text, []).append(name)
    for text, names in speakers.items():
        lead = f"Equation{'s' * (len(names) > 1)} {listing(names)}"
        is_foreign = any(word in text for word in _ONLY_IN_FIT)
        tail = " That remedy belongs to fit(), on one equation alone." if is_foreign else ""
        remark = f"{lead}: {text}{tail}"
        if isinstance(text, Caveat):
            remark = _OwnCaveat(remark)
            remark.equations, remark.plain = names, f"{text}{tail}"
        (warn if text in serious else note)(remark)
    return found
