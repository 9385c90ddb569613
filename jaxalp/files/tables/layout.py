"""What all the layouts of a table have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence

from jaxalp.files.tables.cells import Cells, Direction
from jaxalp.files.tables.grids import Grid

Signals = Mapping[int, Sequence[str] | None]
"""The fields of signals and categories, each with its words: none for a number, None if unknown."""


class Layout(ABC):
    """A grid seen as scenarios with fields: the columns, if there is one scenario a row."""

    grid: Grid
    header: list[str]
    fields: list[str]
    found: list[int | None]  # the field of each name that was sought
    direction = Direction.DOWN  # in which the scenarios follow each other
    notes: Sequence[str] = ()  # on the rows that were left out, once the fields are loaded

    @property
    def named(self) -> list[int]:
        """The fields of the names that were found."""
        return [field for field in self.found if field is not None]

    @property
    def taken(self) -> list[int]:
        """The fields that hold uncertain values, and so no weights."""
        return self.named

    @property
    @abstractmethod
    def labels(self) -> list[int]:
        """The fields that name the scenarios."""

    @property
    def spare(self) -> list[int]:
        """The `labels`, and other fields that are not sought but may show a total to be one."""
        return self.labels

    @abstractmethod
    def load(self, fields: Sequence[int], signals: Signals) -> Callable[[int], Cells]:
        """A function that gives each of these fields' cells, one a scenario."""

    @abstractmethod
    def lacking(self, missing: Sequence[str]) -> str:
        """The message for names that were not found."""


def total_note(place: str, count: int) -> str:
    more = f", like {count - 1} more" * (count > 1)
    return (
        f"{place}: this is a total rather than a scenario, so it is left out{more}. "
        "To silence this warning, delete it; if it is a scenario, give it a label of its own and "
        "plain numbers."
    )
