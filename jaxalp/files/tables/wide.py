"""Tables with one scenario a row, under a header that holds the names."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter

from jaxalp.columns.indexed import stems_of
from jaxalp.columns.names import find_columns, folded, listing, resembles
from jaxalp.columns.probabilities import may_hold_weights
from jaxalp.errors import ModelError
from jaxalp.files.tables.cells import Cells, is_number
from jaxalp.files.tables.grids import Grid
from jaxalp.files.tables.layout import Layout, Signals
from jaxalp.files.tables.rows import Body

_WORDY = re.compile(r"[^\d\s.,;|eE+-]")

_OUTER_COLUMNS = 4
"""Of the columns that are not sought, so many at each end may mark a total."""


@dataclass
class Wide(Layout):
    grid: Grid
    line: int  # of the header
    header: list[str]
    found: list[int | None]

    def __post_init__(self) -> None:
        self.fields = self.header

    @property
    def merit(self) -> tuple[int, bool, int]:
        return len(self.named), self.grid.delimiter != " ", len(self.header)

    @property
    def heads_numbers(self) -> bool:
        """Whether all names are there, with numbers below: a row of another layout has none."""
        if None in self.found:
            return False
        column = self.named[0]
        below = (row for line, row in self.grid.top if line > self.line)
        return any(is_number(cell) for row in below for cell in row[column : column + 1])

    @property
    def labels(self) -> list[int]:
        others = self._others
        return others[: 2 if others and may_hold_weights(self.header[others[0]]) else 1]

    @property
    def spare(self) -> list[int]:
        return sorted({*self._others[:_OUTER_COLUMNS], *self._others[-_OUTER_COLUMNS:]})

    @property
    def _others(self) -> list[int]:
        return sorted(set(range(len(self.header))).difference(self.found))

    def load(self, fields: Sequence[int], signals: Signals) -> Callable[[int], Cells]:
        return self.with_lines(fields, signals)[1]

    def with_lines(
        self, fields: Sequence[int], signals: Signals
    ) -> tuple[list[int], Callable[[int], Cells]]:
        """The line of each row, and what `load` gives."""
        grid, header = self.grid, self.header
        body = Body(grid, self.line, header, self.named, signals.get(0, ()))
        position = {field: k for k, field in enumerate(dict.fromkeys(fields))}
        lines: list[int] = []
        cells: list[str] = []
        pick, add = itemgetter(*position), cells.extend if len(position) > 1 else cells.append
        for line, row in body.rows(grid.rows(after=self.line)):
            lines.append(line)
            add(pick(row))
        self.notes = body.notes
        if not lines:
            raise ModelError(
                f"{grid.source} has a header on line {self.line}, but no scenarios below it"
            )
        return lines, lambda field: Cells(
            cells[position[field] :: len(position)],
            lambda k: grid.where(lines[k], field, header[field]),
        )

    def lacking(self, missing: Sequence[str]) -> str:
        stems = set(stems_of(missing))
        arrays = [text for text in self.header if folded(text) in stems]
        long = (
            f". If '{arrays[0]}' holds them, another column needs all their labels"
            if arrays
            else ""
        )
        return (
            f"{self.grid.source} has no column for {listing(missing)}: line {self.line} holds "
            f"{listing(self.header)}. The table needs a header, or a column, that names each "
            f"uncertain value{long}"
        )


def find_wide(grids: Sequence[Grid], names: Sequence[str]) -> Wide:
    """The row that holds most of `names`. Of equals the widest, since a title may hold one too."""
    is_like = resembles(names)
    return max((_best(grid, names, is_like) for grid in grids), key=lambda table: table.merit)


def find_numbered(grids: Sequence[Grid], names: Sequence[str]) -> Wide | None:
    """A first row with all the names, where bare labels may be numbers, as in `date,101,102`."""
    for grid in grids:
        for line, row in grid.top[:1]:
            if _WORDY.search("".join(header := grid.header(row))):
                with suppress(ModelError):
                    if None not in (found := find_columns(header, names, numbers_too=True)):
                        return Wide(grid, line, header, found)
    return None


def _best(grid: Grid, names: Sequence[str], is_like: Callable[[str], bool]) -> Wide:
    best = Wide(grid, 1, [], [None] * len(names))
    for line, row in grid.top:
        header = grid.header(row)
        if best.header and not _WORDY.search("".join(header)):
            if None not in best.found:
                break
            continue
        if (sum(map(is_like, header)), len(header)) <= (len(best.named), len(best.header)):
            continue
        try:
            table = Wide(grid, line, header, find_columns(header, names))
        except ModelError as error:
            if grid.delimiter == " ":  # words of a title, or of names that hold spaces
                continue
            raise ModelError(f"{grid.source}, line {line}: {error}") from None
        best = max(best, table, key=lambda table: table.merit)
    return best
