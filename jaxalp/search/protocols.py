"""The parts of a search that can be exchanged. `Learner` is in `learners.base`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias

from jaxalp.plans.candidate import Candidate
from jaxalp.search.context import Context
from jaxalp.search.findings import Findings
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.labelling import Labelling
from jaxalp.search.pool import Pool

Move: TypeAlias = Callable[[Pool], Findings]
"""A generator that reads the pool, yields what it finds, and yields `PAUSE` after each attempt.

What it yields has been taken in when it resumes. If it has nothing to do, it pauses at once."""


class Method(Protocol):
    """A way to search."""

    def run(self, context: Context, incumbent: Incumbent) -> None:
        """Offer candidates and bounds to the incumbent."""
        ...


class Labeler(Protocol):
    """Step 1 of ALP."""

    def label(self, context: Context) -> Labelling | None:
        """Scenarios labelled with at most `context.K` plans, or None if no plan was found."""
        ...


class Enhancer(Protocol):
    """Step 4 of ALP."""

    def enhance(self, context: Context, candidate: Candidate) -> Candidate:
        """A better candidate of the same scheme, or the one that was given."""
        ...
