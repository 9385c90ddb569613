"""The paper's baseline: add one plan at a time, and keep the earlier ones fixed."""

from __future__ import annotations

import heapq
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.errors import Infeasible, ModelError
from jaxalp.exact.assignment import with_big_m
from jaxalp.exact.budget import DEFAULT_WORK, Budget, check_work
from jaxalp.exact.separation import SLIGHT
from jaxalp.geometry.polytope import add_scenario
from jaxalp.menus.rule import MenuRule, TooManyCells
from jaxalp.plans.relaxation import Relaxation
from jaxalp.plans.subproblem import Subproblem
from jaxalp.search.context import Context
from jaxalp.search.diagnosis import refuse_recourse
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.settle import settle
from jaxalp.search.structure import Structure
from jaxalp.solvers import scip
from jaxalp.solvers.program import Builder

STEP_SHARE = 0.5
"""Of the work and the time that remain, what one plan may take while more are to come."""


@dataclass(frozen=True, kw_only=True)
class Sequential:
    """The heuristic of Subramanyam, Gounaris and Wiesemann (2020), for the worst case over Ξ.

    From the static plan, or the plans of `start`, it adds the plan that improves the menu most,
    found by branch and bound over which plan serves each adversarial scenario. It ends at K plans,
    when no one plan improves the menu, or after `work` units of roughly a millisecond (None: no
    limit). Regions share plans, and there is no `scheme_bound`. The first stage stays that of the
    plans that it starts from.
    """

    work: float | None = DEFAULT_WORK / 2

    def __post_init__(self) -> None:
        check_work(self, self.work)

    check_task = refuse_recourse

    def run(self, context: Context, incumbent: Incumbent) -> None:
        if context.task.is_sampled:
            raise ModelError(
                "Sequential works on the worst case over the uncertainty set. With a table of "
                "scenarios, use method='auto' or SampleAverage()."
            )
        if incumbent.best is None:
            raise Infeasible(
                "Sequential begins with one plan for all scenarios, and there is none. It is not "
                f"proven that no policy with K = {context.K} exists: try method='auto'."
            )
        budget = Budget(context, self.work)
        while len(incumbent.best.plans) < context.K and not incumbent.meets_bound:
            before = incumbent.best
            share = 1.0 if len(before.plans) + 1 == context.K else STEP_SHARE
            with context.step(share):
                _NextPlan(context.pinned(before.plans[0]), incumbent, budget, before.plans).run(
                    share
                )
            if incumbent.best is before:
                break


@dataclass(frozen=True, order=True)
class _Node:
    """The new plan must serve `scenarios`; those given to the fixed plans only raise `level`."""

    level: float
    scenarios: Floats = field(compare=False)
    plan: Floats = field(compare=False)


class _NextPlan:
    def __init__(
        self, context: Context, incumbent: Incumbent, budget: Budget, fixed: Floats
    ) -> None:
        self._incumbent = incumbent
        self._context, self._budget, self._fixed = context, budget, fixed
        self._rows = context.form.rows.at_plans(fixed)
        self._reached = np.inf  # by a menu; with unseen values, the policy made of it is worse

    @property
    def _target(self) -> float:
        value = min(self._incumbent.value, self._reached)
        return value - self._context.task.tolerance(value, tolerances.REGION_GAP)

    def run(self, share: float) -> None:
        """Best bound first, until no node can beat the best menu or this share of work is spent."""
        context, budget = self._context, self._budget
        reserve = (1 - share) * budget.remaining if budget.remaining < np.inf else 0.0
        least = -abs(self._rows[:, 0]).sum(1).max()  # no fixed plan costs less anywhere
        level = self._incumbent.bound if self._incumbent.bound > -np.inf else least
        nodes = [_Node(level, np.zeros((0, context.form.dimension)), self._fixed[0])]
        while nodes and nodes[0].level < self._target and budget.remaining > reserve:
            node = heapq.heappop(nodes)
            scenario = self._hardest(node)
            if scenario is None:
                self._offer(node)
                continue
            for child in self._children(node, scenario):
                heapq.heappush(nodes, child)

    def _children(self, node: _Node, scenario: Floats) -> list[_Node]:
        """Give the scenario to the cheapest fixed plan that suits it, or to the new one."""
        values = self._rows @ np.append(scenario, 1.0)
        cost = values[(values[:, 1:] <= SLIGHT).all(1), 0].min(initial=np.inf)
        children = [replace(node, level=cost)] if cost > node.level else []
        context, own = self._context, np.vstack([node.scenarios, scenario])
        (found,) = context.solve(
            [Subproblem.on(context.task.risk, own, np.ones(len(own)), node.plan)]
        )
        # The first child has less to serve, so the second matters only if its level is lower.
        if found.x is not None and (not children or context.improves(found.value, cost)):
            children.append(_Node(max(node.level, found.value), own, found.x))
            self._offer(children[-1])
        return children

    def _hardest(self, node: _Node) -> Floats | None:
        """The scenario in which even the best plan exceeds the level or a constraint the most."""
        form = self._context.form
        rows = np.concatenate([self._rows, form.rows.at_plans(node.plan[None])])
        rows[:, 0, -1] -= node.level
        peaks = np.maximum(rows[..., :-1], 0).sum(-1) + rows[..., -1]  # over the unit box
        if (most := peaks.max(1).min()) <= SLIGHT:
            return None
        builder = Builder()
        xi, excess = add_scenario(builder, form.uncertainty), builder.columns(1, SLIGHT, most, -1.0)
        for own, peak in zip(rows, peaks, strict=True):
            breakable = own[peak > SLIGHT]
            broken = builder.columns(len(breakable), ub=1.0, integer=True)
            builder.terms(builder.rows(1, 1.0, 1.0), broken, 1.0)
            added = builder.rows(len(breakable), ub=breakable[:, -1], switch=broken)
            builder.terms(added[:, None], xi, -breakable[:, :-1])
            builder.terms(added, excess, 1.0)
        found = self._budget.solve(with_big_m(builder.build()), scip.Settings(search="lean"))
        return None if found.x is None else found.x[xi]

    def _offer(self, node: _Node) -> None:
        if node.level >= self._target:
            return
        context = self._context
        cover = MenuRule(context.task, np.vstack([self._fixed, node.plan]), context.clock)
        with suppress(TooManyCells):
            if (found := cover.candidate(node.level, self._incumbent.value)) is not None:
                if not Structure.of(
                    context.task
                ).compares_plans:  # the menu's rule, on a forecast of the unseen
                    forecast, rule = (
                        Relaxation(context.task, context.clock).forecast,
                        found.partition,
                    )
                    self._reached = min(self._reached, found.value)
                    rule = rule.with_theta(forecast.pulled(rule.theta))
                    found = settle(context, rule, found.assignment, found.plans)
                self._incumbent.offer(found, f"plan {len(self._fixed) + 1}")
