"""The state of one call to `fit`: what is asked, the means, and the best policy so far."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.errors import VerificationError
from jaxalp.partition import Partition
from jaxalp.policy.certify import certify
from jaxalp.policy.policy import Policy, SchemeBound, Step
from jaxalp.problem.form import Form
from jaxalp.problem.task import Task
from jaxalp.regions.duty import Duty
from jaxalp.regions.program import Outcome, best_plan
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.milp import Effort
from jaxalp.solvers.workers import Workers

logger = logging.getLogger("jaxalp")

QUICK = Effort(gap=3e-4, lean_nodes=600, full_nodes=0, cores=1)
"""For plans that only guide the search."""

EXACT = Effort(gap=tolerances.OPTIMALITY / 10, enough=tolerances.REGION_GAP)
"""For the static plan and for bounds, against which optimality is judged."""

CERTIFICATION_GRACE = 1.0
"""Seconds past the deadline in which a candidate found just before it may still be certified."""


class Method(Protocol):
    """A way to search: it offers candidates to the `Search`, which keeps the best."""

    def run(self, search: Search) -> None: ...


class Enhancer(Protocol):
    """Step 4: returns a better candidate of the same scheme, or the one that it was given."""

    def enhance(self, search: Search, candidate: Candidate) -> Candidate: ...


@dataclass(frozen=True, eq=False)
class Candidate:
    """A would-be policy in scaled units: region k uses `plans[assignment[k]]`."""

    partition: Partition
    assignment: Ints
    plans: Floats
    value: float  # as the search reckons it; infinite if some region has no plan
    gap: float = 0.0  # the largest relative gap left in its region programs

    @property
    def is_proven_infeasible(self) -> bool:
        return self.value == np.inf and self.gap == 0


@dataclass(eq=False)
class Search:
    """Shared by all parts of a method. Values, plans and partitions here are in scaled units."""

    task: Task
    K: int
    rng: np.random.Generator
    workers: Workers
    clock: Clock
    listener: Callable[[Step], object] = lambda step: None
    static: Candidate | None = None  # the best single plan, if there is one
    static_is_known: bool = False  # no limit ended the search for it empty-handed
    met_unbounded: bool = False  # some program was unbounded, so its plan is an arbitrary far one
    start: Candidate | None = None  # the user's start
    best: Candidate | None = None  # the best certified candidate ...
    policy: Policy | None = None  # ... and its certificate
    bound: float = -np.inf  # proven: no policy with any number of plans is cheaper
    bound_is_final: bool = False  # no more can be done for it
    scheme_bound: SchemeBound | None = None  # set by an exact method, in the user's units
    was_hurried: bool = False  # the time limit cut some part short
    work: float = 0.0  # spent in `solve`
    history: list[Step] = field(default_factory=list)
    began: float = field(default_factory=time.monotonic)

    @property
    def form(self) -> Form:
        return self.task.form

    @property
    def value(self) -> float:
        """The best certified value so far."""
        return np.inf if self.best is None else self.best.value

    @property
    def meets_bound(self) -> bool:
        return self.best is not None and not self.improves(self.bound, self.value)

    def improves(self, value: float, on: float) -> bool:
        """Whether `value` is better than `on` by more than rounding."""
        return value < on - self.task.tolerance(on)

    def solve(self, duties: Sequence[Duty], effort: Effort | None = None) -> list[Outcome]:
        """The best plan for each duty, in parallel."""
        jobs = [(duty, effort or Effort()) for duty in duties]
        outcomes = self.workers.map(best_plan, self.form, jobs, self.clock)
        self.work += sum(outcome.work for outcome in outcomes)
        self.met_unbounded |= any(outcome.status == "unbounded" for outcome in outcomes)
        return outcomes

    @contextmanager
    def hurried(self, fraction: float) -> Iterator[None]:
        """Give a block this share of the time that remains; when that is up, go on after it."""
        try:
            with self.clock.share(fraction):
                yield
        except OutOfTime:
            self.was_hurried = True
            self.clock.check()

    def note(self, stage: str, value: float, certified: bool = False) -> None:
        """Record progress. `value` is an objective value, or NaN if the stage has none."""
        step = Step(time.monotonic() - self.began, stage, self.task.value_out(value), certified)
        logger.log(logging.INFO if certified else logging.DEBUG, "%s: %.8g", stage, step.value)
        self.history.append(step)
        self.listener(step)

    def offer(self, candidate: Candidate, stage: str) -> bool:
        """Certify a candidate that claims to be the best so far, and keep it if it is."""
        if not self.improves(candidate.value, self.value):
            return False
        partition = candidate.partition.unscaled(self.task.units)
        plans = candidate.plans * self.task.units.decision
        clock = Clock(self.clock.remaining + CERTIFICATION_GRACE)
        try:
            policy = certify(self.task, partition, plans, candidate.assignment, clock)
        except VerificationError as error:
            logger.info("%s: a candidate was rejected. %s", stage, error)
            return False
        return self.keep(replace(policy, solver_gap=candidate.gap), stage)

    def keep(self, policy: Policy, stage: str) -> bool:
        """Keep a certified policy if it is the best so far."""
        candidate = self.candidate_of(policy)
        if candidate.value >= self.value:
            return False
        self.policy, self.best = policy, candidate
        self.note(stage, candidate.value, certified=True)
        return True

    def candidate_of(self, policy: Policy) -> Candidate:
        task = self.task
        partition, plans = policy.partition.scaled(task.units), policy.plans / task.units.decision
        value = task.value_in(policy.value)
        return Candidate(partition, policy.assignment, plans, value, policy.solver_gap)
