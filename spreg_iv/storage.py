"""The envelope of a pickled `Result`.

The contents are pickled apart, behind a format number. A later release can then see the number
before it unpickles anything, and translate classes that have moved or changed.
"""

import pickle
from typing import Any

from spreg_iv.errors import DataError

FORMAT = 1


def seal(value: Any) -> tuple[Any, ...]:
    """The ``__reduce__`` value of an object whose state is its ``__dict__``."""
    return restore, (FORMAT, pickle.dumps((type(value), vars(value)), protocol=5))


def restore(version: int, contents: bytes) -> Any:
    """Stored pickles name this function, so it must never move."""
    if version > FORMAT:
        raise DataError("This result was saved by a later release of spreg_iv. Upgrade to open it.")
    kind, state = pickle.loads(contents)
    value = object.__new__(kind)
    vars(value).update(state)
    return value
