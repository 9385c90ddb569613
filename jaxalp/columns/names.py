"""Which header stands for which name, however the two are spelled."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product

import numpy as np

from jaxalp.arrays import Bools
from jaxalp.errors import ModelError

_NAMES_SHOWN = 6  # enough to recognise a list in a message


class Names(list[str]):
    """Those of the uncertain values, with what a reader must know of their columns.

    `categories` are the words of each column that holds text, and stands for one value a word.
    An `optional` value may be absent or NaN.
    """

    def __init__(
        self,
        names: Iterable[str] = (),
        categories: Mapping[str, Sequence[str]] | None = None,
        optional: Bools | None = None,
    ) -> None:
        super().__init__(names)
        self.categories = dict(categories or {})
        self.optional = np.zeros(len(self), bool) if optional is None else optional

    @classmethod
    def of(cls, names: Sequence[str]) -> Names:
        return names if isinstance(names, cls) else cls(names)

    def columns_of(self, stem: str) -> slice:
        """The values that a column of text stands for."""
        start = self.index(f"{stem}[{self.categories[stem][0]}]")
        return slice(start, start + len(self.categories[stem]))


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())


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


def resembles(names: Sequence[str]) -> Callable[[str], bool]:
    """A quick test that every header passes which `find_columns` could match to a name."""
    keys = set(map(_squeezed, {*names, *_aliases(names)}))
    return lambda header: _squeezed(header) in keys


def find_columns(
    headers: Sequence[str], names: Sequence[str], noun: str = "column"
) -> list[int | None]:
    """The index among `headers` of each name, or None. Raises `ModelError` if one is ambiguous."""
    found: list[int | None] = [None] * len(names)
    for known_as, spelling in product([names, _aliases(names)], _SPELLINGS):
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


def match_columns(
    headers: Sequence[str], names: Sequence[str], given: Sequence[str] = ()
) -> list[int]:
    """The index among `headers` of each name, whatever its case, spacing and style of brackets.

    `given` are the user's own headings, if `headers` were made of them.
    """
    found = find_columns(headers, names)
    if missing := [name for name, column in zip(names, found, strict=True) if column is None]:
        shown = listing(given or headers)
        raise ModelError(f"no column for {listing(missing)}; the columns are {shown}")
    return [column for column in found if column is not None]


def listing(names: Sequence[str], most: int = _NAMES_SHOWN) -> str:
    """The first few names, quoted, for a message."""
    shown, hidden = ", ".join(f"'{name}'" for name in names[:most]), names[most:]
    return f"{shown} and {len(hidden)} more" if len(hidden) else shown or "none"


def _grouped(
    spelling: Callable[[str], str], names: Sequence[str], indices: Iterable[int]
) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for index in indices:
        groups[spelling(names[index])].append(index)
    return groups
