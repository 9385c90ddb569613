"""What the options of `read` make of a model's entries: uncertain values, or staged decisions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from jaxalp.columns.names import listing
from jaxalp.errors import ModelError
from jaxalp.files.patterns import Pool, by_spelling, matched
from jaxalp.files.source import Entry, Kind, Source
from jaxalp.foreign import tool_of
from jaxalp.messages import warn


@dataclass(frozen=True)
class Selection:
    """What one option was given."""

    patterns: list[str]
    components: list[Any]  # of Pyomo; or variables of PuLP or SCIP

    @classmethod
    def of(cls, option: str, given: Any) -> Selection:
        items = [] if given is None else list(_flattened(given))
        for item in items:
            if not isinstance(item, str) and not tool_of(item):
                hint = ". An entry of a Pyomo Param is a plain number unless it has mutable=True"
                raise ModelError(
                    f"{option} takes names or patterns such as 'demand*', or the model's own "
                    f"variables, not {item!r}{hint if isinstance(item, Real) else ''}"
                )
        patterns = [item for item in items if isinstance(item, str)]
        return cls(patterns, [item for item in items if not isinstance(item, str)])

    def __bool__(self) -> bool:
        return bool(self.patterns or self.components)


def _flattened(given: Any) -> Iterator[Any]:
    """The items in nested collections. A dict gives its values if they are variables."""
    is_collection = isinstance(given, np.ndarray | Set) or not tool_of(given)
    if isinstance(given, str | bytes) or not is_collection or not np.iterable(given):
        yield given
        return
    if isinstance(given, Mapping) and any(map(tool_of, _flattened(given.values()))):
        given = given.values()
    for item in given.flat if isinstance(given, np.ndarray) else given:
        yield from _flattened(item)


def _of_kind(*kinds: Kind) -> Pool:
    return lambda entry: entry.kind in kinds


_FOR_UNCERTAIN = (
    _of_kind(Kind.DECISION),
    _of_kind(Kind.MUTABLE, Kind.FIXED, Kind.UNUSED),
    _of_kind(Kind.IMMUTABLE),
)
"""A name goes to the model's data only if it matches no variable that a solver would choose."""

_FOR_STAGES = (_of_kind(Kind.DECISION), _of_kind(Kind.FIXED, Kind.UNUSED))


class Roles:
    """By name, the option that took each entry. A decision that none took is part of the plan."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.options: dict[str, str] = {}
        self.unseen: set[str] = set()

    @property
    def uncertain(self) -> set[str]:
        return {name for name, option in self.options.items() if option == "uncertain"}

    def add_uncertain(self, selection: Selection) -> None:
        self._make_uncertain(self._source.entries_of(selection.components))
        for pattern in selection.patterns:
            found = matched(pattern, self._source.entries, _FOR_UNCERTAIN)
            self._make_uncertain(found, pattern)

    def add_unseen(self, selection: Selection) -> None:
        """A pattern keeps to the uncertain values if it matches any. Others become uncertain."""
        uncertain = self.uncertain
        pools = [lambda entry: entry.name in uncertain, *_FOR_UNCERTAIN]
        groups: list[tuple[str | None, list[Entry]]] = [
            (None, self._source.entries_of(selection.components)),
            *((one, matched(one, self._source.entries, pools)) for one in selection.patterns),
        ]
        for pattern, found in groups:
            self._make_uncertain([one for one in found if one.name not in uncertain], pattern)
            self.unseen.update(entry.name for entry in found)

    def add_stage(self, stage: str, selection: Selection) -> None:
        """A fixed variable stays the number that it is."""
        groups: list[tuple[str | None, list[Entry]]] = [
            (None, self._source.entries_of(selection.components)),
            *((one, matched(one, self._source.entries, _FOR_STAGES)) for one in selection.patterns),
        ]
        for pattern, found in groups:
            for entry in found:
                if entry.is_parameter:
                    raise ModelError(
                        f"{stage} takes decisions, but '{entry.name}' is a Param; name a Var"
                    )
                self._assign(entry, stage, pattern)

    def _make_uncertain(self, found: Sequence[Entry], pattern: str | None = None) -> None:
        for entry in found:
            if entry.kind is Kind.IMMUTABLE:
                raise ModelError(
                    f"the Param '{entry.name}' cannot be uncertain, since Pyomo has put its values "
                    "in the rows as plain numbers; declare it with mutable=True"
                )
            self._assign(entry, "uncertain", pattern)
        if pattern and found and found[0].kind is Kind.DECISION and found[0].owners:
            self._warn_of_data_left_out(pattern, found)

    def _warn_of_data_left_out(self, pattern: str, found: Sequence[Entry]) -> None:
        """For `demand*` that takes the Var demand, leaving the Param demand_max is no surprise."""
        taken = {entry.owners[0] for entry in found}

        def is_surprise(entry: Entry) -> bool:
            component = entry.owners[0]
            if any(name.startswith(component) for name in taken):
                return True
            return entry.kind is not Kind.IMMUTABLE and not component.startswith(tuple(taken))

        is_data = _of_kind(Kind.FIXED, Kind.MUTABLE, Kind.IMMUTABLE)
        candidates = [*found, *filter(is_data, self._source.entries.values())]
        left = [
            entry.name
            for entry in by_spelling(pattern, candidates)
            if entry.name not in self.options and is_surprise(entry)
        ]
        if left:
            warn(
                f"'{pattern}' makes the variables {listing([entry.name for entry in found])} "
                f"uncertain, and leaves {listing(left)} as numbers. To say which you mean, give "
                "the components or their entries themselves, as in uncertain=[model.demand]"
            )

    def _assign(self, entry: Entry, option: str, pattern: str | None) -> None:
        if (earlier := self.options.setdefault(entry.name, option)) != option:
            cause = f" ('{pattern}')" if pattern else ""
            raise ModelError(
                f"'{entry.name}' matches both {earlier} and {option}{cause}, but can be only one "
                "of them; narrow a pattern"
            )
