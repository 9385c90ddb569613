"""A deadline, a stop button and a count of work, shared by everything that one search runs."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass

GRACE = 0.5
"""Seconds that work gets, once the clock has run out, to hand in what it has."""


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
        self._button, self._meter, self._grace = _Button(), _Meter(), 0.0

    @property
    def remaining(self) -> float:
        return max(min(self._end, self._button.pressed + self._grace) - time.monotonic(), 0.0)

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
        other = copy(self)
        other._meter = _Meter()
        return other

    def overtime(self, seconds: float) -> Clock:
        """For saving a result: this much more time than remains, and `GRACE` after a stop."""
        other = self.sibling(self.remaining + seconds)
        other._grace = GRACE
        return other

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
