"""Running NumPy's and SciPy's kernels side by side. They release the GIL."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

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
    with _SERIAL_BLAS, ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


class _SerialBlas:
    """Holds BLAS to one thread while ours run; otherwise two LUs at once are slower than in turn.

    The setting belongs to the process, so of overlapping users the last restores it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._libraries: Any = None

    def __enter__(self) -> None:
        from threadpoolctl import ThreadpoolController

        with self._lock:
            if self._users == 0:
                self._libraries = self._libraries or ThreadpoolController()
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_SERIAL_BLAS = _SerialBlas()
