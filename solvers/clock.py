"""A deadline, a stop button and a count of work, shared by everything that one search runs."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple


class _Extension(NamedTuple):
    """Seconds for which a clock runs on."""

    after_deadline: float = 0.0
    after_stop: float = 0.0


FINISHING = _Extension(after_deadline=1.0, after_stop=0.7)
"""For a solve to complete and price a point that it found before the clock ran out."""

CERTIFYING_AFTER_STOP = 1.2
"""Seconds from a stop until all work ends. The rest of two seconds is for saving the policy."""


class OutOfTime(Exception):
    """The clock has run out. Unwinds a search to the place that keeps its best result."""


@dataclass
class _Button:
    pressed: float = math.inf  # when


@dataclass
class _Meter:
    work: float = 0.0
    was_hurried: bool = False


class Clock:
    """Runs out after `seconds`, or when it is stopped."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._button, self._meter, self._extension = _Button(), _Meter(), _Extension()

    @property
    def remaining(self) -> float:
        deadline = self._end + self._extension.after_deadline
        stop = self._button.pressed + self._extension.after_stop
        return max(min(deadline, stop) - time.monotonic(), 0.0)

    @property
    def work(self) -> float:
        """What has been spent on this clock, in the units of `solvers.work`."""
        return self._meter.work

    @property
    def was_hurried(self) -> bool:
        """Whether some part has used up its `share` of the time."""
        return self._meter.was_hurried

    def spend(self, work: float, was_hurried: bool = False) -> None:
        self._meter.work += work
        self._meter.was_hurried |= was_hurried

    def check(self) -> None:
        """Raise `OutOfTime` if the clock has run out."""
        if not self.remaining:
            raise OutOfTime

    def stop(self) -> None:
        """Run out now. Takes no lock, so a signal handler may call it."""
        self._button.pressed = min(self._button.pressed, time.monotonic())

    def sibling(self, seconds: float) -> Clock:
        """A clock with a deadline of its own, which shares this one's button and count."""
        other = Clock(seconds)
        other._button, other._meter = self._button, self._meter
        return other

    def apart(self) -> Clock:
        """The same clock with a count of its own, for one of several threads."""
        other = Clock()  # `copy` would go through `__reduce__`, and lose the button
        other._end, other._button, other._extension = self._end, self._button, self._extension
        return other

    def overtime(self, seconds: float) -> Clock:
        """For saving a result: this much more time than remains, but less after a stop."""
        other = self.sibling(self.remaining + seconds)
        other._extension = _Extension(after_stop=CERTIFYING_AFTER_STOP)
        return other

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """While the block runs, run out later by `FINISHING`. All such blocks share that time."""
        extension = self._extension
        self._extension = _Extension(*map(max, extension, FINISHING))
        try:
            yield
        finally:
            self._extension = extension

    @contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """While the block runs, have only this fraction of the time that remains."""
        end = self._end
        self._end = min(end, time.monotonic() + self.remaining * fraction)
        try:
            yield
        finally:
            self._meter.was_hurried |= not self.remaining
            self._end = end

    def __reduce__(self) -> tuple[type[Clock], tuple[float]]:
        # Another machine's monotonic clock has another origin, so send the time that remains.
        return Clock, (self.remaining,)
