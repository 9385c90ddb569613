"""Long tables with index columns: under `date,shop,sales`, the shop picks an entry of `sales`."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Bools, Ints
from jaxalp.columns.categories import key_of
from jaxalp.columns.families import is_numbered, stem_and_label
from jaxalp.columns.headings import Heading, is_any, naming_totals
from jaxalp.columns.long import Grouping, Texts, numbered, rows_by_number, total_rows
from jaxalp.columns.names import find_columns, folded, listing
from jaxalp.columns.probabilities import is_probability
from jaxalp.errors import ModelError
from jaxalp.messages import warn

MOST_AXES, MOST_CANDIDATES = 4, 8
"""Index columns of one array; and the columns, of those that hold its labels, that are tried."""


class _Entry(NamedTuple):
    """Where one entry of an array stands."""

    name: str
    column: int
    rows: Ints
    axes: tuple[int, ...]  # the columns that pick it


class Indexed:
    """The table seen with one scenario a row. Its fields are the entries, and then the columns.

    A column headed 'value' holds whole names, which an index column then spells out.
    """

    def __init__(self, table: Texts, names: Sequence[str]) -> None:
        self.table, self._labels = table, dict[int, tuple[list[str], Ints]]()
        self._direct = find_columns(table.header, names)
        missing = [name for name, at in zip(names, self._direct, strict=True) if at is None]
        self._taken = set(self._direct)
        self._arrays = _arrays(table.header, missing, self._taken)
        entries = (entry for column in self._arrays for entry in self._entries(column))
        self._found = list({entry.name: entry for entry in entries}.values())
        place, count = {entry.name: k for k, entry in enumerate(self._found)}, len(self._found)
        self.fields = [*place, *table.header]
        self.found = [
            place.get(name) if at is None else count + at
            for name, at in zip(names, self._direct, strict=True)
        ]

    @property
    def has_entries(self) -> bool:
        return bool(self._found)

    @property
    def key_fields(self) -> list[int]:
        """The fields that tell the scenarios apart."""
        return [len(self._found) + key for key in self._grouping.keys]

    @property
    def array_fields(self) -> list[int]:
        """The columns that hold the entries."""
        return [len(self._found) + column for column in self._arrays]

    @property
    def totals(self) -> Bools:
        """The rows that add up several entries."""
        is_idle = np.ones(len(self.table.lines), bool)
        for entry in self._found:
            is_idle[entry.rows] = False
        return total_rows(self.table, self._index, is_idle, len(self._arrays))

    def cells_of(self, field: int) -> tuple[int, Ints]:
        """The column of a field, and its row in each scenario."""
        if field >= len(self._found):
            return (column := field - len(self._found)), self._grouping.agreed(column)
        name, column, rows, index = self._found[field]
        if set(index) == set(self._index):
            return column, self._grouping.one_each(rows, name)
        return column, self._grouping.agreed(column, rows, name)  # as a price is in each shop

    @cached_property
    def _index(self) -> list[int]:
        return sorted({column for entry in self._found for column in entry.axes})

    @cached_property
    def _grouping(self) -> Grouping:
        header, used = self.table.header, {*self._index, *(one.column for one in self._found)}
        entry_of = self._combinations(self._index)[1]
        free = [
            k
            for k, text in enumerate(header)
            if k not in used and not (is_probability(text) or Heading.NOTE.fits(text))
        ]
        # Dates and the like first. A column of other measurements has a value for each row.
        is_date = {k: Heading.DATE.fits(header[k]) for k in free}
        is_occasion = {k: is_date[k] or Heading.OCCASION.fits(header[k]) for k in free}
        free.sort(key=lambda k: (not is_date[k], not is_occasion[k], k in self._taken))
        most = np.bincount(entry_of).max()  # no fewer than there are scenarios
        keys = [k for k in free if is_occasion[k] or self._count(k) <= most]
        return Grouping.by_fewest(self.table, keys or free, entry_of)

    def _entries(self, column: int) -> Iterator[_Entry]:
        wanted = self._arrays[column]
        if not (index := self._index_for(column, list(wanted))):
            wanted = _by_bare_labels(list(wanted.values())) if self._is_value(column) else {}
            index = self._index_for(column, list(wanted)) if wanted else ()
        if index:
            labels, numbers = self._combinations(index)
            for label, rows in zip(labels, rows_by_number(numbers), strict=True):
                if label in wanted:
                    yield _Entry(wanted[label], column, rows, index)

    def _is_value(self, column: int) -> bool:
        return Heading.VALUE.fits(self.table.header[column])

    def _index_for(self, column: int, labels: list[str]) -> tuple[int, ...]:
        """The fewest columns whose words spell all the labels; if in doubt, from left to right."""
        header, pieces = self.table.header, {piece for own in labels for piece in _runs(own)}
        words = {
            k: set(self._labelled(k)[0])
            for k in range(len(header))
            if k not in self._arrays and k not in self._taken
        }
        # Other shops may be left out; but any column of numbers might hold a 1 and a 2.
        candidates = [
            k
            for k, own in words.items()
            if (shared := own & pieces)
            and (not all(map(is_numbered, shared)) or _mark_totals(list(own - pieces)))
        ]
        for rank in range(1, MOST_AXES + 1):
            fits = [
                index
                for index in permutations(candidates[:MOST_CANDIDATES], rank)
                if all(_spells(label, [words[k] for k in index]) for label in labels)
            ]
            if fits:
                return self._likeliest(column, fits)
        return ()

    def _likeliest(self, column: int, fits: list[tuple[int, ...]]) -> tuple[int, ...]:
        """Refuses to choose among columns that each could be the index, or the scenario's label."""
        header, kinds = self.table.header, (Heading.SCENARIO, Heading.OCCASION, Heading.DATE)
        rivals = {k for index in fits for k in index}
        # If no other column tells the scenarios apart, a week or an hour among these must.
        has_key = any(is_any(text, *kinds) for k, text in enumerate(header) if k not in rivals)
        unlikely = (Heading.SCENARIO, Heading.COUNTER, *(() if has_key else kinds))

        def doubt(index: tuple[int, ...]) -> tuple[bool, int]:
            is_uneven = (
                len(rivals) > len(index) and np.ptp(np.bincount(self._combinations(index)[1])) > 0
            )
            return bool(is_uneven), sum(is_any(header[k], *unlikely) for k in index)

        doubts = {index: doubt(index) for index in fits}
        best = [index for index in fits if doubts[index] == min(doubts.values())]
        if len(rivals := {k for index in best for k in index}) > len(best[0]):
            headings = listing([header[k] for k in sorted(rivals)])
            raise ModelError(
                f"{self.table.source}: each of {headings} could index '{header[column]}'. Head "
                "the scenarios' column 'scenario', and drop those that are no index"
            )
        axes = [header[k].strip() for k in best[0]]
        if len(best) > 1 and not Heading.ORIGIN.fits(axes[0]):
            warn(
                f"{self.table.source}: several axes of '{header[column].strip()}' have the same "
                f"labels, so they are taken in the order of the columns, {listing(axes)}. If that "
                "is not the model's order, reorder the columns."
            )
        return best[0]

    def _labelled(self, column: int) -> tuple[list[str], Ints]:
        """A column's distinct words, spelled as in `folded` names, and each row's."""
        if column not in self._labels:
            words, numbers = numbered(self.table.column(column))
            labels, merged = numbered(folded(key_of(word)) for word in words)
            self._labels[column] = labels, merged[numbers]
        return self._labels[column]

    def _count(self, column: int) -> int:
        return len(set(self.table.column(column)) - {""})

    def _combinations(self, index: Sequence[int]) -> tuple[list[str], Ints]:
        """The distinct labels that these columns spell, and each row's."""
        axes = [self._labelled(k) for k in index]
        codes, numbers = numbered(zip(*(own.tolist() for _, own in axes), strict=True))
        spelled = (zip(axes, code, strict=True) for code in codes)
        return [" ".join(words[k] for (words, _), k in own) for own in spelled], numbers


def stems_of(names: Sequence[str]) -> list[str]:
    """The headings under which a long table could hold these names."""
    return list(dict.fromkeys(stem for name in names for stem, _ in _splits(_bare(name))))


def _arrays(header: Sequence[str], names: Sequence[str], taken: set) -> dict[int, dict[str, str]]:
    """For each column that heads an array, the names of its entries by their labels."""
    columns = {folded(text): k for k, text in enumerate(header) if k not in taken}
    values = [k for k in columns.values() if Heading.VALUE.fits(header[k])][:1]
    arrays: dict[int, dict[str, str]] = defaultdict(dict)
    for name in names:
        heads = [(columns[stem], label) for stem, label in _splits(_bare(name)) if stem in columns]
        for column, label in heads[-1:] or [(k, _bare(name)) for k in values]:
            arrays[column][label] = name
    return dict(arrays)


def _by_bare_labels(names: list[str]) -> dict[str, str]:
    """The entries that only one array has a label for, as under `date,shop,value`."""
    labels = [folded(stem_and_label(name)[1]) for name in names]
    counts = Counter(labels)
    return {own: name for own, name in zip(labels, names, strict=True) if own and counts[own] == 1}


def _mark_totals(labels: list[str]) -> bool:
    """Whether all are what a total has in an index column: a blank, or a word for it."""
    return len(naming_totals(labels)) + labels.count("") == len(labels)


def _bare(name: str) -> str:
    """Folded, and without the number that linopy appends."""
    stem, mark, number = name.rpartition("#")
    return folded(stem if mark and number.isdecimal() else name)


def _splits(text: str) -> Iterator[tuple[str, str]]:
    """Each way to part its words in two."""
    return ((text[:k], text[k + 1 :]) for k, letter in enumerate(text) if letter == " ")


def _runs(label: str) -> Iterator[str]:
    """All runs of its words."""
    for tail in (label, *(tail for _, tail in _splits(label))):
        yield from (tail, *(head for head, _ in _splits(tail)))


def _spells(label: str, axes: list[set[str]]) -> bool:
    if len(axes) == 1:
        return label in axes[0]
    return any(head in axes[0] and _spells(tail, axes[1:]) for head, tail in _splits(label))
