"""Wait for futures, but not far past a clock's end."""

from __future__ import annotations

from collections.abc import Collection
from concurrent.futures import ALL_COMPLETED, FIRST_COMPLETED, Future, wait

from jaxalp.solvers.clock import Clock, OutOfTime

GRACE = 0.5
"""Seconds that solves get, once the clock has run out, to hand in what they have."""


def finished(futures: Collection[Future], clock: Clock, first: bool = False) -> set[Future]:
    """Those that are done, once all are or, with `first`, once any is. Raises `OutOfTime`."""
    while True:
        remaining = clock.remaining
        timeout = min(remaining, GRACE) or GRACE
        done, waiting = wait(futures, timeout, FIRST_COMPLETED if first else ALL_COMPLETED)
        if not waiting or (first and done):
            return done
        if not remaining:
            raise OutOfTime
