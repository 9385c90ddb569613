"""The parts of Ξ that come from a table, and how often a fresh row will miss them.

Each estimate leaves one row out: it is the share of rows that the others alone would not hold.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from jaxalp.arrays import Bools, Floats

Kind = Literal["box", "hull", "covering"]


class Origin(NamedTuple):
    kind: Kind
    rows: int  # of the table
    outside: float  # the share of fresh rows that is expected to fall outside
    level: float = 0.0  # of a covering: the share that it was asked to hold
    left_out: int = 0  # the rows of the risk's table that a covering does not hold


def box_origin(table: Floats, below: Bools, above: Bools) -> Origin:
    """For the table's own extremes, on these sides."""
    is_alone = np.zeros(len(table), bool)
    for sides, extremes in ((below, table.min(0)), (above, table.max(0))):
        reaches = (table == extremes) & sides
        is_alone |= (reaches & (reaches.sum(0) == 1)).any(1)
    return Origin("box", len(table), float(is_alone.mean()))
