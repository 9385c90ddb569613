"""A region's real cases, without the mixtures of categories that its polyhedron also holds.

A plan's rows are affine in ξ, so a mixture of real cases is never worse than the worst of them.
But where a restriction or a test ties a category to another value, the polyhedron has corners that
mix no real cases. Such a region is split into parts, one for each combination of those words.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from jaxalp import tolerances
from jaxalp.arrays import Bools, Ints
from jaxalp.geometry.polytope import Polytope
from jaxalp.partition import Cell, Partition
from jaxalp.problem.form import Form
from jaxalp.problem.task import Task
from jaxalp.problem.words import is_linked
from jaxalp.solvers.clock import Clock

MOST_PARTS, MOST_TRIED = 128, 512
"""Real combinations of words for one region, and the combinations that one more set may add to be
tried. A set that would make more is left mixed."""

MOST_CASES = 64
"""A set of categories that would make more regions is left mixed."""


class Cases(NamedTuple):
    """Cells that together hold every real case of a region.

    If `are_exact`, what holds in all real cases holds on these `parts` too. If not, a plan for them
    is only cautious, and its program proves no bound.
    """

    parts: list[Cell]
    are_exact: bool


def real_cases(task: Task, cell: Cell, clock: Clock) -> Cases:
    """Split by one set after another, and drop each part that is empty."""
    if not task.words:
        return Cases([cell], are_exact=True)
    cell, allowed = _without_own_tests(task, cell)
    if not all(map(len, allowed)) or _is_empty(task, cell, clock):
        return Cases([], are_exact=True)
    parts = [cell]
    for words in sorted(_tied(task, cell, allowed), key=len):
        if len(parts) * len(words) > MOST_TRIED:
            return Cases(parts, are_exact=False)
        finer = (_with_word(part, word) for part in parts for word in words.tolist())
        if len(real := [one for one in finer if not _is_empty(task, one, clock)]) > MOST_PARTS:
            return Cases(parts, are_exact=False)
        parts = real
    return Cases(parts, are_exact=True)


def separated(task: Task) -> Partition:
    """A region for each combination of the seen words that bear on the guarantee."""
    partition = Partition.whole(task.form.dimension)
    for words in task.cases:
        if task.problem.seen[words].all() and len(partition) * len(words) <= MOST_CASES:
            for region in range(len(partition)):
                for word in words[1:]:
                    plane = np.zeros(task.form.dimension + 1)
                    plane[[word, -1]] = 1.0, -0.5
                    partition = partition.split(region, plane)
    return partition


def on_its_words(task: Task, cell: Cell) -> tuple[Form, Cell]:
    """The form whose Ξ has only the words that pass the cell's tests; and the other tests."""
    ub, (rest, allowed) = task.form.uncertainty.ub.copy(), _without_own_tests(task, cell)
    for words, own in zip(task.words, allowed, strict=True):
        ub[np.setdiff1d(words, own)] = 0.0
    count = len(rest.b) - sum(len(a) < len(b) for a, b in zip(allowed, task.words, strict=True))
    form = replace(task.form, uncertainty=replace(task.form.uncertainty, ub=ub))
    return form, Cell(rest.A[:count], rest.b[:count])


def _with_word(cell: Cell, word: int) -> Cell:
    """The part of a cell in which the value with this column is 1."""
    return cell.cut(np.append(-np.eye(1, cell.A.shape[1], word)[0], 1.0))


def _is_empty(task: Task, cell: Cell, clock: Clock) -> bool:
    """Whether it is proven that no point of Ξ lies in the cell."""
    return Polytope(task.enclosed, cell, clock).ceiling(np.zeros(cell.A.shape[1]))[0] == -np.inf


def _without_own_tests(task: Task, cell: Cell) -> tuple[Cell, list[Ints]]:
    """Restate the tests of one set alone as "none of these words". Also return those that pass."""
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
