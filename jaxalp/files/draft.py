"""A model as its source states it, collected piece by piece."""

from __future__ import annotations

import math
from array import array

from jaxalp.errors import ModelError
from jaxalp.problem.biaffine import ONE

OBJECTIVE = 0
"""The index of the objective among the rows."""

INFINITY = 1e20
"""Numbers of this size stand for infinity, as they do for CPLEX, HiGHS and SCIP."""


class Draft:
    """Variables with bounds, and rows low ≤ Σ coef · left · right ≤ high.

    `left` and `right` are columns, or `ONE`.
    """

    def __init__(self) -> None:
        self.sense = 1  # as in `Problem`
        self.columns: dict[str, int] = {}
        self.lb: list[float] = []
        self.ub: list[float] = []
        self.integer: list[bool] = []
        self.row_names = ["objective"]
        self.low = [-math.inf]
        self.high = [0.0]  # as a row, the objective is then itself
        self.deciding: set[int] = set()  # rows that held a decision, which may now be a number
        self.terms = array("d")  # row, left, right and coef of each term in turn

    def add_variable(
        self, name: str, lb: float | None = 0.0, ub: float | None = None, integer: bool = False
    ) -> int:
        """The new variable's column. `None` is no bound."""
        if name in self.columns:
            raise ModelError(f"two variables are named '{name}'; give each its own name")
        column = self.columns[name] = len(self.lb)
        self.lb.append(-math.inf if lb is None else lb)
        self.ub.append(math.inf if ub is None else ub)
        self.integer.append(integer)
        return column

    def column(self, name: str) -> int:
        """A variable's column. One that is new gets the default bounds of LP and MPS."""
        column = self.columns.get(name)
        return self.add_variable(name) if column is None else column

    def make_binary(self, column: int) -> None:
        """Tighter bounds stay, so that a binary variable can be fixed."""
        self.integer[column] = True
        self.lb[column], self.ub[column] = max(self.lb[column], 0.0), min(self.ub[column], 1.0)

    def add_row(
        self, name: str, low: float | None = None, high: float | None = None, decides: bool = False
    ) -> int:
        """The new row's index. `None` is no limit. A row that `decides` never restricts Ξ."""
        if decides:
            self.deciding.add(len(self.low))
        self.row_names.append(name)
        self.low.append(-math.inf if low is None else low)
        self.high.append(math.inf if high is None else high)
        return len(self.low) - 1

    def add_term(self, row: int, coef: float, left: int = ONE, right: int = ONE) -> None:
        self.terms.fromlist([row, left, right, coef])
