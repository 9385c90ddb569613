"""Limits that no policy can beat: none does better in a scenario than the best plan for it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import BATCH, Floats
from jaxalp.geometry.polytope import Polytope, dense_row
from jaxalp.geometry.sampling import sample
from jaxalp.menus.game import Menu
from jaxalp.menus.swaps import Swaps
from jaxalp.partition import Cell
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.lattice import lattice
from jaxalp.plans.replies import Replies
from jaxalp.pricing.pricers import cost_table
from jaxalp.problem.biaffine import ONE
from jaxalp.problem.form import Form
from jaxalp.search.diagnosis import refuse_scenario
from jaxalp.search.state import Search
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.milp import EXACT, QUICK
from jaxalp.solvers.program import Solution
from jaxalp.solvers.proofs import least_terms

BOUNDING = replace(EXACT, lean_nodes=300, full_nodes=0)
"""A dual bound gains little from a long search."""

ADVERSARY_WORK = 300
"""For the LPs that look for hard scenarios."""

FEW = 8
"""The ascent starts from this many of a policy's worst scenarios, then from vertices of Ξ."""

INTEGER_SCENARIOS = 3, 40
"""The hardest scenarios get an integer solve: at least, and (while work lasts) at most, so many."""

COLUMNS_WORK = 5_000
"""For column generation after a method that has done none. If it runs out, the bound is loose."""

SMOOTHING = 0.8
"""In column generation, the weight of the hardest scenario so far beside the menu's worst."""

SAMPLED_WORK = 3_000
"""For the LPs, and again for the integer solves, over a table of scenarios."""

MOST_LATTICE_VALUES = 300_000_000
"""Plans × rows × scenarios that may be enumerated: about a second."""

MOST_CASES, MOST_COMBINATIONS = 16, 256
"""Combinations of words in which hard scenarios are sought; and those tried to find real ones."""

MOST_REPRESENTATIVES = 128
"""Scenarios whose multipliers bound their neighbours, in a table too long for an LP each."""


def raise_by_adversary(search: Search, candidate: Candidate | None) -> None:
    """Start from the scenarios that are worst for a candidate, and climb to harder ones."""
    form, clock = search.form, search.clock
    starts = ascent_starts(form, candidate, clock)
    replies, (fewest, most) = Replies(form, clock), INTEGER_SCENARIOS
    if (first := replies.relaxed(starts[0])).x is not None:  # in case time runs out below
        search.bound = max(search.bound, first.bound - form.offset)
    hardest = hard_scenarios(form, starts, clock)
    limit = clock.work + ADVERSARY_WORK
    for count, scenario in enumerate(hardest[:most]):
        if search.meets_bound or (count >= fewest and clock.work > limit):
            break
        reply = replies.best(scenario, BOUNDING)
        if reply.status == "infeasible":
            refuse_scenario(search, scenario)
        search.bound = max(search.bound, reply.bound)


def raise_by_cases(search: Search) -> None:
    """The same, within some combinations of the categories: a mixture is no scenario."""
    search.bound_is_final = True
    for own in islice(in_each_case(search), MOST_CASES):
        raise_by_adversary(own, None)
        search.bound = max(search.bound, own.bound)


def in_each_case(search: Search) -> Iterator[Search]:
    """Copies of the search in which Ξ has one word of each set that matters, in a random order."""
    form, cases, rng = search.form, search.task.cases, np.random.default_rng(0)
    if math.prod(map(len, cases)) <= MOST_COMBINATIONS:
        combinations = np.array(list(product(*cases)))
    else:
        combinations = np.column_stack([rng.choice(words, MOST_COMBINATIONS) for words in cases])
    for chosen in rng.permutation(np.unique(combinations, axis=0)):
        ub = form.uncertainty.ub.copy()
        ub[np.setdiff1d(np.concatenate(cases), chosen)] = 0.0
        pure = replace(form.uncertainty, ub=ub)
        if Polytope(pure, None, search.clock).farthest(np.zeros(pure.size)).value > -np.inf:
            yield search.aside(task=search.task.changed(form=replace(form, uncertainty=pure)))


def columns(search: Search, swaps: Swaps, plans: Iterable[Floats]) -> Iterator[Menu]:
    """With costs alone uncertain: add the best reply to the worst scenario, until none helps.

    Each reply raises `search.bound`, and the last makes it exact. The worst scenario jumps about,
    so where replies need an integer search, a quick one is first sought near the hardest scenario
    so far (Wentges, 1997).
    """
    game, replies = swaps.game, swaps.replies
    menu = game.menu([game.add(plan) for plan in plans])
    while search.improves(search.bound, min(menu.value, search.value)):
        attempts = [(menu.scenario, EXACT)]
        if replies.hardest is not None:
            attempts.insert(
                0, (SMOOTHING * replies.hardest + (1 - SMOOTHING) * menu.scenario, QUICK)
            )
        for scenario, effort in attempts:
            reply = replies.best(scenario, effort)
            search.bound = max(search.bound, reply.bound)
            if reply.x is None:
                return
            if search.improves(search.form.costs(reply.x, menu.scenario[None])[0], menu.value):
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


def hard_scenarios(
    form: Form, starts: Iterable[Floats], clock: Clock, work: float = ADVERSARY_WORK
) -> list[Floats]:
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


def raise_by_samples(search: Search) -> Floats:
    """The risk of each scenario's wait-and-see value, or of a proven limit on it. Returns those."""
    task, form, points = search.task, search.form, search.task.points
    plans = lattice(form)
    if plans is not None and len(plans) * len(form.rows) * len(points) <= MOST_LATTICE_VALUES:
        parts = np.array_split(points, len(plans) * len(points) // BATCH + 1)
        # Off the clock: a long table does not make the static plan count as hard to find.
        tables = (cost_table(form, plans, part, clock=None) for part in parts)
        floors = np.hstack([table.min(0, initial=np.inf) for table in tables])
    else:
        floors = _floors(search)
    if (floors == np.inf).any():
        refuse_scenario(search, points[floors.argmax()])
    search.bound = max(search.bound, task.risk.value(floors, task.weights))
    search.bound_is_final = True
    return floors


def _floors(search: Search) -> Floats:
    task, form, points = search.task, search.form, search.task.points
    before, replies = search.work, Replies(form, search.clock)
    per_lp = search.work - before + len(form.constraints.coef) / 2_500
    # With integers, an LP for each scenario is not exact either, so it gets less.
    affordable = max(int(SAMPLED_WORK / (3 if form.integer.any() else 1) / per_lp), 8)
    floors = np.full(len(points), -np.inf)
    if len(points) > affordable:
        floors = _by_neighbours(form, replies, points, min(affordable // 2, MOST_REPRESENTATIVES))
    for i in np.flatnonzero(floors == -np.inf)[:affordable]:
        floors[i] = replies.relaxed(points[i]).bound - form.offset
    # The integer programs come last, and first where the risk looks hardest.
    limit = search.work + SAMPLED_WORK * min(1.0, 200 / len(points))
    q = task.risk.distribution(np.nan_to_num(floors), task.weights)
    for i in np.lexsort([-floors, -q])[:affordable]:
        if search.work > limit or (q[i] > 0 and not form.integer.any()):
            break
        floors[i] = max(floors[i], replies.best(points[i], BOUNDING).bound)
    return floors


def _by_neighbours(form: Form, replies: Replies, points: Floats, count: int) -> Floats:
    """Weak duality: the multipliers of one scenario's LP bound the value of any other."""
    sites = points[np.random.default_rng(0).choice(len(points), count, replace=False)]
    parts = np.array_split(points, len(points) * count // BATCH + 1)
    nearest = np.hstack([((sites**2).sum(1) - 2 * part @ sites.T).argmin(1) for part in parts])
    floors = np.full(len(points), -np.inf)
    for k, site in enumerate(sites):
        found, own = replies.relaxed(site), np.flatnonzero(nearest == k)
        if found.x is not None:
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
