"""`Auto`: restarts of one search, here or on the executor."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Real
from typing import Literal, get_args

from jaxalp.auto.fence import search_within_fence
from jaxalp.auto.parts import ALIASES, MOVES, STEPS
from jaxalp.auto.restart import Restart
from jaxalp.errors import ModelError
from jaxalp.parameters import GROUNDWORK, SCHEDULE
from jaxalp.policy.rules import is_thresholds
from jaxalp.search.context import Context
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.journal import Journal
from jaxalp.search.static import improve_static
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.workers import Workers, require_no_forked_jax

Rules = Literal["any", "thresholds"]

PREVIEW = 0.1
"""The effort of a first restart that runs here before the executor takes over, so that Ctrl-C
finds more than the static plan."""

REMOTE_SHARE = 0.9
"""The share of the remaining time that a remote restart takes. The rest is for sending it back."""


@dataclass(frozen=True, kw_only=True)
class Auto:
    """The default: one scheduler gives work to the moves that gain most, for at most K plans.

    `effort` multiplies the work: it counts restarts, which go to `fit`'s executor if there is one.
    More is never worse for the same seed, and `math.inf` searches until the `time_limit`.
    `without` switches moves off by name, to measure what each is worth.
    With `rules="thresholds"`, each test is one value against a number, or a set of categories.

    >>> model = jaxalp.Model()
    >>> stock, demand = model.decision(name="stock"), model.uncertain(lb=0, ub=12, name="demand")
    >>> model.add(stock >= demand)
    >>> model.minimize(stock - demand)
    >>> round(jaxalp.fit(model, 3, method=jaxalp.Auto(effort=2)).value, 6)
    4.0
    """

    without: Collection[str] = ()
    effort: float = 1.0
    rules: Rules = "any"

    def __post_init__(self) -> None:
        parts = (self.without,) if isinstance(self.without, str) else tuple(self.without)
        if unknown := [part for part in parts if part not in (*MOVES, *STEPS, *ALIASES)]:
            names = ", ".join([*MOVES, *STEPS])
            raise ModelError(f"Auto has no part {unknown[0]!r}; its parts are {names}.")
        object.__setattr__(self, "without", parts)
        if isinstance(self.effort, bool) or not (isinstance(self.effort, Real) and self.effort > 0):
            raise ModelError(f"effort must be a positive number, such as 4, not {self.effort!r}.")
        if self.rules not in (choices := get_args(Rules)):
            raise ModelError(f"rules must be one of {choices}, not {self.rules!r}.")

    def check_limit(self, time_limit: float | None) -> None:
        """Refuse, before any work, a search that would never end."""
        if self.effort == math.inf and time_limit in (None, math.inf):
            raise ModelError("An infinite effort searches until the time limit; give time_limit.")

    def run(self, context: Context, incumbent: Incumbent) -> None:
        if self.rules == "thresholds":
            context = replace(context, task=context.task.changed(thresholds=True))
            if context.start is not None and not is_thresholds(context.task.problem, context.start):
                raise ModelError(
                    "The start's rules are not thresholds; drop it, or use rules='any'."
                )
        if context.K > 1 and context.task.can_adapt:
            search_within_fence(context, incumbent, self._search)
        self._search(context, incumbent)

    def _search(self, context: Context, incumbent: Incumbent) -> None:
        restarts, count = self._restarts(seed := int(context.rng.integers(2**32))), 0
        while context.K > 1 and context.task.can_adapt and not incumbent.meets_bound:
            if not (batch := list(islice(restarts, max(count, SCHEDULE.first_restarts)))):
                if not _has_time_to_spare(context, incumbent):
                    return
                batch = [Restart((seed, count), 1.0, self.without)]
            context.clock.check()
            count, origin = count + len(batch), incumbent.fork(context)
            if len(batch) > 1:  # these restarts may take all the time that there is
                improve_static(context, incumbent, GROUNDWORK.time_share)
            if context.workers.are_remote and len(batch) > 1:
                _run_here(context, incumbent, origin, replace(batch[0], effort=PREVIEW))
                _run_remotely(context, incumbent, batch, origin)
                continue
            for restart in batch:
                if not incumbent.meets_bound:
                    _run_here(context, incumbent, origin, restart)

    def _restarts(self, seed: int) -> Iterator[Restart]:
        number = 0
        while number < self.effort:
            yield Restart((seed, number), min(self.effort - number, 1.0), self.without)
            number += 1


def _has_time_to_spare(context: Context, incumbent: Incumbent) -> bool:
    """On a table, a time limit is used up before the search gives up without a policy."""
    is_open = incumbent.best is None and not incumbent.is_exhausted
    return is_open and context.task.is_sampled and context.clock.remaining < math.inf


def _run_here(context: Context, incumbent: Incumbent, origin: Incumbent, restart: Restart) -> None:
    """A restart sees only its origin, so that it takes the same course in any process."""
    own = origin.fork(context, on_gain=incumbent.merge)
    try:
        restart.run(context, own)
    finally:
        incumbent.merge(own)


def _run_remotely(
    context: Context, incumbent: Incumbent, batch: list[Restart], origin: Incumbent
) -> None:
    portable = replace(context, workers=None, clock=Clock(), journal=Journal())  # type: ignore[arg-type]
    shared = portable, origin.fork(portable)
    for own, journal in context.workers.map(_remote, shared, batch, context.clock):
        context.journal.note_mishaps_of(journal)
        incumbent.merge(own, recertify=True)


def _remote(
    shared: tuple[Context, Incumbent], restart: Restart, clock: Clock
) -> tuple[Incumbent, Journal]:
    require_no_forked_jax()
    portable, origin = shared
    with Workers(threads=1) as workers:
        context = replace(portable, workers=workers, clock=clock, journal=Journal())
        own = origin.fork(context)
        with suppress(OutOfTime), context.step(REMOTE_SHARE):
            restart.run(context, own)
    return own.fork(portable), context.journal
