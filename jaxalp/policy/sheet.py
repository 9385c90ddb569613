"""Titled tables of text, laid out for a terminal or for a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from jaxalp.messages import printable


class Table(NamedTuple):
    """Rows of cells between a title and some remarks."""

    title: str
    rows: Sequence[Sequence[str]] = ()
    align: str = "<>"  # of each column; the last entry holds for the rest
    remarks: Sequence[str] = ()

    def side(self, column: int) -> str:
        return self.align[min(column, len(self.align) - 1)]


def number(value: float, digits: int = 6) -> str:
    """Rounded for reading, but a whole part of up to 15 digits is written out."""
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e15 else f"{value + 0.0:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def as_text(tables: Iterable[Table]) -> str:
    return "\n\n".join(_text(_printable(table)) for table in tables)


def as_html(tables: Iterable[Table]) -> str:
    return f"<div>{''.join(_html(_printable(table)) for table in tables)}</div>"


def _printable(table: Table) -> Table:
    """Users' names and categories may hold control characters."""
    rows = [list(map(printable, row)) for row in table.rows]
    return Table(printable(table.title), rows, table.align, list(map(printable, table.remarks)))


def _text(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table.rows, strict=True)]
    rows = (
        "  ".join(f"{cell:{table.side(k)}{widths[k]}}" for k, cell in enumerate(row))
        for row in table.rows
    )
    return "\n".join([table.title, *(f"  {line}".rstrip() for line in (*rows, *table.remarks))])


def _html(table: Table) -> str:
    def cell(column: int, text: str) -> str:
        side = "left" if table.side(column) == "<" else "right"
        return f'<td style="text-align: {side}; white-space: pre">{escape(text)}</td>'

    rows = "".join(f"<tr>{''.join(map(cell, range(len(row)), row))}</tr>" for row in table.rows)
    remarks = "".join(f"<p>{escape(remark)}</p>" for remark in table.remarks)
    return f"<p><b>{escape(table.title)}</b></p><table>{rows}</table>{remarks}"
