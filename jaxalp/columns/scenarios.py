"""Scenarios from whatever holds them, with columns matched to the uncertain values by name."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats
from jaxalp.columns.categories import indicators, is_words
from jaxalp.columns.names import Names, find_columns, listing, match_columns
from jaxalp.columns.probabilities import (
    UNWEIGHTED,
    Offer,
    Weighted,
    checked_weights,
    is_probability,
    weighed,
)
from jaxalp.errors import ModelError


def weight_columns(headers: Sequence[str], taken: Sequence[int], weights: Any) -> list[int]:
    """The column that `weights` names, if it is a name, and then those headed as probabilities.

    The columns that are `taken` hold uncertain values, whatever their headers.
    """
    named = match_columns(headers, [weights]) if isinstance(weights, str) else []
    if named and named[0] in taken:
        raise ModelError(f"'{weights}' is an uncertain value, so it cannot hold the weights too")
    others = sorted(set(range(len(headers))).difference(taken, named))
    return named + [k for k in others if is_probability(headers[k])]


class TableSource(ABC):
    """A table that can be read only once the names are known, such as a file."""

    @abstractmethod
    def weighted(self, names: Sequence[str], weights: Any) -> Weighted:
        """See `as_weighted`."""


def as_scenarios(data: Any, names: Sequence[str]) -> Floats:
    """Finite float64 scenarios, one a row, in the order of `names`; not a copy if `data` is that.

    A DataFrame, a dict, a list of dicts, and a Series with text labels are matched by name. A 1-D
    input is one scenario, unless there is a single uncertain value: then it is a column of them.
    """
    return as_weighted(data, names, UNWEIGHTED).scenarios


def as_weighted(data: Any, names: Sequence[str], weights: Any) -> Weighted:
    """`as_scenarios` with weights: numbers, a column's name, or None for its probabilities."""
    names = Names.of(names)
    if isinstance(data, Weighted):  # read already
        return data
    if isinstance(data, TableSource):
        return data.weighted(names, weights)
    if isinstance(data, str | os.PathLike):
        raise ModelError(f"for scenarios in a file, give jaxalp.TableFile({os.fspath(data)!r})")
    if (columns := _labelled(data, names)) is not None:
        scenarios, offers = _from_columns(columns, names, weights)
    elif isinstance(weights, str):
        raise ModelError(f"the weights are to be in '{weights}', but the columns have no names")
    else:
        scenarios, offers = _as_floats(_as_table(data, names), names), []
    require_finite(scenarios, names)
    for stem in names.categories:
        own = scenarios[:, names.columns_of(stem)]
        if (mixed := ((own * (1 - own) != 0) & ~np.isnan(own)).any(1)).any():
            raise ModelError(f"{_cell(int(mixed.argmax()), stem)} must be 0 or 1 for each category")
    return weighed(scenarios, offers, weights)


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
    return f"row {row}, column '{name}' of the scenarios"


def _labelled(data: Any, names: Names) -> list[tuple[str, Any]] | None:
    """Each column with its label, or None if the data has positions rather than names."""
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        keys = dict.fromkeys(key for row in data for key in row)
        data = {key: [row.get(key, np.nan) for row in data] for key in keys}
    if isinstance(data, Mapping):
        return [pair for label, value in data.items() for pair in _entries(label, value, names)]
    if not hasattr(data, "items"):
        return None
    labels = data.keys()
    if data.ndim == 1 and len(names) == 1 and len(data) != 1:
        return None  # a column, whatever its index
    if data.ndim == 1 and not isinstance(next(iter(labels), None), str):
        return None
    if all(isinstance(label, Integral) and label == k for k, label in enumerate(labels)):
        return None
    return [(str(label), column) for label, column in data.items()]


def _entries(label: Any, value: Any, names: Names) -> list[tuple[str, Any]]:
    """A dict's item as columns: `demand: [3, 4]` gives all of the array called `demand`."""
    if np.isscalar(value) or label in names or is_words(value, names.categories.get(label, ())):
        return [(str(label), value)]
    members = [name for name in names if name.startswith(f"{label}[")]
    if not members:
        return [(str(label), value)]
    array, rank = _as_array(value, members), members[0].count(",", len(label)) + 1
    if rank > 1 and array.ndim >= rank:
        array = array.reshape(*array.shape[:-rank], -1)
    return list(zip(members, _as_table(array, members).T, strict=True))


def _spelled_out(columns: list[tuple[str, Any]], names: Names) -> list[tuple[str, Any]]:
    """Each column of categories as a column of 0 and 1 for each word."""
    found = find_columns([label for label, _ in columns], list(names.categories))
    spelled = [column for k, column in enumerate(columns) if k not in found]
    for (stem, words), k in zip(names.categories.items(), found, strict=True):
        own = names.columns_of(stem)
        if k is not None:
            cells = np.ravel(np.asarray(columns[k][1], dtype=object))
            values = indicators(cells, words, partial(_cell, name=stem), names.optional[own.start])
            spelled += zip(names[own], values.T, strict=True)
        elif not names.optional[own.start] and None in find_columns(
            [c[0] for c in columns], names[own]
        ):
            raise ModelError(f"no column for '{stem}', which is one of {listing(words, 12)}")
    return spelled


def _from_columns(
    columns: list[tuple[str, Any]], names: Names, weights: Any
) -> tuple[Floats, list[Offer]]:
    given = [label for label, _ in columns]
    columns = _spelled_out(columns, names) if names.categories else columns
    headers = [label for label, _ in columns]
    if names.optional.any():
        found, blank = (
            find_columns(headers, names),
            np.full(np.size(columns[0][1]) if columns else 1, np.nan),
        )
        absent = [
            n for n, k, may in zip(names, found, names.optional, strict=True) if may and k is None
        ]
        columns, headers = columns + [(name, blank) for name in absent], headers + absent
    order = match_columns(headers, names, given)
    offered = weight_columns(headers, order, weights)
    if unknown := [headers[k] for k in sorted(set(range(len(headers))).difference(order, offered))]:
        raise ModelError(
            f"unknown columns in the scenarios: {listing(unknown)}. Drop them: "
            f"the uncertain values are {listing(names)}"
        )
    arrays = [_as_table(_as_array(columns[k][1], names), [names[j]]) for j, k in enumerate(order)]
    scenarios = np.empty((len(arrays[0]) if arrays else 1, len(names)))
    for j, array in enumerate(arrays):
        if len(array) != len(scenarios):
            raise ModelError(
                f"column '{names[j]}' has {len(array)} rows, but '{names[0]}' has {len(scenarios)}"
            )
        scenarios[:, j] = _as_floats(array, [names[j]])[:, 0]
    return scenarios, [Offer(headers[k], partial(_as_weights, *columns[k])) for k in offered]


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
