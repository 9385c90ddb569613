"""The moves of `Auto`, in the order of their first turns. A new one is a file, and a line here."""

from jaxalp.auto.commitment import Pinned
from jaxalp.auto.pool import Move
from jaxalp.moves import (
    cases,
    cheapest,
    commitments,
    descent,
    growth,
    layers,
    learning,
    levels,
    medians,
    menus,
    polish,
    reassignment,
    refinement,
    refit,
    relief,
    replanning,
    replies,
    restacking,
    scores,
    sharing,
    signals,
)

MOVES: dict[str, Move] = {
    "cases": cases,
    "commitments": commitments,
    "cheapest": Pinned(cheapest),
    "replies": Pinned(replies),
    "layers": layers,
    "growth": growth,
    "scores": scores,
    "sharing": sharing,
    "polish": polish,
    "levels": Pinned(levels),
    "replanning": Pinned(replanning),
    "menus": Pinned(menus),
    "relief": Pinned(relief),
    "refit": refit,
    "refinement": refinement,
    "descent": descent,
    "medians": Pinned(medians),
    "reassignment": reassignment,
    "restacking": restacking,
    "learning": Pinned(learning),
    "signals": signals,
}

PARTS = (*MOVES, "restarts", "training")
"""What `Auto(without=...)` takes: also the restarts inside moves, and Optax inside the last two."""
