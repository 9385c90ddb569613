"""A long frame, turned into one with a scenario a row."""

from __future__ import annotations

from contextlib import suppress
from functools import cache

import numpy as np

from jaxalp.columns.categories import word_of
from jaxalp.columns.frames import Labelled, row_labels
from jaxalp.columns.indexed import Indexed
from jaxalp.columns.long import Texts
from jaxalp.columns.names import Names, find_columns
from jaxalp.columns.probabilities import is_probability
from jaxalp.errors import ModelError


def widened(data: Labelled, names: Names) -> Labelled:
    """The data itself, unless it lacks columns that it gives in rows."""
    headers, wanted = [label for label, _ in data.columns], list(names.table_columns())
    if None not in find_columns(headers, wanted, numbers_too=True):
        return data
    if len(lengths := {np.shape(column) for _, column in data.columns}) != 1:
        return data
    if len(shape := lengths.pop()) != 1 or not shape[0]:
        return data
    arrays = [
        np.asarray(own, dtype=object if isinstance(own, list) else None) for _, own in data.columns
    ]

    @cache
    def words(column: int) -> list[str]:
        return list(map(word_of, arrays[column]))

    def where(row: int, column: int) -> str:
        return f"row {row}, column '{headers[column]}' of the table"

    table = Indexed(Texts(headers, words, "the table", range(shape[0]), "row", where), wanted)
    if not table.has_entries:
        return data
    needed, columns = set(table.found), {}
    for field, label in enumerate(table.fields):
        if field in needed or is_probability(label):
            column, rows = table.cells_of(field)
            columns[field] = label, arrays[column][rows]
        else:
            with suppress(ModelError):  # a column that differs within a scenario is left out
                column, rows = table.cells_of(field)
                columns[field] = label, arrays[column][rows]
    keys = [columns[field] for field in table.key_fields if field in columns]
    return Labelled(list(columns.values()), _index_of(keys) if data.index is not None else None)


def _index_of(keys: list[tuple[str, np.ndarray]]) -> object:
    """For a pandas frame, whose rows were not the scenarios: the scenarios' own labels."""
    import pandas

    return (
        row_labels(pandas.DataFrame(dict(keys)).set_index([k for k, _ in keys])) if keys else None
    )
