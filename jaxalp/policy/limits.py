"""How large a saved policy may be. docs/policy-format.md lists the limits.

A few bytes can state a shape, or a tree, that takes terabytes to build. So each such size is
measured on the parsed file, before anything is built. All else grows with the file alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from jaxalp.policy.fields import Field

MOST_BYTES = 2**32
"""Of a file: ten times what a million scenarios of 40 values take. Also of its names in full."""

MOST_AXES = 64
"""Of a block: NumPy's own limit."""

MOST_ENTRIES = 20_000_000
"""Of decisions, of uncertain values and of constraints. So many names take over a gigabyte."""

MOST_EMPTY_CONSTRAINTS = 2_000_000
"""Constraints without a term take no room in the file, but each has a name and a slack."""

MOST_LEVELS = 10_000
"""Of the tree: enough for a chain of cuts between the most plans that `fit` allows."""

MOST_NUMBERS = 1_000_000_000
"""In a dense table that verification builds: 8 GB."""

MOST_POSITIONS = 2**63 - 1
"""A term's row, decision and uncertain value are sorted as one 64-bit number."""


class TooLarge(Exception):
    """A size is beyond its limit."""


class _Tree(NamedTuple):
    regions: int
    comparisons: int  # summed over the regions


def require_within(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise TooLarge(f"{what}: {size:,}, where the limit is {limit:,}")


def check_sizes(top: Field) -> None:
    """Raises `TooLarge`, or `Malformed` if a size cannot be read."""
    problem = top["problem"]
    decisions, dimension, constraints = (
        _entries(problem[kind]["blocks"]) for kind in ("decisions", "uncertainty", "constraints")
    )
    empty = constraints - problem["constraints"]["row"].length
    require_within(empty, MOST_EMPTY_CONSTRAINTS, "the constraints beyond the number of terms")
    require_within(
        (constraints + 1) * (decisions + 1) * (dimension + 1),
        MOST_POSITIONS,
        "(constraints + 1) x (decisions + 1) x (uncertain values + 1)",
    )
    static = top.get("static_rules", None)
    for owner in (top,) if static.is_null else (top, static):
        tree = _tree(owner["partition"]["tree"])
        require_within(
            tree.comparisons * (dimension + 1),
            MOST_NUMBERS,
            "the regions' inequalities x (uncertain values + 1)",
        )
        require_within(
            max(tree.regions, top["plans"].length) * (constraints + dimension),
            MOST_NUMBERS,
            "(regions or plans) x (constraints + uncertain values)",
        )
        if not (rules := owner.get("rules", None)).is_null:
            require_within(rules.length * decisions, MOST_NUMBERS, "the rules x the decisions")


def _entries(blocks: Field) -> int:
    """The number of entries in the blocks."""
    entries = spanned = longest = 0
    for block in blocks.entries():
        shape = block["shape"]
        require_within(len(shape.listed()), MOST_AXES, f"the axes of '{shape.path}'")
        lengths = [length.whole() for length in shape.entries()]
        entries += math.prod(lengths)
        # An empty array is still walked along its other axes.
        spanned += math.prod(max(length, 1) for length in lengths)
        require_within(spanned, MOST_ENTRIES, f"the entries of '{blocks.path}'")
        axes = [axis for axis in block.get("labels", []).entries() if not axis.is_null]
        labels = sum(max((len(own.text()) for own in axis.entries()), default=0) for axis in axes)
        longest = max(longest, len(block["name"].text()) + labels)
    require_within(entries * longest, MOST_BYTES, f"entries x the longest name in '{blocks.path}'")
    return entries


def _tree(field: Field) -> _Tree:
    """Measure a tree in preorder. Whether it is one is left to the reader."""
    regions = comparisons = 0
    pending = [(0, 0)]  # for each subtree to come: the nodes above it, and their comparisons
    for entry in field.listed():
        if not pending:
            break
        depth, above = pending.pop()
        if isinstance(entry, list):
            if depth == MOST_LEVELS:
                raise TooLarge(f"'{field.path}' is deeper than the limit of {MOST_LEVELS:,} levels")
            pending += [(depth + 1, above + len(entry) - 1)] * len(entry)
        else:
            regions, comparisons = regions + 1, comparisons + above
    return _Tree(regions, comparisons)
