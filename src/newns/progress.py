"""How the library reports progress, and what it guessed."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeVar

Item = TypeVar("Item")


class Tracker(Protocol):
    """Passes items through while it shows how many have come."""

    def __call__(self, items: Iterable[Item], total: int, label: str) -> Iterable[Item]:
        """Yield the same items."""


_tracker: ContextVar[Tracker | None] = ContextVar("tracker", default=None)


def track(items: Iterable[Item], total: int, label: str) -> Iterable[Item]:
    """Yield the items, under a progress bar if one has been asked for."""
    tracker = _tracker.get()
    return items if tracker is None else tracker(items, total, label)


@contextmanager
def tracking(tracker: Tracker) -> Iterator[None]:
    """Send all progress inside the block to `tracker`."""
    token = _tracker.set(tracker)
    try:
        yield
    finally:
        _tracker.reset(token)


def tell(message: str) -> None:
    """Say on stderr what was guessed or written."""
    print(message, file=sys.stderr)
