"""Wall time, as medians."""

from __future__ import annotations

from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple


class Timing(NamedTuple):
    seconds: float
    result: Any  # of the last call


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> Timing:
    start = perf_counter()
    result = function(*arguments, **options)
    return Timing(perf_counter() - start, result)


def medians(*functions: Callable[[], Any], repeats: int) -> list[Timing]:
    """Each function's median time. They take turns, so that a busy spell slows all alike."""
    rounds = [[timed(function) for function in functions] for _ in range(repeats)]
    return [
        Timing(median(run.seconds for run in runs), runs[-1].result)
        for runs in zip(*rounds, strict=True)
    ]
