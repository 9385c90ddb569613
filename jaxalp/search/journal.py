"""What has happened in one call to `fit`."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from jaxalp.errors import SolverError
from jaxalp.policy.contents import Step

logger = logging.getLogger("jaxalp")


@dataclass(eq=False)
class Journal:
    """The steps so far, and the solvers' mishaps. No search steers by it."""

    listener: Callable[[Step], object] | None = None  # without one, the steps are not logged either
    steps: list[Step] = field(default_factory=list)
    failure: SolverError | None = None  # the last failure that cost the search a step
    met_unbounded: bool = False  # some program was unbounded, so its plan is an arbitrary far one
    began: float = field(default_factory=time.monotonic)

    def note(self, stage: str, value: float = np.nan, certified: bool = False) -> None:
        """Record a step. `value` is in the user's units, or NaN if the stage has none."""
        self.steps.append(step := Step(time.monotonic() - self.began, stage, value, certified))
        if self.listener is not None:
            logger.log(logging.INFO if certified else logging.DEBUG, "%s: %.8g", stage, value)
            self.listener(step)

    def note_failure(self, error: SolverError) -> None:
        logger.info("A solver failed, and the search goes on without that step. %s", error)
        self.failure = error
        self.note("solver failure")

    def note_unbounded(self) -> None:
        self.met_unbounded = True

    def note_mishaps_of(self, other: Journal) -> None:
        self.failure = other.failure or self.failure
        self.met_unbounded |= other.met_unbounded
