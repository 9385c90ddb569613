"""Steps 3 and 4 for a partition that the user brings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jaxalp import tolerances
from jaxalp.errors import Infeasible, ModelError
from jaxalp.learners.base import require_part
from jaxalp.learners.features import unit_scaled
from jaxalp.paper.pipeline import enhance, exact_plans
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.problem.problem import Problem
from jaxalp.problem.task import Task
from jaxalp.search.context import Context
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.protocols import Enhancer
from jaxalp.search.regions import occupied


@dataclass(frozen=True)
class GivenPartition:
    """The method behind `jaxalp.solve`. Its partition is in the user's units."""

    partition: Partition
    enhancer: Enhancer | None

    def __post_init__(self) -> None:
        if self.enhancer is not None:
            require_part("enhancer", self.enhancer, "enhance", "DualDescent()")

    def check_task(self, task: Task) -> None:
        getattr(self.enhancer, "check_task", lambda task: None)(task)

    def run(self, context: Context, incumbent: Incumbent) -> None:
        partition = _scaled(self.partition, context.task)
        found = exact_plans(context, partition)
        incumbent.offer(found, "regions", wins_ties=True)
        if len(found.partition) > 1:
            enhance(context, incumbent, self.enhancer, found)
        if incumbent.policy is None:
            _refuse_regions(context, partition, found)


def checked_partition(partition: object, problem: Problem) -> Partition:
    """The partition, if it can route this problem's scenarios by what is seen."""
    if not isinstance(partition, Partition):
        hint = " Call its harden()." if hasattr(partition, "harden") else ""
        raise ModelError(f"Expected a jaxalp.Partition, not {type(partition).__name__}.{hint}")
    theta, dimension = partition.theta, problem.uncertainty.size
    if theta.shape[1:] != (dimension + 1,):
        raise ModelError(
            f"The partition has the wrong dimension. The model has {dimension} uncertain values, "
            f"so each plane or score needs {dimension + 1} numbers: a slope for each value, seen "
            f"or not, and a constant. Its array has the shape {theta.shape}."
        )
    if not np.isfinite(theta).all():
        raise ModelError("The partition's planes or scores must be finite; some are NaN or inf.")
    for region in range(0 if problem.seen.all() else len(partition)):
        for unseen in np.flatnonzero(partition.cell(region).A.any(0) & ~problem.seen)[:1]:
            raise ModelError(
                f"The partition tests {problem.uncertain_names[unseen]}, which is not seen when a "
                "plan is picked. Learn it from scenarios in which the unseen values are 0."
            )
    return partition.with_theta(theta * np.append(problem.seen, True))


def _scaled(partition: Partition, task: Task) -> Partition:
    """In the unit box. A row that lies on a boundary stays with the first child all the same.

    For that, earlier scores are lowered by a little more than a change of units can round away.
    If only the rows need a plan, it is a little more again, so that one plan alone must serve each.
    """
    units, theta, rivals = task.units, partition.theta.copy(), ~partition.are_planes
    if task.is_sampled:
        steps = tolerances.ROUNDING * abs(theta) @ np.append(abs(units.origin) + units.width, 1.0)
        if not task.risk.robust:
            steps += 4 * tolerances.THIN * np.linalg.norm(theta[:, :-1] * units.width, axis=1)
        steps[rivals] = steps[rivals].max(initial=0.0) * np.arange(rivals.sum(), 0, -1)
        theta[:, -1] -= steps
    return unit_scaled(partition.with_theta(theta).scaled(units))


def _refuse_regions(context: Context, partition: Partition, found: Candidate) -> None:
    """Name a region that is proven to have no plan, if there is one."""
    numbers = occupied(context, partition)[1]
    for region, solution in zip(numbers, found.solutions, strict=False):
        if solution.status == "infeasible":
            raise Infeasible(
                f"No plan is feasible on all of the partition's region {region}. Split that "
                "region, or let fit find a partition."
            )
