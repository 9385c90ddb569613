"""A long frame, turned into one with a scenario a row."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from jaxalp.columns.categories import word_of
from jaxalp.columns.frames import Labelled, label_of, labelled, row_labels
from jaxalp.columns.indexed import Indexed
from jaxalp.columns.long import Texts
from jaxalp.columns.names import Names, find_columns, folded
from jaxalp.columns.probabilities import is_probability, may_hold_weights
from jaxalp.errors import ModelError
from jaxalp.messages import warn


def one_a_row(data: Any, names: Names, weights: Any) -> Labelled | None:
    """The named columns of any table, long or not; None if it has positions rather than names."""
    if isinstance(data, Mapping) and all(map(_is_column, data.values())):
        # In a long table's dict, an array's name stands for a column, and not for the whole array.
        columns = Labelled([(label_of(key), value) for key, value in data.items()])
        if (wide := _widened(columns, names, weights)) is not None:
            return wide
    if (named := labelled(data, names)) is None:
        return None
    return _widened(named, names, weights) or named


def _is_column(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and (
            value[0] is None or not np.iterable(value[0]) or np.isscalar(value[0])
        )
    return getattr(value, "ndim", 0) == 1 and len(value) > 0


def _widened(data: Labelled, names: Names, weights: Any) -> Labelled | None:
    """None unless the data lacks columns that it gives in rows."""
    headers, wanted = [label for label, _ in data.columns], list(names.table_columns())
    if not all(_is_column(own) for _, own in data.columns):
        return None
    if len({len(own) for _, own in data.columns}) != 1:
        return None
    if None not in find_columns(headers, wanted, numbers_too=True):
        return None
    arrays = [np.asarray(own, object if isinstance(own, list) else None) for _, own in data.columns]
    if data.index is not None and data.index.names == [None] and not data.index.is_unique:
        headers, arrays = [*headers, "index"], [*arrays, np.asarray(data.index)]
    table = _indexed(headers, arrays, wanted)
    if not table.has_entries:
        return None
    if (is_total := table.totals).any():
        warn(f"Row {is_total.argmax()} of the table is a total, and is left out with any others.")
        arrays = [array[~is_total] for array in arrays]
        table = _indexed(headers, arrays, wanted)
    columns = _fields(table, arrays, weights)
    keys = [columns[field] for field in table.key_fields if field in columns]
    return Labelled(list(columns.values()), _index_of(keys))


def _indexed(headers: list[str], arrays: list[np.ndarray], wanted: list[str]) -> Indexed:
    @cache
    def words(column: int) -> list[str]:
        return list(map(word_of, arrays[column]))

    def where(row: int, column: int) -> str:
        return f"row {row}, column '{headers[column]}' of the table"

    return Indexed(Texts(headers, words, "the table", range(len(arrays[0])), "row", where), wanted)


def _fields(
    table: Indexed, arrays: list[np.ndarray], weights: Any
) -> dict[int, tuple[str, np.ndarray]]:
    """Each field's cells. A spare column that differs within a scenario is left out."""
    needed, columns = set(table.found), {}
    for field, label in enumerate(table.fields):
        is_named = isinstance(weights, str) and folded(weights) == folded(label)
        try:
            column, rows = table.cells_of(field)
        except ModelError as error:
            if field in needed or is_named or is_probability(label):
                raise
            if weights is None and may_hold_weights(label) and field not in table.array_fields:
                warn(f"The column '{label}' is not used to weigh the scenarios. {error}")
        else:
            columns[field] = label, arrays[column][rows]
    return columns


def _index_of(keys: list[tuple[str, np.ndarray]]) -> Any:
    """The scenarios' own labels. Only pandas' objects have a use for them."""
    if not keys or (pandas := sys.modules.get("pandas")) is None:
        return None
    return row_labels(pandas.DataFrame(dict(keys)).set_index([label for label, _ in keys]))
