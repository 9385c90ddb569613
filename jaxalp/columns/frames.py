"""Whatever carries names, as labelled columns: frames of any library, records, series and dicts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, is_dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp.columns.categories import is_words, word_of
from jaxalp.columns.dates import with_short_dates
from jaxalp.columns.families import Family, is_numbered, stem_and_label
from jaxalp.columns.names import Names, find_columns, listing
from jaxalp.errors import ModelError
from jaxalp.messages import warn

Columns = list[tuple[str, Any]]


class Labelled(NamedTuple):
    """Columns with their labels. Those of a single scenario are scalars."""

    columns: Columns
    index: Any = None  # the rows' labels, if pandas gave any

    @property
    def is_table(self) -> bool:
        return any(np.ndim(column) for _, column in self.columns)


def labelled(data: Any, names: Names) -> Labelled | None:
    """None if the data has positions rather than names."""
    if hasattr(data, "dims") and hasattr(data, "to_pandas"):  # from xarray
        data = data.to_pandas() if data.coords and getattr(data, "ndim", 2) < 3 else data
    if (frame := as_frame(data)) is not None:
        return _of_frame(frame, names)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return Labelled([(label, data[label]) for label in data.dtype.names])
    if _is_series(data):
        return _of_series(data, names)
    if (record := _record(data)) is not None:
        return _of_mapping(record, names)
    if isinstance(data, list | tuple) and data and _record(data[0]) is not None:
        return _of_records(data, names)
    return None


def as_frame(data: Any) -> Any:
    """The data as a narwhals frame, or None if it is no frame."""
    if isinstance(data, np.ndarray | list | tuple | Mapping | int | float) or sp.issparse(data):
        return None
    import narwhals

    if type(data).__name__ == "RecordBatch":  # narwhals reads pyarrow's tables alone
        import pyarrow

        data = pyarrow.table(data)
    try:
        frame = narwhals.from_native(data, pass_through=True)
    except narwhals.exceptions.DuplicateError as error:
        raise ModelError(f"two columns have the same name; rename or remove one. {error}") from None
    if isinstance(frame, narwhals.LazyFrame):
        return frame.collect()
    return frame if isinstance(frame, narwhals.DataFrame) else None


def row_labels(data: Any) -> Any:
    """The index of a pandas object, or None."""
    index = getattr(data, "index", None)
    return index if hasattr(index, "equals") else None


def aligned(values: Any, index: Any, what: str) -> Any:
    """A series in the order of a table's rows; by position if they differ and one only counts."""
    own = row_labels(values)
    if own is None or index is None or len(own) != len(index) or own.equals(index):
        return values
    if own.is_unique and index.isin(own).all():
        return values.loc[index]
    if _counts(own) or _counts(index):
        return values
    lacking = index[~index.isin(own)]
    cause = f"has no row '{lacking[0]}'" if len(lacking) else "repeats a label, in another order"
    raise ModelError(
        f"{what} {cause}, so it cannot be aligned with the other rows. Give all the same index, "
        "or use .to_numpy() to go by position"
    )


def label_of(label: Any) -> str:
    """A column's label as text. The levels of a MultiIndex are joined as in `x[a,b]`."""
    if isinstance(label, tuple):
        return with_short_dates(",".join(filter(None, map(word_of, label))))
    return with_short_dates(label if isinstance(label, str) else word_of(label))


def frame_columns(frame: Any) -> Labelled:
    """The columns of a narwhals frame, and then the named levels of its index."""
    pairs = zip(frame.columns, frame.iter_columns(), strict=True)
    columns = [(label_of(label), _cells(column)) for label, column in pairs]
    index, taken = row_labels(frame.to_native()), set(frame.columns)
    levels = [] if index is None else [name for name in index.names if name not in (None, *taken)]
    columns += [(label_of(name), np.asarray(index.get_level_values(name))) for name in levels]
    return Labelled(columns, index)


def is_categorical(column: Any) -> bool:
    """Of a narwhals series."""
    return type(column.dtype).__name__ in ("Categorical", "Enum")


def _cells(column: Any) -> np.ndarray:
    """NumPy has no 128-bit integers, and pyarrow fills a categorical column's nulls with values."""
    if is_categorical(column) or type(column.dtype).__name__.endswith("128"):
        return np.fromiter(column.to_list(), object, len(column))
    return column.to_numpy()


def _of_frame(frame: Any, names: Names) -> Labelled | None:
    """None if its columns have only the names that pandas and polars give to those of an array."""
    labels, native = list(map(label_of, frame.columns)), frame.to_native()
    is_default = _counts(frame.columns) or labels == [f"column_{k}" for k in range(len(labels))]
    if not is_default or _has_all(labels, names):
        return frame_columns(frame)
    index = row_labels(native)
    if index is None or _counts(index) or len(index) != len(names):
        return None
    is_turned = None not in find_columns(list(map(label_of, index)), names)  # a scenario a column
    return frame_columns(as_frame(native.T)) if is_turned else None


def _of_series(series: Any, names: Names) -> Labelled | None:
    """One scenario, if its index has the names; else a column, or a long table."""
    labels = list(map(label_of, series.index))
    if len(names) == 1 and len(series) != 1:
        is_row = series.index.inferred_type == "string" and names[0] in labels
        return Labelled(list(zip(labels, series, strict=True))) if is_row else None
    found = find_columns(labels, names, numbers_too=True)
    if series.index.nlevels > 1 and series.name is not None and None in found:
        return frame_columns(as_frame(series.to_frame()))
    # Other labels than words count only where the model has some too, and may else be row numbers.
    has_labels = names.arrays.keys() - names.by_position - names.categories.keys()
    overlaps = set(found) != {None} and not names.by_position
    is_named = not _counts(series.index) and bool(has_labels or overlaps)
    if isinstance(next(iter(series.index), None), str | tuple) or None not in found or is_named:
        return Labelled(list(zip(labels, series, strict=True))) if len(series) else None
    return None


def _record(row: Any) -> Mapping | None:
    """One named row as a mapping, or None if it is none."""
    if isinstance(row, Mapping):
        return row
    if isinstance(row, np.void) and row.dtype.names:
        return dict(zip(row.dtype.names, row.tolist(), strict=True))
    if is_dataclass(row) and not isinstance(row, type):
        return asdict(row)
    if isinstance(row, tuple) and hasattr(row, "_asdict"):
        return row._asdict()
    if hasattr(row, "keys") and not (_is_series(row) and _counts(row.index)):
        return {key: row[key] for key in row.keys()}  # noqa: SIM118 (a database's row is no dict)
    return None


def _of_records(data: Sequence[Any], names: Names) -> Labelled:
    rows = []
    for number, row in enumerate(data):
        if (record := _record(row)) is None:
            raise ModelError(f"row {number} of the table has no names, unlike row 0")
        rows.append(dict(_of_mapping(record, names).columns))
    labels = dict.fromkeys(label for row in rows for label in row)
    return Labelled([(label, [row.get(label, np.nan) for row in rows]) for label in labels])


def _of_mapping(data: Mapping, names: Names) -> Labelled:
    columns = [pair for key, value in data.items() for pair in _entries(key, value, names)]
    index = next((own for _, column in columns if (own := row_labels(column)) is not None), None)
    if index is not None:
        columns = [(label, aligned(own, index, f"column '{label}'")) for label, own in columns]
    return Labelled(columns, index)


def _entries(key: Any, value: Any, names: Names) -> Columns:
    """A dict's item as columns: `demand: [3, 4]` gives all of the array called `demand`."""
    label = label_of(key)
    family = None if np.isscalar(value) or label in names.places else names.families.get(label)
    if family is None or is_words(value, names.categories.get(label, ())):
        return [(label, value)]
    if (columns := _by_label(label, value, family, label in names.by_position)) is not None:
        return columns
    if not family.is_ordered and len(family.names) > 1:
        warn(
            f"The values for '{label}' have no labels, so they are taken in the order "
            f"{listing(family.names)}. To be sure, give a dict or a frame by label."
        )
    return list(zip(family.names, _by_position(label, value, family), strict=True))


def _by_label(stem: str, value: Any, family: Family, has_positions: bool) -> Columns | None:
    """The entries of an array from a frame, a series or a dict; None if they go by position."""
    offers = list(_offers(value))
    for columns in offers:
        found = _matched([label for label, _ in columns], family.names)
        if None not in found:
            return [(name, columns[k][1]) for name, k in zip(family.names, found, strict=True)]
    is_counted = all(label == str(k) for k, (label, _) in enumerate(offers[0] if offers else ()))
    is_a_column = len(family.names) == 1 and _is_series(value)
    if (is_counted or has_positions or is_a_column) and not isinstance(value, Mapping):
        return None
    found = _matched(labels := [label for label, _ in offers[0]], family.names)
    missing = [name for name, k in zip(family.names, found, strict=True) if k is None]
    raise ModelError(f"'{stem}' has no value for {listing(missing)}; it has {listing(labels)}")


def _offers(value: Any) -> Iterator[Columns]:
    """The ways in which a value's labels could name entries."""
    if hasattr(value, "dims") and hasattr(value, "to_pandas") and value.ndim < 3:
        value = value.to_pandas()
    if (frame := as_frame(value)) is not None:
        pairs = zip(frame.columns, frame.iter_columns(), strict=True)
        has_index = row_labels(value) is not None
        columns: Columns = [
            (label_of(label), own.to_native() if has_index else _cells(own)) for label, own in pairs
        ]
        yield columns
        if has_index:  # one scenario of an array with two axes, either way round
            cells = [(label_of(i), j, cell) for j, own in columns for i, cell in own.items()]
            yield [(f"{i},{j}", cell) for i, j, cell in cells]
            yield [(f"{j},{i}", cell) for i, j, cell in cells]
    elif isinstance(value, Mapping) or _is_series(value):
        yield [(label_of(label), cell) for label, cell in value.items()]


def _matched(labels: list[str], names: list[str]) -> list[Any]:
    """The place of each entry among labels that are its own, or its whole name."""
    own = find_columns(labels, [stem_and_label(name)[1] for name in names], "label")
    return own if None not in own else find_columns(labels, names, "label", numbers_too=True)


def _by_position(stem: str, value: Any, family: Family) -> Sequence[Any]:
    """Each entry's value, or its column if the array has a leading axis for the scenarios."""
    try:
        array = value.toarray() if sp.issparse(value) else np.asanyarray(value)
    except (TypeError, ValueError):
        raise ModelError(f"give numbers for '{stem}', in rows of the same length") from None
    size, rank = len(family.names), len(family.shape)
    if array.shape[-rank:] == family.shape and array.ndim <= rank + 1:
        array = array.reshape(*array.shape[:-rank], size)
    elif size == 1 and array.ndim < 2:
        array = array[..., None]
    elif array.shape[-1:] != (size,) or array.ndim > 2:
        raise ModelError(
            f"'{stem}' has the shape {family.shape}, but its values have the shape {array.shape}; "
            "give one scenario, or one scenario a row"
        )
    return list(array.T)


def warn_of_order(names: Names) -> None:
    """For a table without names: a model's file may list an array's entries in any order."""
    for stem, family in names.families.items():
        places = [names.places[name] for name in family.names]
        if places != sorted(places) and all(
            is_numbered(stem_and_label(n)[1]) for n in family.names
        ):
            listed = [names[place] for place in sorted(places)]
            warn(
                f"The table has no names, so its columns for '{stem}' are taken in the model's "
                f"order, {listing(listed)}, which is not that of the indices. To follow the "
                f"indices, give {{'{stem}': array}}, or a frame with named columns."
            )
            return


def _has_all(labels: list[str], names: Names) -> bool:
    return bool(names) and None not in find_columns(labels, names, numbers_too=True)


def _is_series(data: Any) -> bool:
    return row_labels(data) is not None and data.ndim == 1


def _counts(labels: Sequence[Any]) -> bool:
    """Whether they are only the positions 0, 1, 2 and so on."""
    return all(isinstance(label, Integral) and label == k for k, label in enumerate(labels))
