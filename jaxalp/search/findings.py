"""What a search can find, and hand to the pool and the incumbent."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Layout


class Bound(NamedTuple):
    """Proven: no policy with any number of plans is cheaper."""

    value: float
    is_final: bool = False  # more work would not raise it, or would take too long


class HeldBack(NamedTuple):
    """The best policy's risk on rows that were held back from its training."""

    value: float


class Exhausted(NamedTuple):
    """Every menu of K plans has been tried, so no other move can gain."""


PAUSE = None
"""Ends one attempt. The scheduler may then let another move work, or stop."""

Finding: TypeAlias = Candidate | Layout | Bound | HeldBack | Exhausted
Findings: TypeAlias = Iterator[Finding | None]


def attempt(findings: Findings) -> Iterator[Finding]:
    """What a move finds up to its next pause. The move can go on afterwards."""
    return iter(lambda: next(findings, PAUSE), PAUSE)
