"""Step 3: given a partition, find the plans."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.methods.search import Candidate, Search
from jaxalp.partition import Partition
from jaxalp.problem.task import Task
from jaxalp.regions.duty import Duty, Share
from jaxalp.regions.polytope import pruned
from jaxalp.regions.program import Outcome
from jaxalp.solvers.milp import Effort

MOST_SWEEPS = 3
"""Passes over the plans when a risk couples them; later passes gain next to nothing."""


def settle(
    search: Search,
    partition: Partition,
    assignment: Ints | None = None,
    starts: Floats | None = None,
    effort: Effort | None = None,
) -> Candidate:
    """Solve each plan's program exactly, in parallel. Empty regions are dropped first.

    Regions with the same number in `assignment` share a plan; by default none do. Plan k is no
    worse than `starts[k]`, if that is feasible, and by default no worse than the static plan.
    """
    task = search.task
    assignment = np.arange(len(partition)) if assignment is None else assignment
    partition, kept = occupied(search, partition)
    used, assignment = np.unique(assignment[kept], return_inverse=True)
    duties = duties_of(task, partition, assignment)
    if starts is not None:
        duties = [replace(duty, start=starts[k]) for duty, k in zip(duties, used, strict=True)]
    elif search.static is not None:
        duties = [replace(duty, start=search.static.plans[0]) for duty in duties]
    outcomes = search.solve(duties, effort)
    if any(outcome.plan is None for outcome in outcomes):
        bound = np.inf if any(outcome.status == "infeasible" for outcome in outcomes) else -np.inf
        nothing = np.zeros((len(used), task.form.size))
        return Candidate(partition, assignment, nothing, np.inf, bound=bound)
    _refuse_unbounded(task, outcomes)
    plans = np.array([outcome.plan for outcome in outcomes])
    solved = [outcome for outcome in outcomes if outcome.status != "unbounded"]
    gap = max([0.0, *(task.gap(o.value, o.bound, plans) for o in solved)])
    bound = outcomes[0].bound if len(outcomes) == 1 else -np.inf
    if not task.is_sampled:
        return Candidate(partition, assignment, plans, max(o.value for o in outcomes), gap, bound)
    chosen = assignment[partition.route(task.points)]
    if not task.risk.is_separable and len(plans) > 1:
        plans = _coordinated(search, duties, plans, chosen, effort)
    value = task.risk.value(costs_of(task, plans, chosen), task.weights)
    return Candidate(partition, assignment, plans, value, gap, bound)


def occupied(search: Search, partition: Partition) -> tuple[Partition, Ints]:
    """The partition without regions that hold no scenario, and the old numbers of the rest."""
    kept = np.unique(partition.route(search.task.points))
    if search.task.risk.robust:  # a scenario on the edge of Ξ may have a region that is only that
        return pruned(partition, search.form.uncertainty, search.clock, set(kept.tolist()))
    return partition.without(set(range(len(partition))) - set(kept.tolist())), kept


def duties_of(task: Task, partition: Partition, assignment: Ints) -> list[Duty]:
    """Each plan's duty. A plan with no sampled scenario is judged by its worst case."""
    chosen, duties = assignment[partition.route(task.points)], []
    for k in range(assignment.max() + 1):
        cells = tuple(partition.cells[region] for region in np.flatnonzero(assignment == k))
        own = chosen == k
        share = Share(task.risk, task.points[own], task.weights[own]) if own.any() else None
        if task.risk.robust:
            duties.append(Duty(cells, share=share))
        else:  # a scenario on a boundary must suit the plans on both sides
            inside = np.any([own, *(cell.holds(task.points) for cell in cells)], axis=0)
            duties.append(Duty((), task.points[inside], share))
    return duties


def costs_of(task: Task, plans: Iterable[Floats | None], chosen: Ints) -> Floats:
    """The cost of each sampled scenario under the plan chosen for it; 0 if that is missing."""
    costs = np.zeros(len(chosen))
    for k, plan in enumerate(plans):
        if plan is not None:
            costs[chosen == k] = task.form.costs(plan, task.points[chosen == k])
    return costs


def _coordinated(
    search: Search, duties: list[Duty], plans: Floats, chosen: Ints, effort: Effort | None
) -> Floats:
    """Improve each plan for the whole risk, with the costs under the other plans held fixed."""
    task = search.task
    costs = costs_of(task, plans, chosen)
    value = task.risk.value(costs, task.weights)
    for _ in range(MOST_SWEEPS):
        before, jobs = value, {}
        for k, duty in enumerate(duties):
            if duty.share is not None:
                rest = chosen != k
                share = replace(
                    duty.share, other_costs=costs[rest], other_weights=task.weights[rest]
                )
                jobs[k] = replace(duty, share=share, start=plans[k])
        for k, outcome in zip(jobs, search.solve(list(jobs.values()), effort), strict=True):
            if outcome.plan is not None:
                trial = costs.copy()
                trial[chosen == k] = task.form.costs(outcome.plan, task.points[chosen == k])
                if (found := task.risk.value(trial, task.weights)) < value:
                    plans[k], costs, value = outcome.plan, trial, found
        if value > before - task.tolerance(before, (effort or Effort()).gap):
            break
    return plans


def _refuse_unbounded(task: Task, outcomes: Sequence[Outcome]) -> None:
    """Raise if the regions whose programs are unbounded drag the whole risk with them."""
    values = np.array([-np.inf if o.status == "unbounded" else 0.0 for o in outcomes])
    if task.risk.value(values, np.full(len(values), 1 / len(values))) > -np.inf:
        return
    plan = next(o.plan for o in outcomes if o.status == "unbounded" and o.plan is not None)
    raise ModelError(
        "The objective is unbounded: it improves without limit as "
        f"{task.problem.decision_names[abs(plan).argmax()]} grows in size. "
        "Give that decision a bound, add a missing constraint, or check minimize against maximize."
    )
