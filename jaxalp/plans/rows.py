"""The best plans with recourse for some rows of a table, by the route that suits their size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.parameters import ROUTES
from jaxalp.plans.extensive import by_extensive_form
from jaxalp.plans.program import worst_margins
from jaxalp.plans.recourse_stack import RecourseStack
from jaxalp.plans.subproblem import Subproblem, TableRisk, counted
from jaxalp.pricing.responses import Responses
from jaxalp.problem.form import Form
from jaxalp.problem.risk import CVaR, Expectation, WorstCase
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.milp import ROUGH, Effort, magnitude
from jaxalp.solvers.program import Solution


def best_plans_on_rows(
    form: Form, subproblems: Sequence[Subproblem], effort: Effort, clock: Clock
) -> Solution:
    """The best plans around one first stage, one a row of `x`. No subproblem has a cell."""
    if any(one.share is None for one in subproblems):
        return RecourseStack(form, subproblems, clock, work=effort.work).searched(effort)
    return _Routes(form, subproblems, effort, clock).run()


class _Routes:
    """Tries one way after another, from the quickest to the best, while the effort lasts."""

    def __init__(
        self, form: Form, subproblems: Sequence[Subproblem], effort: Effort, clock: Clock
    ) -> None:
        self.form, self.subproblems, self.effort, self.clock = form, subproblems, effort, clock
        self._shares = [one.share for one in subproblems if one.share is not None]
        self._risk, self._limit = self._shares[0].risk, clock.work + effort.work
        self._rows = sum(len(one.scenarios) for one in subproblems if one.scenarios is not None)
        self._terms = self._rows * (len(form.rows.coef) + form.matrix.nnz + form.size)
        self._best, self._bound = Solution("limit"), -np.inf

    def run(self) -> Solution:
        try:
            for found in self._ways():
                if found.status == "unbounded":
                    return found
                self._best = min(self._best, found, key=lambda one: one.value)
                self._bound = max(self._bound, found.bound)
                is_over = self._best.x is not None and self.clock.work >= self._limit
                if self._is_closed or is_over:
                    break
        except OutOfTime:
            if self._best.x is None:
                raise
        if self._bound == np.inf and self._best.x is None:
            return Solution("infeasible", bound=np.inf)
        best, status = self._best, "optimal" if self._is_closed else "limit"
        return Solution(status, best.x, best.value, min(self._bound, best.value))  # type: ignore[arg-type]

    def _ways(self) -> Iterator[Solution]:
        form, effort = self.form, self.effort
        if self._terms <= ROUTES.small_terms and self._risk.has_program:
            yield self._by_one_program(form, self.subproblems)
            return
        start, plans = (Solution("limit"), list[Floats]()), self._first_plans()
        if plans is not None and self._admits(plans):
            yield (start := self._priced(plans)[:2])[0]
        integers = (form.integer & (form.lb < form.ub)).sum()
        has_many_integers = integers > ROUTES.few_integers
        has_dear_cuts = self._responses.has_large_blocks and not self._suits_one_program(form)
        if has_many_integers or effort.work == 0 or (integers and has_dear_cuts):
            yield from self._by_stand_ins(*start)
        if has_many_integers and effort.only_guides and self._best.x is not None:
            return
        yield self._exactly(form, self._started())

    def _first_plans(self) -> Floats | None:
        """The best for a sample of a long table whose rows are dear; or else the start's."""
        starts = [one.start for one in self.subproblems if one.start is not None]
        if not self.effort.work:
            return None
        if self._rows > 2 * ROUTES.sample * len(self._shares) and self._responses.needs_many_lps:
            pairs = zip(self.subproblems, map(_sampled, self._shares), strict=True)
            few = [replace(one, scenarios=share.scenarios, share=share) for one, share in pairs]
            return _Routes(self.form, few, self.effort, self.clock).run().x
        return np.array(starts) if len(starts) == len(self.subproblems) else None

    @property
    def _is_closed(self) -> bool:
        if (value := self._best.value) == np.inf:
            return self._bound == np.inf
        return value - self._bound <= self._slack(value, 2 * self.effort.gap)

    def _slack(self, value: float, gap: float) -> float:
        return gap * magnitude(value + self.form.offset, self.form.offset)

    def _admits(self, plans: Floats) -> bool:
        """Whether plans from elsewhere keep all that does not depend on the scenario."""
        form, rest = self.form, self._responses.second.rest
        rows = np.where(form.recourse, 0.0, plans) @ rest.matrix.T
        errors = (
            np.maximum(form.lb - plans, plans - form.ub)[:, ~form.recourse],
            abs(plans - plans.round())[:, form.integer],
            np.ptp(plans[:, form.first], axis=0),
            np.maximum(rest.row_lb - rows, rows - rest.row_ub),
        )
        return all((error <= tolerances.THIN).all() for error in errors)

    def _started(self) -> Sequence[Subproblem]:
        """The subproblems, with the best plans so far to start from."""
        if self._best.x is None:
            return self.subproblems
        pairs = zip(self.subproblems, self._best.x, strict=True)
        return [replace(one, start=plan) for one, plan in pairs]

    def _suits_one_program(self, form: Form) -> bool:
        """Rather than cuts. Under the worst case few rows count, and cuts find those."""
        if not self._risk.has_program or isinstance(self._risk, WorstCase):
            return False
        has_many_rounds = self._responses.has_large_blocks and not form.has_open_integers
        is_dear = has_many_rounds or self._responses.has_uncertain_matrix
        return is_dear and self._terms <= ROUTES.most_terms

    def _exactly(self, form: Form, subproblems: Sequence[Subproblem]) -> Solution:
        route = self._by_one_program if self._suits_one_program(form) else self._by_cuts
        return route(form, subproblems)

    def _by_one_program(self, form: Form, subproblems: Sequence[Subproblem]) -> Solution:
        """If that is unbounded it has no plans to show, so the cuts decide."""
        found = by_extensive_form(form, subproblems, self.effort, self.clock)
        return self._by_cuts(form, subproblems) if found.status == "unbounded" else found

    def _by_cuts(self, form: Form, subproblems: Sequence[Subproblem]) -> Solution:
        work, known = self._limit - self.clock.work, self._responses if form is self.form else None
        return RecourseStack(form, subproblems, self.clock, None, work, known).searched(self.effort)

    def _by_stand_ins(self, found: Solution, costs: list[Floats]) -> Iterator[Solution]:
        """Solve the model at the mean row, and then at the means of ever dearer rows.

        The mean alone prepares too little where a shortage is dear. If a plan has continuous
        decisions, they are fitted to all rows, with its integers held.
        """
        form, last = self.form, np.inf
        for tail in ROUTES.tails:
            if tail < 1 or found.x is None or not self.effort.resumes:
                pairs = zip_longest(self._shares, costs)
                found, costs = self._at([_mean_of_tail(share, own, tail) for share, own in pairs])
            # Where the cost is convex in the scenario, the mean row is the cheaper (Jensen).
            is_bound = tail == 1 and self._responses.is_convex and self._risk.has_program
            is_bound &= not len(self._shares[0].other_costs)
            yield found if is_bound else replace(found, bound=-np.inf)
            if found.x is None:
                return
            if (~form.integer & ~form.recourse & (form.lb < form.ub)).any() and len(found.x) == 1:
                start = [replace(self.subproblems[0], start=found.x[0])]
                refitted = self._exactly(form.pinned(found.x[0], form.integer), start)
                yield replace(refitted, bound=-np.inf)
                if found.value - refitted.value < self._slack(found.value, ROUTES.little):
                    return  # the stand-in has prepared about enough
                found = refitted
            if found.value > last:  # the same plan may well suit the next stand-in too
                return
            last = found.value

    def _at(self, points: list[Floats]) -> tuple[Solution, list[Floats]]:
        """The plans that are best at these points and serve all rows; and what those rows cost.

        The rows that a plan fails worst join its program, twice as many in each round.
        """
        parts, count = [], 1
        for one, share, point in zip(self.subproblems, self._shares, points, strict=True):
            risk = share.risk if share.risk.has_program else Expectation(point[None])
            own = TableRisk(risk, point[None], share.weights.sum(keepdims=True))
            margins = worst_margins(self.form, self.form.rows, one, self.clock)
            parts.append(Subproblem((), own.scenarios, own, margins=margins))
        while (found := by_extensive_form(self.form, parts, ROUGH, self.clock)).x is not None:
            priced, costs, failed = self._priced(found.x)
            if priced.x is not None:
                return replace(priced, bound=found.bound), costs
            if (count := 2 * count) > 2 * self._rows:  # the solvers disagree about these rows
                break
            parts = [
                replace(part, scenarios=np.vstack([part.scenarios, rows[: count // 2]]))  # type: ignore[list-item]
                for part, rows in zip(parts, failed, strict=True)
            ]
        return Solution("limit", bound=found.bound), []

    def _priced(self, plans: Floats) -> tuple[Solution, list[Floats], list[Floats]]:
        """The solution, if the plans serve all rows; their costs; and the rows that each fails."""
        costs, failed = [], []
        for one, share, plan in zip(self.subproblems, self._shares, plans, strict=True):
            rows = np.vstack([share.scenarios, one.guards.reshape(-1, self.form.dimension)])
            with self.clock.finishing():
                batches = self._responses.batches(plan, rows)
                found = [(part.costs, part.excess) for _, part in batches]
            own, excess = map(np.hstack, zip(*found, strict=True))
            costs.append(own[: len(share.weights)])
            failed.append(rows[np.argsort(-excess, kind="stable")[: np.count_nonzero(excess)]])
        if any(map(len, failed)):
            return Solution("limit"), costs, failed
        weights, rest = counted(self._shares, costs)
        value = rest + sum(float(q @ own) for q, own in zip(weights, costs, strict=True))
        return Solution("limit", plans, value), costs, failed

    @cached_property
    def _responses(self) -> Responses:
        return Responses(self.form, self.clock)


def _sampled(share: TableRisk) -> TableRisk:
    """Rows at even steps of the total weight."""
    totals, count = share.weights.cumsum(), ROUTES.sample
    rows = totals.searchsorted((np.arange(count) + 0.5) * (weight := totals[-1] / count))
    return replace(share, scenarios=share.scenarios[rows], weights=np.full(count, weight))


def _mean_of_tail(share: TableRisk, costs: Floats, tail: float) -> Floats:
    """The mean of the dearest rows, which together have this share of the weight."""
    weights = share.weights / share.weights.sum()
    if tail == 1:
        return weights @ share.scenarios
    return CVaR(share.scenarios, 1 - tail).distribution(costs, weights) @ share.scenarios
