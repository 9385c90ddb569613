"""Where things go in the report's pictures. Its template draws them, so that names stay text."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxalp.messages import shortened
from jaxalp.policy.contents import Contents
from jaxalp.policy.rules import outline
from jaxalp.policy.sheet import number
from jaxalp.policy.slices import sliced

MOST_FORKS, MOST_DEPTH, LABEL = 60, 8, 56
"""Lines of a tree, levels that are indented, and the characters of a line's label."""

ROW, INDENT, LETTER = 30, 22, 7.3
"""Pixels. The letters are of one width, so that a label's length is known without a browser."""

WIDTH, HEIGHT = 520, 320

COLOURS = [
    "#80b1d3",
    "#fdb462",
    "#b3de69",
    "#fb8072",
    "#bebada",
    "#8dd3c7",
    "#fccde5",
    "#ffed6f",
    "#bc80bd",
    "#ccebc5",
]


class Line(NamedTuple):
    """One way out of a test, joined to its parent by an elbow."""

    x: float
    y: float
    parent: tuple[float, float]
    label: str
    end: float  # where the label ends
    verdict: str
    width: float  # of the verdict's box
    colour: str


def tree_of(policy: Contents) -> dict[str, Any]:
    """The rule as a tree that grows downwards, with one line for each branch."""
    forks, lines = outline(policy, most_terms=3), list[Line]()
    for k, fork in enumerate(forks[:MOST_FORKS]):
        above = lines[fork.parent] if k else None
        x, y = min(above.x + INDENT, INDENT * MOST_DEPTH) if above else 8.0, ROW * (k + 0.5)
        label = shortened(fork.condition, LABEL) if k else "today's values"
        plans = set(policy.assignment[fork.regions].tolist())
        colour = _colour(plans.pop()) if len(plans) == 1 else "#e4e4e4"
        parent, end = (above.x, above.y) if above else (x, y), x + 10 + LETTER * len(label)
        verdict = shortened(fork.verdict, LABEL)
        lines.append(Line(x, y, parent, label, end, verdict, 14 + LETTER * len(verdict), colour))
    width = max(line.end + 30 + line.width for line in lines)
    return {
        "lines": lines,
        "width": width,
        "height": ROW * len(lines),
        "more": len(forks) - len(lines),
    }


def map_of(policy: Contents) -> dict[str, Any] | None:
    """The regions themselves, where the rule sees just one number or two."""
    problem, axes = policy.problem, np.flatnonzero(policy.problem.seen).tolist()
    if problem.categories or len(axes) not in (1, 2) or len(policy.assignment) > 4 * MOST_FORKS:
        return None
    pieces = sliced(policy, axes, None, is_shadow=True).pieces
    every = np.vstack([corners for _, corners in pieces])
    low, high, height = every.min(0), every.max(0), HEIGHT if len(axes) == 2 else 2 * ROW
    if not (high > low).all():
        return None
    shapes = []
    for plan, corners in pieces:
        unit = (corners - low) / (high - low)
        if len(axes) == 1:
            unit = np.column_stack([np.repeat([unit.min(), unit.max()], 2), [0, 1, 1, 0]])
        points = (unit * [WIDTH, -height] + [0, height]).round(1)
        shapes.append(
            (plan, _colour(plan), " ".join(map(str, points.flat)), points.mean(0).round(1))
        )
    ticks = [
        [(share, number(a + share * (b - a), 4)) for share in (0, 0.25, 0.5, 0.75, 1)]
        for a, b in zip(low, high, strict=True)
    ]
    names = [shortened(problem.uncertain_names[i], 40) for i in axes]
    return {"shapes": shapes, "width": WIDTH, "height": height, "names": names, "ticks": ticks}


def _colour(plan: int) -> str:
    return COLOURS[plan % len(COLOURS)]
