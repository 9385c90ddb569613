"""Alternating assignment and optimisation: the paper's heuristic for Step 1."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Literal, get_args

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.geometry.polytope import Polytope, dense_row
from jaxalp.geometry.sampling import sample
from jaxalp.learners.base import require_counts
from jaxalp.paper import starts
from jaxalp.pricing.resident import Resident
from jaxalp.search.context import Context
from jaxalp.search.guide import suggested
from jaxalp.search.labelling import Labelling, alternated, is_better, refitted

DRAWN_PER_DIMENSION, MOST_DRAWN = 250, 2_000
"""Scenarios drawn from Ξ. More gain little, and a tree that grows until pure gets more regions."""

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

    def label(self, context: Context) -> Labelling | None:
        """The best labelling found, or None if no scenario tried admits a plan."""
        context = suggested(context)
        source = _Source(context, self.scenarios)
        if not len(plans := self._first_plans(context, source)):
            return None
        best = _filled(context, source, plans)
        context.note("AAO", best.value)
        for found in islice(
            alternated(context, best, partial(_filled, context, source)), self.rounds
        ):
            context.note("AAO", (best := found).value)
        return source.labelled(best.plans)

    def _first_plans(self, context: Context, source: _Source) -> Floats:
        static = (
            np.zeros((0, context.form.size)) if context.static is None else context.static.plans
        )
        if self.start == "replies" or not len(static):
            scenarios, weights = source.hard_on(static)
            begin = starts.by_replies if self.start == "replies" else starts.by_clusters
            return np.array(begin(context, scenarios.points, weights) or static)
        return np.array(starts.by_elimination(context) if self.start == "cuts" else static)


class _Source:
    """The risk's scenarios or, without any, scenarios drawn to be hard on the plans at hand."""

    def __init__(self, context: Context, count: int | None) -> None:
        self._context, self._count = context, count
        self._hurts = np.zeros((2, context.form.dimension), bool)  # less of it; more of it
        self._sample: tuple[Resident, Floats] | None = None

    def labelled(self, plans: Iterable[Floats]) -> Labelling:
        menu = np.array(list(plans))
        return Labelling.of(self._context, *self.hard_on(menu), menu)

    def hard_on(self, plans: Floats) -> tuple[Resident, Floats]:
        """Scenarios and weights; drawn anew only if a plan can be hurt in a new way."""
        context, before = self._context, self._adverse()
        for plan in plans:
            slopes, _ = context.form.rows.at_plan(plan)
            self._hurts[(slopes.data > 0).astype(int), slopes.indices] = True
        if context.task.is_sampled:
            if self._sample is None:
                task = context.task.thinned(context.rng, self._count or TABLE_SCENARIOS)
                self._sample = Resident(task.points), task.weights
        elif self._sample is None or not np.array_equal(before, self._adverse()):
            uncertainty = context.form.uncertainty
            most = MOST_DRAWN // context.pricer.relative_cost
            count = self._count or min(DRAWN_PER_DIMENSION * max(uncertainty.size, 1), most)
            points = sample(uncertainty, count, context.rng, context.clock, adverse=self._adverse())
            _pull_to_extremes(context, points, plans)
            self._sample = Resident(points), np.full(len(points), 1 / len(points))
        return self._sample

    def _adverse(self) -> tuple[Floats, Floats]:
        hurts, untouched = self._hurts.astype(float), ~self._hurts.any(0)
        if untouched.all():
            hurts[:] = 1
        elif untouched.sum() <= FEW_UNTOUCHED:
            hurts[:, untouched] = hurts.max(1, keepdims=True)
        return -hurts[0], hurts[1]


def _pull_to_extremes(context: Context, points: Floats, plans: Floats) -> None:
    """Move some points towards the worst scenarios of the plans' rows, which chance would miss."""
    slopes = [context.form.rows.at_plan(plan)[0] for plan in plans]
    rows = [(s, row) for s in slopes for row in np.flatnonzero(np.diff(s.indptr))]
    if not rows:
        return
    whole, rng = Polytope(context.form.uncertainty, None, context.clock), context.rng
    chosen = rng.permutation(len(rows))[:MOST_EXTREMES]
    extremes = np.array([whole.farthest(dense_row(*rows[i])).scenario for i in chosen])
    moved = points[len(points) - int(PULLED * len(points)) :]
    way = rng.uniform(size=(len(moved), 1))
    way[: len(extremes)] = 1
    moved += way * (extremes[np.arange(len(moved)) % len(extremes)] - moved)


def _filled(context: Context, source: _Source, plans: Iterable[Floats]) -> Labelling:
    """Replace idle and missing plans, one at a time, by splitting the group that fares worst."""
    labelling = source.labelled(plans)
    for _ in range(context.K - len(labelling.groups)):
        donor, halves = starts.split(context, labelling)
        if not halves:
            break
        old = {k: labelling.plans[k] for k in labelling.groups}
        new = old | refitted(context, labelling, {donor: halves[0], NEW: halves[1]})
        before, labelling = labelling, source.labelled(new.values())
        if labelling.scenarios is not before.scenarios:
            # The donor's new plan may only have dodged the old scenarios.
            cautious = source.labelled((new | old).values())
            labelling = cautious if is_better(context, cautious, labelling) else labelling
        elif len(labelling.groups) <= len(old) and not is_better(context, labelling, before):
            break
    return labelling
