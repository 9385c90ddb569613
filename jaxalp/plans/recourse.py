"""The best plans with recourse: a few hard scenarios settle the integers, and an LP the rules."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats
from jaxalp.plans.adversary import Adversary
from jaxalp.plans.affine_rules import MOST_SLOPES, Ruled
from jaxalp.plans.precision import rules_for_plans
from jaxalp.plans.program import Stack
from jaxalp.plans.recourse_stack import IMPROVING_SHARE, RecourseStack
from jaxalp.plans.rows import best_plans_on_rows
from jaxalp.plans.subproblem import Subproblem, TableRisk
from jaxalp.problem.form import Form
from jaxalp.problem.risk import WorstCase
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.diving import dive
from jaxalp.solvers.milp import QUICK, Effort, magnitude
from jaxalp.solvers.program import Solution

ROUNDS = 24
"""The most rounds of adding hard scenarios. A few usually suffice."""

MOST_UNROUNDED = 500
"""Recourse decisions. With more, SCIP's root takes long, so a rounded plan gets its rules first."""

LARGEST_RULE = 8 * MOST_SLOPES
"""Slopes of the last and best rule. More would take minutes, so such a rule stays local."""

MOST_JOINT_TERMS = 3_000
"""The most terms of a program in which the integers and the rules are searched together."""


@dataclass(frozen=True, eq=False)
class Planned(Solution):
    """A solution with an affine rule for each region, plan by plan."""

    rules: tuple[sp.csr_array, ...] = ()


def best_plans_with_recourse(
    form: Form, subproblems: Sequence[Subproblem], effort: Effort, clock: Clock
) -> Solution:
    """The best plans around one first stage, one a row of `x`.

    The bound holds for any recourse, not only for affine rules.
    """
    if all(one.is_one_scenario for one in subproblems):
        return Stack(form, subproblems, clock).solve(effort)
    if not any(one.cells for one in subproblems):
        return best_plans_on_rows(form, subproblems, effort, clock)
    if all(one.share is not None for one in subproblems):
        # Rules cost nothing on a table, so the best plans for its rows will do if they have any.
        shares = [(one.share, one.start) for one in subproblems if one.share]
        rows = [Subproblem((), share.scenarios, share, start) for share, start in shares]
        found = best_plans_on_rows(form, rows, effort, clock)
        if found.status == "infeasible":
            return found
        if found.x is not None and found.status != "unbounded":
            with clock.finishing():
                rules = rules_for_plans(form, found.x, subproblems, clock)
            if rules is not None:
                return Planned(found.status, found.x, found.value, found.bound, rules=rules)
    return _Search(form, subproblems, effort, clock).run()


class Master:
    """Column-and-constraint generation (Zeng and Zhao, 2013), with a local search for scenarios.

    With `held`, the plans keep those integers, and `bound` is only for them. A table gets no
    more cuts after this much `work`.
    """

    def __init__(
        self,
        form: Form,
        subproblems: Sequence[Subproblem],
        clock: Clock,
        held: Floats | None = None,
        work: float = np.inf,
    ) -> None:
        self._limit = clock.work + work
        self._form, self._subproblems, self._clock, self._held = form, subproblems, clock, held
        self.adversaries = [Adversary(form, one.cells, clock) for one in subproblems]
        self.is_sampled = any(one.share is not None for one in subproblems)
        self.bound, self._is_relaxed = -np.inf, False
        self.proposals: list[Floats] = []  # the plans with whole integers, refuted or not

    def plans(self, effort: Effort) -> Iterator[Solution]:
        """Plans that no scenario found refutes. More follow if the caller's hints then do.

        The relaxation finds most of the scenarios, so that few integer programs are needed.
        """
        form, starts = self._form, None
        if form.has_open_integers and self._held is None:
            self._relax(effort)
        for left in reversed(range(ROUNDS)):
            found = self._solve(form, effort, starts)
            if found.x is not None:
                self.proposals.append(found.x)
            if found.x is None or not self._refutes(found, effort.gap) or not left:
                yield found
                if found.x is None or not self._refutes(found, effort.gap):
                    return
            starts = found.x

    def rounded(self, effort: Effort) -> Floats | None:
        """Plans from a dive into the relaxation, that have recourse in all scenarios found."""
        self._relax(effort)
        for _ in range(ROUNDS):
            (stack := self._stack(self._form, None)).relaxation(effort.gap)
            if (x := dive(stack.program, self._clock)) is None:
                break
            if not self._refutes(Solution("limit", x[stack.y], np.finfo(float).max), 0.0):
                self.proposals.append(x[stack.y])
                return x[stack.y]
        return None

    def _relax(self, effort: Effort) -> None:
        for _ in range(0 if self._is_relaxed else ROUNDS):
            found = self._fractional(effort)
            if found.x is None or not self._refutes(found, QUICK.gap):
                break
        self._is_relaxed = True

    def _fractional(self, effort: Effort) -> Solution:
        """They only serve to find scenarios. Each cut prices a whole table, so that ends early."""
        if not self.is_sampled:
            return self._solve(replace(self._form, integer=self._form.integer & False), effort)
        found = (stack := self._stack(self._form, None)).relaxation(effort.gap)
        return found if found.x is None else Solution("limit", found.x[stack.y], found.value)

    def _solve(self, form: Form, effort: Effort, starts: Floats | None = None) -> Solution:
        """The best plans for the scenarios so far."""
        found = self._stack(form, starts).searched(effort)
        self.bound = max(self.bound, found.bound)
        return found

    def _stack(self, form: Form, starts: Floats | None) -> RecourseStack:
        parts = []
        for k, (one, adversary) in enumerate(zip(self._subproblems, self.adversaries, strict=True)):
            hard, share = adversary.scenarios, one.share
            if not self.is_sampled:
                share = TableRisk(WorstCase(), hard, np.ones(len(hard)))
            elif share is not None:
                hard = np.vstack([hard, share.scenarios])
            start = one.start if starts is None else starts[k]
            parts.append(replace(one, scenarios=hard, share=share, start=start))
        stack = RecourseStack(form, parts, self._clock, work=self._limit - self._clock.work)
        if self._held is not None:
            stack.hold(self._held)
        return stack

    def _refutes(self, found: Solution, gap: float) -> bool:
        """Add scenarios in which the plans fail, or cost more than `found` says. Say if any do."""
        level = found.value + _slack(self._form, found.value, gap)
        level = np.finfo(float).max if self.is_sampled else level
        pairs = zip(self.adversaries, found.point, strict=True)
        return sum(adversary.exceeds(plan, level) for adversary, plan in pairs) > 0


def _slack(form: Form, value: float, gap: float) -> float:
    return gap * magnitude(value + form.offset, form.offset)


class _Search:
    def __init__(
        self, form: Form, subproblems: Sequence[Subproblem], effort: Effort, clock: Clock
    ) -> None:
        self.form, self.subproblems, self.effort, self.clock = form, subproblems, effort, clock
        self._limit = clock.work + (work := effort.work)
        self.master, self.best = Master(form, subproblems, clock, work=work), Solution("limit")
        self._tried: set[bytes] = set()

    def run(self) -> Solution:
        steps = self._steps()
        with suppress(OutOfTime):
            while self.best.x is None and next(steps, False):
                pass
            with self.clock.share(IMPROVING_SHARE):
                while not self._is_closed and self.clock.work < self._limit and next(steps, False):
                    pass
        if self.best.x is None and not self.clock.remaining:
            self._finish_a_proposal()
        bound = min(self.master.bound, self.best.value)
        if bound == np.inf:
            return Solution("infeasible", bound=bound)
        if self.best.status == "unbounded":
            return self.best
        return replace(self.best, status="optimal" if self._is_closed else "limit", bound=bound)

    def _finish_a_proposal(self) -> None:
        """Time ran out before any plans had rules. Find rules for the latest that can have them."""
        self._tried.clear()  # the last try may have been cut short
        with self.clock.finishing():
            for plans in reversed(self.master.proposals):
                for _ in self._rules_for(plans, MOST_SLOPES):
                    if self.best.x is not None:
                        return

    @property
    def _is_closed(self) -> bool:
        value = self.best.value
        return value < np.inf and value - self.master.bound <= _slack(
            self.form, value, 2 * self.effort.gap
        )

    def _steps(self) -> Iterator[bool]:
        """Ways to a solution, from the quickest to the best."""
        is_quick = self.effort.full_nodes == 0
        is_large = self.form.has_open_integers and self.form.recourse.sum() > MOST_UNROUNDED
        if is_large and (plans := self.master.rounded(self.effort)) is not None:
            yield from self._rules_for(plans, MOST_SLOPES)
        for found in self.master.plans(self.effort):
            if found.x is not None:
                yield from self._rules_for(found.x, MOST_SLOPES if is_quick else LARGEST_RULE)
        if self.master.bound == np.inf or not self.form.has_open_integers:
            return
        if self.best.x is None and all(one.start is not None for one in self.subproblems):
            yield from self._rules_for(
                np.array([one.start for one in self.subproblems]), MOST_SLOPES
            )
        ruled = [Ruled.of(self.form)] * len(self.subproblems)
        terms = len(ruled[0].form.rows.coef) * sum(len(one.cells) for one in self.subproblems)
        if terms <= MOST_JOINT_TERMS or (self.best.x is None and not is_quick):
            self._solve(ruled, self.best.x)
            yield True

    def _rules_for(self, plans: Floats, most: int) -> Iterator[bool]:
        """Hold the integers. A large model gets local rules first, in case time runs out."""
        form = self.form
        if (key := (plans[:, form.integer] + 0.0).tobytes()) in self._tried:
            return
        self._tried.add(key)
        lp, slopes = replace(form, integer=form.integer & False), -1
        if self.master.is_sampled:  # rules then cost nothing, and may suit the plans as they are
            ruled = [Ruled.of(lp.pinned(v, ~form.recourse), MOST_SLOPES) for v in plans]
            self._solve(ruled, plans)
            yield True
        held = [lp.pinned(plan, form.integer) for plan in plans]
        for limit in (MOST_SLOPES, most if self.best.x is not None else LARGEST_RULE):
            ruled = [Ruled.of(one, limit) for one in held]
            if slopes < (slopes := sum(one.pattern.nnz for one in ruled)):
                self._solve(ruled, plans)
                yield True

    def _solve(self, ruled: list[Ruled], starts: Floats | None) -> None:
        """Keep the best plans with such rules, if they are the best so far."""
        subproblems = self.subproblems
        if starts is not None:
            subproblems = [
                replace(one, start=v) for one, v in zip(subproblems, starts, strict=True)
            ]
        stack = RecourseStack(
            self.form, subproblems, self.clock, ruled, self._limit - self.clock.work
        )
        if (found := stack.solve(self.effort)).x is None:
            return
        if found.value < self.best.value:
            self.best = Planned(found.status, found.x, found.value, rules=tuple(stack.rules()))
        for k, adversary in enumerate(self.master.adversaries):
            adversary.hint(stack.tight_scenarios(k))
