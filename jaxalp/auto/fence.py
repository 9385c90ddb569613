"""Search near a table's rows, where a bound such as 1e9 makes Ξ far larger than they need.

In the units of such a set the rows all but coincide, and no search can tell them apart. So Ξ is
fenced in, and one plan is given up to the static plan, which serves all that lies outside.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.partition import ZERO, Node, Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.policy.policy import Policy
from jaxalp.problem.bounding import narrowed
from jaxalp.problem.task import Task
from jaxalp.search.context import Context
from jaxalp.search.groundwork import bounded
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.journal import Journal
from jaxalp.search.static import solve_static

FAR = 100
"""A bound that is this many times the size of any row is fenced off."""


def search_within_fence(
    context: Context, incumbent: Incumbent, search: Callable[[Context, Incumbent], None]
) -> None:
    """Offer what `search` finds there. With recourse no fence is needed: the rows alone decide."""
    task, single = context.task, incumbent.static_policy
    is_bound_by_set = task.risk.robust and task.has_uncertain_constraints and not task.has_recourse
    if not (task.is_sampled and is_bound_by_set) or single is None or task.form.first.any():
        return
    whole, d = task.problem.uncertainty, task.form.dimension
    box = task.units.origin, task.units.origin + task.units.extent
    lb, ub = np.where(task.problem.seen, narrowed(*box, task.risk.scenarios, FAR), box)
    above, below = (np.column_stack([s * np.eye(d), -s * side]) for s, side in ((1, ub), (-1, lb)))
    if not len(fence := np.vstack([above[ub < box[1]], below[lb > box[0]]])):
        return
    near = replace(whole, lb=np.r_[lb, whole.lb[d:]], ub=np.r_[ub, whole.ub[d:]])
    inner = Task.of(replace(task.problem, uncertainty=near), task.risk, context.clock)
    inner = inner.changed(thresholds=task.thresholds, rows=task.rows)
    aside = replace(context, task=inner, journal=Journal(), start=None, static=None, guide=None)

    def offer(own: Incumbent) -> None:
        assert own.policy is not None
        incumbent.offer(_with_the_outside(context, own.policy, fence, single), own.stage)

    own = Incumbent(aside).fork(aside, on_gain=offer)
    try:
        aside = replace(aside, difficulty=solve_static(aside, own, context.clock))
        search(bounded(aside, own), own)
    finally:
        context.journal.note_mishaps_of(aside.journal)


def _with_the_outside(context: Context, found: Policy, fence: Floats, single: Policy) -> Candidate:
    """The static plan serves a further region beyond each plane of the fence.

    If there are K plans already, it also takes the place of the one that has the fewest rows.
    """
    task, root = context.task, found.partition.root
    for k in range(len(fence)):
        root = Node((len(found.partition.theta) + k, ZERO), (root, len(found.partition) + k))
    partition = Partition(np.vstack([found.partition.theta, fence]), root).scaled(task.units)
    chosen = found.assignment[found.partition.route(task.risk.scenarios)]
    spare = np.bincount(chosen, task.weights, min(len(found.plans) + 1, context.K)).argmin()
    plans = np.vstack([found.plans, single.plans])
    plans[spare] = single.plans[0]
    assignment = np.pad(found.assignment, (0, len(fence)), constant_values=spare)
    value = task.value_in(found.value)  # too little if the plan that is given up has rows
    return Candidate(partition, assignment, plans / task.units.decision, value, gap=np.inf)
