"""Alternating assignment and optimisation: the paper's heuristic for Step 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.learners.base import require_counts
from jaxalp.methods import starts
from jaxalp.methods.labelling import Labelling
from jaxalp.methods.search import QUICK, Search
from jaxalp.regions.duty import Duty
from jaxalp.scenarios.kernels import Resident
from jaxalp.scenarios.sampling import sample

DRAWN_SCENARIOS = 2_000
"""Scenarios drawn from Ξ. The paper sees little gain beyond this many."""

TABLE_SCENARIOS = 10_000
"""Scenarios kept from a risk's own table. Step 3 uses all of them."""

FEW_UNTOUCHED = 64
"""Up to this many uncertain values that no plan depends on are sampled too. More would dilute."""


@dataclass(frozen=True, kw_only=True)
class AAO:
    """Give each scenario its best plan, fit each plan to its scenarios, and repeat.

    It ends when the risk stops falling, or after `rounds` rounds. A scenario that no plan serves
    goes to the plan that it breaks least, and a plan with no scenario is replaced.

    `scenarios` is how many to draw from Ξ (2,000), or to keep of a risk's table (10,000). `start`
    gives the first plans: "replies" are the best plans around scenarios that lie far apart; "cuts"
    are the K best static plans that differ in a binary decision, as in the paper, and replies make
    up their number if there are too few.
    """

    scenarios: int | None = None
    start: Literal["replies", "cuts"] = "replies"
    rounds: int = 10

    def __post_init__(self) -> None:
        require_counts(self, "scenarios", "rounds")
        if self.start not in ("replies", "cuts"):
            raise ModelError(f"AAO's start must be 'replies' or 'cuts', not {self.start!r}")

    def label(self, search: Search) -> Labelling | None:
        """The best labelling found, or None if no scenario tried admits a plan."""
        plans = starts.by_elimination(search) if self.start == "cuts" else []
        known = plans or ([] if search.static is None else list(search.static.plans))
        points, weights = self._scenarios(search, known)
        plans += starts.by_replies(search, points, weights, search.K - len(plans))
        if not (plans := plans or known):
            return None
        if not search.task.is_sampled:
            points, weights = self._scenarios(search, known + plans)
        scenarios = Resident(points)
        best = Labelling.of(search.task, scenarios, weights, np.array(plans))
        for _ in range(self.rounds):
            search.note("AAO", best.value)
            found = Labelling.of(search.task, scenarios, weights, _refitted(search, best))
            if not _improves(search, found, best):
                break
            best = found
        return best

    def _scenarios(self, search: Search, plans: list[Floats]) -> tuple[Floats, Floats]:
        """The risk's scenarios and weights, or else scenarios that are hard on these plans."""
        if search.task.is_sampled:
            task = search.task.thinned(self.scenarios or TABLE_SCENARIOS, search.rng)
            return task.points, task.weights
        count, adverse = self.scenarios or DRAWN_SCENARIOS, _adverse(search, plans)
        points = sample(
            search.form.uncertainty, count, search.rng, adverse=adverse, clock=search.clock
        )
        return points, np.full(len(points), 1 / len(points))


def _adverse(search: Search, plans: list[Floats]) -> tuple[Floats, Floats]:
    """For each uncertain value, -1 if less of it hurts some plan, and 1 if more does; else 0."""
    low, high = np.zeros((2, search.form.dimension))
    for plan in plans:
        slopes, _ = search.form.rows.at_plan(plan)
        low[slopes.indices[slopes.data < 0]] = -1
        high[slopes.indices[slopes.data > 0]] = 1
    untouched = low == high
    if untouched.all():
        return low - 1, high + 1
    if untouched.sum() <= FEW_UNTOUCHED:
        low[untouched], high[untouched] = low.min(), high.max()
    return low, high


def _refitted(search: Search, labelling: Labelling) -> Floats:
    """The optimisation step: the best plan for each group of scenarios."""
    groups = _groups(search, labelling)
    plans = {k: labelling.plans[k] for k in np.unique(labelling.labels).tolist()}
    while groups:
        duties = [
            Duty.on(
                search.task.risk, labelling.scenarios[own], labelling.weights[own], plans.get(k)
            )
            for k, own in groups.items()
        ]
        failed = {}
        for (k, own), outcome in zip(groups.items(), search.solve(duties, QUICK), strict=True):
            if outcome.plan is not None:
                plans[k] = outcome.plan
            elif len(fewer := _easier(labelling, own)):
                failed[k] = fewer
        groups = failed
    return np.array([plans[k] for k in sorted(plans)])


def _groups(search: Search, labelling: Labelling) -> dict[int, Ints]:
    """Each plan's scenarios. A plan with none takes over half of the group that fares worst."""
    groups = {
        k: np.flatnonzero(labelling.labels == k) for k in np.unique(labelling.labels).tolist()
    }
    trouble = np.where(labelling.served, labelling.least, np.inf)

    def need(k: int) -> tuple[bool, float, int]:
        own = groups[k]
        if search.task.risk.weights is None:  # the worst case
            return len(own) > 1, trouble[own].max(), len(own)
        return len(own) > 1, labelling.weights[own].sum(), len(own)

    for idle in sorted(set(range(min(search.K, len(trouble)))) - set(groups)):
        donor = max(groups, key=need)
        own = groups[donor]
        halves = starts.clusters(labelling.scenarios[own], labelling.weights[own], 2, search.rng)
        if len(halves) == 2:
            groups[donor], groups[idle] = own[halves[0]], own[halves[1]]
    return groups


def _easier(labelling: Labelling, group: Ints) -> Ints:
    """A group that no one plan serves, without the harder half of its unserved scenarios."""
    lost = int((~labelling.served[group]).sum())
    ordered = group[np.argsort(labelling.violation[group], kind="stable")]
    return ordered[: len(group) - (lost + 1) // 2] if lost else group[:0]


def _improves(search: Search, new: Labelling, old: Labelling) -> bool:
    """Serving more scenarios comes first."""
    if not old.served.all():
        return bool(new.served.sum() > old.served.sum())
    return new.value < old.value - search.task.tolerance(old.value, QUICK.gap)
