"""Which entries of a model a name, or a pattern with `*` and `?`, stands for."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence

from jaxalp.columns.names import folded, listing
from jaxalp.errors import ModelError
from jaxalp.files.source import Entry, Kind
from jaxalp.messages import tidied, warn

logger = logging.getLogger("jaxalp")

Pool = Callable[[Entry], bool]
"""A test for the entries among which a pattern is tried."""

_LAST_INDEX = re.compile(r"[\[(][^\[(]*[\])]$")
_ANY_INDEX = re.compile(r"\[[^\]]*\]")
_BRACKET = re.compile(r"[\[(]")
_WILDCARD = re.compile(r"[*?]")


def matched(
    pattern: str, entries: Mapping[str, Entry], pools: Sequence[Pool], noun: str = "variable"
) -> list[Entry]:
    """The matches in the first pool that has any. They are logged, with a warning if in doubt."""
    if pattern in entries:
        return [entries[pattern]]
    everything = list(entries.values())
    if any(entry.owners for entry in everything):
        found = _among_components(pattern, everything, pools)
    else:
        found = _among_names(pattern, everything, pools)
    if not found:
        known = [entry.name for entry in everything if entry.kind is not Kind.IMMUTABLE]
        raise ModelError(f"'{pattern}' matches no {noun}; the {noun}s are {listing(known)}")
    logger.info("%s", tidied(f"'{pattern}' matches {_listed(found)}"))
    return found


def by_spelling(pattern: str, entries: Collection[Entry]) -> list[Entry]:
    """Brackets are literal. Failing that, case and brackets are free, then an array's name does."""
    exact, loose, array = (_test(text) for text in (pattern, folded(pattern), _array(pattern)))
    return (
        [entry for entry in entries if exact(entry.name)]
        or [entry for entry in entries if loose(entry.words)]
        or [entry for entry in entries if array(entry.words)]
    )


def _among_components(pattern: str, entries: list[Entry], pools: Sequence[Pool]) -> list[Entry]:
    """A component's name, with or without an index, means that component and no other."""
    if members := _members(pattern, entries):
        return next(filter(None, (list(filter(pool, members)) for pool in pools)), members)
    if members := _members(_LAST_INDEX.sub("", pattern), entries):
        immutable = [entry for entry in members if entry.kind is Kind.IMMUTABLE]
        return _in_first_pool(pattern, members, pools) or immutable
    found = _in_first_pool(pattern, entries, pools)
    extends_the_name = _test(_array(pattern))
    siblings = [entry for entry in found if extends_the_name(folded(entry.owners[0]))]
    # Several scalars, such as demand_north and demand_south, may be an array made by hand.
    is_array = len(siblings) > 1 and all(entry.name == entry.owners[0] for entry in siblings)
    if siblings and not is_array and not _WILDCARD.search(_ANY_INDEX.sub("", pattern)):
        others = listing(list(dict.fromkeys(entry.owners[0] for entry in siblings)))
        raise ModelError(
            f"'{pattern}' matches no Var or Param of the model; if you mean {others}, give the "
            "whole name, or a pattern that ends in *"
        )
    _warn_of_two_families(pattern, found)
    return found


def _members(name: str, entries: list[Entry]) -> list[Entry]:
    """The entries of the component or block with this name. Only indices may hold wildcards."""
    if _WILDCARD.search(_ANY_INDEX.sub("", name)):
        return []
    owners = {owner for entry in entries for owner in entry.owners}
    exact, loose = _test(name), _test(folded(name))
    if not (named := set(filter(exact, owners))) and not _WILDCARD.search(name):
        named = {owner for owner in owners if loose(folded(owner))}
    return [entry for entry in entries if not named.isdisjoint(entry.owners)]


def _among_names(pattern: str, entries: list[Entry], pools: Sequence[Pool]) -> list[Entry]:
    """An array's name prefers what is plainly indexed, as `demand(1)` is, to `demand_unmet(1)`."""
    stem = folded(_LAST_INDEX.sub("", pattern))
    own = [] if _WILDCARD.search(stem) else [one for one in entries if _is_entry_of(stem, one)]
    if not (found := _in_first_pool(pattern, own, pools)):
        found = _in_first_pool(pattern, entries, pools)
        _warn_of_two_families(pattern, found)
    elif not any(_BRACKET.search(entry.name) for entry in found):
        # Beside demand_1, demand_unmet_1 is another array, but demand_north may be the same.
        labels, taken = {_label(stem, entry) for entry in found}, set(found)
        doubtful = [
            entry
            for entry in by_spelling(pattern, entries)
            if entry not in taken
            and not _BRACKET.search(entry.name)
            and labels.isdisjoint(rest for _, rest in _partings(_label(stem, entry)))
        ]
        if doubtful:
            warn(
                f"'{pattern}' matches {_listed(found)}, but not {_listed(doubtful)}, which looks "
                "like another family. If it is of the same, name it too"
            )
    return found


def _in_first_pool(pattern: str, entries: list[Entry], pools: Sequence[Pool]) -> list[Entry]:
    attempts = (by_spelling(pattern, list(filter(pool, entries))) for pool in pools)
    return next(filter(None, attempts), [])


def _is_entry_of(stem: str, entry: Entry) -> bool:
    """Whether its name is the stem, followed by nothing, by a bracket or by a number."""
    if not f"{entry.words} ".startswith(f"{stem} "):
        return False
    first_word = _label(stem, entry).partition(" ")[0]
    if first_word.removeprefix("-").isdecimal() or not first_word:
        return True
    return any(folded(entry.name[: at.start()]) == stem for at in _BRACKET.finditer(entry.name))


def _warn_of_two_families(pattern: str, found: list[Entry]) -> None:
    stem = folded(_LAST_INDEX.sub("", pattern).rstrip("*"))
    if not stem or _WILDCARD.search(stem):
        return
    odd = _second_family(stem, found, is_name=not pattern.endswith("*"))
    if 0 < len(odd) < len(found):
        usual, others = [one for one in found if one not in odd], [x for x in found if x in odd]
        warn(
            f"'{pattern}' matches what looks like two families: {_listed(usual)}; and "
            f"{_listed(others)}. It takes both. To say which you mean, give their names, or a "
            "narrower pattern for each"
        )


def _second_family(stem: str, found: list[Entry], is_name: bool) -> set[Entry]:
    """Those of the matches that stand apart from the rest, by the first sign that shows any."""
    if own := {entry for entry in found if _is_entry_of(stem, entry)}:
        return set(found) - own
    if echoes := _echoes({_label(stem, entry): entry for entry in found}):
        return echoes
    arrays = {one: _BRACKET.split(one.name)[0] for one in found if _BRACKET.search(one.name)}
    if is_name and arrays:
        first = next(iter(arrays.values()))
        return {entry for entry, array in arrays.items() if array == first}
    return {entry for entry in found if entry.has_cost} if is_name else set()


def _echoes(labelled: dict[str, Entry]) -> set[Entry]:
    """Those that repeat other labels with the same further words, as `unmet north` does `north`.

    One alone among many is chance, as with `new york` and `york`.
    """
    further = [
        (words, entry)
        for label, entry in labelled.items()
        for words, rest in _partings(label)
        if rest in labelled
    ]
    counts = Counter(words for words, _ in further)
    return {entry for words, entry in further if counts[words] > 1 or len(labelled) == 2}


def _partings(label: str) -> list[tuple[str, str]]:
    """Each way to take words off its start or its end: those words, and the rest."""
    pairs = [(label[:k], label[k + 1 :]) for k, letter in enumerate(label) if letter == " "]
    return pairs + [(tail, head) for head, tail in pairs]


def _label(stem: str, entry: Entry) -> str:
    return entry.words.removeprefix(stem).strip()


def _array(pattern: str) -> str:
    return f"{folded(pattern)} *"


def _test(pattern: str) -> Callable[[str], re.Match | None]:
    return re.compile(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")).fullmatch


def _listed(entries: Sequence[Entry]) -> str:
    return listing([entry.name for entry in entries])
