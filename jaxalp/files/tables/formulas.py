"""Which formulas of a workbook add up their own column, or their own row."""

from __future__ import annotations

import re

from jaxalp.files.tables.cells import Direction

_SUM = re.compile(
    r"\+?(?:ROUND\(|IFERROR\()?"
    r"(?:SUM\(|SUBTOTAL\(\d+,|(?:_XLFN\.)?AGGREGATE\(\d+,\d+,)(?P<terms>[A-Z\d:,]+)\)"
    r"(?:,[^()]*\))?"
)
_REFERENCE = re.compile(r"([A-Z]*)(\d*)")


def direction_of(formula: str, letters: str, line: int) -> Direction | None:
    """Of a sum in the cell at these coordinates. None for any other formula."""
    found = _SUM.fullmatch(formula.upper().replace("$", "").replace(" ", ""))
    references = re.split("[:,]", found["terms"]) if found else []
    cells = [cell for text in references if (cell := _REFERENCE.fullmatch(text))]
    if len(cells) < 2:
        return None
    if all(cell[1] == letters for cell in cells):
        return Direction.DOWN
    return Direction.ACROSS if all(cell[2] == str(line) for cell in cells) else None
