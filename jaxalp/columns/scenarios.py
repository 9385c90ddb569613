"""Scenarios from whatever holds them, with columns matched to the uncertain values by name."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats
from jaxalp.columns.categories import indicators
from jaxalp.columns.frames import Columns, Labelled, aligned, row_labels, warn_of_order
from jaxalp.columns.margins import warn_of_total
from jaxalp.columns.names import Names, find_columns, listing
from jaxalp.columns.pivot import one_a_row
from jaxalp.columns.probabilities import (
    UNWEIGHTED,
    Offer,
    Weighted,
    checked_weights,
    weighed,
    weight_columns,
)
from jaxalp.columns.signals import Recorded, filled
from jaxalp.errors import ModelError


class TableSource(ABC):
    """A table that can be read only once the names are known, such as a file."""

    @abstractmethod
    def weighted(self, names: Sequence[str], weights: Any) -> Weighted:
        """See `as_weighted`."""


def as_scenarios(data: Any, names: Sequence[str]) -> Floats:
    """Finite float64 scenarios, one a row, in the order of `names`; not a copy if `data` is that.

    Whatever carries names is matched by them, and its other columns are ignored. A plain 1-D input
    is one scenario, unless there is a single uncertain value: then it is a column of them.
    """
    return as_weighted(data, names, UNWEIGHTED).scenarios


def as_weighted(data: Any, names: Sequence[str], weights: Any) -> Weighted:
    """`as_scenarios` with weights: numbers, a column's name, or None for its probabilities."""
    return read_rows(data, names, weights).table


class Rows(NamedTuple):
    """A table that has been read, and what its source says of the rows."""

    table: Weighted
    is_table: bool  # it has an axis for its scenarios, even if it holds only one
    index: Any = None  # the rows' labels, if pandas gave any


def read_rows(data: Any, names: Sequence[str], weights: Any = UNWEIGHTED) -> Rows:
    """See `as_weighted`."""
    names = Names.of(names)
    if isinstance(data, Weighted):  # read already
        return Rows(data, is_table=True)
    if isinstance(data, TableSource):
        return Rows(data.weighted(names, weights), is_table=True)
    if isinstance(data, str | os.PathLike):
        raise ModelError(f"for scenarios in a file, give jaxalp.TableFile({os.fspath(data)!r})")
    if (named := one_a_row(data, names, weights)) is not None:
        scenarios, offers = _from_columns(named.columns, names, weights)
        warn_of_total(named, scenarios, names)
        is_table, index = named.is_table, named.index
    elif isinstance(weights, str):
        raise ModelError(f"the weights are to be in '{weights}', but the columns have no names")
    else:
        scenarios, offers = _from_array(_as_table(data, names), names), []
        is_table, index = np.ndim(data) > 1 or len(scenarios) != 1, row_labels(data)
        if index is not None and len(index) == len(scenarios):
            warn_of_total(Labelled([], index), scenarios, names)
    require_finite(scenarios, names)
    for stem in names.categories:
        own = scenarios[:, names.columns_of(stem)]
        if (mixed := ((own != 0) & (own != 1) & ~np.isnan(own)).any(1)).any():
            raise ModelError(f"{_cell(int(mixed.argmax()), stem)} must be 0 or 1 for each category")
    weights = aligned(weights, index, "the series of weights")
    return Rows(weighed(scenarios, offers, weights), is_table, index)


def require_finite(scenarios: Floats, names: Sequence[str]) -> None:
    """Raise a `ModelError` that names the first cell that is NaN or infinite."""
    # NaN and infinities reach the extremes, and finding those needs no temporary array.
    if scenarios.size and not (np.isfinite(scenarios.min()) and np.isfinite(scenarios.max())):
        wrong = ~np.isfinite(scenarios) & ~(Names.of(names).optional & np.isnan(scenarios))
        if not wrong.any():
            return
        row, column = divmod(int(wrong.argmax()), len(names))
        value = "NaN or missing" if np.isnan(scenarios[row, column]) else "infinite"
        raise ModelError(f"{_cell(row, names[column])} is {value}; fill it in or drop the row")


def _cell(row: int, name: str) -> str:
    return f"row {row}, column '{name}' of the table"


def _from_array(table: np.ndarray, names: Names) -> Floats:
    warn_of_order(names)
    scenarios = given = _as_floats(table, names)
    for name in names.signals.keys() - names.categories:
        if np.isnan(column := given[:, names.places[name]]).any():
            scenarios = scenarios.copy() if scenarios is given else scenarios
            scenarios[:, names.places[name]] = _numbers(column, name, names)
    return scenarios


def _from_columns(columns: Columns, names: Names, weights: Any) -> tuple[Floats, list[Offer]]:
    headers, parts = [label for label, _ in columns], list[tuple[slice, Floats]]()
    places = _places(headers, names)
    for name, (own, k) in places.items():
        if name in names.categories:
            cells = np.ravel(np.asarray(columns[k][1], dtype=object))
            parts.append((own, indicators(cells, name, names, partial(_cell, name=name))))
        else:
            parts.append((own, _numbers(columns[k][1], name, names)[:, None]))
    count = len(parts[0][1]) if parts else np.size(columns[0][1]) if columns else 1
    scenarios = np.full((count, len(names)), np.nan)
    for name, (own, values) in zip(places, parts, strict=True):
        if len(values) != count:
            first = next(iter(places))
            raise ModelError(f"column '{name}' has {len(values)} rows, but '{first}' has {count}")
        scenarios[:, own] = values
    offered = weight_columns(headers, [k for _, k in places.values()], weights)
    return scenarios, [Offer(headers[k], partial(_as_weights, *columns[k])) for k in offered]


def _places(headers: list[str], names: Names) -> dict[str, tuple[slice, int]]:
    """For each column that is there, the values that it gives and its place among the headers.

    A category is a column of words, or else a column of 0 and 1 for each word.
    """
    wanted = names.table_columns()
    stems = list(names.categories)
    for stem, k in zip(stems, find_columns(headers, stems), strict=True):
        own = wanted[stem]
        if k is None and None not in find_columns(headers, names[own]):
            del wanted[stem]
            wanted |= {names[j]: slice(j, j + 1) for j in range(own.start, own.stop)}
    found = dict(zip(wanted, find_columns(headers, list(wanted), numbers_too=True), strict=True))
    missing = [n for n, k in found.items() if k is None and not names.optional[wanted[n].start]]
    if missing and missing[0] in names.categories:
        words = listing(names.categories[missing[0]], 12)
        raise ModelError(f"no column for '{missing[0]}', which is one of {words}")
    if missing:
        raise ModelError(f"no column for {listing(missing)}; the columns are {listing(headers)}")
    return {name: (wanted[name], k) for name, k in found.items() if k is not None}


def _numbers(column: Any, name: str, names: Names) -> Floats:
    table = _as_table(column, [name])
    if name in names.signals:
        return filled(Recorded.of(table[:, 0], partial(_cell, name=name)), name, names)
    return _as_floats(table, [name])[:, 0]


def _as_weights(header: str, column: Any) -> Floats:
    weights = _as_floats(_as_table(column, [header]), [header])[:, 0]
    return checked_weights(weights, partial(_cell, name=header))


def _as_array(data: Any, names: Sequence[str]) -> np.ndarray:
    if sp.issparse(data):
        return data.toarray()
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        row = next((k for k, row in enumerate(data) if np.shape(row) != (len(names),)), 0)
        raise ModelError(
            f"row {row} of the scenarios has {np.size(data[row])} values; {_expected(names)}"
        ) from None
    # NumPy turns the numbers of a list that holds any text into text too.
    return np.asarray(data, dtype=object) if array.dtype.kind in "US" else array


def _as_table(data: Any, names: Sequence[str]) -> np.ndarray:
    array = _as_array(data, names)
    if (
        array.ndim == 0
        and array.dtype == object
        and not hasattr(array.item(), "__float__")
        and len(names) != 1
    ):
        raise ModelError(f"scenarios are an array, a list, a DataFrame or a dict, but got {data!r}")
    if array.ndim < 2:
        array = array.reshape((array.size, 1) if len(names) == 1 else (1, array.size))
    if array.ndim > 2:
        raise ModelError(f"the scenarios have the shape {array.shape}; give one scenario a row")
    if array.shape[1] != len(names):
        hint = ". Give one scenario a row: transpose them" * (len(array) == len(names))
        raise ModelError(f"a scenario has length {array.shape[1]}; {_expected(names)}{hint}")
    return array


def _expected(names: Sequence[str]) -> str:
    return f"expected {len(names)}, one for each uncertain value ({listing(names)})"


def _as_floats(table: np.ndarray, names: Sequence[str]) -> Floats:
    if table.dtype.kind not in "OMmc":
        return table.astype(float, copy=False)
    floats = np.empty(table.shape)
    for (row, column), cell in np.ndenumerate(table):
        try:
            if isinstance(cell, str | bytes | complex | np.datetime64 | np.timedelta64):
                raise TypeError
            floats[row, column] = np.nan if cell is None else float(cell)
        except (TypeError, ValueError):
            raise ModelError(f"{_cell(row, names[column])} is {cell!r}, not a number") from None
    return floats
