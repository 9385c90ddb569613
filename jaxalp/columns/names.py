"""Which header stands for which name, however the two are spelled."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from jaxalp.arrays import Bools
from jaxalp.columns.dates import with_short_dates
from jaxalp.columns.families import Family, families_among, is_numbered, stem_and_label
from jaxalp.errors import ModelError
from jaxalp.messages import shortened

_NAMES_SHOWN = 6  # enough to recognise a list in a message


Fill = float | str
"""What a signal's empty cell stands for: a text that it means, or a number that estimates it."""


class Names(list[str]):
    """Those of the uncertain values, or of the decisions, with what a reader must know of them."""

    def __init__(
        self,
        names: Iterable[str] = (),
        categories: Mapping[str, Sequence[str]] | None = None,
        optional: Bools | None = None,
    ) -> None:
        super().__init__(names)
        # The words of each column that holds text, and stands for one value a word.
        self.categories = dict(categories or {})
        # Which values may be absent or NaN.
        self.optional = np.zeros(len(self), bool) if optional is None else optional
        # The arrays that the model declares, and those of them that have no labels.
        self.arrays: dict[str, Family] = {}
        self.by_position: frozenset[str] = frozenset()
        # The columns that only a rule can use, each with its fill if it has one.
        self.signals: dict[str, Fill | None] = {}
        self.learns_fills = False  # a table's gaps give a fill to a signal that has none
        self.unused: frozenset[str] = frozenset()  # categories in which any word will do

    def changed(self, **fields: Any) -> Names:
        vars(other := copy(self)).update(fields)
        return other

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self)}

    @cached_property
    def families(self) -> dict[str, Family]:
        """The declared arrays, and those that a model from another tool names entry by entry."""
        declared = {name for family in self.arrays.values() for name in family.names}
        return families_among(name for name in self if name not in declared) | self.arrays

    @classmethod
    def of(cls, names: Sequence[str]) -> Names:
        return names if isinstance(names, cls) else cls(names)

    def columns_of(self, stem: str) -> slice:
        """The values that a column of text stands for."""
        start = self.places[f"{stem}[{self.categories[stem][0]}]"]
        return slice(start, start + len(self.categories[stem]))

    def table_columns(self, chosen: Bools | None = None) -> dict[str, slice]:
        """A table's column for each of these values: the numbers first, and then the categories."""
        chosen = np.ones(len(self), bool) if chosen is None else chosen
        text, numeric = {stem: self.columns_of(stem) for stem in self.categories}, chosen.copy()
        for own in text.values():
            numeric[own] = False
        columns = {self[k]: slice(k, k + 1) for k in np.flatnonzero(numeric).tolist()}
        return columns | {stem: own for stem, own in text.items() if chosen[own.start]}


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", with_short_dates(name)).split())


def _words(name: str) -> str:
    """`demand[0]`, `demand_0`, `demand(0)` and `demand 0` are all `demand 0`; `t[-1]` is not."""
    name = re.sub(r"(?<=[^\W_])-", " ", _plain(name))
    return " ".join(re.findall(r"[^\s\[\](){}_,.:;'\"]+", name))


def folded(name: str) -> str:
    """A name without regard to case, spacing or style of brackets."""
    return _words(name).casefold()


def _squeezed(name: str) -> str:
    """Without spaces, except between digits: `x[1,11]` must stay apart from `x[11,1]`."""
    return re.sub(r"(?<!\d) | (?!\d)", "", folded(name))


_SPELLINGS: tuple[Callable[[str], str], ...] = (_plain, _words, folded, _squeezed)
"""Ever looser ways to compare names. A name takes its column from the first that finds one."""


def _aliases(names: Sequence[str]) -> list[str]:
    """The names without the number that linopy appends, as in `x(a)#2`, unless it is needed."""
    bare = [re.sub(r"#\d+$", "", name) for name in names]
    counts = Counter(bare)
    return [own if counts[own] == 1 else name for own, name in zip(bare, names, strict=True)]


def _bare_labels(names: Sequence[str], numbers_too: bool) -> list[str]:
    """`north` for `demand[north]`, unless another array has that label too, or it is a name.

    Among the cells of a file, a number is seldom a label.
    """
    labels = [stem_and_label(name)[1] for name in names]
    counts = Counter(map(folded, [*labels, *names]))
    return [
        own if own and counts[folded(own)] == 1 and (numbers_too or not is_numbered(own)) else name
        for own, name in zip(labels, names, strict=True)
    ]


def resembles(names: Sequence[str]) -> Callable[[str], bool]:
    """A quick test that every header passes which `find_columns` could match to a name."""
    keys = set(map(_squeezed, {*names, *_aliases(names), *_bare_labels(names, False)}))
    return lambda header: _squeezed(header) in keys


def find_columns(
    headers: Sequence[str], names: Sequence[str], noun: str = "column", numbers_too: bool = False
) -> list[int | None]:
    """The index among `headers` of each name, or None. Raises `ModelError` if one is ambiguous.

    A bare label will do for a name; with `numbers_too`, also one that is a number.
    """
    found: list[int | None] = [None] * len(names)
    for known_as, spelling in _attempts(names, numbers_too):
        wanted = _grouped(spelling, known_as, (k for k, at in enumerate(found) if at is None))
        if not wanted:
            break
        offered = _grouped(spelling, headers, sorted(set(range(len(headers))).difference(found)))
        for key in filter(offered.__contains__, wanted):
            (first, *rivals), (column, *others) = wanted[key], offered[key]
            if others:
                raise ModelError(
                    f"{noun} {column + 1} ('{headers[column]}') and {noun} {others[0] + 1} "
                    f"('{headers[others[0]]}') both match '{names[first]}'; rename or remove one"
                )
            if rivals:
                raise ModelError(
                    f"{noun} {column + 1} ('{headers[column]}') matches both '{names[first]}' and "
                    f"'{names[rivals[0]]}'; spell it exactly"
                )
            found[first] = column
    return found


def _attempts(
    names: Sequence[str], numbers_too: bool
) -> Iterator[tuple[Sequence[str], Callable[[str], str]]]:
    yield from product([names, _aliases(names)], _SPELLINGS)
    yield from product([_bare_labels(names, numbers_too)], _SPELLINGS)


def match_columns(headers: Sequence[str], names: Sequence[str]) -> list[int]:
    """The index among `headers` of each name, whatever its case, spacing and style of brackets."""
    found = find_columns(headers, names)
    if missing := [name for name, column in zip(names, found, strict=True) if column is None]:
        raise ModelError(f"no column for {listing(missing)}; the columns are {listing(headers)}")
    return [column for column in found if column is not None]


def listing(names: Sequence[str], most: int = _NAMES_SHOWN) -> str:
    """The first few names, quoted, for a message."""
    shown, hidden = ", ".join(f"'{shortened(name)}'" for name in names[:most]), names[most:]
    return f"{shown} and {len(hidden)} more" if len(hidden) else shown or "none"


def _grouped(
    spelling: Callable[[str], str], names: Sequence[str], indices: Iterable[int]
) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for index in indices:
        groups[spelling(names[index])].append(index)
    return groups
