"""The program of plans that have recourse.

A cell gets an affine rule. A table gets Benders' cuts, one for each block of the recourse, and a
copy of the recourse for each row that a plan turns out not to serve.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints, sparse
from jaxalp.plans.affine_rules import Ruled
from jaxalp.plans.program import Block, Stack
from jaxalp.plans.robust import add_plan, add_rows_at
from jaxalp.plans.subproblem import Subproblem, TableRisk, counted
from jaxalp.pricing.responses import Responses
from jaxalp.problem.biaffine import ONE
from jaxalp.problem.form import Form
from jaxalp.problem.risk import Expectation, WorstCase
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.milp import Effort
from jaxalp.solvers.program import Builder, Solution

MOST_ROUNDS = 300
"""Rounds of cuts. They converge slowly for a risk other than the mean, with many decisions."""

FRACTIONAL_GAP = 3e-2
"""Cuts at fractional plans only prepare an integer search, and the last digits take most rounds."""

FEW_ROWS = 50
"""So many rows of a table are enough for a plan to get near its best."""

TABLE_GAP, STEP = 1e-4, 0.3
"""Where cuts are dear, they end at this gap; and lie this far from the best plans to the LP's."""

CHEAP_WORK = 2_000
"""Cuts that have taken less work than this have not proved dear, and go on to the gap asked for."""

IMPROVING_SHARE = 0.8
"""The share of the remaining time that goes to bettering a solution. The rest certifies it."""


class _Priced(NamedTuple):
    """A plan on a table."""

    costs: Floats
    excess: Floats
    slopes: sp.csr_array  # in the plan, of each block's weighted cost; last, of all the rest
    levels: Floats  # those costs


def dear_rows(responses: Responses, subproblems: Sequence[Subproblem]) -> float:
    """The rows that a cut prices for each plan, if that takes many LPs and cuts converge slowly."""
    shares = [one.share for one in subproblems if one.share is not None]
    rows = sum(len(share.weights) for share in shares if not isinstance(share.risk, WorstCase))
    return responses.has_large_blocks * rows / len(subproblems)


class RecourseStack(Stack):
    """With `ruled`, each plan has the bounds of its own form, and a rule on each of its regions.

    Without, a cell holds a plan only to the constraints that have no recourse.
    """

    def __init__(
        self,
        form: Form,
        subproblems: Sequence[Subproblem],
        clock: Clock,
        ruled: Sequence[Ruled] | None = None,
    ) -> None:
        self._ruled, self._responses, self._rounds = ruled, Responses(form, clock), 0
        self._copied: set[tuple[int, bytes, bool]] = set()
        self._blocks: list[list[Block]] = []  # each plan's, one for each region
        self._parts: dict[int, Ints] = {}  # under a mean, the columns of the blocks' costs
        self._last: dict[tuple[int, int], tuple[Floats, _Priced]] = {}  # by plan and table
        self._has_cuts, self._cut_at = False, set[tuple[object, ...]]()
        super().__init__(form, subproblems, clock)
        cost = self.program.cost
        self.lp.set_cost(0 * cost)  # the cuts that bound the cost need plans that serve all rows
        while self._risks and not self._has_cuts and (x := self.lp.solve().x) is not None:
            if not self._examine(x)[2]:
                break
        self.lp.set_cost(np.pad(cost, (0, len(self.program.cost) - len(cost))), form.offset)

    @property
    def has_open_integers(self) -> bool:
        return bool((self.program.integer & (self.program.lb < self.program.ub)).any())

    def relaxation(self, gap: float) -> Solution:
        return super().relaxation(max(gap, FRACTIONAL_GAP) if self.has_open_integers else gap)

    def _solve(self, effort: Effort) -> Solution:
        if self.has_open_integers or dear_rows(self._responses, self.subproblems) < FEW_ROWS:
            return super()._solve(effort)
        if (near := self._approached(effort.gap)) is not None:
            with self._within(near[self.y], near[self.y]):
                found = super()._solve(effort)
            if found.x is not None:
                return replace(found, status="limit", bound=min(self._bound, found.value))
        return super()._solve(effort)

    def _approached(self, gap: float) -> Floats | None:
        """A point within the gap, by in-out cuts (Ben-Ameur and Neto, 2007), which zigzag less."""
        best, start, work_before = Solution("limit"), None, self.clock.work
        width = len(self.program.cost)  # later columns are only copies of the recourse
        if self._start is not None:
            with self._within(self._start, self._start):
                start = self.lp.solve().x
        with suppress(OutOfTime), self.clock.share(IMPROVING_SHARE):
            for _ in range(MOST_ROUNDS):
                if (found := self._proven()).x is None:
                    break
                x, start = found.x[:width] if start is None else start, None
                if best.x is not None:
                    if self.clock.work - work_before > CHEAP_WORK:
                        gap = max(gap, TABLE_GAP)
                    if best.value <= self._bound + self._tolerance(best.value, gap):
                        break
                    x = best.x + STEP * (x - best.x)
                is_served, value, _ = self._examine(x)
                if is_served and value < best.value:
                    best = Solution("limit", x, value)
        return best.x

    def rules(self) -> list[sp.csr_array]:
        """The affine rules of the best solution, for each plan's regions in turn."""
        x, pairs = self.solution.point, zip(self._ruled or (), self._blocks, strict=True)
        return [ruled.rule(x[block.y]) for ruled, blocks in pairs for block in blocks]

    def hold(self, plans: Floats) -> None:
        """Keep these plans' integers."""
        integer = self.form.integer
        columns, where = np.unique(self.y[:, integer], return_index=True)
        self.lp.set_bounds(columns, values := plans[:, integer].flat[where], values)
        self._incumbent = Solution("limit")  # it may have other integers

    def tight_scenarios(self, k: int) -> Floats:
        """The scenarios in which a row binds a rule of plan k."""
        found, d = [np.zeros((0, self.form.dimension))], self.form.dimension
        for block in self._blocks[k] if self.solution.duals is not None else ():
            for dualised in block.dualised:
                weights, weighted, _ = dualised.read(self.solution, d)
                binds = weights > tolerances.FEASIBILITY
                found.append(weighted[binds] / weights[binds, None])
        return np.vstack(found)

    def _build(self, builder: Builder) -> tuple[Ints, int]:
        form, rest, n = self.form, self._responses.second.rest, self.form.size
        self.z, plans = int(builder.columns(1, lb=-np.inf, cost=1.0)[0]), list[Ints]()
        for k, subproblem in enumerate(self.subproblems):
            own, on_cells = rest, rest
            if self._ruled is not None:
                on_cells = self._ruled[k].form
                lb, ub = (np.where(form.recourse, 0.0, v[:n]) for v in (on_cells.lb, on_cells.ub))
                own = replace(rest, lb=lb, ub=ub, integer=on_cells.integer[:n])
            plans.append(add_plan(builder, own, np.where(form.first, plans[0], -1) if k else None))
            shared = np.full(on_cells.size, -1)
            shared[:n] = np.where(form.recourse & (on_cells is not rest), -1, plans[k])
            worst_case = not self._risks
            self._blocks.append(
                [
                    Block(
                        builder,
                        on_cells,
                        Subproblem(cells),
                        self.clock,
                        worst_case,
                        shared,
                        self.z,
                    )
                    for cells in subproblem.regions
                ]
            )
        self.y = np.array(plans)
        for shares in self._risks:
            self._add_means(builder, shares)
        return self.y, self.z

    def _add_means(self, builder: Builder, shares: dict[int, TableRisk]) -> None:
        """Under a mean, each block's cost is a column, and at least that in the mean scenario."""
        lead, responses = next(iter(shares.values())), self._responses
        if not isinstance(lead.risk, Expectation):
            return
        total = builder.rows(1, ub=0.0)
        builder.terms(total, self.z, -1.0)
        mass, own = sum(share.weights.sum() for share in shares.values()), self.form.recourse
        for k, share in shares.items():
            slopes, constant = self.form.summed(share.scenarios, share.weights / mass)
            parts = self._parts[k] = builder.columns(responses.count + 1, lb=-np.inf)
            builder.terms(total, parts, 1.0)
            direct = builder.rows(1, ub=-constant)
            builder.terms(direct, np.r_[self.y[k, ~own], parts[-1]], np.append(slopes[~own], -1.0))
            if not responses.has_uncertain_prices:  # the cost is then convex in ξ (Jensen)
                mean = share.weights @ share.scenarios / share.weights.sum()
                floors = builder.rows(responses.count, ub=0.0)
                copy = self._add_copy(builder, k, mean, is_priced=False)
                builder.terms(floors[responses.column_blocks], copy, slopes[own])
                builder.terms(floors, parts[:-1], -1.0)

    def _add_copy(self, builder: Builder, k: int, scenario: Floats, is_priced: bool) -> Ints:
        """Recourse for plan k in one scenario, whose cost may bound the objective."""
        form, second, y = self.form, self._responses.second, self.y[k].copy()
        if (key := (k, scenario.tobytes(), is_priced)) in self._copied:
            return y[:0]
        self._copied.add(key)
        own = form.recourse
        y[own] = builder.columns(int(own.sum()), form.lb[own], form.ub[own])
        kept = np.arange(not is_priced, len(second.rows))
        rows = add_rows_at(builder, second.rows.take(kept), y, scenario, 0.0, second.equality[kept])
        builder.terms(rows[kept == 0], self.z, -1.0)
        return y[own]

    def _add_broken(
        self, builder: Builder, plans: Floats, x: Floats | None, gap: float
    ) -> tuple[bool, list[float]]:
        self._rounds += 1
        served, priced = True, dict[int, _Priced]()
        for k, one in enumerate(self.subproblems):
            tables = [] if one.share is None else [(one.share.scenarios, one.share.weights)]
            if one.scenarios is not None and len(one.scenarios) > sum(len(t) for t, _ in tables):
                tables.append((one.scenarios, np.zeros(len(one.scenarios))))
            for table, weights in tables:
                last = self._last.get((k, id(table)))  # the same plan often comes again
                if last is None or not np.array_equal(last[0], plans[k]):
                    last = plans[k].copy(), self._priced(plans[k], table, weights)
                self._last[(k, id(table))], found = last, last[1]
                priced.setdefault(k, found)
                if found.excess.any():
                    served = False
                    self._add_copy(builder, k, table[found.excess.argmax()], is_priced=False)
        if not served:
            return False, [np.inf]
        self._has_cuts = True
        return True, [self._add_cuts(builder, one, plans, priced, x, gap) for one in self._risks]

    def _add_cuts(
        self,
        builder: Builder,
        shares: dict[int, TableRisk],
        plans: Floats,
        priced: dict[int, _Priced],
        x: Floats | None,
        gap: float,
    ) -> float:
        """Bound the plans' joint risk from below, exactly at `plans`. Return that risk."""
        costs = [priced[k].costs for k in shares]
        weights, rest = counted(list(shares.values()), costs)
        value = rest + sum(float(q @ own) for q, own in zip(weights, costs, strict=True))
        if x is not None:
            if value <= x[self.z] + self._tolerance(value, gap) or self._rounds > MOST_ROUNDS:
                return value
            if (key := (*shares, plans.tobytes())) in self._cut_at:  # within the LP's tolerance
                return value
            self._cut_at.add(key)
        joint, constant = np.zeros(plans.shape), rest
        for (k, share), q in zip(shares.items(), weights, strict=True):
            if isinstance(share.risk, WorstCase):
                self._add_copy(builder, k, share.scenarios[q.argmax()], is_priced=True)
                return value
            found, scale = priced[k], q.sum() / share.weights.sum()
            if not isinstance(share.risk, Expectation):  # it counts the rows otherwise
                found, scale = self._priced(plans[k], share.scenarios[q > 0], q[q > 0]), 1.0
            slopes, levels = scale * found.slopes, scale * found.levels
            constants = levels - slopes @ plans[k]
            joint[k], constant = slopes.sum(0), constant + constants.sum()
            if (parts := self._parts.get(k)) is not None:
                short = np.full(len(parts), np.inf) if x is None else levels - x[parts]
                low = np.flatnonzero(short[:-1] > tolerances.SOLVER)
                builder.block(
                    cuts := builder.rows(len(low), ub=-constants[low]), self.y[k], slopes[low]
                )
                builder.terms(cuts, parts[low], -1.0)
        if not self._parts:
            row = builder.rows(1, ub=-constant)
            builder.terms(row, np.append(self.y, self.z), np.append(joint, -1.0))
        return value

    def _priced(self, plan: Floats, scenarios: Floats, weights: Floats) -> _Priced:
        """The plan's costs and their slopes, in one pass over the table."""
        responses, rows = self._responses, self._responses.second.rows
        costs, excess = np.zeros((2, len(scenarios)))
        own = (rows.decision != ONE) & ~self.form.recourse[rows.decision]  # the terms in the plan
        factors, factor = np.unique(rows.uncertain[own], return_inverse=True)
        pulls = np.zeros((len(rows), len(factors)))
        levels = np.zeros(responses.count + 1)
        for part, found in responses.batches(plan, scenarios):
            costs[part], excess[part] = found.costs, found.excess
            if weights[part].any() and not found.excess.any():
                lifted = np.ones((len(found.costs), len(factors)))
                lifted[:, factors != ONE] = scenarios[part][:, factors[factors != ONE]]
                pulls += found.multipliers.T @ (lifted * weights[part, None])
                rest = found.costs - found.parts.sum(1)
                levels += weights[part] @ np.column_stack([found.parts, rest])
        entries = responses.row_blocks[rows.row[own]] % len(levels), rows.decision[own]
        values = rows.coef[own] * pulls[rows.row[own], factor]
        slopes = sparse(values, *entries, (len(levels), self.form.size))
        return _Priced(costs, excess, slopes, levels)
