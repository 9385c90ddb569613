"""Run many solves at once, on threads or on any executor."""

from __future__ import annotations

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Generic, NamedTuple, Self, TypeVar

from jaxalp.solvers.clock import FINISHING, Clock
from jaxalp.solvers.cluster import Cluster, ExecutorFailure
from jaxalp.solvers.waiting import finished

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_forked_after_jax = False


def _note_fork() -> None:
    global _forked_after_jax
    bridge = sys.modules.get("jax._src.xla_bridge")
    _forked_after_jax = bool(getattr(bridge, "_backends", bridge))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def require_no_forked_jax() -> None:
    """In a worker: JAX would hang in a process that was forked after it had started."""
    if _forked_after_jax:
        raise ExecutorFailure(
            "Its processes were forked after JAX had started. Make the pool with "
            "mp_context=multiprocessing.get_context('spawn')."
        )


class Workers:
    """The user's executor, which is never shut down, or else a thread for each core."""

    def __init__(self, executor: Executor | None = None, threads: int | None = None) -> None:
        self._threads = ThreadPoolExecutor(threads or cores(), thread_name_prefix="jaxalp")
        self._executor = executor if isinstance(executor, ThreadPoolExecutor) else self._threads
        is_remote = executor is not None and executor is not self._executor
        self._cluster = Cluster(executor) if is_remote else None

    @property
    def are_remote(self) -> bool:
        """Whether calls go to other processes."""
        return self._cluster is not None

    def __enter__(self) -> Self:
        self._outer, _open.workers = getattr(_open, "workers", None), self
        return self

    def __exit__(self, *_: object) -> None:
        _open.workers = self._outer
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
        metered = self._map(partial(_metered, function), shared, list(items), clock, local)
        return _booked(metered, clock)

    def _map(
        self, function: Callable, shared: object, items: list, clock: Clock, local: bool
    ) -> list:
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
            finished(futures, clock.overtime(FINISHING.after_deadline))
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()


_open = threading.local()


def spread(
    function: Callable[[Shared, Item, Clock], Result],
    shared: Shared,
    items: Iterable[Item],
    clock: Clock,
) -> list[Result]:
    """`map` on the workers that this thread has opened. A worker has none, and does it itself."""
    workers: Workers | None = getattr(_open, "workers", None)
    if workers is not None:
        return workers.map(function, shared, items, clock)
    return _booked([_metered(function, shared, item, clock) for item in items], clock)


def _booked(metered: list[_Metered[Result]], clock: Clock) -> list[Result]:
    work = sum(one.work for one in metered)  # in order, so that the sum repeats exactly
    clock.spend(work, was_hurried=any(one.was_hurried for one in metered))
    return [one.result for one in metered]


class _Metered(NamedTuple, Generic[Result]):
    result: Result
    work: float
    was_hurried: bool


def _metered(
    function: Callable[[Shared, Item, Clock], Result], shared: Shared, item: Item, clock: Clock
) -> _Metered[Result]:
    own = clock.apart()
    own.check()  # the call may have waited in a queue
    return _Metered(function(shared, item, own), own.work, own.was_hurried)
