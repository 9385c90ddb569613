"""The cells of a layout's scenarios: all that it holds, less its totals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from jaxalp.errors import ModelError
from jaxalp.files.tables.cells import Cells, Notation, is_number
from jaxalp.files.tables.layout import Layout, Signals, total_note
from jaxalp.files.tables.totals import Amount, Label, Totals


def scenario_cells(
    layout: Layout, fields: Sequence[int], signals: Signals, notation: Notation
) -> tuple[Callable[[int], Cells], list[str]]:
    """A function that gives the cells of the named fields and of these, and notes for the user."""
    cells_of = cache(layout.load([*layout.named, *layout.spare, *fields], signals))
    totals = _totals(layout, cells_of, signals, notation)
    if not totals.kept:
        raise ModelError(f"{layout.grid.source} has totals, but no scenarios")
    notes = [*layout.notes, *totals.notes]
    if not len(totals.left_out):
        return cells_of, notes
    place = cells_of(layout.named[0]).where(totals.left_out[0])
    notes.append(total_note(place, len(totals.left_out)))
    return lambda field: cells_of(field).take(totals.kept), notes


def _totals(
    layout: Layout, cells_of: Callable[[int], Cells], signals: Signals, notation: Notation
) -> Totals:
    numeric = [field for field in layout.named if field not in signals]
    described, naming = [*layout.spare, *signals], set(layout.labels)
    labels = [Label(cells_of(k), k in naming, signals.get(k) or ()) for k in described]
    if numeric:  # without a column for it, 'Total' stands in place of the first number
        labels.append(Label(cells_of(min(numeric))))
    else:  # `apply` may need signals alone, which no total adds up
        numeric = [k for k in layout.spare if any(map(is_number, cells_of(k).texts[:2]))]
        numeric += [k for k, words in signals.items() if not words]
    summed = np.zeros(len(cells_of(layout.named[0]).texts), bool)
    for field in layout.named if notation.stored else ():
        summed |= cells_of(field).sums_along(layout.direction)
    return Totals(labels, [Amount(cells_of(k), notation) for k in numeric], summed)
