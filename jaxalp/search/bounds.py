"""Limits that no policy can beat: none does better in a scenario than the best plan for it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import BATCH, Floats, Ints
from jaxalp.geometry.polytope import Polytope, dense_row
from jaxalp.geometry.sampling import sample
from jaxalp.menus.game import Menu
from jaxalp.menus.swaps import Swaps
from jaxalp.parameters import GROUNDWORK, MENUS
from jaxalp.partition import Cell, nearest
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.lattice import lattice
from jaxalp.plans.replies import Replies
from jaxalp.pricing.direct import cost_table
from jaxalp.problem.biaffine import ONE
from jaxalp.problem.form import Form
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.search.context import Context
from jaxalp.search.diagnosis import refuse_scenario
from jaxalp.search.findings import Bound
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.milp import EXACT, QUICK
from jaxalp.solvers.program import Solution
from jaxalp.solvers.proofs import least_terms

BOUNDING = replace(EXACT, lean_nodes=300, full_nodes=0)
"""A dual bound gains little from a long search."""

FEW = 8
"""The ascent starts from this many of a policy's worst scenarios, then from vertices of Ξ."""

MOST_LATTICE_VALUES = 300_000_000
"""Plans × rows × scenarios that may be enumerated: about a second."""

MOST_CASES, MOST_COMBINATIONS = 16, 256
"""Combinations of words in which hard scenarios are sought; and those tried to find real ones."""

MOST_REPRESENTATIVES = 128
"""Scenarios whose multipliers bound their neighbours, in a table too long for an LP each."""


def in_hard_scenarios(
    context: Context, candidate: Candidate | None, work: float, solves: int = FEW
) -> Iterator[Bound]:
    """Start from the scenarios that are worst for a candidate, and climb to harder ones.

    The climb may take this much `work`. The hardest results then get up to so many integer
    `solves`, for half as much work.
    """
    form, clock = context.form, context.clock
    starts, replies = ascent_starts(form, candidate, clock), Replies(form, clock)
    if (first := replies.relaxed(starts[0])).x is not None:  # in case time runs out below
        yield Bound(first.bound - form.offset)
    hardest = hard_scenarios(form, starts, clock, work)
    limit = clock.work + work / 2
    for scenario in hardest[: solves if form.integer.any() else 1]:
        reply = replies.best(scenario, BOUNDING)
        if reply.status == "infeasible":
            refuse_scenario(context, scenario)
        yield Bound(reply.bound)
        if clock.work > limit:
            break


def in_hard_cases(context: Context) -> Iterator[Bound]:
    """Hard scenarios within some combinations of the categories, since a mixture is no scenario."""
    yield Bound(-np.inf, is_final=True)
    for own in in_each_case(context):
        yield from in_hard_scenarios(own, None, GROUNDWORK.ascent, solves=4 * FEW)


def in_each_case(context: Context) -> Iterator[Context]:
    """A few contexts in which Ξ has one word of each set that matters, in a random order."""
    form, cases, rng = context.form, context.task.cases, np.random.default_rng(0)
    if math.prod(map(len, cases)) <= MOST_COMBINATIONS:
        combinations = np.array(list(product(*cases)))
    else:
        combinations = np.column_stack([rng.choice(words, MOST_COMBINATIONS) for words in cases])

    def pure(chosen: Ints) -> UncertaintySet:
        ub = form.uncertainty.ub.copy()
        ub[np.setdiff1d(np.concatenate(cases), chosen)] = 0.0
        return replace(form.uncertainty, ub=ub)

    def is_real(case: UncertaintySet) -> bool:
        return Polytope(case, None, context.clock).farthest(np.zeros(case.size)).value > -np.inf

    real = filter(is_real, map(pure, rng.permutation(np.unique(combinations, axis=0))))
    for case in islice(real, MOST_CASES):
        yield replace(context, task=context.task.changed(form=replace(form, uncertainty=case)))


def by_columns(
    context: Context, swaps: Swaps, plans: Floats, floor: float
) -> Iterator[Bound | Menu]:
    """With costs alone uncertain: add the best reply to the worst scenario, until none helps.

    Each reply gives a bound, and the last one is exact. `floor` is the bound so far. The worst
    scenario jumps about, so where replies need an integer search, a quick one is first sought near
    the hardest scenario so far (Wentges, 1997).
    """
    game, replies, weight = swaps.game, swaps.replies, MENUS.smoothing
    menu = game.menu(swaps.members(plans))
    while context.improves(floor, menu.value):
        attempts = [(menu.scenario, EXACT)]
        if replies.hardest is not None:
            attempts.insert(0, (weight * replies.hardest + (1 - weight) * menu.scenario, QUICK))
        for scenario, effort in attempts:
            reply = replies.best(scenario, effort)
            yield Bound(floor := max(floor, reply.bound))
            if reply.x is None:
                return
            if context.improves(context.form.costs(reply.x, menu.scenario[None])[0], menu.value):
                break
        else:
            return
        yield (menu := swaps.enriched(game.menu([*menu.members, game.add(reply.x)])))


def ascent_starts(form: Form, candidate: Candidate | None, clock: Clock) -> list[Floats]:
    starts, rng = worst_scenarios(form, candidate, clock), np.random.default_rng(0)
    starts[FEW:FEW] = sample(form.uncertainty, 2 * FEW, rng, clock, vertices=1.0)
    return starts


def worst_scenarios(form: Form, candidate: Candidate | None, clock: Clock) -> list[Floats]:
    """For each region, dearest first, where its plan's cost and its tightest rows peak."""
    if candidate is None:
        cells, plans = [Cell.whole(form.dimension)], np.clip(1.0, form.lb, form.ub)[None]
    else:
        cells, plans = candidate.partition.cells, candidate.plans[candidate.assignment]
    found = []
    for cell, plan in zip(cells[:64], plans, strict=False):
        polytope = Polytope(form.uncertainty, cell, clock)
        slopes, constants = form.rows.at_plan(plan)
        worst = polytope.farthest(dense_row(slopes, 0))
        tightness = slopes @ worst.scenario + constants
        rows = 1 + np.argsort(-tightness[1:], kind="stable")[:8]
        peaks = [polytope.farthest(dense_row(slopes, row)).scenario for row in rows]
        found.append((worst.value + constants[0], [worst.scenario, *peaks]))
    return [s for _, scenarios in sorted(found, key=lambda pair: -pair[0]) for s in scenarios]


def hard_scenarios(form: Form, starts: Iterable[Floats], clock: Clock, work: float) -> list[Floats]:
    """Frank–Wolfe ascent on the relaxed wait-and-see value. The results, hardest first."""
    replies, whole = Replies(form, clock), Polytope(form.uncertainty, None, clock)
    seen: dict[bytes, tuple[Floats, Solution]] = {}
    limit = clock.work + work

    def look(scenario: Floats) -> tuple[Floats, Solution]:
        key = (scenario.round(7) + 0.0).tobytes()
        if key not in seen:
            seen[key] = scenario, replies.relaxed(scenario)
        return seen[key]

    for start in starts:
        scenario, found = look(start)
        while found.x is not None and clock.work < limit:
            slope = _multipliers(form, found) @ form.rows.at_plan(found.x)[0]
            way = whole.farthest(slope).scenario - scenario
            trials = (look(scenario + length * way) for length in (1.0, 0.5, 0.1))
            goal = found.value + tolerances.REGION_GAP * abs(found.value - form.offset)
            if (higher := next((t for t in trials if t[1].value > goal), None)) is None:
                break
            scenario, found = higher
        if clock.work >= limit:
            break
    return [scenario for scenario, _ in sorted(seen.values(), key=lambda pair: -pair[1].value)]


def row_floors(context: Context, work: float) -> tuple[Floats, bool]:
    """A proven limit on each row's wait-and-see value, and whether more `work` is not worth it.

    Their risk bounds every policy.
    """
    form, points = context.form, context.task.points
    plans = lattice(form)
    if plans is not None and len(plans) * len(form.rows) * len(points) <= MOST_LATTICE_VALUES:
        parts = np.array_split(points, len(plans) * len(points) // BATCH + 1)
        # Off the clock: a long table does not make the static plan count as hard to find.
        tables = (cost_table(form, plans, part, clock=None) for part in parts)
        floors, is_final = np.hstack([table.min(0, initial=np.inf) for table in tables]), True
    else:
        floors, is_final = _floors(context, work)
    if (floors == np.inf).any():
        refuse_scenario(context, points[floors.argmax()])
    return floors, is_final


def _floors(context: Context, work: float) -> tuple[Floats, bool]:
    task, form, points = context.task, context.form, context.task.points
    replies, budget = Replies(form, context.clock), _Budget(context.clock, work)
    floors, sites = np.full(len(points), -np.inf), dict[int, Solution]()
    is_left = np.ones(len(points), bool)
    for i in budget.spent_on(np.random.default_rng(0).permutation(len(points)), is_useful=True):
        found, is_left[i] = replies.relaxed(points[i]), False
        floors[i] = found.bound - form.offset
        if found.x is not None and len(sites) < MOST_REPRESENTATIVES:
            sites[i] = found
    if is_left.any() and sites:
        floors[is_left] = _by_neighbours(form, points[is_left], points[[*sites]], [*sites.values()])
    if form.integer.any() and not is_left.any():  # first where the risk looks hardest
        q = task.risk.distribution(np.nan_to_num(floors), task.weights)
        rows = np.lexsort([-floors, -q])
        for i in budget.spent_on(rows, is_useful=bool(np.count_nonzero(q) <= FEW)):
            floors[i] = max(floors[i], replies.best(points[i], BOUNDING).bound)
    return floors, not 0 < budget.missing <= GROUNDWORK.thorough / 4


class _Budget:
    """Work for one solve a row. It stretches to twice as much, if that gets through all rows."""

    def __init__(self, clock: Clock, work: float) -> None:
        self._clock, self._work, self._limit = clock, work, clock.work + work
        self.missing = 0.0  # about the work for the rows that were left

    def spent_on(self, rows: Ints, is_useful: bool) -> Iterator[int]:
        """The rows that it pays for. It gives up on far too many, unless a part `is_useful`."""
        began = self._clock.work
        for done, row in enumerate(rows.tolist()):
            rest = (self._clock.work - began) / max(done, 1) * (len(rows) - done)
            is_over = self._clock.work >= self._limit or not (is_useful or rest <= 4 * self._work)
            if is_over and self._clock.work + rest > self._limit + self._work:
                self.missing = rest
                return
            yield row


def _by_neighbours(form: Form, points: Floats, sites: Floats, solved: list[Solution]) -> Floats:
    """Weak duality: the multipliers of one scenario's LP bound the value of any other."""
    floors, closest = np.zeros(len(points)), nearest(sites).route(points)
    for k, found in enumerate(solved):
        own = np.flatnonzero(closest == k)
        for part in np.array_split(own, len(own) * form.size // BATCH + 1):
            floors[part] = _lagrangian(form, found, points[part])
    return floors


def _lagrangian(form: Form, found: Solution, scenarios: Floats) -> Floats:
    """In each scenario, the least value of the Lagrangian over the decisions' bounds."""
    assert found.duals is not None
    duals = found.duals[: len(form.row_ub)]
    duals = np.where(np.isinf(form.row_lb), np.minimum(duals, 0), duals)
    multipliers, lifted = (
        _multipliers(form, found),
        np.column_stack([scenarios, np.ones(len(scenarios))]),
    )
    values = lifted @ form.rows.combined(multipliers).T
    terms = abs(lifted) @ form.rows.absolute().combined(multipliers).T
    reduced, terms = (
        values[:, :ONE] - duals @ form.matrix,
        terms[:, :ONE] + abs(duals) @ abs(form.matrix),
    )
    least = least_terms(reduced, terms, form.lb, form.ub, found.point)
    return least.sum(1) + values[:, ONE] + duals @ form.row_ub


def _multipliers(form: Form, found: Solution) -> Floats:
    """The weight of each of the form's rows in the Lagrangian: 1, then λ ≥ 0."""
    assert found.duals is not None
    return np.r_[1.0, np.maximum(-found.duals[len(form.row_ub) :], 0)]
