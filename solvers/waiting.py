"""Wait for work on other threads, but not far past a clock's end."""

from __future__ import annotations

import atexit
import contextvars
import os
import threading
from collections.abc import Callable, Collection
from concurrent.futures import ALL_COMPLETED, FIRST_COMPLETED, Future, wait
from queue import SimpleQueue
from typing import TypeVar

from jaxalp.solvers.clock import Clock

Result = TypeVar("Result")

GRACE = 0.5
"""Seconds that a call gets to return, once the clock has run out."""

GLANCE = 0.05
"""Seconds between looks at the clock."""

EXIT_SECONDS = 5.0
"""Python waits this long for abandoned calls as it exits, since compiled code may crash if not."""


def finished(
    futures: Collection[Future],
    clock: Clock,
    first: bool = False,
    cancel: Callable[[], object] = lambda: None,
) -> set[Future]:
    """Those that are done, once all are or, with `first`, once any is. Raises `OutOfTime`.

    While the clock has run out, `cancel` is called again and again: a solver may miss one call.
    """
    overdue: Clock | None = None
    while True:
        done, waiting = wait(futures, GLANCE, FIRST_COMPLETED if first else ALL_COMPLETED)
        if not waiting or (first and done):
            return done
        if not clock.remaining:
            cancel()
            (overdue := overdue or Clock(GRACE)).check()


def watched(
    call: Callable[[], Result], clock: Clock, cancel: Callable[[], object] = lambda: None
) -> Result:
    """Run a long call into compiled code, which by itself would hear neither clock nor Ctrl-C.

    It runs on another thread, and must release the GIL. If it outlasts the clock and ignores
    `cancel`, it is left to finish alone and `OutOfTime` is raised.
    """
    clock.check()
    future: Future[Result] = Future()
    _running.add(future)
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=[inbox], name="jaxalp-call", daemon=True).start()
    try:
        inbox.put((contextvars.copy_context(), call, future))
        finished([future], clock, cancel=cancel)
    finally:
        if not future.done():
            cancel()
    return future.result()


# Threads are kept, because HiGHS sets itself up anew on each. They are not those of a
# `ThreadPoolExecutor`, which Python would wait for without limit, and which a fork would break.
_idle: list[SimpleQueue] = []
_running: set[Future] = set()


def _serve(inbox: SimpleQueue) -> None:
    while True:
        _answer(*inbox.get())
        _idle.append(inbox)


def _answer(context: contextvars.Context, call: Callable[[], object], future: Future) -> None:
    try:
        future.set_result(context.run(call))
    except BaseException as error:
        future.set_exception(error)
    _running.discard(future)


def _forget() -> None:
    _idle.clear()
    _running.clear()


atexit.register(lambda: wait(set(_running), EXIT_SECONDS))
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)
