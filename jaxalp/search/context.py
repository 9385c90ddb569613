"""What a search is given. Other units, rows or a pinned first stage make a new `Context`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats
from jaxalp.errors import SolverError
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.planners import Planner
from jaxalp.plans.subproblem import Subproblem
from jaxalp.pricing.pricers import Pricer
from jaxalp.problem.form import Form
from jaxalp.problem.task import Task
from jaxalp.search.journal import Journal
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.milp import Effort
from jaxalp.solvers.program import Solution
from jaxalp.solvers.workers import Workers


class Guide(NamedTuple):
    """A few plans around one first stage, whose relaxed program suggests which to choose."""

    subproblems: list[Subproblem]
    plan: Floats  # has the first stage that the program suggests
    is_bound: bool  # no policy beats the program's value for the policy's first stage


@dataclass(frozen=True, eq=False)
class Context:
    """Values, plans and partitions here are in the scaled units of `task`."""

    task: Task
    K: int
    planner: Planner
    pricer_type: type[Pricer]
    rng: np.random.Generator
    workers: Workers
    clock: Clock
    journal: Journal
    start: Partition | None = None  # the partition of the user's start
    # The groundwork fills in the rest, before the method runs.
    static: Candidate | None = None  # the best single plan, if there is one
    floor: float = -np.inf  # the first bound
    guide: Guide | None = None  # only if there is a first stage
    difficulty: float = 0.0  # solver work spent on the best single plan and on the guide

    @property
    def form(self) -> Form:
        return self.task.form

    @property
    def work(self) -> float:
        return self.clock.work

    @cached_property
    def pricer(self) -> Pricer:
        """A pricer may remember bases. Each context has its own, so no restart warms another's."""
        return self.pricer_type(self.form, self.clock)

    def pinned(self, plan: Floats) -> Context:
        """The context in which the first stage is that of this plan."""
        if not self.form.first.any():
            return self
        pinned = replace(self, task=self.task.pinned(plan))
        return pinned if pinned.allows(self.static) else replace(pinned, static=None)

    def allows(self, candidate: Candidate | None) -> bool:
        """Whether there is a candidate, and it has the first stage that is pinned, if any is."""
        return candidate is not None and bool(self.keeps_first_stage(candidate.plans[0]))

    def keeps_first_stage(self, plans: Floats) -> Bools | np.bool_:
        """Whether a plan, or each of several, has the first stage that is pinned, if any is."""
        beyond = np.maximum(self.form.lb - plans, plans - self.form.ub)
        return (beyond[..., self.task.problem.first] <= tolerances.THIN).all(-1)

    def improves(self, value: float, on: float) -> bool:
        """Whether `value` is better than `on` by more than rounding."""
        return value < on - self.task.tolerance(on)

    def solve(
        self, subproblems: Sequence[Subproblem], effort: Effort | None = None
    ) -> list[Solution]:
        """The best plan for each, in parallel. A solver's failure costs only its own plan."""
        jobs = [(self.planner, [subproblem], effort or Effort()) for subproblem in subproblems]
        if len(jobs) == 1:  # solved here, it has the workers for its rows
            found = [self._checked(_planned(self.form, jobs[0], self.clock))]
        else:
            found = [*map(self._checked, self.workers.map(_planned, self.form, jobs, self.clock))]
        return [one if one.x is None else replace(one, x=one.x[0]) for one in found]

    def solve_stacked(
        self, subproblems: Sequence[Subproblem], effort: Effort, relaxed: bool = False
    ) -> Solution:
        """The best plans around one first stage. If `relaxed`, only that stage is integer."""
        form = self.form.relaxed_later() if relaxed else self.form
        return self._checked(_planned(form, (self.planner, subproblems, effort), self.clock))

    def note(self, stage: str, value: float = np.nan) -> None:
        """Report progress, with an objective value that is not certified."""
        self.journal.note(stage, self.task.value_out(value))

    @contextmanager
    def step(self, fraction: float = 1.0) -> Iterator[None]:
        """A part that the search can do without: if a solver fails in it, go on after it.

        The same happens once it has used this share of the time that remains.
        """
        try:
            with self.clock.share(fraction):
                yield
                self.clock.check()  # some parts return what they have when the time is up
        except SolverError as error:
            self.journal.note_failure(error)
        except OutOfTime:
            self.clock.spend(0.0, was_hurried=True)
            self.clock.check()

    def _checked(self, found: Solution | SolverError) -> Solution:
        if isinstance(found, SolverError):
            self.journal.note_failure(found)
            return Solution("limit")
        if found.status == "unbounded":
            self.journal.note_unbounded()
        return found


def _planned(
    form: Form, job: tuple[Planner, Sequence[Subproblem], Effort], clock: Clock
) -> Solution | SolverError:
    planner, subproblems, effort = job
    try:
        found = planner.best_plans(form, subproblems, effort, clock)
    except SolverError as error:
        return error
    # A cautious program asks for more than it must, so only its plans count, and not its bound.
    if any(one.is_cautious for one in subproblems) and found.status != "unbounded":
        return replace(found, status="limit", bound=-np.inf)
    return found
