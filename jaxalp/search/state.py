"""The state of one call to `fit`: what is asked, the means, and the best policy so far."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.errors import SolverError, VerificationError
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.precision import with_precise_rules
from jaxalp.plans.recourse import best_plans
from jaxalp.plans.subproblem import Subproblem
from jaxalp.policy.certify import certify
from jaxalp.policy.contents import Rules, SchemeBound, Step
from jaxalp.policy.policy import Policy
from jaxalp.pricing.responses import constant_recourse
from jaxalp.problem.form import Form
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.milp import Effort
from jaxalp.solvers.program import Solution
from jaxalp.solvers.workers import Workers

logger = logging.getLogger("jaxalp")

MOST_PASSES = 3
"""Times that a search is run in ever finer units. One change of units nearly always settles it."""

CERTIFICATION_GRACE = 1.0
"""Seconds past the deadline in which a candidate found just before it may still be certified."""

FIRST_CERTIFICATION_GRACE = 10.0
"""The same while there is no policy yet: pricing a long table once may take several seconds."""


class Method(Protocol):
    """A way to search: it offers candidates to the `Search`, which keeps the best."""

    def run(self, search: Search) -> None: ...


class Enhancer(Protocol):
    """Step 4: returns a better candidate of the same scheme, or the one that it was given."""

    def enhance(self, search: Search, candidate: Candidate) -> Candidate: ...


class Guide(NamedTuple):
    """A few plans around one first stage, whose relaxed program suggests which to choose."""

    subproblems: list[Subproblem]
    plan: Floats  # with the first stage that it suggests
    is_bound: bool  # no policy with a given first stage beats the program with it


def _ignore(step: Step) -> None:
    pass


@dataclass(eq=False)
class Search:
    """Shared by all parts of a method. Values, plans and partitions here are in scaled units."""

    task: Task
    K: int
    rng: np.random.Generator
    workers: Workers
    clock: Clock
    listener: Callable[[Step], object] = _ignore
    at_most_K: bool = True  # the method promises so, and certification holds it to that
    static: Candidate | None = None  # the best single plan, if there is one ...
    static_policy: Policy | None = None  # ... and its certificate
    static_is_known: bool = False  # no limit ended the search for it empty-handed
    static_work: float = 0.0  # what that search took, and that for the guide
    met_unbounded: bool = False  # some program was unbounded, so its plan is an arbitrary far one
    start: Candidate | None = None  # the user's start
    best: Candidate | None = None  # the best certified candidate ...
    policy: Policy | None = None  # ... and its certificate
    bound: float = -np.inf  # proven: no policy with any number of plans is cheaper
    bound_is_final: bool = False  # no more can be done for it
    guide: Guide | None = None  # if there is a first stage
    held_back: float = np.nan  # the best policy's risk on rows held back from its training
    scheme_bound: SchemeBound | None = None  # set by an exact method, in the user's units
    failure: SolverError | None = None  # the last one that cost the search a step
    contradiction: tuple[float, float] | None = None  # a bound, and the value that beat it
    is_quiet: bool = False  # another search logs its steps
    was_hurried: bool = False  # the time limit cut some part short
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
        return abs(self.gap) <= tolerances.OPTIMALITY

    @property
    def gap(self) -> float:
        """From the best value down to the bound, relative."""
        best = self.best
        return np.inf if best is None else self.task.gap(best.value, self.bound, best.plans)

    def improves(self, value: float, on: float) -> bool:
        """Whether `value` is better than `on` by more than rounding."""
        return value < on - self.task.tolerance(on)

    def solve(
        self, subproblems: Sequence[Subproblem], effort: Effort | None = None
    ) -> list[Solution]:
        """The best plan for each, in parallel. A solver's failure costs only its own plan."""
        jobs = [(subproblem, effort or Effort()) for subproblem in subproblems]
        solutions = [
            self._failed(found) if isinstance(found, SolverError) else found
            for found in self.workers.map(_best_plan_or_error, self.form, jobs, self.clock)
        ]
        self.met_unbounded |= any(solution.status == "unbounded" for solution in solutions)
        return solutions

    def solve_stacked(
        self, subproblems: Sequence[Subproblem], effort: Effort, relaxed: bool = False
    ) -> Solution:
        """The best plans around one first stage; if `relaxed`, fractional but for that."""
        form = self.form.relaxed_later() if relaxed else self.form
        try:
            return _best_plans(form, subproblems, effort, self.clock)
        except SolverError as error:
            return self._failed(error)

    @contextmanager
    def pinning(self, plan: Floats) -> Iterator[None]:
        """While the block runs, the first stage is this plan's, and `bound` is only for that."""
        outside = self.task, self.static, self.bound, self.bound_is_final
        self.task, self.bound_is_final = self.task.pinned(plan), False
        self.static = self.static if self.allows(self.static) else None
        try:
            yield
        finally:
            self.task, self.static, self.bound, self.bound_is_final = outside

    def allows(self, candidate: Candidate | None) -> bool:
        """Whether there is a candidate, and it has the first stage that is pinned, if any is."""
        if candidate is None:
            return False
        plan, form = candidate.plans[0], self.form
        beyond = np.maximum(form.lb - plan, plan - form.ub)[self.task.problem.first]
        return bool((beyond <= tolerances.THIN).all())

    @property
    def work(self) -> float:
        return self.clock.work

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
            self._failed(error)
        except OutOfTime:
            self.was_hurried = True
            self.clock.check()

    def zoom(self) -> bool:
        """If the best value is too small for the solvers, change units, and forget their bounds."""
        old = self.task
        if self.best is None or (new := old.zoomed(self.value, self.best.plans)) is old:
            return False

        def converted(candidate: Candidate | None) -> Candidate | None:
            if candidate is None:
                return None
            plans = candidate.plans * old.units.decision / new.units.decision
            value, bound = (
                new.value_in(old.value_out(v)) for v in (candidate.value, candidate.bound)
            )
            if old.zoomed(candidate.value, candidate.plans) is old:
                return replace(candidate, plans=plans, value=value, bound=bound)
            return replace(candidate, plans=plans, value=value, gap=np.inf, bound=-np.inf)

        self.static, self.start, self.best = map(converted, (self.static, self.start, self.best))
        self.task, self.bound, self.bound_is_final, self.scheme_bound = new, -np.inf, False, None
        self.guide, self.held_back = None, new.value_in(old.value_out(self.held_back))
        return True

    def aside(self, listener: Callable[[Step], object] = _ignore, **changes: Any) -> Search:
        """A copy whose policies and steps are its own. It shares the clock and the workers."""
        return replace(self, listener=listener, history=[], is_quiet=True, **changes)

    def absorb(self, other: Search) -> None:
        """Take over what a copy of this search has learned, but for its policies."""
        self.bound, self.failure = max(self.bound, other.bound), other.failure or self.failure
        self.held_back = other.held_back if other.value <= self.value else self.held_back
        self.bound_is_final |= other.bound_is_final
        self.met_unbounded |= other.met_unbounded
        self.was_hurried |= other.was_hurried

    def detached(self) -> Search:
        """A copy that can travel to another process, and needs workers and a clock there."""
        return self.aside(workers=None, clock=Clock())

    def recertified(self, policy: Policy | None) -> Policy | None:
        """A policy from another process, on this one's own proof."""
        if policy is None:
            return None
        return self._certified(
            policy.partition, policy.plans, policy.assignment, policy.rules, "a restart"
        )

    def contradict(self, bound: float, value: float) -> None:
        """Record that a certified value beats a bound, so that no bound is claimed any more."""
        self.contradiction = self.task.value_out(bound), self.task.value_out(value)

    def note(self, stage: str, value: float, certified: bool = False) -> None:
        """Record progress. `value` is an objective value, or NaN if the stage has none."""
        step = Step(time.monotonic() - self.began, stage, self.task.value_out(value), certified)
        if not self.is_quiet:
            logger.log(logging.INFO if certified else logging.DEBUG, "%s: %.8g", stage, step.value)
        self.history.append(step)
        self.listener(step)

    def offer(self, candidate: Candidate, stage: str) -> bool:
        """Certify a candidate that claims to be the best so far, and keep it if it is."""
        if not self.improves(candidate.value, self.value):
            return False
        policy = self.certified(candidate, stage)
        return policy is not None and self.keep(policy, stage, candidate.gap)

    def certified(self, candidate: Candidate, stage: str) -> Policy | None:
        if (policy := self._certified_as_it_is(candidate, stage)) is not None:
            return policy
        try:
            mended = with_precise_rules(self.task, candidate, self.clock)
        except SolverError as error:
            self._failed(error)
            return None
        return None if mended is None else self._certified_as_it_is(mended, stage)

    def _certified_as_it_is(self, candidate: Candidate, stage: str) -> Policy | None:
        units, rules = self.task.units, candidate.rules
        partition, plans = candidate.partition.unscaled(units), candidate.plans * units.decision
        rules = None if rules is None else tuple(map(units.rule_out, rules))
        return self._certified(partition, plans, candidate.assignment, rules, stage)

    def _certified(
        self, partition: Partition, plans: Floats, assignment: Ints, rules: Rules | None, stage: str
    ) -> Policy | None:
        grace = FIRST_CERTIFICATION_GRACE if self.policy is None else CERTIFICATION_GRACE
        clock, most = self.clock.overtime(grace), self.K if self.at_most_K else None
        try:
            return certify(self.task, partition, plans, assignment, clock, rules, most)
        except VerificationError as error:
            logger.info("%s: a candidate was rejected. %s", stage, error)
        except SolverError as error:
            self._failed(error)
        return None

    def keep(self, policy: Policy, stage: str, gap: float = 0.0) -> bool:
        """Keep a certified policy if it is the best so far."""
        candidate = replace(self.candidate_of(policy), gap=gap)
        if candidate.value >= self.value:
            return False
        self.policy, self.best = policy, candidate
        self.note(stage, candidate.value, certified=True)
        return True

    def candidate_of(self, policy: Policy) -> Candidate:
        task = self.task
        partition, plans = policy.partition.scaled(task.units), policy.plans / task.units.decision
        if task.problem.recourse.any() and not task.has_recourse:  # it is then part of the plan
            plans = constant_recourse(task, plans, self.clock.overtime(CERTIFICATION_GRACE))
        plans = np.where(np.isnan(plans), np.clip(0.0, task.form.lb, task.form.ub), plans)
        value = task.value_in(policy.value)
        return Candidate(partition, policy.assignment, plans, value)

    def _failed(self, error: SolverError) -> Solution:
        logger.info("A solver failed, and the search goes on without that step. %s", error)
        self.failure = error
        self.note("solver failure", np.nan)
        return Solution("limit")


def _best_plans(
    form: Form, subproblems: Sequence[Subproblem], effort: Effort, clock: Clock
) -> Solution:
    """Of a program that asks for more than it must, only the plans count."""
    found = best_plans(form, subproblems, effort, clock)
    if any(one.is_cautious for one in subproblems) and found.status != "unbounded":
        return replace(found, status="limit", bound=-np.inf)
    return found


def _best_plan_or_error(
    form: Form, job: tuple[Subproblem, Effort], clock: Clock
) -> Solution | SolverError:
    try:
        found = _best_plans(form, [job[0]], job[1], clock)
    except SolverError as error:
        return error
    return found if found.x is None else replace(found, x=found.x[0])
