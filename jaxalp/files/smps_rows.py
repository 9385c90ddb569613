"""The rows of an SMPS core, rewritten for random coefficients, sides and ranges."""

from __future__ import annotations

import math
from collections import defaultdict

from jaxalp.files.draft import OBJECTIVE
from jaxalp.files.readers.mps import Core, limits
from jaxalp.problem.biaffine import ONE


class RandomRows:
    """Changes to the core's rows. A row's side, range and terms may come in any order."""

    def __init__(self, core: Core) -> None:
        self.core, self.draft = core, core.draft
        self.sides: dict[int, float] = {}
        self.ranges: dict[int, float] = {}
        # By row: all of its terms, and the terms by which its lower or upper limit moves.
        self.terms: dict[int, list[tuple[float, int, int]]] = defaultdict(list)
        self.shifts: dict[int, list[tuple[str, float, int]]] = defaultdict(list)
        for (row, column), coefficient in core.coefficients.items():
            self.terms[row].append((coefficient, column, ONE))

    def add_term(self, row: int, coef: float, left: int, right: int = ONE) -> None:
        self.draft.add_term(row, coef, left, right)
        self.terms[row].append((coef, left, right))

    def shift(self, row: int, end: str, factor: float, variable: int) -> None:
        """Put the row's lower or upper limit at its side plus `factor` times the variable."""
        self.shifts[row].append((end, factor, variable))

    def write(self) -> None:
        core, draft = self.core, self.draft
        for row in sorted({*self.sides, *self.ranges, *self.shifts}):
            old_side = core.sides.get(row, 0.0)
            side = self.sides.get(row, old_side)
            if row == OBJECTIVE:
                draft.add_term(row, core.constant_sign * (side - old_side))
            elif row in self.shifts:
                self._split(row, side)
            else:
                reach = self.ranges.get(row, core.ranges.get(row))
                draft.low[row], draft.high[row] = limits(core.types[row], side, reach)

    def _split(self, row: int, side: float) -> None:
        """Limits that move apart need a row each."""
        draft, name = self.draft, self.draft.row_names[row]
        ends = {"lower": row, "upper": draft.add_row(f"{name}.upper", high=side)}
        draft.row_names[row], draft.low[row], draft.high[row] = f"{name}.lower", side, math.inf
        for term in self.terms[row]:
            draft.add_term(ends["upper"], *term)
        for end, factor, variable in self.shifts[row]:
            draft.add_term(ends[end], -factor, variable)
