"""From a file to its scenarios, their weights, and other columns as text."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxalp.arrays import Bools, Floats
from jaxalp.columns.categories import indicators, words_in
from jaxalp.columns.names import Names, listing, match_columns
from jaxalp.columns.probabilities import UNWEIGHTED, Offer, Weighted, weighed
from jaxalp.columns.scenarios import TableSource, weight_columns
from jaxalp.errors import ModelError
from jaxalp.files import numerals
from jaxalp.files.tables.cells import Cells, Notation, is_number
from jaxalp.files.tables.grids import Grid, delimited
from jaxalp.files.tables.layout import Layout
from jaxalp.files.tables.long import Long
from jaxalp.files.tables.stacks import find_stack
from jaxalp.files.tables.summaries import refuse_averages, refuse_totals
from jaxalp.files.tables.transposed import Transposed
from jaxalp.files.tables.wide import find_wide
from jaxalp.files.tables.workbooks import is_workbook, read_sheets
from jaxalp.files.text import content, decodings

FEW_CATEGORIES = 12
"""More are refused if most of them stand in one row alone, as dates and ids do."""

_USUAL_MARK = {",": ".", " ": ".", ";": ","}
"""The decimal mark that goes with a delimiter. Tabs, bars and workbooks go with either."""


class TableFile(TableSource):
    """A CSV file or an Excel workbook, to give wherever a table of scenarios goes.

    >>> risk = jaxalp.Expectation(jaxalp.TableFile("weeks.csv"), weights="share")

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
        self._source, self._encoding, self._decimal = str(path), encoding, decimal
        self._raw = content(path)
        self._sheets = read_sheets(str(path), self._raw, sheet) if is_workbook(self._raw) else []
        if sheet is not None and not self._sheets:
            raise ModelError(f"{path} is not an .xlsx workbook, so it has no sheet '{sheet}'")

    def __repr__(self) -> str:
        return f"TableFile({self._source!r})"

    def weighted(self, names: Sequence[str], weights: Any) -> Weighted:
        return self.read(names, weights)[0]

    def read(
        self, names: Sequence[str], weights: Any = UNWEIGHTED, texts: Sequence[str] = ()
    ) -> tuple[Weighted, dict[str, list[str]]]:
        """The scenarios, and the columns that `texts` names, under the table's own headings."""
        if not len(names):
            raise ModelError(f"the model has no uncertain values to read from {self._source}")
        names, heading = Names.of(names), weights if isinstance(weights, str) else None
        wanted = _columns(names, np.ones(len(names), bool))
        try:
            layout = self._layout(list(wanted), heading)
        except ModelError:
            if names.optional.all() or not names.optional.any():
                raise
            layout = self._layout(list(wanted := _columns(names, ~names.optional)), heading)
        try:
            offered = weight_columns(layout.fields, layout.named, weights)
            kept = [match_columns(layout.fields, [name])[0] for name in texts]
        except ModelError as error:
            raise ModelError(f"{layout.grid.source}: {error}") from None
        cells_of = layout.load([*layout.named, *layout.labels, *offered, *kept])
        notation = self._notation(layout)
        labels = list(map(cells_of, layout.labels))
        for column in labels:
            refuse_totals(column)
        found = dict(zip(wanted, map(cells_of, layout.named), strict=True))
        numeric = [name for name in found if name not in names.categories]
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
        for stem in found.keys() & names.categories:
            own, words = wanted[stem], names.categories[stem]
            values[:, own] = indicators(
                found[stem].words(), words, found[stem].where, names.optional[own.start]
            )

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

    def categories(self, column: str, beside: Sequence[str]) -> tuple[str, ...]:
        """The words in a column, sorted; none if it holds numbers. `beside` are other columns."""
        layout = self._layout([*beside, column], None)
        cells = layout.load(layout.named)(layout.named[-1])
        words, numbers = words_in(cells.words()), sum(map(is_number, filter(None, cells.words())))
        if 2 * numbers >= len(cells.texts):
            return ()  # a few words among numbers are slips, which reading the numbers will name
        if len(words) > max(len(cells.texts) / 2, FEW_CATEGORIES):
            raise ModelError(
                f"{self._source}: the column '{column}' has {len(words)} different texts in "
                f"{len(cells.texts)} rows, such as '{words[0]}', too many for categories. "
                "Write numbers without their units, and dates as weekdays or months."
            )
        return words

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
                    f"{self._source} has scenarios on the sheets {listing(whole)}; "
                    "name one in the option `sheet`"
                )
            layout = max(layouts, key=lambda layout: len(layout.named))
        else:
            texts = decodings(self._source, self._raw, self._encoding)
            layout = _nearest((delimited(self._source, text) for text in texts), names, weights)
        if missing := [name for name, at in zip(names, layout.found, strict=True) if at is None]:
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
    return table.weighted(names, UNWEIGHTED).scenarios


def _columns(names: Names, chosen: Bools) -> dict[str, slice]:
    """The table's column for each of these values: the numbers first, and then the categories."""
    text = {stem: names.columns_of(stem) for stem in names.categories}
    numeric = chosen.copy()
    for own in text.values():
        numeric[own] = False
    columns = {names[k]: slice(k, k + 1) for k in np.flatnonzero(numeric).tolist()}
    return columns | {stem: own for stem, own in text.items() if chosen[own.start]}


def _nearest(readings: Iterable[list[Grid]], names: Sequence[str], weights: str | None) -> Layout:
    """The first layout that holds all the names, or else the one that holds most."""
    layouts: list[Layout] = []
    for grids in readings:
        wide = find_wide(grids, names)
        if wide.heads_numbers:
            return wide
        if stack := find_stack(grids, names):
            layouts.append(
                Long(stack, names, weights) if stack.is_long else Transposed(stack, names)
            )
        layouts = [max([*layouts, wide], key=lambda layout: len(layout.named))]
        if None not in layouts[0].found:
            break
    return layouts[0]
