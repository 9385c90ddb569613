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
    seconds: list[list[float]] = [[] for _ in functions]
    results = [None] * len(functions)  # only the last: kept results would cost fresh memory pages
    for _ in range(repeats):
        for k, function in enumerate(functions):
            results[k] = None
            taken, results[k] = timed(function)
            seconds[k].append(taken)
    return [Timing(median(times), result) for times, result in zip(seconds, results, strict=True)]
