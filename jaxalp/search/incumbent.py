"""The best policy and the best bound of a fit. Nothing else writes them."""

from __future__ import annotations

import logging
from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.errors import SolverError, VerificationError
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.precision import with_precise_rules
from jaxalp.policy.certify import certify
from jaxalp.policy.contents import Rules, SchemeBound
from jaxalp.policy.policy import Policy
from jaxalp.pricing.responses import constant_recourse
from jaxalp.search.context import Context
from jaxalp.search.findings import Bound, Exhausted, Finding, HeldBack

logger = logging.getLogger("jaxalp")

CERTIFICATION_GRACE = 1.0
"""Seconds past the deadline in which a candidate found just before it may still be certified."""

FIRST_CERTIFICATION_GRACE = 10.0
"""The same while there is no policy yet: pricing a long table once may take several seconds."""


class Incumbent:
    """Certifies the candidates that claim to be better, and keeps the best.

    Others only read its fields. Values are in the scaled units of `task`. With `at_most_K`,
    certification rejects a candidate that has more plans. With `kept`, in the user's units, every
    policy begins with those plans. The static plan and the bound take no notice of them.
    """

    def __init__(
        self, context: Context, at_most_K: bool = True, kept: Floats | None = None
    ) -> None:
        self.kept = kept
        self.task, self.K, self.at_most_K = context.task, context.K, at_most_K
        self._clock, self._journal = context.clock, context.journal
        self._on_gain: Callable[[Incumbent], object] | None = None
        self.policy: Policy | None = None  # the best so far
        self.best: Candidate | None = None  # the same policy in scaled units
        self.stage = ""  # the step of the search that found it
        self.held_back = np.nan  # its risk on rows held back from its training
        self.static_policy: Policy | None = None  # the best single plan
        self.static: Candidate | None = None  # the same plan in scaled units
        self.has_no_static = False  # it is proven that no single plan is feasible
        self.is_exhausted = False  # every menu of K plans has been tried
        self.bound, self.bound_is_final = Bound(-np.inf)
        self.scheme_bound: SchemeBound | None = None  # from an exact method, in the user's units
        self.contradiction: tuple[float, float] | None = None  # a bound, and the value below it

    @property
    def value(self) -> float:
        return np.inf if self.best is None else self.best.value

    @property
    def gap(self) -> float:
        """The relative distance from the best value down to the bound."""
        best = self.best
        return np.inf if best is None else self.task.gap(best.value, self.bound, best.plans)

    @property
    def meets_bound(self) -> bool:
        return abs(self.gap) <= tolerances.OPTIMALITY

    @property
    def static_is_known(self) -> bool:
        """False if a limit ended the search for the best single plan empty-handed."""
        return self.static is not None or self.has_no_static

    def take(self, finding: Finding, stage: str = "") -> None:
        match finding:
            case Candidate():
                self.offer(finding, stage)
            case Bound(value, is_final):
                self.bound = max(self.bound, value)
                self.bound_is_final |= is_final
            case HeldBack(value):
                self.held_back = value
            case Exhausted():
                self.is_exhausted = True

    def offer(self, candidate: Candidate, stage: str, wins_ties: bool = False) -> bool:
        """Certify a candidate that claims to be the best so far, and keep it if it is."""
        margin = self.task.tolerance(self.value)
        if candidate.value >= self.value + (margin if wins_ties else -margin):
            return False
        policy = self.certified(candidate, stage)
        return policy is not None and self.keep(policy, stage, candidate.gap, margin * wins_ties)

    def offer_static(self, found: Candidate) -> None:
        """Certify a single plan. Its gap is that of the certified value, not of the solver's."""
        if found.value == np.inf:
            self.has_no_static = found.bound == np.inf
            return
        known, held_back = self.static, self.held_back - self.value
        is_new = known is None or found.value < known.value - self.task.tolerance(
            known.value, tolerances.SOLVER
        )
        policy = self.unkept().certified(found, "static plan") if is_new else None
        found = found if known is None else replace(found, bound=max(found.bound, known.bound))
        if policy is not None:
            fresh = self._scaled(policy)
            if known is None or fresh.value < known.value:
                known, self.static_policy = fresh, policy
        if known is None:
            failure = SolverError(
                "The solver's best single plan failed certification. The 'jaxalp' log, at level "
                "INFO, names the constraint."
            )
            self._journal.note_failure(failure)
            return
        gap = self.task.gap(known.value, found.bound, known.plans)
        is_rough = found.is_rough and gap > tolerances.OPTIMALITY / 10
        self.static = replace(known, gap=max(gap, 0.0), bound=found.bound, is_rough=is_rough)
        if gap < -tolerances.OPTIMALITY:
            self.static = replace(known, gap=np.inf, bound=-np.inf)
            self.contradict(found.bound, known.value)
        was_single = self.best is not None and len(self.best.plans) == 1
        if policy is not None and self.kept is not None:  # it counts only if it can join them
            policy = self._recertified(policy, "static plan")
        if policy is not None and self.keep(policy, "static plan") and was_single:
            self.held_back = self.value + held_back

    def keep(self, policy: Policy, stage: str, gap: float = 0.0, margin: float = 0.0) -> bool:
        """Keep a policy that this process has certified, if it is the best to within `margin`."""
        candidate = replace(self._scaled(policy), gap=gap)
        if candidate.value >= self.value + margin:
            return False
        self.policy, self.best, self.stage, self.held_back = policy, candidate, stage, np.nan
        if self._on_gain is None:
            self._journal.note(stage, self.task.value_out(candidate.value), certified=True)
        else:
            self._on_gain(self)
        return True

    def bound_scheme(self, bound: SchemeBound) -> None:
        self.scheme_bound = bound

    def contradict(self, bound: float, value: float) -> None:
        """Record that a certified value beats a bound, so that no bound is claimed any more."""
        self.contradiction = self.task.value_out(bound), self.task.value_out(value)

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

        self.task, self.static, self.best = new, converted(self.static), converted(self.best)
        self.bound, self.bound_is_final, self.scheme_bound = -np.inf, False, None
        self.held_back = new.value_in(old.value_out(self.held_back))
        return True

    def fork(
        self, context: Context, on_gain: Callable[[Incumbent], object] | None = None
    ) -> Incumbent:
        """A copy for one restart. It calls `on_gain`, if given, in place of noting a gain."""
        other = copy(self)
        other._clock, other._journal, other._on_gain = context.clock, context.journal, on_gain
        return other

    def adopt(self, policy: Policy, stage: str) -> None:
        """Offer the policy of another search."""
        if (own := self._recertified(policy, stage)) is not None:
            self.keep(own, stage, np.inf)

    def unkept(self, context: Context | None = None) -> Incumbent:
        """A copy for a search that keeps no plans, and so begins from the static plan."""
        other = copy(self) if context is None else self.fork(context)
        other.kept, other.at_most_K = None, False
        other.policy, other.best, other.held_back = self.static_policy, self.static, np.nan
        return other

    def merge(self, fork: Incumbent, recertify: bool = False) -> None:
        """Take over what a fork has found. Recertify a policy that another process has sent."""
        self.take(Bound(fork.bound, fork.bound_is_final))
        self.is_exhausted |= fork.is_exhausted
        policy = fork.policy if fork.value < self.value else None
        if policy is not None and recertify:
            policy = self._recertified(policy, fork.stage)
        if policy is not None and fork.best is not None:
            self.keep(policy, fork.stage, fork.best.gap)
        if fork.value == self.value and np.isnan(self.held_back):
            self.take(HeldBack(fork.held_back))

    def certified(self, candidate: Candidate, stage: str) -> Policy | None:
        """The candidate as a policy. If that is rejected, more precise rules may save it."""
        if (policy := self._certified_as_it_is(candidate, stage)) is not None:
            return policy
        try:
            mended = with_precise_rules(self.task, candidate, self._clock)
        except SolverError as error:
            self._journal.note_failure(error)
            return None
        return None if mended is None else self._certified_as_it_is(mended, stage)

    def in_own_units(self, plans: Floats) -> Floats:
        """A policy's plans for the search, with some valid value for the recourse."""
        task, plans = self.task, plans / self.task.units.decision
        if task.problem.recourse.any() and not task.has_recourse:  # it is then part of the plan
            # Off the count of work, which must not depend on where a restart runs.
            clock = self._clock.overtime(CERTIFICATION_GRACE).apart()
            plans = constant_recourse(task, plans, clock)
        return np.where(np.isnan(plans), np.clip(0.0, task.form.lb, task.form.ub), plans)

    def _recertified(self, policy: Policy, stage: str) -> Policy | None:
        return self._certified(
            policy.partition, policy.plans, policy.assignment, policy.rules, stage
        )

    def _certified_as_it_is(self, candidate: Candidate, stage: str) -> Policy | None:
        units, rules = self.task.units, candidate.rules
        partition, plans = candidate.partition.unscaled(units), candidate.plans * units.decision
        rules = None if rules is None else tuple(map(units.rule_out, rules))
        return self._certified(partition, plans, candidate.assignment, rules, stage)

    def _certified(
        self, partition: Partition, plans: Floats, assignment: Ints, rules: Rules | None, stage: str
    ) -> Policy | None:
        grace = FIRST_CERTIFICATION_GRACE if self.policy is None else CERTIFICATION_GRACE
        clock, most = self._clock.overtime(grace), self.K if self.at_most_K else None
        try:
            return certify(self.task, partition, plans, assignment, clock, rules, most, self.kept)
        except VerificationError as error:
            logger.info("%s: a candidate was rejected. %s", stage, error)
        except SolverError as error:
            self._journal.note_failure(error)
        return None

    def _scaled(self, policy: Policy) -> Candidate:
        partition, plans = policy.partition.scaled(self.task.units), self.in_own_units(policy.plans)
        return Candidate(partition, policy.assignment, plans, self.task.value_in(policy.value))
