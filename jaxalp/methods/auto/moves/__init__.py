"""The moves of `Auto`, in the order of their first turns. A new one is a file, and a line here."""

from jaxalp.methods.auto.commitment import Pinned
from jaxalp.methods.auto.moves import (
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
)
from jaxalp.methods.auto.pool import Move

MOVES: dict[str, Move] = {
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
}

PARTS = (*MOVES, "restarts")
"""What `Auto(without=...)` takes. The last is the restarts inside `cheapest` and `medians`."""
