"""Find the further plans that go best with the kept ones.

The plans of an ordinary fit are the first library. k-medians picks from it for the open slots; the
menu gets its rule; and the new plans and the boundaries are then fitted to each other. Scenarios
that a menu misses join the table, and the best plans for hard scenarios join the library.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from jaxalp.arrays import Floats, Ints
from jaxalp.boundaries.polish import INFEASIBLE_PENALTY, normalised, polished
from jaxalp.geometry.sampling import sample
from jaxalp.keeping.rules import Ruling
from jaxalp.learners.menu_rules import Rule
from jaxalp.learners.regrets import capped
from jaxalp.menus.medians import Medians
from jaxalp.menus.table import Table
from jaxalp.parameters import GROUNDWORK, MENUS, SCHEDULE
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Relaxation
from jaxalp.policy.certify import distinct
from jaxalp.problem.risk import WorstCase
from jaxalp.search.context import Context
from jaxalp.search.labelling import plans_for
from jaxalp.search.regions import subproblems_of
from jaxalp.solvers.milp import QUICK

PATIENCE = 8
"""The search ends after so many menus gain nothing. One that finds a miss counts a quarter."""

MOST_ROUNDS = 10
"""Of fitting a menu's rule and its new plans in turn."""

MATCHINGS = 2
"""Ways to put the kept plans in the places of an ordinary fit's, that are tried."""


class Adding:
    """`context` has the kept plans' first stage pinned. `value` is the best so far."""

    def __init__(self, context: Context, kept: Floats, value: float) -> None:
        self._context, self._kept, self._value = context, kept, value
        rng, clock = context.rng, context.clock
        self._task = context.task.thinned(rng, MENUS.rows // context.pricer.relative_cost)
        points = self._task.points
        if not self._task.is_sampled:
            points = sample(context.form.uncertainty, 4 * MENUS.scenarios, rng, clock)
        self._table = Table(context.pricer, points)
        self._table.add_plans(kept)
        self._tried: set[bytes] = set()

    def candidates(self, free: Candidate | None) -> Iterator[Candidate]:
        """Ever better ones. `free` is the policy of a fit that has kept nothing."""
        context = self._context
        limit = context.work + GROUNDWORK.thorough + 4 * context.difficulty
        if free is not None:
            self._table.add_plans(free.plans)
            for assignment, menu in self._matched(free):
                yield from self._descended(menu, Rule(free.partition, assignment))
        if context.task.problem.seen.all():  # otherwise a scenario's best plan says too little
            yield from self._swapped(limit)

    def _matched(self, free: Candidate) -> Iterator[tuple[Ints, Floats]]:
        """Menus for the regions of the ordinary fit, each with every region's place in it."""
        kept, table, K = self._kept, self._table, self._context.K
        used, groups = np.unique(free.assignment, return_inverse=True)
        count, plans = len(kept), np.vstack([kept, free.plans[used]])
        regions = free.partition.route(table.scenarios) == np.arange(len(groups))[:, None]
        weights = self._task.weights if self._task.is_sampled else 1 / len(table.scenarios)
        numbers = table.add_plans(plans)
        losses = capped(table.costs[numbers]) @ (regions * weights).T  # plans × regions
        losses -= losses[count + groups, np.arange(len(groups))]

        # First, drop the further plans that are missed least. A kept plan may then stay idle.
        menu = list(range(len(plans)))
        while len(menu) > K:
            others = ([k for k in menu if k != idle] for idle in menu[count:])
            menu = min(others, key=lambda rest: losses[rest].min(0).sum())
        yield losses[menu].argmin(0), plans[menu]

        # Then, let each kept plan take all regions of another, or a slot that the fit left open.
        losses = losses[:count] @ (groups[:, None] == np.arange(K))
        for _ in range(MATCHINGS):
            rows, places = linear_sum_assignment(losses)
            rest, slots = np.setdiff1d(np.arange(len(used)), places), np.zeros(K, int)
            slots[np.r_[places, rest]] = np.arange(len(places) + len(rest))
            yield slots[groups], np.vstack([kept, plans[count + rest]])
            worst = losses[rows, places].argmax()
            losses[worst, places[worst]] += 2 * np.ptp(losses) + 1

    def _swapped(self, limit: float) -> Iterator[Candidate]:
        context, table, count = self._context, self._table, len(self._kept)
        menu, stale = list(range(count)), 0.0
        while stale < PATIENCE and context.work < limit:
            medians = self._medians()
            menu = medians.searched(menu, context.rng, SCHEDULE.turn / 16)
            before, known = self._value, len(table.scenarios)
            yield from self._descended(table.plans[sorted(set(menu))])
            self._add_hard_plans(menu)
            is_news = self._value < before or len(table.scenarios) > known
            stale = 0 if self._value < before else stale + (0.25 if is_news else 1)
            menu = menu if is_news else medians.shaken(menu, context.rng)

    def _medians(self) -> Medians:
        """Over Ξ, every scenario that has been met counts."""
        task, context = self._task, self._context
        if not task.is_sampled:
            met = WorstCase(task.units.scenarios_out(self._table.scenarios))
            task = replace(task, risk=met)
        return Medians(self._table, task, context.K, context.clock, held=len(self._kept))

    def _add_hard_plans(self, menu: list[int]) -> None:
        """For the scenarios in which the menu fares worst, for a few others, and for neighbours."""
        context, points = self._context, self._table.scenarios
        costs = self._table.costs[menu].min(0)
        rows = np.r_[np.argsort(-costs)[:2], context.rng.integers(len(points), size=4)]
        nearest = [np.argsort(((points - points[row]) ** 2).sum(1)) for row in rows]
        sizes = context.rng.integers(1, 2 * len(points) // context.K + 2, len(rows))
        groups = [
            *rows[:, None],
            *(np.sort(own[:n]) for own, n in zip(nearest, sizes, strict=True)),
        ]
        found = plans_for(context, points, np.full(len(points), 1 / len(points)), groups)
        if plans := [plan for plan in found if plan is not None]:
            self._table.add_plans(np.array(plans))

    def _descended(self, menu: Floats, rule: Rule | None = None) -> Iterator[Candidate]:
        """From this menu, and from a rule that suits it roughly if one is known."""
        context, task, last = self._context, self._context.task, np.inf
        if rule is not None and task.is_sampled:
            yield from self._offered(Ruling(context, menu).by(rule))
        elif rule is not None:
            menu = self._polished(rule.partition, rule.assignment, menu)
        for _ in range(MOST_ROUNDS):
            if (key := menu.round(9).tobytes()) in self._tried and last == np.inf:
                return
            self._tried.add(key)
            # Integer plans gain little by fitting, so only a menu that is better at once counts.
            is_final = not task.is_sampled and context.form.integer.all() and self._value < np.inf
            ceiling = self._value - task.tolerance(self._value) if is_final else np.inf
            if (found := (ruling := Ruling(context, menu)).best(ceiling)) is None:
                self._table.add_scenarios(np.reshape(ruling.misses[:8], (-1, task.form.dimension)))
                return
            yield from self._offered(found)
            is_over, last = not context.improves(found.value, last), found.value
            menu, assignment = self._with_kept_first(found)
            menu = self._refitted(found.partition, assignment, menu)
            if task.is_sampled:
                rule = Rule(found.partition, assignment)
                yield from self._offered(Ruling(context, menu).by(rule))
            elif is_over:  # the trust region leaves its plans a small margin
                yield from self._offered(Ruling(context, menu).best(self._value))
            else:
                menu = self._polished(found.partition, assignment, menu)
            if is_over:
                return
            self._table.add_plans(menu)

    def _offered(self, found: Candidate | None) -> Iterator[Candidate]:
        if found is not None and self._context.improves(found.value, self._value):
            self._value = found.value
            yield found

    def _with_kept_first(self, found: Candidate) -> tuple[Floats, Ints]:
        """A menu that begins with all the kept plans, and each region's place in it."""
        every, count = np.vstack([self._kept, found.plans]), len(self._kept)
        return distinct(every, found.assignment + count, count)

    def _refitted(self, partition: Partition, assignment: Ints, menu: Floats) -> Floats:
        """With the best plan for the regions of each that is not kept."""
        used, own = np.unique(assignment, return_inverse=True)
        every, menu = subproblems_of(self._context, partition, own), menu.copy()
        jobs = {
            k: replace(one, start=menu[k])
            for k, one in zip(used, every, strict=True)
            if k >= len(self._kept) and (one.cells or one.share)
        }
        for k, found in zip(jobs, self._context.solve([*jobs.values()], QUICK), strict=True):
            menu[k] = menu[k] if found.x is None or found.status == "unbounded" else found.x
        return menu

    def _polished(self, partition: Partition, assignment: Ints, menu: Floats) -> Floats:
        """The plans after the trust region has moved them and the boundaries together."""
        context, form = self._context, self._context.form
        used, own = np.unique(assignment, return_inverse=True)
        is_held = ((used < len(self._kept))[:, None] | form.integer) & ~form.recourse
        task = replace(context.task, form=form.elastic(INFEASIBLE_PENALTY))
        relaxation = Relaxation(task, context.clock)
        fixed = np.full((len(used), relaxation.form.size), np.nan)
        fixed[:, : form.size] = np.where(is_held, menu[used], np.nan)
        layout = relaxation.layout(normalised(partition), own, fixed)
        layout, menu = polished(relaxation, layout, fixed=fixed, work=SCHEDULE.turn), menu.copy()
        for k, relaxed in zip(used, layout.plans, strict=True):
            if k >= len(self._kept) and relaxed.plan is not None:
                menu[k] = relaxed.plan[: form.size]
        return menu
