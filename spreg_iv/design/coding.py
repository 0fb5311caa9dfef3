"""`Coding`: what a design learnt from its data, so that new data is coded the same way."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

_PLAIN = (int, float, complex, str, bytes, np.generic, np.ndarray, type(None))


class CallerValues(dict[str, Any]):
    """The caller's constants and functions. Pickling keeps the constants only.

    A lambda cannot be pickled, and a function would stop the pickle from loading wherever it
    is not defined. They are looked up again in the code that calls ``predict``.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return CallerValues, ({name: value for name, value in self.items() if is_plain(value)},)


@dataclass(frozen=True, eq=False)
class Coding:
    """Filled while the first design is built, and read after that.

    Attributes
    ----------
    states : by factor, the means, knots and so on of formulaic's stateful transforms.
    levels : by categorical factor, its levels in order.
    constants : the names that were the caller's constants or modules, not per-row values.
    is_learnt : whether the data at hand is new, and no longer that of the fit.
    """

    id: str | None = None
    time: str | None = None
    states: dict[str, dict[str, Any]] = field(default_factory=dict)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    values: CallerValues = field(default_factory=CallerValues)
    constants: set[str] = field(default_factory=set)
    is_learnt: bool = False


def is_plain(value: Any) -> bool:
    """Whether a value is built of numbers and text alone."""
    if isinstance(value, dict):
        return is_plain(list(value.items()))
    if isinstance(value, list | tuple | set | range):
        return all(is_plain(item) for item in value)
    return isinstance(value, _PLAIN)
