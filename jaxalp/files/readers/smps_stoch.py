"""The stoch file of SMPS, as independent distributions of entries of the core."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.columns.probabilities import SUM_ROUNDING
from jaxalp.files.distributions import MOST_VALUES
from jaxalp.files.readers.mps import Core
from jaxalp.files.readers.mps_lines import LineReader
from jaxalp.files.readers.smps_entries import Entry, EntryCursor, core_value
from jaxalp.files.readers.smps_time import TWO_STAGES, Periods
from jaxalp.files.readers.syntax import Refusal, quoted

_UNSUPPORTED = ("NODES", "DISTRIB", "SIMPLE", "ROBUST", "PLINQUAD", "CHANCE", "ICC")
_MODIFICATIONS = ("REPLACE", "ADD", "MULTIPLY")


class Outcome(NamedTuple):
    probability: float
    parent: int | None  # the earlier outcome whose values it starts from; None for the core's
    changes: dict[Entry, float]


@dataclass
class Element:
    """What is drawn in one go: an entry under INDEP, a block, or one of all the scenarios."""

    name: str  # for messages
    line: int
    outcomes: list[Outcome] = field(default_factory=list)
    lines: dict[Entry, int] = field(default_factory=dict)  # where each entry is first met

    def probabilities(self) -> Floats:
        given = np.array([outcome.probability for outcome in self.outcomes])
        if abs((total := math.fsum(given)) - 1) > SUM_ROUNDING:
            cause = f"the probabilities of {self.name} sum to {total:.6g}, not to 1; correct them"
            raise Refusal(self.line, cause)
        return given / total

    def values(self, core: Core) -> dict[Entry, Floats]:
        """Each entry's value in each outcome."""
        places = {entry: place for place, entry in enumerate(self.lines)}
        defaults = np.array([core_value(core, entry) for entry in places])
        table = np.empty((len(self.outcomes), len(places)))
        for row, outcome in zip(table, self.outcomes, strict=True):
            row[:] = defaults if outcome.parent is None else table[outcome.parent]
            row[[places[entry] for entry in outcome.changes]] = list(outcome.changes.values())
        return dict(zip(places, table.T, strict=True))


def read_stoch(text: str, core: Core, periods: Periods) -> list[Element]:
    return _Reader(core, periods).read(text)


class _Reader(EntryCursor):
    def __init__(self, core: Core, periods: Periods) -> None:
        super().__init__(core)
        self.periods = periods
        self.second_period: str | None = None  # its name in this file, which may be another
        self.modification = "REPLACE"
        self.elements: dict[object, Element] = {}
        self.current: Element | None = None  # whose last outcome is being read
        self.owners: dict[Entry, Element] = {}
        self.scenarios: dict[str, int] = {}
        self.size = 0  # of the elements' tables of values

    def read(self, text: str) -> list[Element]:
        readers: dict[str, LineReader] = {
            **dict.fromkeys(["STOCH", "NAME", *_UNSUPPORTED], self.misplaced),
            "INDEP": self._independent,
            "BLOCKS": self._block,
            "SCENARIOS": self._scenario,
        }
        self.scan(text, readers)
        return list(self.elements.values())

    def begin(self, section: str, rest: str) -> None:
        if section in _UNSUPPORTED:
            self.refuse(f"the section {section} is not supported; use SCENARIOS, INDEP or BLOCKS")
        self.section, self.current = section, None
        if section in ("STOCH", "NAME"):
            return
        words = [word for word in rest.partition("$")[0].upper().split() if word != "DISCRETE"]
        if len(words) > 1 or (words and words[0] not in _MODIFICATIONS):
            self.refuse(
                f"{section} {quoted(rest)} is not supported; only DISCRETE values are, with "
                "REPLACE, ADD or MULTIPLY"
            )
        self.modification = words[0] if words else "REPLACE"

    def _independent(self, fields: list[str]) -> None:
        """An entry, its value, a period or none, and a probability."""
        entries, rest = self.leading_entries(fields)
        is_pair = len(rest) == 3 and rest[1] in self.rows and rest[1] not in self.periods.names
        if len(rest) not in (2, 3) or is_pair:
            self._expected("a column, a row, a value, a period and a probability", fields)
        value, *period, probability = rest
        element = self._element(tuple(entries), " and ".join(quoted(str(e)) for e in entries))
        self._add_outcome(element, probability, None, period)
        for entry in entries:
            self._set(element, entry, value)

    def _block(self, fields: list[str]) -> None:
        """A block's later outcomes give only what differs from its first."""
        if not self.has_code(fields, "BL"):
            self._changes(fields, "BL")
            return
        if len(fields) not in (3, 4):
            self._expected("BL, a block's name, a period and a probability", fields)
        _, name, *period, probability = fields
        element = self._element(("BL", name), f"the block {quoted(name)}")
        self._add_outcome(element, probability, 0 if element.outcomes else None, period)

    def _scenario(self, fields: list[str]) -> None:
        """A scenario gives only what differs from its parent. Its probability is unconditional."""
        if not self.has_code(fields, "SC"):
            self._changes(fields, "SC")
            return
        if len(fields) not in (4, 5):
            self._expected("SC, a scenario's name, its parent, a probability and a period", fields)
        _, name, parent, probability, *period = fields
        if name in self.scenarios:
            self.refuse(f"a second scenario is named {quoted(name)}; give each its own name")
        if parent not in self.scenarios and parent.strip("'\"").upper() != "ROOT":
            self.refuse(f"the parent {quoted(parent)} is neither ROOT nor an earlier scenario")
        # A path from the root starts in the first period, though it is only known in the second.
        period = [word for word in period if word != self.periods.names[0]]
        element = self._element("SC", "the scenarios")
        self._add_outcome(element, probability, self.scenarios.get(parent), period)
        self.scenarios[name] = len(self.scenarios)

    def _expected(self, what: str, fields: list[str]) -> None:
        self.refuse(f"expected {what}, but found {quoted(' '.join(fields))}")

    def _element(self, key: object, name: str) -> Element:
        return self.elements.setdefault(key, Element(name, self.line))

    def _add_outcome(
        self, element: Element, word: str, parent: int | None, period: list[str]
    ) -> None:
        if not 0 <= (probability := self.number(word)) <= 1 + SUM_ROUNDING:
            self.refuse(f"the probability {quoted(word)} of {element.name} is not from 0 to 1")
        if period:
            self._check_period(element, period[0])
        element.outcomes.append(Outcome(probability, parent, {}))
        self.current = element
        self._grow(len(element.lines))

    def _check_period(self, element: Element, name: str) -> None:
        if name == self.periods.names[0]:
            if element.outcomes:
                self.refuse(
                    f"{element.name} is random in the first period, {quoted(name)}, whose data "
                    "must be certain; give it the second"
                )
        elif self.second_period not in (None, name):
            self.refuse(
                f"{quoted(name)} is a third period, after {quoted(self.periods.names[0])} and "
                f"{quoted(str(self.second_period))}, but {TWO_STAGES}"
            )
        else:
            self.second_period = name

    def _changes(self, fields: list[str], code: str) -> None:
        if self.current is None:
            self.refuse(f"{quoted(fields[0])} comes before the first {code} line of its section")
        for entry, word in self.values(fields):
            self._set(self.current, entry, word)

    def _set(self, element: Element, entry: Entry, word: str) -> None:
        """Give an entry its value in the element's last outcome."""
        if (owner := self.owners.setdefault(entry, element)) is not element:
            self.refuse(
                f"{quoted(str(entry))} already has a distribution, from line {owner.lines[entry]}; "
                "keep one"
            )
        if entry not in element.lines:
            element.lines[entry] = self.line
            self._grow(len(element.outcomes))
        value = self.number(word)
        if self.modification == "ADD":
            value += core_value(self.core, entry)
        elif self.modification == "MULTIPLY":
            value *= core_value(self.core, entry)
        changes = element.outcomes[-1].changes
        if entry in changes and changes[entry] != value:
            self.refuse(f"{quoted(str(entry))} has a second, different value here; keep one")
        changes[entry] = value

    def _grow(self, count: int) -> None:
        """Inherited values take no room in the file, so a small file can state a vast table."""
        self.size += count
        if self.size > MOST_VALUES:
            self.refuse(
                f"the outcomes times their random entries pass the limit of {MOST_VALUES:,} "
                "values; use fewer scenarios"
            )
