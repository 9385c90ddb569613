"""Ctrl-C as a request to stop, which cannot strike in the middle of a lock or of a result."""

from __future__ import annotations

import _thread
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from jaxalp.solvers.clock import Clock

PATIENCE = 1.2
"""Seconds for a stopped search to notice its clock, and to certify what it has."""


class Interrupts:
    """While entered on the main thread, Ctrl-C stops the clock.

    Code that never looks at the clock, such as a user's learner, gets its `KeyboardInterrupt` after
    `PATIENCE` seconds or a second Ctrl-C. A program with its own handler keeps that.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock, self.heard, self._may_raise = clock, False, False
        self._reminder = threading.Timer(PATIENCE, _signal_again)
        self._listens = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )

    def __enter__(self) -> Self:
        if self._listens:
            signal.signal(signal.SIGINT, self._hear)
        return self

    def __exit__(self, *_: object) -> None:
        if self._listens:
            self._reminder.cancel()
            if self._reminder.is_alive():
                self._reminder.join()
            signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def forcing(self) -> Iterator[None]:
        """A block that may be ended by force. Outside one, nothing is raised."""
        try:
            self._may_raise = True
            yield
        finally:
            self._may_raise = False

    def _hear(self, *_: object) -> None:
        again, self.heard = self.heard, True
        self._clock.stop()
        if self._may_raise and again:
            self._may_raise = False
            raise KeyboardInterrupt
        if self._may_raise:
            self._reminder.start()


def _signal_again() -> None:
    if hasattr(signal, "pthread_kill"):  # a real signal also ends a sleep
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        _thread.interrupt_main()
