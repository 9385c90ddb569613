"""Run many solves at once, on threads or on any executor."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from typing import Self, TypeVar

from jaxalp.solvers.clock import Clock, OutOfTime

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

GRACE = 0.5
"""Seconds that solves get, once the clock has run out, to hand in what they have."""


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """The user's executor, which is never shut down, or else a thread for each core."""

    def __init__(self, executor: Executor | None = None) -> None:
        self._threads = ThreadPoolExecutor(cores(), thread_name_prefix="jaxalp")
        self._executor = self._threads if executor is None else executor

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def map(
        self,
        function: Callable[[Shared, Item, Clock], Result],
        shared: Shared,
        items: Iterable[Item],
        clock: Clock,
        local: bool = False,
    ) -> list[Result]:
        """`function(shared, item, clock)` for each item, in order.

        `function` is defined at module level, and `shared` is the large data common to all calls.
        With `local`, the work stays on this process's threads and nothing need be picklable.
        """
        clock.check()
        executor = self._threads if local else self._executor
        futures = [executor.submit(function, shared, item, clock) for item in items]
        try:
            while wait(futures, timeout=GRACE).not_done:
                if not clock.remaining and wait(futures, timeout=GRACE).not_done:
                    raise OutOfTime
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()
