"""A region's real cases, without the mixtures of categories that its polyhedron also holds.

A plan's rows are affine in ξ, so a mixture of real cases is never worse than the worst of them.
But where a restriction or a test ties a category to another value, the polyhedron has corners that
mix no real cases. Such a region is split into parts, one for each combination of those words.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain, product

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from jaxalp import tolerances
from jaxalp.arrays import Bools, Ints
from jaxalp.partition import Cell
from jaxalp.problem.task import Task
from jaxalp.problem.words import is_linked
from jaxalp.regions.polytope import Polytope
from jaxalp.regions.subproblem import Subproblem
from jaxalp.solvers.clock import Clock

MOST_PARTS = 128
"""Combinations of words for one region. A set that would make more is left mixed."""


class Cases:
    """Iterate over it for cells that together hold every real case of `cell`.

    If `are_exact`, what holds in all real cases holds on these cells too. If not, a plan for them
    is only cautious, and its program proves no bound.
    """

    def __init__(self, task: Task, cell: Cell, clock: Clock) -> None:
        self._task, self._clock = task, clock
        self.cell, allowed = _without_own_tests(task, cell)
        self.are_exact, self._choices, count = True, list[Ints](), 1
        if not all(map(len, allowed)):
            self._choices.append(np.zeros(0, np.int64))  # no word passes, so there is no part
            return
        for words in sorted(_tied(task, self.cell, allowed), key=len):
            if count * len(words) > MOST_PARTS:
                self.are_exact = False
                break
            self._choices.append(words)
            count *= len(words)

    def __iter__(self) -> Iterator[Cell]:
        for words in product(*self._choices):
            part = _with_words(self.cell, words)
            if not self._task.words or not _is_empty(self._task, part, self._clock):
                yield part


def on_real_cases(task: Task, cells: Iterable[Cell], clock: Clock) -> Subproblem:
    """Keep the constraints in the real cases of these regions."""
    every = [Cases(task, cell, clock) for cell in cells]
    parts = [list(cases) for cases in every]
    is_exact = all(cases.are_exact for cases in every) and all(parts)
    # A table's row may miss Ξ by the tolerance, and so have a region with no real case.
    parts = [own or [cases.cell] for own, cases in zip(parts, every, strict=True)]
    return Subproblem(tuple(chain(*parts)), counts=tuple(map(len, parts)), is_cautious=not is_exact)


def _with_words(cell: Cell, words: tuple[int, ...]) -> Cell:
    """The part of a cell in which the values with these columns are 1."""
    rows = np.zeros((len(words), cell.A.shape[1]))
    rows[range(len(words)), list(words)] = -1.0
    return Cell(np.vstack([cell.A, rows]), np.r_[cell.b, -np.ones(len(words))])


def _is_empty(task: Task, cell: Cell, clock: Clock) -> bool:
    """Whether it is proven that no point of Ξ lies in the cell."""
    return Polytope(task.enclosed, cell, clock).ceiling(np.zeros(cell.A.shape[1]))[0] == -np.inf


def _without_own_tests(task: Task, cell: Cell) -> tuple[Cell, list[Ints]]:
    """Restate the tests of one set alone as "none of these words". Also return those that pass."""
    if not task.words:
        return cell, []
    A = cell.A * (task.form.uncertainty.ub[: task.form.dimension] > 0)  # a fixed value is 0
    counts, kept = np.count_nonzero(A, axis=1), np.ones(len(A), bool)
    exclusions, allowed = [], []
    for words in task.words:
        own = (counts > 0) & (np.count_nonzero(A[:, words], axis=1) == counts)
        levels = A[np.ix_(own, words)]  # each test's value under each word
        slack = tolerances.THIN * abs(levels).sum(1)
        passes = (levels <= (cell.b[own] + slack)[:, None]).all(0)
        allowed.append(words[passes])
        kept &= ~own
        if not passes.all():
            exclusions.append(np.isin(np.arange(A.shape[1]), words[~passes]))
    rows = np.vstack([A[kept], *exclusions])
    return Cell(rows, np.r_[cell.b[kept], np.zeros(len(exclusions))]), allowed


def _tied(task: Task, cell: Cell, allowed: list[Ints]) -> list[Ints]:
    """The allowed words of each set whose mixtures could matter to a plan on this cell."""
    if not allowed:
        return []
    uncertainty = task.form.uncertainty
    tests = np.pad(cell.A, ((0, 0), (0, len(uncertainty.lb) - uncertainty.size)))
    rows = sp.vstack([uncertainty.A, sp.csr_array(tests)], format="csr")
    matters = _connected(rows, task.guaranteed_values)
    return [
        own
        for words, own in zip(task.words, allowed, strict=True)
        if len(own) > 1 and matters[words].any() and is_linked(rows, words)
    ]


def _connected(rows: sp.csr_array, columns: Ints) -> Bools:
    """The columns that a chain of rows ties to one of these."""
    graph = sp.block_array([[None, rows.T != 0], [rows != 0, None]])
    groups = connected_components(graph, directed=False)[1][: rows.shape[1]]
    return np.isin(groups, groups[columns])
