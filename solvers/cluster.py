"""Solves in other processes, which each receive the large data once and keep it.

A call names its shared data by a key. A worker that lacks it says so; the data is sent, and then
the call again. Dask can send the data to the very worker that asked. Other executors cannot, so a
few copies may reach workers that have one; their number does not grow with the calls.

The data is not a Dask future, because Dask would run the calls where that future lies, and would
drop its copies between one round of calls and the next.
"""

from __future__ import annotations

import math
import os
import pickle
import platform
import sys
import threading
import time
import traceback
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from jaxalp.solvers.clock import Clock
from jaxalp.solvers.waiting import finished

KEPT = 4
"""Shared objects that a process remembers: a search alternates between a few forms."""

PATIENCE = 0.05
"""Seconds to wait for a delivery before a call tries its luck again."""


class ExecutorFailure(Exception):
    """The executor, not a solve, failed: it is broken, shut down or out of reach."""


class _Call(NamedTuple):
    function: Callable[[Any, Any, Clock], Any]
    item: Any
    key: str
    sent: float  # on the sender's monotonic clock, which also keeps Dask from merging calls
    remaining: float


class _Reply(NamedTuple):
    result: Any = None
    error: Exception | None = None
    lacking: str | None = None  # the worker, if it does not have the data


class _Parcel:
    """Shared data, ready to travel."""

    def __init__(self, shared: object) -> None:
        self.shared = shared  # held, so that its id stays its own
        self.key, self.data = uuid.uuid4().hex, pickle.dumps(shared, pickle.HIGHEST_PROTOCOL)
        # For each worker, the time from which a call would find the data there.
        self.supplied: dict[str, float] = {}

    def is_needed(self, worker: str, sent: float) -> bool:
        """Whether a call, sent at this time, that found no data there calls for another copy."""
        return sent >= self.supplied.get(worker, -math.inf)


class Cluster:
    """A user's executor, or a Dask client. Neither is ever shut down."""

    def __init__(self, executor: Any) -> None:
        is_client = hasattr(executor, "get_executor")
        self._executor = executor.get_executor(pure=False) if is_client else executor
        self._is_dask = type(self._executor).__module__.startswith("distributed.")
        self._parcels: dict[int, _Parcel] = {}
        self._deliveries: dict[tuple[str, str], Future] = {}  # by parcel and worker

    def close(self) -> None:
        """Withdraw the deliveries that still wait, as those for a dead worker do."""
        for future in self._deliveries.values():
            future.cancel()

    def map(self, function: Callable, shared: object, items: Sequence, clock: Clock) -> list:
        """As `Workers.map`. Raises `ExecutorFailure`."""
        parcel = _recalled(self._parcels, id(shared), lambda: _Parcel(shared))
        pending: dict[Future, tuple[float, int]] = {}  # when each call was sent, and its item
        replies: dict[int, _Reply] = {}

        def send(item: int, data: bytes | None = None) -> None:
            call = _Call(function, items[item], parcel.key, time.monotonic(), clock.remaining)
            pending[self._submit(_serve, pickle.dumps(call), data)] = call.sent, item

        def send_again(item: int, worker: str, sent: float) -> None:
            if self._is_dask:
                self._deliver(parcel, worker, sent)
                send(item)
            elif parcel.is_needed(worker, sent):
                # The call keeps its worker busy, so the next copy goes to another.
                send(item, parcel.data)
                parcel.supplied[worker] = time.monotonic()
            else:
                send(item)

        try:
            for item in range(len(items)):
                send(item)
            while pending:
                for future in sorted(finished(pending, clock, first=True), key=pending.__getitem__):
                    sent, item = pending.pop(future)
                    with _blaming_the_executor():
                        replies[item] = pickle.loads(future.result())
                    if worker := replies[item].lacking:
                        clock.check()
                        send_again(item, worker, sent)
        finally:
            for future in pending:
                future.cancel()
        return [_result(replies[item]) for item in range(len(items))]

    def _deliver(self, parcel: _Parcel, worker: str, sent: float) -> None:
        """Apart from any call: Dask may strand a task that names a worker which then dies."""
        if parcel.is_needed(worker, sent):
            future = self._submit(_receive, parcel.key, parcel.data, workers=[worker], pure=False)
            self._deliveries[parcel.key, worker], parcel.supplied[worker] = future, math.inf
            future.add_done_callback(lambda _: parcel.supplied.update({worker: time.monotonic()}))
        for future in wait([self._deliveries[parcel.key, worker]], PATIENCE).done:
            with _blaming_the_executor():
                future.result()

    def _submit(self, function: Callable, *arguments: object, **options: object) -> Future:
        with _blaming_the_executor():
            return self._executor.submit(function, *arguments, **options)


@contextmanager
def _blaming_the_executor() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise ExecutorFailure(f"{type(error).__name__}: {error}") from error


def _result(reply: _Reply) -> Any:
    if reply.error is not None:
        raise reply.error
    return reply.result


def _recalled(memory: dict, key: object, make: Callable[[], Any]) -> Any:
    """`memory[key]`, made if need be. Only the last `KEPT` that were asked for stay."""
    memory[key] = memory.pop(key) if key in memory else make()
    if len(memory) > KEPT:
        del memory[next(iter(memory))]
    return memory[key]


class _Received:
    """Shared data in a worker, and how the sender's clock relates to this one."""

    def __init__(self, data: bytes) -> None:
        self.shared, self._offset = pickle.loads(data), float("inf")

    def clock(self, call: _Call, arrived: float) -> Clock:
        """The call's clock, less its time in the queue.

        Arrival less dispatch is the offset between the two machines' clocks plus the wait. The
        least seen so far stands for the offset, so the machines need not agree on the time.
        """
        self._offset = min(self._offset, arrived - call.sent)
        return Clock(call.sent + self._offset + call.remaining - time.monotonic())


_received: dict[str, _Received] = {}
_receiving = threading.Lock()


def _receive(key: str, data: bytes) -> None:
    """Keep shared data, in a worker."""
    with _receiving:
        _recalled(_received, key, lambda: _Received(data))


def _serve(message: bytes, data: bytes | None) -> bytes:
    """Answer one call, in a worker."""
    arrived, call = time.monotonic(), pickle.loads(message)
    with _receiving:
        if data is None and call.key not in _received:
            return pickle.dumps(_Reply(lacking=_address()))
        received = _recalled(_received, call.key, lambda: _Received(data or b""))
        clock = received.clock(call, arrived)
    try:
        return pickle.dumps(_Reply(call.function(received.shared, call.item, clock)))
    except Exception as error:
        error.add_note(f"In a worker on {platform.node()}:\n{traceback.format_exc()}")
        return pickle.dumps(_Reply(error=error))


def _address() -> str:
    """This worker's name: for Dask, one that a call can be sent to."""
    if dask := sys.modules.get("distributed"):
        with suppress(ValueError):  # Dask is loaded, but this is not one of its workers
            return dask.get_worker().address
    return f"{platform.node()}:{os.getpid()}"
