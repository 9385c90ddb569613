"""Tables with one scenario a column, to the right of a column that holds the names."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from jaxalp.columns.headings import Heading, is_any
from jaxalp.columns.probabilities import is_probability
from jaxalp.errors import ModelError
from jaxalp.files.tables.cells import Cells, Direction, is_number
from jaxalp.files.tables.layout import Layout, Signals
from jaxalp.files.tables.rows import Body, padded
from jaxalp.files.tables.stacks import Stack


class Transposed(Layout):
    """Each row is a field, the header too."""

    direction = Direction.ACROSS

    def __init__(self, stack: Stack, names: Sequence[str]) -> None:
        self.stack, self.grid, self.header = stack, stack.grid, stack.header
        above = [row for row in self.grid.top if stack.start <= row[0] < stack.line]
        self.rows = [*above, (stack.line, stack.header), *stack.body()]
        self._body = Body(self.grid, stack.line, stack.header, [stack.column])
        at = slice(stack.column, stack.column + 1)
        self.fields = ["".join(row[at]).strip() for _, row in self.rows]
        self.fields[len(above)] = self.fields[len(above)] or "scenario"
        self.found = stack.matched(self.fields, names)

    @property
    def labels(self) -> list[int]:
        return list(range(min(self.named)))

    def load(self, fields: Sequence[int], signals: Signals) -> Callable[[int], Cells]:
        grid, header = self.grid, self.header
        data = [self._full(field) for field in self.named]
        columns = [k for k in range(len(header)) if self._is_scenario(k, [row[k] for row in data])]
        if not columns:
            raise ModelError(f"{grid.source} has no scenario to the right of its names")

        def cells(field: int) -> Cells:
            line, row = self.rows[field]
            row = padded(row, len(header)) if line < self.stack.line else self._full(field)
            return Cells(
                [row[k] for k in columns],
                lambda k: grid.where(line, columns[k], header[columns[k]]),
            )

        return cells

    def lacking(self, missing: Sequence[str]) -> str:
        return self.stack.lacking(missing, self.fields)

    def _full(self, field: int) -> list[str]:
        line, row = self.rows[field]
        if not self.grid.delimiter and any(map(is_number, row[len(self.header) :])):
            raise ModelError(
                f"{self.grid.source}, line {line} has a number beyond the header's last column; "
                "give its scenario a heading, or delete it"
            )
        return self._body.fitted(line, row)

    def _is_scenario(self, column: int, cells: list[str]) -> bool:
        """Whether the column is a scenario. One that only might be is refused."""
        heading = self.header[column]
        where = self.grid.where(self.stack.line, column, heading)
        if column <= self.stack.column:
            if any(map(is_number, cells)) and not is_any(heading, Heading.COUNTER, Heading.NOTE):
                raise ModelError(
                    f"{where}: with one scenario a column, numbers go to the right of the names. "
                    "Move the column or delete it; in a long table, head it 'scenario' or 'value'"
                )
            return False
        if not heading.strip():
            return bool("".join(cells).strip())
        if is_probability(heading) or is_any(heading, Heading.SPREAD, Heading.COUNTER):
            raise ModelError(
                f"{where}: the table has one scenario a column, but this heading is not that of "
                "a scenario; delete the column, or give it another heading"
            )
        return not Heading.NOTE.fits(heading)
