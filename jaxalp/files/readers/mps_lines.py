"""The fields in a line of an MPS file, and the numbers and names in them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NoReturn

from jaxalp.files.draft import INFINITY, Draft
from jaxalp.files.readers.syntax import INFINITE, NUMBER, Refusal, not_a_number, quoted, too_large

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

    def __init__(self) -> None:
        self.line = 0
        self.draft = Draft()
        self.rows: dict[str, int] = {}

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

    def number(self, word: str) -> float:
        if NUMBER.fullmatch(word) or INFINITE.fullmatch(word):
            return float(word)
        if not NUMBER.fullmatch(plain := word.translate(_FORTRAN_EXPONENT)):
            self.refuse(not_a_number(word))
        return float(plain)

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
