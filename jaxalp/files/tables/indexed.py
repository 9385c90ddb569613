"""Files that are long tables with index columns, such as `date,shop,sales`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from jaxalp.columns.indexed import Indexed, stems_of
from jaxalp.columns.names import listing
from jaxalp.errors import ModelError
from jaxalp.files.tables.cells import Cells
from jaxalp.files.tables.grids import Grid
from jaxalp.files.tables.layout import Layout, Signals
from jaxalp.files.tables.long import as_texts, note_on
from jaxalp.files.tables.wide import Wide, find_wide


class IndexedLayout(Layout):
    """`wide` has found the header, by the names of the arrays."""

    def __init__(self, wide: Wide, names: Sequence[str]) -> None:
        self.grid, self.header, self._line = wide.grid, wide.header, wide.line
        lines, column = wide.with_lines(range(len(wide.header)), {})
        self._column, self.notes = column, wide.notes
        self.table = Indexed(texts := as_texts(self.grid, self.header, lines, column), names)
        if self.table.has_entries and (is_total := self.table.totals).any():
            self.notes = [*self.notes, note_on(texts, is_total)]
            kept = np.flatnonzero(~is_total).tolist()
            self._column = lambda k: column(k).take(kept)
            lines = [lines[row] for row in kept]
            self.table = Indexed(as_texts(self.grid, self.header, lines, self._column), names)
        self.fields, self.found = self.table.fields, self.table.found

    @property
    def taken(self) -> list[int]:
        return [*self.named, *self.table.array_fields]

    @property
    def labels(self) -> list[int]:
        return self.table.key_fields

    def load(self, fields: Sequence[int], signals: Signals) -> Callable[[int], Cells]:
        def cells_of(field: int) -> Cells:
            column, rows = self.table.cells_of(field)
            return self._column(column).take(rows.tolist())

        return cells_of

    def lacking(self, missing: Sequence[str]) -> str:
        return (
            f"{self.grid.source} has no column or rows for {listing(missing)}: "
            f"line {self._line} holds {listing(self.header)}"
        )


def find_indexed(grids: Sequence[Grid], names: Sequence[str]) -> IndexedLayout | None:
    """The table under a header with an array's name, if other columns pick its entries."""
    wide = None
    with suppress(ModelError):  # headings that are alike, in a table of another layout
        wide = find_wide(grids, stems) if (stems := stems_of(names)) else None
    if wide is None or not wide.named or len(wide.header) < 2:
        return None
    layout = IndexedLayout(wide, names)
    return layout if layout.table.has_entries else None
