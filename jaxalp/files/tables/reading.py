"""From a file to its scenarios, their weights, and other columns as text."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.columns.categories import indicators
from jaxalp.columns.names import Names, listing, match_columns
from jaxalp.columns.probabilities import (
    DISCARDED,
    UNWEIGHTED,
    Offer,
    Weighted,
    weighed,
    weight_columns,
)
from jaxalp.columns.scenarios import TableSource
from jaxalp.columns.signals import Recorded, filled
from jaxalp.errors import ModelError
from jaxalp.files import numerals
from jaxalp.files.tables.averages import refuse_averages
from jaxalp.files.tables.cells import Cells, Notation
from jaxalp.files.tables.grids import HEADER_ROWS, Grid, delimited
from jaxalp.files.tables.indexed import find_indexed
from jaxalp.files.tables.layout import Layout, Signals
from jaxalp.files.tables.long import Long
from jaxalp.files.tables.scenarios import scenario_cells
from jaxalp.files.tables.stacks import find_stack
from jaxalp.files.tables.transposed import Transposed
from jaxalp.files.tables.wide import find_numbered, find_wide
from jaxalp.files.tables.workbooks import is_workbook, read_sheets
from jaxalp.files.text import content, decodings
from jaxalp.messages import warn

_USUAL_MARK = {",": ".", " ": ".", ";": ","}
"""The decimal mark that goes with a delimiter. Tabs, bars and workbooks go with either."""


class TableFile(TableSource):
    """A CSV file or an Excel workbook, to give wherever a table of scenarios goes.

    >>> from pathlib import Path
    >>> _ = Path("weeks.csv").write_text("demand,share\\n4,0.75\\n8,0.25\\n")
    >>> model = jaxalp.Model()
    >>> stock, demand = model.decision(name="stock"), model.uncertain(lb=0, ub=12, name="demand")
    >>> model.add(stock >= demand)
    >>> model.minimize(stock - demand)
    >>> risk = jaxalp.Expectation(jaxalp.TableFile("weeks.csv"), weights="share", robust=False)
    >>> jaxalp.fit(model, 1, risk=risk).value
    3.0

    The file is read at once. Its encoding, delimiter, sheet and layout are settled later: they are
    those under which it holds all the names of a model. `decimal`, "." or ",", settles numbers
    such as 1.234.
    """

    def __init__(
        self,
        path: str | os.PathLike,
        *,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> None:
        if decimal is not None and decimal not in numerals.MARKS:
            raise ModelError(f"the decimal mark is '.' or ',', but got {decimal!r}")
        self.source, self._encoding, self._decimal = str(path), encoding, decimal
        self._raw = content(path)
        self._sheets = read_sheets(str(path), self._raw, sheet) if is_workbook(self._raw) else []
        if sheet is not None and not self._sheets:
            raise ModelError(f"{path} is not an .xlsx workbook, so it has no sheet '{sheet}'")

    def __repr__(self) -> str:
        return f"TableFile({self.source!r})"

    def weighted(self, names: Sequence[str], weights: Any) -> Weighted:
        return self.read(names, weights)[0]

    def read(
        self, names: Sequence[str], weights: Any = UNWEIGHTED, texts: Sequence[str] = ()
    ) -> tuple[Weighted, dict[str, list[str]]]:
        """The scenarios, and the columns that `texts` names, under the table's own headings."""
        if not len(names):
            raise ModelError(f"the model has no uncertain values to read from {self.source}")
        names, heading = Names.of(names), weights if isinstance(weights, str) else None
        wanted = names.table_columns()
        try:
            layout = self._layout(list(wanted), heading)
        except ModelError:
            if names.optional.all() or not names.optional.any():
                raise
            layout = self._layout(list(wanted := names.table_columns(~names.optional)), heading)
        taken = layout.taken
        try:
            offered = weight_columns(layout.fields, taken, weights)
            kept = [match_columns(layout.fields, [name])[0] for name in texts]
        except ModelError as error:
            raise ModelError(f"{layout.grid.source}: {error}") from None
        notation, signals = self._notation(layout), _signals(layout, wanted, names)
        cells_of, notes = scenario_cells(layout, [*offered, *kept], signals, notation)
        notation = notation.seen_in(cells_of(k) for k in _numeric(layout, signals))
        for note in notes:
            warn(note)
        labels = list(map(cells_of, layout.labels))
        found = dict(zip(wanted, map(cells_of, layout.named), strict=True))
        special = {*names.categories, *names.signals}
        numeric = [name for name in found if name not in special]
        values = np.full((len(next(iter(found.values())).texts), len(names)), np.nan)
        if numeric:
            columns = [wanted[name].start for name in numeric]
            cells = Cells.beside([found[name] for name in numeric])
            blanks = np.tile(names.optional[columns], len(values))
            values[:, columns] = numbers = cells.numbers(notation, blanks).reshape(len(values), -1)
            for column in labels:
                refuse_averages(
                    column, cells, numbers, [partial(cells_of, k) for k in offered], notation
                )
        for name, own in found.items():
            if name in names.categories:
                values[:, wanted[name]] = indicators(own.words(), name, names, own.where)
            elif name in names.signals:
                values[:, wanted[name].start] = filled(own.recorded(notation), name, names)

        def weights_in(field: int) -> Floats:
            return cells_of(field).weights(notation)

        idle = kept if weights is UNWEIGHTED else []  # a column that is carried along is not lost
        offers = [
            Offer(layout.fields[k].strip(), partial(weights_in, k))
            for k in offered
            if k not in idle
        ]
        carried = {layout.fields[k].strip(): cells_of(k).words() for k in kept}
        return weighed(values, offers, weights), carried

    def signals(self, columns: Sequence[str], beside: Names) -> list[Recorded]:
        """These columns, with one cell a scenario. `beside` are the names of the model's values."""
        known = list(beside.table_columns())
        layout = self._layout([*known, *columns], None)
        fields, notation = layout.named[len(known) :], self._notation(layout)
        signals = {**_signals(layout, known, beside), **dict.fromkeys(fields)}
        cells_of, _ = scenario_cells(layout, [], signals, notation)  # `read` gives the notes
        notation = notation.seen_in(cells_of(k) for k in _numeric(layout, signals))
        return [cells_of(field).recorded(notation) for field in fields]

    def _notation(self, layout: Layout) -> Notation:
        delimiter = layout.grid.delimiter
        usual = _USUAL_MARK.get(delimiter and (delimiter if len(layout.header) > 1 else ","))
        return Notation(self._decimal, usual, stored=not delimiter)

    def _layout(self, names: Sequence[str], weights: str | None) -> Layout:
        """The one layout that holds all the names."""
        if self._sheets:
            layouts = [_nearest([[sheet]], names, weights) for sheet in self._sheets]
            pairs = zip(self._sheets, layouts, strict=True)
            if len(whole := [sheet.title for sheet, own in pairs if None not in own.found]) > 1:
                raise ModelError(
                    f"{self.source} has scenarios on the sheets {listing(whole)}; "
                    "name one in the option `sheet`"
                )
            layout = max(layouts, key=lambda layout: len(layout.named))
        else:
            texts = decodings(self.source, self._raw, self._encoding)
            layout = _nearest((delimited(self.source, text) for text in texts), names, weights)
        if missing := [name for name, at in zip(names, layout.found, strict=True) if at is None]:
            list(islice(layout.grid.rows(), HEADER_ROWS))  # a fault there may have hidden them
            raise ModelError(layout.lacking(missing))
        return layout


def read_scenarios(
    path: str | os.PathLike,
    names: Sequence[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Floats:
    """The table's scenarios, one a row, with the columns in the order of `names`.

    Other columns are ignored, with a warning if they hold probabilities. To use those, give the
    risk a `TableFile`, which has the same options.
    """
    table = TableFile(path, encoding=encoding, decimal=decimal, sheet=sheet)
    return table.weighted(names, DISCARDED).scenarios


def _numeric(layout: Layout, signals: Signals) -> list[int]:
    """The fields that may show the decimal mark. Without signals, all are read as one anyway."""
    return [field for field in layout.named if not signals.get(field)] if signals else []


def _signals(layout: Layout, sought: Iterable[str], names: Names) -> Signals:
    """`sought` are the first of the names that the layout holds."""
    return {
        field: names.categories.get(name, ())
        for name, field in zip(sought, layout.named, strict=False)
        if name in names.categories or name in names.signals
    }


def _nearest(readings: Iterable[list[Grid]], names: Sequence[str], weights: str | None) -> Layout:
    """The first layout that holds all the names, or else the one that holds most."""
    layouts: list[Layout] = []
    for grids in readings:
        wide = find_wide(grids, names)
        if wide.heads_numbers:
            return wide
        if (indexed := find_indexed(grids, names)) is not None:
            layouts.append(indexed)
        elif None in wide.found and (numbered := find_numbered(grids, names)) is not None:
            return numbered
        elif stack := find_stack(grids, names):
            layouts.append(
                Long(stack, names, weights) if stack.is_long else Transposed(stack, names)
            )
        layouts = [max([*layouts, wide], key=lambda layout: len(layout.named))]
        if None not in layouts[0].found:
            break
    return layouts[0]
