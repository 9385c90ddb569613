"""A frame's first or last row may be a total, as from a spreadsheet or a pivot table.

Results correspond to a frame's rows one by one, so such a row is not left out as it is in a file.
"""

from __future__ import annotations

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.columns.frames import Labelled
from jaxalp.columns.headings import is_total
from jaxalp.columns.names import Names
from jaxalp.messages import warn

FEWEST_TERMS = 5
"""Without a label, the sum of fewer rows may be chance, as in 1, 2, 3."""


def warn_of_total(data: Labelled, scenarios: Floats, names: Names) -> None:
    """Warn of such a row if it is called a total, or is the sum of the others."""
    for row in (len(scenarios) - 1, 0) if len(scenarios) > 2 else ():
        words = _words_in(data, row, names)
        terms = (
            np.count_nonzero(np.delete(scenarios, row, 0).any(1))
            if _adds_up(scenarios, row, names)
            else 0
        )
        if any(map(is_total, words)) or terms >= (2 if "All" in words else FEWEST_TERMS):
            warn(
                f"Row {row} of the table seems to be the sum of the others, but is read as one "
                "more scenario. If it is a total, leave it out."
            )


def _words_in(data: Labelled, row: int, names: Names) -> list[str]:
    """Its labels, and its text outside the categories."""
    columns = (own for label, own in data.columns if label not in names.categories)
    cells = [np.asarray(own)[row] for own in columns if np.ndim(own) == 1]
    if data.index is not None:
        cells += list(own) if isinstance(own := data.index[row], tuple) else [own]
    return [cell for cell in cells if isinstance(cell, str)]


def _adds_up(scenarios: Floats, row: int, names: Names) -> bool:
    """In every number that is no signal."""
    numbers = names.table_columns().keys() - names.signals.keys() - names.categories.keys()
    added = [k for k in map(names.places.__getitem__, numbers) if not np.isnan(scenarios[row, k])]
    own, sums = scenarios[row, added], scenarios.sum(0)[added]
    return bool(own.any() and np.allclose(2 * own, sums, rtol=1e-9, atol=0))
