"""`Auto`: restarts of one search, here or on the executor."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Real
from typing import Literal, get_args

import numpy as np

from jaxalp.auto.scheduler import schedule
from jaxalp.errors import ModelError
from jaxalp.moves import PARTS
from jaxalp.policy.contents import Step
from jaxalp.policy.rules import is_thresholds
from jaxalp.search.state import Search
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.workers import Workers, require_no_forked_jax

Rules = Literal["any", "thresholds"]

FIRST_GENERATION = 4
"""Restarts that begin from the static plan. Each later generation begins from the best policy so
far, and doubles the count, so that a large cluster has work too."""

PREVIEW = 0.1
"""Of the first restart, what also runs here before the executor takes over: Ctrl-C then finds more
than the static plan."""

REMOTE_SHARE = 0.9
"""Of the time that remains, what a restart in another process takes. The rest brings it home."""


@dataclass(frozen=True, kw_only=True)
class Auto:
    """The default: one scheduler gives work to the moves that gain most, for at most K plans.

    `effort` multiplies the work: it counts restarts, which go to `fit`'s executor if there is one.
    More is never worse for the same seed, and `math.inf` searches until the `time_limit`.
    `without` switches moves off by name, to measure what each is worth.
    With `rules="thresholds"`, each test is one value against a number, or a set of categories.

    >>> policy = jaxalp.fit(model, 8, method=jaxalp.Auto(effort=4))
    """

    without: Collection[str] = ()
    effort: float = 1.0
    rules: Rules = "any"

    def __post_init__(self) -> None:
        parts = (self.without,) if isinstance(self.without, str) else tuple(self.without)
        if unknown := [part for part in parts if part not in PARTS]:
            raise ModelError(f"Auto has no part {unknown[0]!r}; its parts are {', '.join(PARTS)}.")
        object.__setattr__(self, "without", parts)
        if isinstance(self.effort, bool) or not (isinstance(self.effort, Real) and self.effort > 0):
            raise ModelError(f"effort must be a positive number, such as 4, not {self.effort!r}.")
        if self.rules not in (choices := get_args(Rules)):
            raise ModelError(f"rules must be one of {choices}, not {self.rules!r}.")

    def check_limit(self, time_limit: float | None) -> None:
        """Refuse, before any work, a search that would never end."""
        if self.effort == math.inf and time_limit in (None, math.inf):
            raise ModelError("An infinite effort searches until the time limit; give time_limit.")

    def run(self, search: Search) -> None:
        if self.rules == "thresholds":
            search.task = search.task.changed(thresholds=True)
            if search.start is not None and not is_thresholds(
                search.task.problem, search.start.partition
            ):
                raise ModelError(
                    "The start's rules are not thresholds; drop it, or use rules='any'."
                )
        restarts, count = self._restarts(int(search.rng.integers(2**32))), 0
        while search.K > 1 and search.task.can_adapt and not search.meets_bound:
            generation = list(islice(restarts, max(count, FIRST_GENERATION)))
            if not generation:
                return
            search.clock.check()
            count += len(generation)
            origin = search.aside()
            if search.workers.are_remote and len(generation) > 1:
                _run_here(search, origin, replace(generation[0], effort=PREVIEW))
                _run_remotely(search, origin, generation)
                continue
            for restart in generation:
                if not search.meets_bound:
                    _run_here(search, origin, restart)

    def _restarts(self, seed: int) -> Iterator[_Restart]:
        number = 0
        while number < self.effort:
            yield _Restart((seed, number), min(self.effort - number, 1.0), self.without)
            number += 1


@dataclass(frozen=True)
class _Restart:
    """Its course depends on its origin and its seed alone; `effort` only says where it ends."""

    seed: tuple[int, int]
    effort: float
    without: Collection[str]

    def run(self, search: Search) -> None:
        search.rng = np.random.default_rng(self.seed)
        schedule(search, self.effort, self.without)


def _run_here(search: Search, origin: Search, restart: _Restart) -> None:
    def pass_on(step: Step) -> None:
        if step.certified and own.policy is not None and own.best is not None:
            search.keep(own.policy, step.stage, own.best.gap)
        elif not step.certified:
            search.note(step.stage, search.task.value_in(step.value))

    own = origin.aside(pass_on)
    try:
        restart.run(own)
    finally:
        search.absorb(own)


def _run_remotely(search: Search, origin: Search, generation: list[_Restart]) -> None:
    for own, stage in search.workers.map(_remote, origin.detached(), generation, search.clock):
        search.absorb(own)
        policy = search.recertified(own.policy) if own.value < search.value else None
        if policy is not None and own.best is not None:
            search.keep(policy, stage, own.best.gap)


def _remote(origin: Search, restart: _Restart, clock: Clock) -> tuple[Search, str]:
    require_no_forked_jax()
    with Workers(threads=1) as workers:
        own = origin.aside(workers=workers, clock=clock)
        with suppress(OutOfTime), own.step(REMOTE_SHARE):
            restart.run(own)
    stages = [step.stage for step in own.history if step.certified]
    return own.detached(), stages[-1] if stages else ""
