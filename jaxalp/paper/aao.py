"""Alternating assignment and optimisation: the paper's heuristic for Step 1."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.geometry.polytope import Polytope, dense_row
from jaxalp.geometry.sampling import sample
from jaxalp.learners.base import require_counts
from jaxalp.paper import starts
from jaxalp.paper.labelling import Labelling
from jaxalp.plans.subproblem import Subproblem
from jaxalp.pricing.resident import Resident
from jaxalp.search.first_stage import suggested
from jaxalp.search.state import Search
from jaxalp.solvers.milp import QUICK

DRAWN_PER_DIMENSION, MOST_DRAWN = 250, 2_000
"""Scenarios drawn from Ξ. More gain little, and a tree that grows until pure gets more regions."""

RECOURSE_DRAWN = 250
"""With recourse, where each costs an LP for each plan."""

TABLE_SCENARIOS = 10_000
"""Scenarios kept from a risk's own table. Step 3 uses all of them."""

FEW_UNTOUCHED = 64
"""Up to this many uncertain values that no plan depends on are sampled too. More would dilute."""

PULLED = 0.5
"""The share of the drawn scenarios that is moved towards the plans' worst scenarios."""

MOST_EXTREMES = 200
"""Worst scenarios sought for one sample. Each costs an LP."""

NEW = -1
"""The label of a group of scenarios that has no plan yet."""

Start = Literal["splits", "replies", "cuts"]


@dataclass(frozen=True, kw_only=True)
class AAO:
    """Give each scenario its best plan, fit each plan to its scenarios, and repeat.

    It ends when the risk stops falling, or after `rounds` rounds. A scenario that no plan serves
    goes to the plan that it breaks least. A plan with no scenario is dropped, and while there are
    fewer than K, the scenarios of the plan that fares worst are split between two.

    `scenarios` is how many to draw from Ξ (by default 250 for each dimension, up to 2,000), or to
    keep of a risk's table (10,000).

    `start` gives the first plans. "splits" is the static plan alone; "cuts" are the K best static
    plans that differ in a binary decision, as in the paper; "replies" are the best plans for K
    scenarios that lie far apart. With no static plan, the first two start from K clusters.

    A first stage is held as a relaxed program suggests it. Step 3 chooses it again.
    """

    scenarios: int | None = None
    start: Start = "splits"
    rounds: int = 10

    def __post_init__(self) -> None:
        require_counts(self, "scenarios", "rounds")
        if self.start not in get_args(Start):
            raise ModelError(f"AAO's start must be one of {get_args(Start)}, not {self.start!r}")

    def label(self, search: Search) -> Labelling | None:
        """The best labelling found, or None if no scenario tried admits a plan."""
        with suggested(search):
            return self._label(search)

    def _label(self, search: Search) -> Labelling | None:
        source = _Source(search, self.scenarios)
        if not len(plans := self._first_plans(search, source)):
            return None
        best = _filled(search, source, plans)
        for _ in range(self.rounds):
            search.note("AAO", best.value)
            found = _filled(search, source, _fitted(search, best, best.groups).values())
            if not _improves(search, found, best):
                break
            best = found
        return source.labelled(best.plans)

    def _first_plans(self, search: Search, source: _Source) -> Floats:
        static = np.zeros((0, search.form.size)) if search.static is None else search.static.plans
        if self.start == "replies" or not len(static):
            scenarios, weights = source.hard_on(static)
            begin = starts.by_replies if self.start == "replies" else starts.by_clusters
            return np.array(begin(search, scenarios.points, weights) or static)
        return np.array(starts.by_elimination(search) if self.start == "cuts" else static)


class _Source:
    """The risk's scenarios or, without any, scenarios drawn to be hard on the plans at hand."""

    def __init__(self, search: Search, count: int | None) -> None:
        self._search, self._count = search, count
        self._hurts = np.zeros((2, search.form.dimension), bool)  # less of it; more of it
        self._sample: tuple[Resident, Floats] | None = None

    def labelled(self, plans: Iterable[Floats]) -> Labelling:
        menu = np.array(list(plans))
        return Labelling.of(self._search.task, *self.hard_on(menu), menu, self._search.clock)

    def hard_on(self, plans: Floats) -> tuple[Resident, Floats]:
        """Scenarios and weights; drawn anew only if a plan can be hurt in a new way."""
        search, before = self._search, self._adverse()
        for plan in plans:
            slopes, _ = search.form.rows.at_plan(plan)
            self._hurts[(slopes.data > 0).astype(int), slopes.indices] = True
        if search.task.is_sampled:
            if self._sample is None:
                task = search.task.thinned(search.rng, self._count or TABLE_SCENARIOS)
                self._sample = Resident(task.points), task.weights
        elif self._sample is None or not np.array_equal(before, self._adverse()):
            uncertainty = search.form.uncertainty
            count = self._count or min(DRAWN_PER_DIMENSION * max(uncertainty.size, 1), MOST_DRAWN)
            count = min(count, self._count or RECOURSE_DRAWN) if search.task.has_recourse else count
            points = sample(uncertainty, count, search.rng, search.clock, adverse=self._adverse())
            _pull_to_extremes(search, points, plans)
            self._sample = Resident(points), np.full(len(points), 1 / len(points))
        return self._sample

    def _adverse(self) -> tuple[Floats, Floats]:
        hurts, untouched = self._hurts.astype(float), ~self._hurts.any(0)
        if untouched.all():
            hurts[:] = 1
        elif untouched.sum() <= FEW_UNTOUCHED:
            hurts[:, untouched] = hurts.max(1, keepdims=True)
        return -hurts[0], hurts[1]


def _pull_to_extremes(search: Search, points: Floats, plans: Floats) -> None:
    """Move some points towards the worst scenarios of the plans' rows, which chance would miss."""
    slopes = [search.form.rows.at_plan(plan)[0] for plan in plans]
    rows = [(s, row) for s in slopes for row in np.flatnonzero(np.diff(s.indptr))]
    if not rows:
        return
    whole, rng = Polytope(search.form.uncertainty, None, search.clock), search.rng
    chosen = rng.permutation(len(rows))[:MOST_EXTREMES]
    extremes = np.array([whole.farthest(dense_row(*rows[i])).scenario for i in chosen])
    moved = points[len(points) - int(PULLED * len(points)) :]
    way = rng.uniform(size=(len(moved), 1))
    way[: len(extremes)] = 1
    moved += way * (extremes[np.arange(len(moved)) % len(extremes)] - moved)


def _filled(search: Search, source: _Source, plans: Iterable[Floats]) -> Labelling:
    """Replace idle and missing plans, one at a time, by splitting the group that fares worst."""
    labelling = source.labelled(plans)
    for _ in range(search.K - len(labelling.groups)):
        donor, halves = starts.split(search, labelling)
        if not halves:
            break
        old = {k: labelling.plans[k] for k in labelling.groups}
        new = old | _fitted(search, labelling, {donor: halves[0], NEW: halves[1]})
        before, labelling = labelling, source.labelled(new.values())
        if labelling.scenarios is not before.scenarios:
            # The donor's new plan may only have dodged the old scenarios.
            cautious = source.labelled((new | old).values())
            labelling = cautious if _improves(search, cautious, labelling) else labelling
        elif len(labelling.groups) <= len(old) and not _improves(search, labelling, before):
            break
    return labelling


def _fitted(search: Search, labelling: Labelling, groups: dict[int, Ints]) -> dict[int, Floats]:
    """The optimisation step: the best plan for each group, no worse than the plan that it has."""
    plans = {k: labelling.plans[k] for k in groups if k != NEW}
    points, weights, risk = labelling.scenarios.points, labelling.weights, search.task.risk
    while groups:
        subproblems = [
            Subproblem.on(risk, points[own], weights[own], plans.get(k))
            for k, own in groups.items()
        ]
        failed = {}
        for (k, own), solution in zip(
            groups.items(), search.solve(subproblems, QUICK), strict=True
        ):
            if solution.x is not None:
                plans[k] = solution.x
            elif len(fewer := _easier(labelling, own)):
                failed[k] = fewer
        groups = failed
    return plans


def _easier(labelling: Labelling, group: Ints) -> Ints:
    """A group that no one plan serves, without the harder half of its unserved scenarios."""
    lost = int((~labelling.served[group]).sum())
    ordered = group[np.argsort(labelling.violation[group], kind="stable")]
    return ordered[: len(group) - (lost + 1) // 2] if lost else group[:0]


def _improves(search: Search, new: Labelling, old: Labelling) -> bool:
    """Serving more scenarios comes first."""
    if old.scenarios is not new.scenarios:
        old = Labelling.of(search.task, new.scenarios, new.weights, old.plans, search.clock)
    if not old.served.all():
        return bool(new.served.sum() > old.served.sum())
    return new.value < old.value - search.task.tolerance(old.value, QUICK.gap)
