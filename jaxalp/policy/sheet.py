"""Titled tables of text, laid out for a terminal or for a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jaxalp.messages import printable

if TYPE_CHECKING:
    from jinja2 import Environment


class Table(NamedTuple):
    """Rows of cells between a title and some remarks."""

    title: str
    rows: Sequence[Sequence[str]] = ()
    align: str = "<>"  # of each column; the last entry holds for the rest
    remarks: Sequence[str] = ()
    is_headed: bool = False  # the first row names the columns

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
    return rendered("notebook.html", tables=list(tables))


def rendered(template: str, **values: object) -> str:
    """A page from `templates/`. Whatever it is given is escaped, and has no control characters."""
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    return Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )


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
