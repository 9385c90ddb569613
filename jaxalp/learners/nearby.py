"""More scenarios like those of a table."""

from __future__ import annotations

import numpy as np

from jaxalp.arrays import Bools, Floats
from jaxalp.parameters import LEARNING


def drawn_nearby(
    table: Floats, weights: Floats, copies: int, held: Bools, rng: np.random.Generator
) -> Floats:
    """So many copies of the table, one after another, with all but the `held` columns shaken.

    A drawn row is a real one plus a share of the difference of two others, so it keeps their
    correlations. Few rows leave wide gaps, and these say where in a gap a boundary belongs.
    """
    first, second = rng.choice(len(table), (2, copies * len(table)), p=weights)
    steps = LEARNING.reach * (table[first] - table[second]) * ~held
    return np.clip(np.tile(table, (copies, 1)) + steps, table.min(0), table.max(0))
