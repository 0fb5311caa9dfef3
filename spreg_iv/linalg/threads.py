"""Running SciPy's sparse kernels side by side. They use one core each, and release the GIL."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

MAX_THREADS = 4
WORTHWHILE = 300_000
"""Below this many operations per task, starting threads costs more than it saves."""

_In = TypeVar("_In")
_Out = TypeVar("_Out")


def thread_count() -> int:
    """The usable cores, or fewer if ``OMP_NUM_THREADS`` says so, as it does in joblib's workers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, MAX_THREADS, int(asked) if asked.isdecimal() else MAX_THREADS))


def each(function: Callable[[_In], _Out], items: Sequence[_In], work: int) -> list[_Out]:
    """Map a function whose calls are independent and cost about ``work`` operations each."""
    if work < WORTHWHILE or len(items) < 2 or (threads := thread_count()) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
