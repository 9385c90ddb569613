"""A model that is open for reading: what can be named in it, and then its rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, NoReturn

from jaxalp.columns.names import folded
from jaxalp.errors import ModelError
from jaxalp.files.draft import OBJECTIVE, Draft
from jaxalp.files.listing import Listing, listed
from jaxalp.problem.biaffine import ONE


class Kind(Enum):
    """What an entry is, as long as it is not named as uncertain."""

    DECISION = auto()
    UNUSED = auto()  # a variable that is in no row
    FIXED = auto()
    MUTABLE = auto()  # a Param
    IMMUTABLE = auto()  # a whole Param, whose values Pyomo has put in the rows as plain numbers


@dataclass(frozen=True, eq=False)
class Entry:
    """A variable or a parameter that an option of `read` may name."""

    name: str
    kind: Kind = Kind.DECISION
    owners: tuple[str, ...] = ()  # if the source knows them: its component, and the blocks around
    has_cost: bool = False

    @cached_property
    def words(self) -> str:
        return folded(self.name)

    @property
    def is_parameter(self) -> bool:
        return self.kind in (Kind.MUTABLE, Kind.IMMUTABLE)


class Source(ABC):
    """One for each kind of model. `entries` holds all that can be named, by name."""

    entries: dict[str, Entry]

    @abstractmethod
    def entries_of(self, components: Sequence[Any]) -> list[Entry]:
        """What the tool's own objects stand for. Those of another model are refused."""

    @abstractmethod
    def listing(self, uncertain: Collection[str]) -> Listing:
        """The model, in which these entries are variables."""


class Drafted(Source):
    """A model whose only entries are its variables, as in a file."""

    def __init__(self, draft: Draft) -> None:
        self._listing = found = listed(draft)
        is_cost = (found.row == OBJECTIVE) & (found.right == ONE) & (found.coef != 0)
        priced = set(found.left[is_cost].tolist())
        self.entries = {
            name: Entry(name, has_cost=column in priced) for column, name in enumerate(found.names)
        }

    def entries_of(self, components: Sequence[Any]) -> list[Entry]:
        if components:
            raise ModelError(
                f"a file's variables go by their names, not by a {type(components[0]).__name__}; "
                "give names or patterns such as 'demand*', or read the model itself"
            )
        return []

    def listing(self, uncertain: Collection[str]) -> Listing:
        return self._listing


def refuse_unsupported(name: str, kind: str) -> NoReturn:
    raise ModelError(
        f"'{name}' is of the unsupported type '{kind}'; rewrite it as linear rows, with binary "
        "decisions if needed. Only a decision times an uncertain value may be nonlinear"
    )


def refuse_foreign(name: str) -> NoReturn:
    raise ModelError(
        f"'{name}' is not part of the model that is read, but perhaps of another, or of a copy; "
        "give this model's own, or a name"
    )
