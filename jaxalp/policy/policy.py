"""K plans, the rule that picks one, and what is guaranteed about them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.errors import OutsideWarning, VerificationError
from jaxalp.partition import Partition
from jaxalp.problem.columns import as_scenarios
from jaxalp.problem.membership import contains
from jaxalp.problem.problem import Problem
from jaxalp.problem.risk import Risk

if TYPE_CHECKING:
    from jaxalp.policy.verification import Verification

Status = Literal["optimal", "converged", "time_limit", "interrupted"]


class Region(NamedTuple):
    """On Ξ ∩ {A ξ ≤ b}, in the user's coordinates, use `policy.plans[plan]`."""

    A: Floats
    b: Floats
    plan: int


class Step(NamedTuple):
    """A value that the search passed through. Only certified ones are guaranteed."""

    seconds: float
    stage: str
    value: float
    certified: bool


class SchemeBound(NamedTuple):
    """An exact method's own limit: no policy of this scheme with K regions beats `bound`."""

    scheme: str
    K: int
    bound: float
    gap: float  # between the policy's value and `bound`, relative
    proven: bool  # the search ran to its end, so the policy is as good as any of this scheme


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """Made by `jaxalp.fit` and `jaxalp.load`, never by hand. Call it with a scenario.

    Every plan is feasible on all of each closed region that uses it, and the regions cover Ξ.
    (If `risk.robust` is false: feasible at the risk's scenarios.)
    """

    problem: Problem
    risk: Risk
    partition: Partition
    plans: Floats  # one distinct plan a row
    assignment: Ints  # each region's plan
    value: float  # the objective under `risk`, in the user's sense
    static_value: float = np.nan  # the same for the best single plan; infinite if there is none
    bound: float = np.nan  # no policy with any number of plans does better
    status: Status = "converged"
    static_plan: Floats | None = None
    solver_gap: float = 0.0  # the largest relative gap left in the static and region programs
    scheme_bound: SchemeBound | None = None
    boxed: bool = False  # the model left Ξ open, and the scenarios' bounding box closed it
    history: tuple[Step, ...] = field(default=())

    def __post_init__(self) -> None:
        for array in (self.plans, self.assignment, self.partition.theta):
            array.setflags(write=False)

    @cached_property
    def regions(self) -> tuple[Region, ...]:
        pairs = zip(self.partition.cells, self.assignment.tolist(), strict=True)
        return tuple(Region(cell.A.copy(), cell.b.copy(), plan) for cell, plan in pairs)

    def select(self, scenarios: Any) -> Any:
        """The plan's index for one scenario, or an array of them for one scenario a row."""
        return self._choose(scenarios)

    def __call__(self, scenarios: Any) -> Floats:
        """The plan for one scenario, or one plan a row for one scenario a row."""
        return np.take(self.plans, self._choose(scenarios), axis=0)

    def verify(self) -> Verification:
        """Check every promise again, and report the evidence. Raises `VerificationError`."""
        # Imported here so that applying a policy loads no solver.
        from jaxalp.policy.verification import examine
        from jaxalp.problem.task import Task
        from jaxalp.solvers.clock import Clock

        with warnings.catch_warnings(action="ignore", category=OutsideWarning):
            task = Task.of(self.problem, self.risk)
        found = examine(task, self.partition, self.plans, self.assignment, Clock(), True)
        value = task.value_in(found.value)
        if not abs(task.value_in(self.value) - value) <= task.tolerance(value):
            raise VerificationError(
                f"The policy claims {self.value}; its plans give {found.value}."
            )
        return found

    def _choose(self, scenarios: Any) -> Any:
        table = as_scenarios(scenarios, self.problem.uncertain_names)
        outside = np.flatnonzero(~contains(self.problem.uncertainty, table))
        if len(outside):
            warnings.warn(
                f"{len(outside)} of {len(table)} scenarios lie outside the uncertainty set, the "
                f"first in row {outside[0]} ({self.problem.describe(table[outside[0]])}). "
                "They get a plan, but the guarantee does not cover them.",
                OutsideWarning,
                stacklevel=3,
            )
        chosen = self.assignment[self.partition.route(table)]
        return int(chosen[0]) if len(table) == 1 and np.ndim(scenarios) < 2 else chosen
