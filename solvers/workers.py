"""Run many solves at once, on threads or on any executor."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Self, TypeVar

from jaxalp.solvers.clock import Clock
from jaxalp.solvers.cluster import Cluster, ExecutorFailure
from jaxalp.solvers.waiting import finished

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """The user's executor, which is never shut down, or else a thread for each core."""

    def __init__(self, executor: Executor | None = None) -> None:
        self._threads = ThreadPoolExecutor(cores(), thread_name_prefix="jaxalp")
        self._executor = executor if isinstance(executor, ThreadPoolExecutor) else self._threads
        is_remote = executor is not None and executor is not self._executor
        self._cluster = Cluster(executor) if is_remote else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._cluster is not None:
            self._cluster.close()

    def map(
        self,
        function: Callable[[Shared, Item, Clock], Result],
        shared: Shared,
        items: Iterable[Item],
        clock: Clock,
        local: bool = False,
    ) -> list[Result]:
        """`function(shared, item, clock)` for each item, in order.

        `function` is defined at module level, and `shared` is the large data common to all calls:
        it travels to another process once, and must not change afterwards.
        With `local`, the work stays on this process's threads and nothing need be picklable.
        """
        clock.check()
        items = list(items)
        if self._cluster is not None and not local:
            try:
                return self._cluster.map(function, shared, items, clock)
            except ExecutorFailure as failure:
                self._cluster.close()
                self._cluster = None
                message = f"The executor failed, so the search goes on locally. {failure}"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        executor = self._threads if local else self._executor
        futures = [executor.submit(function, shared, item, clock) for item in items]
        try:
            finished(futures, clock)
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()
