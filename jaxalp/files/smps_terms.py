"""How the random entries of an SMPS program become uncertain values in the draft of its core."""

from __future__ import annotations

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.columns.families import families_among
from jaxalp.files.distributions import Distribution
from jaxalp.files.draft import INFINITY, OBJECTIVE
from jaxalp.files.readers.mps import Core
from jaxalp.files.readers.smps_entries import Entry
from jaxalp.files.readers.smps_stoch import Element
from jaxalp.files.readers.smps_time import Periods
from jaxalp.files.readers.syntax import Refusal, quoted
from jaxalp.files.smps_rows import RandomRows


class RandomEntry(NamedTuple):
    entry: Entry
    values: Floats  # in each outcome of its distribution
    distribution: Distribution
    line: int


class RandomTerms:
    """Takes the core's numbers out of its draft, and puts variables in their place."""

    def __init__(self, core: Core, periods: Periods) -> None:
        self.core, self.draft, self.periods = core, core.draft, periods
        self.distributions: list[Distribution] = []
        self.variables: dict[str, RandomEntry] = {}  # by name
        self.rows = RandomRows(core)

    def add(self, elements: list[Element]) -> None:
        entries = []
        for element in elements:
            distribution = Distribution(element.probabilities(), {})
            self.distributions.append(distribution)
            for entry, values in _with_fixed(element.values(self.core)).items():
                line = element.lines.get(entry) or element.lines[entry._replace(kind="lower")]
                entries.append(RandomEntry(entry, values, distribution, line))
        for random in _in_order(entries):
            self._add_entry(random)
        self.rows.write()
        self.distributions = [own for own in self.distributions if own.values]

    def _is_recourse_coefficient(self, entry: Entry) -> bool:
        if entry.kind != "coef":
            return False
        column = self.draft.columns[entry.column]
        return column not in self.periods.first_columns and not self.draft.integer[column]

    def _add_entry(self, random: RandomEntry) -> None:
        entry = random.entry
        if not entry.row:
            self._bound(random, self.draft.columns[entry.column])
            return
        row = self.core.rows[entry.row]
        if row != OBJECTIVE and self.core.types[row] == "N":  # a row that the model drops
            return
        if entry.kind == "range":
            self._range(random, row)
        elif entry.kind == "rhs":
            self._side(random, row)
        else:
            self._coefficient(random, row, self.draft.columns[entry.column])

    def _is_uncertain(self, random: RandomEntry) -> bool:
        """An entry with one value becomes a number only where it could not be uncertain."""
        entry, values = random.entry, random.values
        is_finite = (abs(values) < INFINITY).all()
        if entry.row:
            is_first = self.core.rows[entry.row] in self.periods.first_rows
        else:
            is_first = self.draft.columns[entry.column] in self.periods.first_columns
        if (values == values[0]).all():
            return bool(is_finite and not is_first and not self._is_recourse_coefficient(entry))
        if is_first:
            raise Refusal(
                random.line,
                f"{quoted(str(entry))} is random, but is in the first period, whose rows and "
                "bounds must be certain; state it in a row of the second stage",
            )
        if not is_finite:
            raise Refusal(
                random.line,
                f"{quoted(str(entry))} is random, but infinite in an outcome that gives it 1e20 or "
                "more, or that leaves it as in the core; give it a finite value in each",
            )
        return True

    def _variable(self, random: RandomEntry) -> int:
        """A new uncertain value, which ranges over its outcomes."""
        name = str(random.entry)
        while name in self.draft.columns:
            name = f"random_{name}"
        self.variables[name] = random
        random.distribution.values[name] = random.values
        return self.draft.add_variable(name, random.values.min(), random.values.max())

    def _coefficient(self, random: RandomEntry, row: int, column: int) -> None:
        sign = self.core.cost_sign if row == OBJECTIVE else 1
        self.rows.add_term(row, -self.core.coefficients.get((row, column), 0.0), column)
        if self._is_uncertain(random):
            self.rows.add_term(row, sign, column, self._variable(random))
        else:
            self.rows.add_term(row, sign * random.values[0], column)

    def _side(self, random: RandomEntry, row: int) -> None:
        """An uncertain side moves to the left."""
        factor = self.core.constant_sign if row == OBJECTIVE else -1
        if is_uncertain := self._is_uncertain(random):
            self.rows.add_term(row, factor, self._variable(random))
        self.rows.sides[row] = 0.0 if is_uncertain else random.values[0]

    def _range(self, random: RandomEntry, row: int) -> None:
        """A range widens a row by its size: an equality in the direction of its sign."""
        kind, values = self.core.types[row], random.values
        if not self._is_uncertain(random):
            self.rows.ranges[row] = values[0]
            return
        changes_sign = values.min() < 0 < values.max()
        if changes_sign and kind == "E":  # neither limit is linear in the range
            for end, part in [("lower", values.clip(max=0)), ("upper", values.clip(min=0))]:
                entry = random.entry._replace(kind=f"{end}_range")
                self.rows.shift(
                    row, end, 1, self._variable(random._replace(entry=entry, values=part))
                )
            return
        random = random._replace(values=abs(values)) if changes_sign else random
        sign = -1 if random.values.min() < 0 else 1
        if kind == "L" or (kind == "E" and sign < 0):
            self.rows.shift(row, "lower", -sign, self._variable(random))
        else:
            self.rows.shift(row, "upper", sign, self._variable(random))

    def _bound(self, random: RandomEntry, column: int) -> None:
        """An uncertain bound is a row. An integer also keeps the loosest value as its bound."""
        draft, entry, is_uncertain = self.draft, random.entry, self._is_uncertain(random)
        keeps_bound = draft.integer[column] or not is_uncertain
        is_lower, is_upper = entry.kind != "upper", entry.kind != "lower"
        if is_lower:
            draft.lb[column] = random.values.min() if keeps_bound else -math.inf
        if is_upper:
            draft.ub[column] = random.values.max() if keeps_bound else math.inf
        if is_uncertain:
            name = f"{entry.column}.{entry.kind}_bound"
            row = draft.add_row(name, 0.0 if is_lower else None, 0.0 if is_upper else None)
            draft.add_term(row, 1.0, column)
            draft.add_term(row, -1.0, self._variable(random))


def _in_order(entries: list[RandomEntry]) -> list[RandomEntry]:
    """Kind by kind, and as in the file unless numbers label them: the order of a plain table."""
    families = families_among(str(random.entry) for random in entries).values()
    ranks = {name: k for k, name in enumerate(chain(*(family.names for family in families)))}
    return sorted(entries, key=lambda random: ranks[str(random.entry)])


def _with_fixed(table: dict[Entry, Floats]) -> dict[Entry, Floats]:
    """A column's two bounds are one entry if they agree in every outcome."""
    merged = {}
    for entry, values in table.items():
        lower, upper = Entry("lower", entry.column), Entry("upper", entry.column)
        has_both = entry in (lower, upper) and lower in table and upper in table
        is_fixed = has_both and np.array_equal(table[lower], table[upper])
        merged[entry._replace(kind="fixed") if is_fixed else entry] = values
    return merged
