"""A frame's last row may be a total, from a spreadsheet or from `pivot_table(margins=True)`.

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
    """Warn if the last row is the sum of the others, in every number that is no signal."""
    if len(scenarios) < 3:
        return
    columns = names.table_columns()
    added = [own.start for name, own in columns.items() if name not in names.signals]
    added = [k for k in added if names[k] in columns and not np.isnan(scenarios[-1, k])]
    last, sums = scenarios[-1, added], scenarios[:-1].sum(0)[added]
    if not last.any() or not np.allclose(last, sums, rtol=1e-9, atol=0):
        return
    cells = [list(column)[-1] for _, column in data.columns if np.ndim(column) == 1]
    cells += [] if data.index is None else [data.index[-1]]
    is_called = any(isinstance(cell, str) and (cell == "All" or is_total(cell)) for cell in cells)
    terms = np.count_nonzero(scenarios[:-1, added].any(1))
    if is_called or terms >= FEWEST_TERMS:
        warn(
            f"The table's last row, {len(scenarios) - 1}, is the sum of the others, but is read as "
            "one more scenario. If it is a total, leave it out, as with table[:-1]."
        )
