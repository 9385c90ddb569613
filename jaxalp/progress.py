"""Show how a search is going, on standard error."""

from __future__ import annotations

import math
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TextIO

from jaxalp.errors import ModelError
from jaxalp.policy.contents import Step
from jaxalp.policy.sheet import number

TICK = 0.25
"""Seconds between redraws: the time visibly moves, and a notebook is not flooded."""

_screen = threading.Lock()
"""Held by the one fit that draws. Others, on other threads, take over when it ends."""


@contextmanager
def reporting(
    progress: bool | Callable[[Step], object] | None,
) -> Iterator[Callable[[Step], object]]:
    """A listener for `fit`'s `progress` argument."""
    stream = sys.stderr
    if callable(progress):
        yield progress
    elif progress not in (None, True, False):
        raise ModelError(f"progress must be True, False, None or a function, not {progress!r}.")
    elif (progress is None or progress) and _is_watched(stream):
        with _StatusLine(stream) as line:
            yield line.update
    elif progress:
        yield partial(_log, stream)
    else:
        yield lambda step: None


class _StatusLine:
    """One line that a thread of its own redraws, so that it moves during a long solve too."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._began, self._drawn = stream, time.monotonic(), 0
        self._best, self._stage = "no policy yet", "starting"
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run, name="jaxalp-progress", daemon=True)

    def __enter__(self) -> _StatusLine:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def update(self, step: Step) -> None:
        if step.certified:
            self._best = f"best certified {number(step.value)}"
        has_news = not step.certified and math.isfinite(step.value)
        self._stage = f"{step.stage} {number(step.value)}" if has_news else step.stage

    def _run(self) -> None:
        while not _screen.acquire(blocking=False):
            if self._done.wait(TICK):
                return
        try:
            self._draw()
            while not self._done.wait(TICK):
                self._draw()
            _write(self._stream, f"\r{'':{self._drawn}}\r")
        finally:
            _screen.release()

    def _draw(self) -> None:
        text = f"jaxalp {time.monotonic() - self._began:.0f} s | {self._best} | {self._stage}"
        text = text[: shutil.get_terminal_size().columns - 1]  # a wrapped line cannot be redrawn
        _write(self._stream, f"\r{text:{self._drawn}}")
        self._drawn = len(text)


def _log(stream: TextIO, step: Step) -> None:
    """For a file or a pipe: a line for each better policy."""
    if step.certified:
        best = f"best certified {number(step.value)}"
        _write(stream, f"jaxalp {step.seconds:.1f} s | {best} | {step.stage}\n")


def _is_watched(stream: TextIO) -> bool:
    """Whether it is a terminal or a notebook's cell."""
    with suppress(AttributeError, ValueError):  # there may be no stream, or a closed one
        return type(stream).__module__.startswith("ipykernel") or stream.isatty()
    return False


def _write(stream: TextIO, text: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # a lost terminal must not end a fit
        stream.write(text)
        stream.flush()
