"""The moves of `Auto`, in the order of their first turns. A new one is a file, and a line here."""

from collections.abc import Iterator
from typing import Protocol

from jaxalp.methods.auto.moves import (
    cheapest,
    descent,
    growth,
    layers,
    learning,
    levels,
    medians,
    menus,
    polish,
    reassignment,
    refit,
    relief,
    replanning,
    replies,
    scores,
    sharing,
)
from jaxalp.methods.auto.pool import Pool
from jaxalp.problem.task import Task


class Move(Protocol):
    """A module with these two functions."""

    def applies(self, task: Task) -> bool:
        """Whether the task has the structure that the move needs."""
        ...

    def turns(self, pool: Pool) -> Iterator[None]:
        """Make one short attempt after another, offer what each finds, and yield after each."""
        ...


MOVES: dict[str, Move] = {
    "cheapest": cheapest,
    "replies": replies,
    "layers": layers,
    "growth": growth,
    "scores": scores,
    "sharing": sharing,
    "polish": polish,
    "levels": levels,
    "replanning": replanning,
    "menus": menus,
    "relief": relief,
    "refit": refit,
    "descent": descent,
    "medians": medians,
    "reassignment": reassignment,
    "learning": learning,
}

PARTS = (*MOVES, "restarts")
"""What `Auto(without=...)` takes. The last is the restarts inside `cheapest` and `medians`."""
