"""What all the layouts of a table have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from jaxalp.files.tables.cells import Cells
from jaxalp.files.tables.grids import Grid


class Layout(ABC):
    """A grid seen as scenarios with fields: the columns, if there is one scenario a row."""

    grid: Grid
    header: list[str]
    fields: list[str]
    found: list[int | None]  # the field of each name that was sought

    @property
    def named(self) -> list[int]:
        """The fields of the names that were found."""
        return [field for field in self.found if field is not None]

    @property
    @abstractmethod
    def labels(self) -> list[int]:
        """The fields that may call a scenario a total or an average."""

    @abstractmethod
    def load(self, fields: Sequence[int]) -> Callable[[int], Cells]:
        """A function that gives each of these fields' cells, one a scenario."""

    @abstractmethod
    def lacking(self, missing: Sequence[str]) -> str:
        """The message for names that were not found."""
