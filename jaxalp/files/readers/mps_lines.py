"""The sections of an MPS or SMPS file, the fields in a line, and their numbers and names."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NoReturn

from jaxalp.files.draft import INFINITY, Draft
from jaxalp.files.readers.syntax import INFINITE, NUMBER, Refusal, not_a_number, quoted, too_large

Split = Callable[[str, str], list[str]]
"""From a line and the name of its section to the line's fields."""

LineReader = Callable[[list[str]], None]

_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_FIXED_WIDTH = 61  # where the sixth field ends
_GAP = re.compile(r"\s{2,}|\t")
_LAST_NEEDED = {"ROWS": 2, "LAZYCONS": 2, "USERCUTS": 2, "BOUNDS": 3}
"""The sections whose lines open with a type, and the last field that they cannot do without."""

_FORTRAN_EXPONENT = str.maketrans("dD", "ee")


def free_fields(line: str, section: str) -> list[str]:
    """In free format, any space ends a field."""
    return line.split()


def spaced_fields(line: str, section: str) -> list[str]:
    """Where names hold spaces, the fixed columns part the fields, or else the wider gaps do.

    CPLEX writes long names in the second way. Spaces become underscores, as for SCIP and GLPK.
    """
    line = line.partition("  $ ")[0].rstrip()
    fixed = _FIXED.fullmatch(line.ljust(_FIXED_WIDTH))
    # Several short fields can lie within one fixed field, but then the last is empty.
    is_filled = fixed and fixed[_LAST_NEEDED.get(section, 4)].strip()
    if (
        fixed
        and is_filled
        and "\t" not in line
        and not any(" " in fixed[k].strip() for k in (4, 6))
    ):
        fields = list(fixed.groups())
    elif section in _LAST_NEEDED:
        kind, *rest = line.split(maxsplit=1) or [""]
        fields = [kind, *_GAP.split("".join(rest))]
    else:
        fields = _GAP.split(line)
    return [field.strip().replace(" ", "_") for field in fields if field.strip()]


class Cursor:
    """A line of the file, and the rows and columns that are known by then."""

    def __init__(self, split: Split, draft: Draft, rows: dict[str, int]) -> None:
        self.split, self.draft, self.rows = split, draft, rows
        self.line, self.section = 0, ""

    def scan(self, text: str, readers: Mapping[str, LineReader]) -> None:
        """Give the fields of each line to the reader of its section, up to the final ENDATA."""
        for line in text.rstrip().split("\n"):
            self.line += 1
            if not line or line[0] == "*" or line.isspace():
                continue
            if line[0].isspace() or self.is_data_at_margin(line):
                if fields := self.split(line, self.section):
                    fields = self.without_comment(fields) if "$" in line else fields
                    readers.get(self.section, self.misplaced)(fields)
                continue
            heading, *rest = line.split(maxsplit=1)
            if self.section == "ENDATA":
                self.misplaced([heading])
            if heading.upper() not in (*readers, "ENDATA"):
                self.refuse(f"{quoted(heading)} is no known section; data lines start with a space")
            self.begin(heading.upper(), "".join(rest).strip())
        if self.section != "ENDATA":
            self.refuse("the file does not finish with the line 'ENDATA'; it may have been cut off")

    def is_data_at_margin(self, line: str) -> bool:
        return False

    def begin(self, section: str, rest: str) -> None:
        """Enter a section, whose heading goes on with `rest`."""
        self.section = section

    def misplaced(self, fields: list[str]) -> None:
        self.refuse(
            f"{quoted(fields[0])} follows {self.section or 'no section'}, where nothing belongs; "
            "a section's name starts its line, and a comment starts with '*'"
        )

    def refuse(self, cause: str) -> NoReturn:
        raise Refusal(self.line, cause)

    def without_comment(self, fields: list[str]) -> list[str]:
        """From the third field on, `$` starts a comment, unless it starts a known name."""
        for k in range(2, len(fields)):
            word = fields[k]
            if word[0] == "$" and word not in self.rows and word not in self.draft.columns:
                return fields[:k]
        return fields

    def known_row(self, name: str) -> int:
        if name not in self.rows:
            self.refuse(f"the row {quoted(name)} is not under ROWS; check the name")
        return self.rows[name]

    def known_column(self, name: str) -> int:
        if name not in self.draft.columns:
            self.refuse(f"the column {quoted(name)} is not under COLUMNS; check the name")
        return self.draft.columns[name]

    def is_number(self, word: str) -> bool:
        return bool(NUMBER.fullmatch(word.translate(_FORTRAN_EXPONENT)))

    def number(self, word: str) -> float:
        if NUMBER.fullmatch(word) or INFINITE.fullmatch(word):
            return float(word)
        if not self.is_number(word):
            self.refuse(not_a_number(word))
        return float(word.translate(_FORTRAN_EXPONENT))

    def coefficient(self, word: str) -> float:
        if abs(value := self.number(word)) >= INFINITY:
            self.refuse(too_large(word))
        return value

    def pairs(self, fields: list[str]) -> Iterator[tuple[str, str]]:
        """The one or two rows, each with its value, that follow a line's first field."""
        if len(fields) not in (3, 5):
            self.refuse(
                "expected a name and then one or two rows, each with its value, but found "
                + quoted(" ".join(fields).strip())
            )
        return zip(fields[1::2], fields[2::2], strict=True)
