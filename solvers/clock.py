"""A deadline and a stop button, shared by everything that one search runs."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class OutOfTime(Exception):
    """The clock has run out. Unwinds a search to the place that keeps its best result."""


class Clock:
    """Runs out after `seconds`, or when it is stopped."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._listeners: list[Callable[[], object]] = []

    @property
    def remaining(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    def check(self) -> None:
        """Raise `OutOfTime` if the clock has run out."""
        if not self.remaining:
            raise OutOfTime

    def stop(self) -> None:
        """Run out now, and interrupt the solvers that are listening."""
        self._end = -math.inf
        for interrupt in list(self._listeners):
            interrupt()

    @contextmanager
    def listening(self, interrupt: Callable[[], object]) -> Iterator[None]:
        """Call `interrupt` if the clock is stopped while the block runs."""
        self._listeners.append(interrupt)
        try:
            yield
        finally:
            self._listeners.remove(interrupt)

    @contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """While the block runs, have only this fraction of the time that remains."""
        end = self._end
        self._end = min(end, time.monotonic() + self.remaining * fraction)
        try:
            yield
        finally:
            self._end = -math.inf if self._end == -math.inf else end

    def __reduce__(self) -> tuple[type[Clock], tuple[float]]:
        # Another machine's monotonic clock has another origin, so send the time that remains.
        return Clock, (self.remaining,)
