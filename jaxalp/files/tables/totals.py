"""Totals and subtotals, which stand among the scenarios of a table but are none.

A workbook's formulas may say which they are. Otherwise labels and blanks point to them, and the
numbers must bear that out. Numbers alone count only where they could hardly add up by chance.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.columns.categories import key_of
from jaxalp.columns.headings import is_total, naming_totals
from jaxalp.errors import ModelError
from jaxalp.files.tables.averages import MOST_ROUNDING, SUM_ERROR, called_average
from jaxalp.files.tables.cells import Cells, Notation, is_number

SUSPICIOUS, DECISIVE = 0.1, 0.01
"""Chances that a scenario adds up as a row does. Below the first, the row gets a warning; below
the second, it may be left out. 1, 2, 3 has the chance 1/3, and 120, 135, 98, 353 has 1/706."""

BLANK_CHANCE = 0.01
"""That a scenario is the only one without a date or a word in some column."""

NEAR_TOTALS = 16
"""A subtotal may span the groups of so many others, as a year's does those of its months."""


class Label(NamedTuple):
    """A column whose cells may call a scenario a total."""

    cells: Cells
    names_scenarios: bool = False  # as opposed to a column of other data
    categories: Sequence[str] = ()  # the model's words for it, of which 'total' may be one


class Amount:
    """A column of numbers. It is read only if those before it leave the matter open."""

    def __init__(self, cells: Cells, notation: Notation) -> None:
        self.cells, self.notation = cells, notation

    @cached_property
    def values(self) -> Floats:
        return self.cells.estimates(self.notation)

    @cached_property
    def unit(self) -> float:
        """The worth of the last digit that is shown."""
        shown = self.values[np.isfinite(self.values)][:1_000]
        with np.errstate(over="ignore"):
            exact = (k for k in range(9) if (np.round(shown, k) == shown).all())
            return 10.0 ** -next(exact, 9)

    def is_close(self, own: float, target: Floats | float, count: Ints | int) -> Bools:
        """Whether `own` is a target that comes from `count` numbers, each rounded for show."""
        rounding = np.minimum(self.unit * (np.sqrt(count) - 0.5), MOST_ROUNDING * abs(own))
        return abs(own - target) <= np.maximum(rounding, SUM_ERROR * abs(own))

    def is_sum(self, row: int, others: Ints) -> bool:
        total = np.nansum(self.values[others])
        return bool(self.is_close(self.values[row], total, len(others)))


class Totals:
    """The scenarios that are `kept`, and `notes` for the user on the others.

    `amounts` are the columns that a total adds up. `summed` are the scenarios that a workbook
    calls totals.
    """

    def __init__(self, labels: Sequence[Label], amounts: Sequence[Amount], summed: Bools) -> None:
        self._labels, self._amounts = labels, amounts
        self._is_total = summed.copy()
        self._is_average = np.zeros(len(summed), bool)
        for label in labels:
            self._is_average[called_average(label.cells)] = True
        self.notes: list[str] = []
        marks = [self._marks(label) for label in labels]
        for own in marks * 2:  # a grand total adds up only once the subtotals are out
            self._try_marks(*own)
        for label, (_, called, _) in zip(labels, marks, strict=True):
            self._settle(label, called[~self._is_total[called]])
        if amounts and self._body.sum() > 2:
            self._try_ends()
        self.kept: list[int] = np.flatnonzero(~self._is_total).tolist()

    @property
    def left_out(self) -> Ints:
        return np.flatnonzero(self._is_total)

    @property
    def _body(self) -> Bools:
        return ~self._is_total & ~self._is_average

    def _marks(self, label: Label) -> tuple[Ints, Ints, Ints]:
        """The rows that speak of a total, those that are called just that, and the blank ones."""
        texts, known = label.cells.texts, set(map(key_of, label.categories))
        naming = [k for k in naming_totals(texts) if key_of(texts[k]) not in known]
        called = [k for k in naming if is_total(texts[k])]
        blank = [] if all(map(str.strip, texts)) else [not text.strip() for text in texts]
        return np.array(naming, int), np.array(called, int), np.flatnonzero(blank)

    def _try_marks(self, naming: Ints, called: Ints, blank: Ints) -> None:
        # The fewest marks, and the fewest rows in a sum, that count as evidence.
        for rows, least_marks, least_terms in (naming, 1, 2), (called, 1, 1), (blank, 2, 2):
            rows = rows[~self._is_total[rows]]
            if len(rows) >= least_marks and self._add_up(rows, least_terms):
                self._is_total[rows] = True

    def _settle(self, label: Label, rows: Ints) -> None:
        """Rows called 'Total' that do not add up: stale totals, or else perhaps scenarios."""
        is_lone = len(rows) == 1
        if is_lone and not label.names_scenarios:  # among other data, it must stand at an end
            is_lone = not (self._body[: rows[0]].any() and self._body[rows[0] + 1 :].any())
        if is_lone and self._is_out_of_scale(rows[0]):
            self._is_total[rows] = True
        elif len(rows) and label.names_scenarios:
            raise ModelError(
                f"{label.cells.quoted(rows[0])} marks a summary, but its numbers are not the sum "
                "of the others; delete it, or give it another label if it is a scenario"
            )

    def _is_out_of_scale(self, row: int) -> bool:
        """Whether the row has no numbers at all, or one far beyond all others of its column."""
        others = self._body
        others[row] = False
        sizes = [abs(amount.values) for amount in self._amounts]
        if sizes and all(np.isnan(own[row]) for own in sizes):
            return True
        beyond = (own[row] > 2 * np.nan_to_num(own[others]).max() for own in sizes)
        return others.sum() > 2 and any(beyond)

    def _add_up(self, rows: Ints, least_terms: int) -> bool:
        """Whether each row sums up the whole table, or the rows between it and one of the others.

        In each column it has their sum, their mean or a blank.
        """
        body = self._body
        body[rows] = False
        counts, running = np.r_[0, np.cumsum(body)], dict[int, Floats]()
        bounds, is_borne_out = np.r_[0, rows, len(body)], False
        for place, row in enumerate(rows.tolist(), 1):
            ends = np.r_[0, bounds[max(place - NEAR_TOTALS, 0) : place + NEAR_TOTALS], len(body)]
            starts, stops = np.r_[0, np.minimum(ends, row)], np.r_[len(body), np.maximum(ends, row)]
            terms = counts[stops] - counts[starts]
            fits, has_sum = terms > 0, np.zeros(len(terms), bool)
            for k, amount in enumerate(self._amounts):
                if np.isnan(own := amount.values[row]):
                    continue
                if k not in running:
                    running[k] = np.r_[0, np.cumsum(np.nan_to_num(amount.values) * body)]
                sums = running[k][stops] - running[k][starts]
                is_sum = amount.is_close(own, sums, terms)
                fits &= is_sum | amount.is_close(own, sums / np.maximum(terms, 1), 1)
                has_sum |= is_sum & (own != 0)
                if not fits.any():
                    return False
            is_borne_out |= bool((fits & has_sum & (terms >= least_terms)).any())
        return is_borne_out

    def _try_ends(self) -> None:
        """The last row and the first, where no word marks them."""
        body = np.flatnonzero(self._body)
        for row, others in (body[-1], body[:-1]), (body[0], body[1:]):
            subtotals = self._subtotals(row, others)
            others = np.setdiff1d(others, subtotals, assume_unique=True)
            if not self._add_up(np.sort(np.r_[subtotals, row]), 2):
                continue
            chance, has_label = self._chance(row, others), self._has_label(row, others)
            blanks = self._only_blank(row, others)
            if not has_label and not all(map(is_number, blanks)):  # a number may just have a gap
                chance *= BLANK_CHANCE
            if chance <= DECISIVE and (blanks or (len(others) > 2 and not has_label)):
                self._is_total[np.r_[subtotals, row]] = True
            elif chance <= (DECISIVE if has_label and len(others) == 2 else SUSPICIOUS):
                self.notes.append(
                    f"{self._amounts[0].cells.where(row)}: these numbers are the sum of the other "
                    "scenarios, but are read as one more. If they are a total, delete them or "
                    "label them 'Total'."
                )
            return

    def _subtotals(self, row: int, others: Ints) -> Ints:
        """Unmarked subtotals, if they explain why the row is only half the sum of the others."""
        amount, found = self._amounts[0], []
        values = np.nan_to_num(amount.values)
        if amount.is_close(values[row], values[others].sum() / 2, len(others)):
            running, terms = 0.0, 0
            for other, value in zip(others.tolist(), values[others].tolist(), strict=True):
                if terms > 1 and abs(value - running) <= SUM_ERROR * abs(value):
                    found.append(other)
                    running, terms = 0.0, 0
                else:
                    running, terms = running + value, terms + 1
        return np.array(found, int)

    def _chance(self, row: int, others: Ints) -> float:
        """Roughly, that a scenario would come as near to the others' sum in every column."""
        chances = dict(filter(None, (_coincidence(own, row, others) for own in self._amounts)))
        return float(np.prod(list(chances.values())))

    def _only_blank(self, row: int, others: Ints) -> list[str]:
        """A sample from each column in which this row alone is blank."""
        columns = (own.cells.texts for own in self._labels if not own.cells.texts[row].strip())
        return [texts[others[0]] for texts in columns if all(texts[k].strip() for k in others)]

    def _has_label(self, row: int, others: Ints) -> bool:
        """Whether a cell, such as a date or a running number, is filled and is no sum."""
        filled = (label.cells for label in self._labels if label.cells.texts[row].strip())
        columns = (Amount(cells, self._amounts[0].notation) for cells in filled)
        return not all(column.is_sum(row, others) for column in columns)


def _coincidence(amount: Amount, row: int, others: Ints) -> tuple[bytes, float] | None:
    """The column's pattern, which its multiples share, and the chance of its sum."""
    own, terms = amount.values[row], np.nan_to_num(amount.values[others])
    if np.count_nonzero(terms) < 2 or not amount.is_sum(row, others):
        return None
    steps = np.round(np.r_[terms, own] / amount.unit)
    if abs(steps).max() < 2**62:  # 10, 20, 30 is no more of a coincidence than 1, 2, 3
        steps /= max(np.gcd.reduce(steps.astype(np.int64)), 1)
    chance = (1 + 2 * abs(steps[-1] - steps[:-1].sum())) / max(abs(steps).max(), 1)
    if (terms >= 0).all() or (terms <= 0).all():  # few scenarios are as large as many together
        chance *= 0.5 ** (np.count_nonzero(terms) - 2)
    return steps.tobytes(), min(chance, 1.0)
