"""Solve a table of a handful of rows exactly, by branch and bound on which rows share a plan."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import count

import numpy as np
from scipy.spatial.distance import cdist

from jaxalp.arrays import Floats, Ints
from jaxalp.menus.rule import MenuRule, TooManyCells
from jaxalp.parameters import GROUNDWORK, MENUS
from jaxalp.partition import nearest
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.subproblem import Subproblem
from jaxalp.search.context import Context
from jaxalp.search.findings import PAUSE, Bound, Exhausted, Findings
from jaxalp.search.pool import Pool
from jaxalp.search.settle import settle, stack_height
from jaxalp.solvers.milp import EXACT, ROUGH, THOROUGH
from jaxalp.solvers.program import Solution

Groups = tuple[tuple[int, ...], ...]
"""For each plan, the numbers of the cases that it serves."""

Writer = Callable[[Context, Candidate], Candidate]
"""Gives plans that are chosen by the nearest row a better rule for fresh rows, if there is one."""


def enumerate_groups(write: Writer, pool: Pool) -> Findings:
    """Rows that look alike are one *case*. A region around each case allows any grouping."""
    context, task = pool.context, pool.context.task
    sites, cases = _cases(context)
    if not 1 < len(sites) <= max(context.K, MENUS.handful):
        return
    cells, starts, has_first_stage = nearest(sites), None, context.form.first.any()
    if len(sites) <= context.K:
        yield from _one_by_one(write, pool, sites)
        if not has_first_stage or len(sites) > stack_height(context.form):
            return
        starts = None if pool.best is None else _plans_at(pool.best, sites)
    elif context.difficulty * len(sites) > GROUNDWORK.thorough / 2:
        return  # the root alone would take most of the work
    tree = _Tree(context, cases, _far_first(sites), starts)
    yield Bound(tree.root.bound)
    if (groups := tree.best_below(pool.value)) is not None:
        found, assignment = tree.solved(groups), np.zeros(len(sites), np.int64)
        for k, group in enumerate(groups):
            assignment[list(group)] = k
        gap = max(task.gap(found.value, found.bound, found.point), 0.0)
        best = Candidate(cells, assignment, found.point, found.value, gap, is_stacked=True)
        yield write(context, best)
    if not context.improves(tree.bound, pool.value):
        yield Exhausted()


def _one_by_one(write: Writer, pool: Pool, sites: Floats) -> Findings:
    """A rough plan for each case, and then an exact one, under the first stage of the guide."""
    context, cells = pool.context, nearest(sites)
    own = context.pinned(context.guide.plan) if context.guide else context
    if pool.best is None or len(pool.best.partition) < len(sites):
        is_first = pool.best is None
        yield _written(write, context, settle(own, cells, effort=ROUGH))
        yield from [PAUSE] * is_first  # the search for any policy ends here, and begins anew
    starts = None if pool.best is None else _plans_at(pool.best, sites)
    yield _written(write, context, settle(own, cells, starts=starts, effort=EXACT))


def _written(write: Writer, context: Context, found: Candidate) -> Candidate:
    """With a first stage, each case keeps a region of its own, in which a stack can change it."""
    is_final = found.value < np.inf and not context.form.first.any()
    return replace(write(context, found), gap=found.gap) if is_final else found


def each_row_alone(context: Context) -> Candidate:
    """A region and a plan for each case, whatever their number."""
    return settle(context, nearest(_cases(context)[0]), effort=EXACT)


def _plans_at(candidate: Candidate, sites: Floats) -> Floats:
    return candidate.plans[candidate.assignment[candidate.partition.route(sites)]]


def _cases(context: Context) -> tuple[Floats, Ints]:
    """What can be seen of the rows, without repeats; and the number of each row's case."""
    return np.unique(context.task.points * context.task.problem.seen, axis=0, return_inverse=True)


def by_nearest_row(context: Context, found: Candidate) -> Candidate:
    return found


def by_cheapest_plan(context: Context, found: Candidate) -> Candidate:
    with suppress(TooManyCells):
        return MenuRule(context.task, found.plans, context.clock).candidate() or found
    return found


class _Tree:
    """A node has grouped the first few cases, and gives each of the others a plan of its own.

    That is a relaxation, whatever the risk and the first stage. Only the rows need a feasible plan.
    """

    def __init__(self, context: Context, cases: Ints, order: Ints, starts: Floats | None) -> None:
        self._context, self._cases, self._order = context, cases, order.tolist()
        self._starts, self._limit = starts, context.work + 2 * GROUNDWORK.thorough
        self.solved, self._alone = cache(self._solved), cache(self._solved_alone)
        self.root = self.solved(self._completed((), 0))
        self.bound = self.root.bound  # no policy of K plans is cheaper

    def best_below(self, ceiling: float) -> Groups | None:
        """The best groups, unless there are none below the ceiling or the work runs out."""
        context, ties = self._context, count()
        nodes: list[tuple[float, int, int, Groups]] = [(self.root.value, 0, 0, ())]
        while nodes and context.improves(nodes[0][0], ceiling):
            _, _, depth, groups = heapq.heappop(nodes)
            if len(whole := self._completed(groups, depth)) <= context.K:
                bounds = (self.solved(self._completed(g, d)).bound for _, _, d, g in nodes)
                self.bound = min([self.solved(whole).bound, *bounds])
                return whole
            if context.work > self._limit:
                return None
            case = self._order[depth]
            children = [
                (*groups[:k], (*own, case), *groups[k + 1 :]) for k, own in enumerate(groups)
            ]
            for child in children + [(*groups, (case,))] * (len(groups) < context.K):
                found = self.solved(self._completed(child, depth + 1))
                heapq.heappush(nodes, (found.value, -next(ties), depth + 1, child))
        bounds = (self.solved(self._completed(g, d)).bound for _, _, d, g in nodes)
        self.bound = min(bounds, default=np.inf)
        return None

    def _completed(self, groups: Groups, depth: int) -> Groups:
        return *groups, *((case,) for case in self._order[depth:])

    def _solved(self, groups: Groups) -> Solution:
        context, task = self._context, self._context.task
        if task.form.first.any() or not task.risk.is_separable:
            return context.solve_stacked([*map(self._subproblem, groups)], THOROUGH)
        parts = [*map(self._alone, groups)]
        masses = np.array([task.weights[np.isin(self._cases, group)].sum() for group in groups])
        value, bound = (
            task.risk.value(np.array(own), masses)
            for own in zip(*((part.value, part.bound) for part in parts), strict=True)
        )
        plans = np.array([part.x for part in parts]) if value < np.inf else None
        return Solution("limit", plans, value, bound)

    def _solved_alone(self, group: tuple[int, ...]) -> Solution:
        return self._context.solve([self._subproblem(group)], EXACT)[0]

    def _subproblem(self, group: tuple[int, ...]) -> Subproblem:
        task, own = self._context.task, np.isin(self._cases, group)
        subproblem = Subproblem.on(task.risk, task.points[own], task.weights[own])
        return replace(subproblem, start=None if self._starts is None else self._starts[group[0]])


def _far_first(sites: Floats) -> Ints:
    """Each next site is the farthest from those before it, so that a shared plan soon costs."""
    distances = cdist(sites, sites)
    order = [int(distances.sum(1).argmax())]
    while len(order) < len(sites):
        gaps = distances[order].min(0)
        gaps[order] = -1.0
        order.append(int(gaps.argmax()))
    return np.array(order)
