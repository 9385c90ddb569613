"""What the columns of a model's expressions stand for, and what the user calls them."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterable, Sequence
from itertools import count, zip_longest

import numpy as np

from jaxalp.arrays import Ints
from jaxalp.errors import ModelError
from jaxalp.modelling.alignment import Alignment
from jaxalp.modelling.terms import is_abs, stack
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.problem import Block

_TERMS_SHOWN = 4  # enough to recognise an expression in a message of one line


class Symbols:
    """One model's variables, and the arguments of its absolute values."""

    def __init__(self) -> None:
        self.decisions: list[Block] = []  # a block that the user did not name has the name ""
        self.uncertain: list[Block] = []
        self.decision_count = self.uncertain_count = 0
        self.alignment = Alignment()
        self._names: set[str] = set()
        self._arguments: list[BiAffine] = []
        self._argument_starts = [0]

    def new_decisions(self, block: Block) -> BiAffine:
        claim(block.name, self._names, "variable")
        self.decisions.append(block)
        self.decision_count += block.size
        return _unit_rows(2 * np.arange(self.decision_count - block.size, self.decision_count) + 1)

    def new_uncertain(self, block: Block) -> BiAffine:
        claim(block.name, self._names, "variable")
        self.uncertain.append(block)
        self.uncertain_count += block.size
        row, shape = np.arange(block.size), (block.size, 0, self.uncertain_count)
        index = row + self.uncertain_count - block.size
        return BiAffine(shape, row, np.full(block.size, ONE), index, np.ones(block.size))

    def new_absolutes(self, arguments: BiAffine) -> BiAffine:
        """Rows that stand for |arguments|."""
        self._arguments.append(arguments)
        self._argument_starts.append(self._argument_starts[-1] + len(arguments))
        return _unit_rows(2 * np.arange(*self._argument_starts[-2:]))

    def arguments(self, columns: Ints) -> BiAffine:
        """What is inside each of these absolute values. The columns are sorted and not empty."""
        index = columns // 2
        owners = np.array([bisect(self._argument_starts, a) - 1 for a in index.tolist()])
        groups, firsts = np.unique(owners, return_index=True)
        return stack(
            [
                self._arguments[group].take(members - self._argument_starts[group])
                for group, members in zip(groups, np.split(index, firsts[1:]), strict=True)
            ]
        )

    def decision_blocks(self) -> tuple[Block, ...]:
        return named(self.decisions, "y", self._names)

    def uncertain_blocks(self) -> tuple[Block, ...]:
        return named(self.uncertain, "xi", self._names)

    def name(self, column: int = ONE, uncertain: int = ONE) -> str:
        """A term's factors in the user's words, such as `xi[0]*y[2]`."""
        factors = [] if uncertain == ONE else [entry_name(self.uncertain_blocks(), uncertain)]
        if is_abs(np.asarray(column)):
            factors.append(f"abs({self.formula(self.arguments(np.array([column])))})")
        elif column != ONE:
            factors.append(entry_name(self.decision_blocks(), column // 2))
        return "*".join(factors)

    def formula(self, rows: BiAffine) -> str:
        """The first few terms of the first row."""
        terms = np.flatnonzero(rows.row == 0)
        terms = terms[np.argsort((rows.decision == ONE)[terms] & (rows.uncertain == ONE)[terms])]
        words = []
        for t in terms[:_TERMS_SHOWN]:
            name, size = self.name(rows.decision[t], rows.uncertain[t]), abs(rows.coef[t])
            words.append("-" if rows.coef[t] < 0 else "+")
            words.append(name if name and size == 1 else f"{size:g}*{name}".rstrip("*"))
        text = " ".join(words + ["+ ..."] * (len(terms) > _TERMS_SHOWN))
        return ("-" * text.startswith("-") + text[2:]) or "0"


def claim(name: str, taken: set[str], what: str) -> None:
    """Reserve a name that the user chose."""
    if name in taken:
        raise ModelError(f"the model already has a {what} named '{name}'; choose another name")
    if name:
        taken.add(name)


def named(blocks: Iterable[Block], stem: str, taken: set[str]) -> tuple[Block, ...]:
    """Blocks without a name get `stem`, `stem2`, ..., passing over the names that are taken."""
    candidates = (f"{stem}{k if k > 1 else ''}" for k in count(1))
    free = (name for name in candidates if name not in taken)
    return tuple(block._replace(name=block.name or next(free)) for block in blocks)


def entry_name(blocks: Sequence[Block], index: int) -> str:
    """The name of one entry, without spelling out all the others."""
    for block in blocks:
        if index < block.size and block.categories:
            return block.names()[index]
        if index < block.size:
            places = zip_longest(np.unravel_index(index, block.shape), block.labels)
            where = ",".join(labels[k] if labels else str(k) for k, labels in places)
            return f"{block.name}[{where}]" if block.shape else block.name
        index -= block.size
    raise IndexError(index)


def _unit_rows(columns: Ints) -> BiAffine:
    size = len(columns)
    shape = (size, int(columns.max(initial=0)) + 1, 0)
    return BiAffine(shape, np.arange(size), columns, np.full(size, ONE), np.ones(size))
