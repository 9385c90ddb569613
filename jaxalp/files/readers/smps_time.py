"""The time file of SMPS: which rows and columns of the core belong to the first stage."""

from __future__ import annotations

from dataclasses import dataclass

from jaxalp.files.readers.mps import Core
from jaxalp.files.readers.mps_lines import Cursor, LineReader
from jaxalp.files.readers.syntax import Refusal, quoted

TWO_STAGES = "only programs with two stages are supported"


@dataclass(frozen=True)
class Periods:
    """The two periods' names, and the first one's constraints and columns, as in the draft."""

    names: list[str]
    first_rows: set[int]
    first_columns: set[int]


def read_time(text: str, core: Core) -> Periods:
    return _Reader(core).read(text)


class _Reader(Cursor):
    """An implicit file says where each period starts. An explicit one lists what is in each."""

    def __init__(self, core: Core) -> None:
        super().__init__(core.split, core.draft, core.rows)
        self.core = core
        self.names: list[str] = []
        self.starts: list[tuple[str, str]] = []  # each period's first column and row
        self.members = {"ROWS": core.rows, "COLUMNS": core.draft.columns}
        # For each row and column, its period and the line that says so.
        self.placed: dict[str, dict[str, tuple[str, int]]] = {"ROWS": {}, "COLUMNS": {}}

    def read(self, text: str) -> Periods:
        readers: dict[str, LineReader] = {
            **dict.fromkeys(["TIME", "NAME"], self.misplaced),
            "PERIODS": self._period,
            **dict.fromkeys(self.members, self._member),
        }
        self.scan(text, readers)
        if len(self.names) < 2:
            self.refuse(f"PERIODS names fewer than two periods; {TWO_STAGES}")
        rows = {row for row in self._first("ROWS") if self.core.types[row] != "N"}
        periods = Periods(self.names, rows, self._first("COLUMNS"))
        self._check_staircase(periods)
        return periods

    def _period(self, fields: list[str]) -> None:
        *start, name = fields
        is_mixed = self.names and bool(start) != bool(self.starts)
        if len(start) not in (0, 2) or is_mixed:
            self.refuse(
                "expected a column, a row and a period on every line, or a period alone on every "
                f"line, but found {quoted(' '.join(fields))}"
            )
        if name in self.names:
            self.refuse(f"a second period is named {quoted(name)}; give each its own name")
        if len(self.names) == 2:
            self.refuse(f"{quoted(name)} is a third period, but {TWO_STAGES}")
        self.names.append(name)
        if start:
            self.known_column(start[0])
            self.known_row(start[1])
            self.starts.append((start[0], start[1]))
        if len(self.starts) == 2:
            self._place_by_order()

    def _place_by_order(self) -> None:
        """All that comes before the start of the second period is in the first."""
        (first_column, first_row), (column, row) = self.starts
        if self.draft.columns[column] < self.draft.columns[first_column]:
            self._refuse_order(column, first_column)
        if 0 < self.rows[row] < self.rows[first_row]:  # the objective may be listed anywhere
            self._refuse_order(row, first_row)
        for section, start in [("COLUMNS", column), ("ROWS", row)]:
            period = self.names[0]
            for name in self.members[section]:
                period = self.names[1] if name == start else period
                self.placed[section][name] = period, self.line

    def _refuse_order(self, later: str, earlier: str) -> None:
        self.refuse(
            f"the second period starts at {quoted(later)}, which the core file has before the "
            f"first period's {quoted(earlier)}; list the periods in order"
        )

    def _member(self, fields: list[str]) -> None:
        if len(fields) != 2:
            self.refuse(f"expected a name and its period, but found {quoted(' '.join(fields))}")
        name, period = fields
        (self.known_row if self.section == "ROWS" else self.known_column)(name)
        if period not in self.names:
            self.refuse(f"the period {quoted(period)} is not under PERIODS; check the name")
        if self.placed[self.section].setdefault(name, (period, self.line))[0] != period:
            self.refuse(f"{quoted(name)} is in both periods; keep one")

    def _first(self, section: str) -> set[int]:
        """The rows or the columns of the first period."""
        members, placed = self.members[section], self.placed[section]
        for name, index in members.items():
            if name not in placed and (section == "COLUMNS" or self.core.types[index] != "N"):
                self.refuse(f"{quoted(name)} has no period; list it under {section}")
        return {members[name] for name, (period, _) in placed.items() if period == self.names[0]}

    def _check_staircase(self, periods: Periods) -> None:
        """An early row with a late column might be meant to hold in the mean, or always."""
        for row, column in self.core.coefficients:
            if row in periods.first_rows and column not in periods.first_columns:
                row_name, name = self.draft.row_names[row], list(self.draft.columns)[column]
                raise Refusal(
                    self.placed["ROWS"][row_name][1],
                    f"the first period's row {quoted(row_name)} holds the second period's column "
                    f"{quoted(name)}; put the row in the second period, or the column in the first",
                )
