"""The numbers of an SMPS core that may be random, and how a stoch file refers to them."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from jaxalp.files.draft import OBJECTIVE
from jaxalp.files.readers.mps import BOUND_TYPES, Core
from jaxalp.files.readers.mps_lines import Cursor
from jaxalp.files.readers.syntax import quoted

_RANDOM_BOUNDS = {"LO": ["lower"], "UP": ["upper"], "FX": ["lower", "upper"]}
_USUAL_SETS = {
    "RHS": re.compile(r"rhs\d*|right|", re.I),
    "RANGES": re.compile(r"r(?:ng|anges?)\d*", re.I),
}
"""Names that stand for a set, whatever the core calls it. Sides also do without any."""


class Entry(NamedTuple):
    """A number's place in the core: its kind, and its column, its row or both."""

    kind: str  # rhs, range, cost, coef, lower or upper; fixed for both bounds
    column: str = ""
    row: str = ""

    def __str__(self) -> str:
        labels = [self.column] if self.kind == "cost" else filter(None, [self.column, self.row])
        return f"{self.kind}[{','.join(labels)}]"


def core_value(core: Core, entry: Entry) -> float:
    """The number as the core file has it, or implies it."""
    if entry.kind in ("lower", "upper"):
        bounds = core.draft.lb if entry.kind == "lower" else core.draft.ub
        return bounds[core.draft.columns[entry.column]]
    row = core.rows[entry.row]
    if entry.kind == "rhs":
        return core.sides.get(row, 0.0)
    if entry.kind == "range":
        return core.ranges.get(row, 0.0 if core.types[row] == "E" else math.inf)
    coefficient = core.coefficients.get((row, core.draft.columns[entry.column]), 0.0)
    return coefficient * core.cost_sign if entry.kind == "cost" else coefficient


class EntryCursor(Cursor):
    """A line of a stoch file, which is laid out like one under COLUMNS, RHS, RANGES or BOUNDS."""

    def __init__(self, core: Core) -> None:
        super().__init__(core.split, core.draft, core.rows)
        self.core = core

    def has_code(self, fields: list[str], *codes: str) -> bool:
        """Whether the line opens with one of these codes, and not with a namesake in the core."""
        if fields[0].upper() not in codes:
            return False
        return not (self._names_a_row(fields) or self._omits_set(fields))

    def values(self, fields: list[str]) -> list[tuple[Entry, str]]:
        """The entries on a line of a scenario or a block, each with its value."""
        if self.has_code(fields, *BOUND_TYPES):
            return [(entry, fields[-1]) for entry in self._bounds(fields[:-1] or fields)]
        fields = ["", *fields] if self._omits_set(fields) else fields
        return [(self._entry(fields[0], row), word) for row, word in self.pairs(fields)]

    def leading_entries(self, fields: list[str]) -> tuple[list[Entry], list[str]]:
        """What a line under INDEP is about, and the fields that follow."""
        if self.has_code(fields, *BOUND_TYPES):
            has_set = len(fields) > 4 and (
                fields[2] in self.draft.columns or not self.is_number(fields[2])
            )
            end = 3 if has_set else 2
            return self._bounds(fields[:end]), fields[end:]
        fields = ["", *fields] if self._omits_set(fields) else fields
        if len(fields) < 2:
            self.refuse(f"expected a column and a row, but found {quoted(fields[0])}")
        return [self._entry(fields[0], fields[1])], fields[2:]

    def _names_a_row(self, fields: list[str]) -> bool:
        """Whether the line opens with a column or a set, and then a row."""
        if len(fields) < 3 or fields[1] not in self.rows:
            return False
        return fields[0] in self.draft.columns or bool(self._sets_named(fields[0]))

    def _omits_set(self, fields: list[str]) -> bool:
        """Whether the line opens with a row and its side."""
        if len(fields) < 2 or fields[0] not in self.rows or self._names_a_row(fields):
            return False
        return self.is_number(fields[1])

    def _sets_named(self, name: str) -> list[str]:
        """Which of RHS and RANGES the name stands for."""
        own = [key for key in _USUAL_SETS if self.core.sets.get(key, "").lower() == name.lower()]
        usual = [key for key, pattern in _USUAL_SETS.items() if pattern.fullmatch(name)]
        return own if name and own else usual

    def _entry(self, name: str, row_name: str) -> Entry:
        if row_name not in self.rows and row_name in self.draft.columns:
            self.refuse(
                f"{quoted(row_name)} is a column, not a row; the line of a bound starts with "
                "LO, UP or FX"
            )
        row = self.known_row(row_name)
        if name in self.draft.columns:
            if name in (self.core.sets.get("RHS"), self.core.sets.get("RANGES")):
                self.refuse(f"{quoted(name)} is both a column and a set in the core; rename one")
            return Entry("cost" if row == OBJECTIVE else "coef", name, row_name)
        sets = self._sets_named(name)
        if not sets:
            self.refuse(
                f"{quoted(name)} is neither a column of the core file nor its set under RHS or "
                "RANGES; check the name"
            )
        if len(sets) > 1 and row in self.core.ranges:
            self.refuse(f"{quoted(name)} names the core's sides and its ranges; rename one set")
        if sets[0] == "RANGES" and self.core.types[row] == "N":
            self.refuse(f"the row {quoted(row_name)} is of type N, so it cannot have a range")
        return Entry("rhs" if sets[0] == "RHS" else "range", row=row_name)

    def _bounds(self, fields: list[str]) -> list[Entry]:
        """From a type, a set's name or none, and a column."""
        kind = fields[0].upper()
        if kind not in _RANDOM_BOUNDS:
            self.refuse(f"a random bound of type {kind} is not supported; use LO, UP or FX")
        if len(fields) not in (2, 3):
            self.refuse(f"expected a set's name, a column and a value after {kind}")
        self.known_column(fields[-1])
        return [Entry(side, fields[-1]) for side in _RANDOM_BOUNDS[kind]]
