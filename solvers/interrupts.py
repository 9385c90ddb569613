"""Ctrl-C as a request to stop, which cannot strike in the middle of a lock or of a result."""

from __future__ import annotations

import _thread
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from jaxalp.solvers.clock import CERTIFYING_AFTER_STOP, Clock

PATIENCE = CERTIFYING_AFTER_STOP + 0.1
"""Seconds for a stopped search to notice its clock, and to certify what it has."""


class Interrupts:
    """While entered on the main thread, Ctrl-C stops the clock.

    Code that never looks at the clock, such as a user's learner, gets its `KeyboardInterrupt` after
    `PATIENCE` seconds. A program with its own handler keeps that.

    One may be entered inside another, which then hears the same. If the outer one has heard Ctrl-C
    already, entering raises `KeyboardInterrupt`.
    """

    def __init__(self, clock: Clock | None = None) -> None:
        self._clock, self.heard = clock or Clock(), False
        self._may_raise = self._is_reminding = self._is_overdue = False
        self._reminder = threading.Timer(PATIENCE, self._remind)
        self._previous = signal.getsignal(signal.SIGINT)
        is_main = threading.current_thread() is threading.main_thread()
        self._outer = self._previous if is_main and isinstance(self._previous, Interrupts) else None
        self._listens = self._outer is not None or (
            is_main and self._previous is signal.default_int_handler
        )

    def __enter__(self) -> Self:
        if self._listens:
            signal.signal(signal.SIGINT, self)
        if self._outer is not None and self._outer.heard:
            self.__exit__()
            raise KeyboardInterrupt
        return self

    def __exit__(self, *_: object) -> None:
        if self._listens:
            self._reminder.cancel()
            if self._reminder.is_alive():
                self._reminder.join()
            signal.signal(signal.SIGINT, self._previous)
        if self._outer is not None and self.heard:
            self._outer.heard = True

    def __call__(self, *_: object) -> None:
        """Handle the signal."""
        self.heard = True
        self._clock.stop()
        if self._may_raise and self._is_overdue:
            self._may_raise = False
            raise KeyboardInterrupt
        if not self._is_reminding:
            self._is_reminding = True
            self._reminder.start()

    @contextmanager
    def forcing(self) -> Iterator[None]:
        """A block that may be ended by force. Outside one, nothing is raised."""
        try:
            self._may_raise = True
            with unmasked():
                yield
        finally:
            self._may_raise = False

    def _remind(self) -> None:
        self._is_overdue = True
        _signal_again()


@contextmanager
def unmasked() -> Iterator[None]:
    """Raise as itself a `KeyboardInterrupt` that became another error, as it may in an import."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None:
            if isinstance(cause, KeyboardInterrupt):
                raise KeyboardInterrupt from error
            cause = cause.__context__
        raise


def _signal_again() -> None:
    if hasattr(signal, "pthread_kill"):  # a real signal also ends a sleep
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        _thread.interrupt_main()
