"""A progress bar for work that turns out to be long."""

import time
from collections.abc import Iterator
from typing import Protocol, TypeVar

DELAY_SECONDS = 2.0

_Item = TypeVar("_Item", covariant=True)


class _Sized(Protocol[_Item]):
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[_Item]: ...


def progress(items: _Sized[_Item], description: str) -> Iterator[_Item]:
    """Iterate, and show a bar on standard error once the loop has run for a while."""
    start, bar = time.monotonic(), None
    try:
        for done, item in enumerate(items):
            if bar is not None:
                bar.update()
            elif time.monotonic() - start >= DELAY_SECONDS:
                from tqdm import tqdm

                bar = tqdm(total=len(items), initial=done, desc=description, leave=False)
            yield item
    finally:
        if bar is not None:
            bar.close()
