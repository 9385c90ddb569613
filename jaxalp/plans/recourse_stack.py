"""The program of plans that have recourse.

A cell gets an affine rule. A table gets Benders' cuts, one for each block of the recourse and
group of rows, and a copy of the recourse for each row that a plan turns out not to serve.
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
from jaxalp.parameters import ROUTES
from jaxalp.plans.affine_rules import Ruled
from jaxalp.plans.extensive import add_copies
from jaxalp.plans.program import Block, Stack
from jaxalp.plans.robust import add_plan
from jaxalp.plans.subproblem import Subproblem, TableRisk, counted
from jaxalp.pricing.responses import Responses
from jaxalp.problem.biaffine import ONE
from jaxalp.problem.form import Form
from jaxalp.problem.risk import Expectation, WorstCase
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.milp import Effort
from jaxalp.solvers.program import Builder, Solution
from jaxalp.solvers.ranking import Ranking

MOST_ROUNDS = 300
"""Rounds of cuts. They converge slowly for a risk other than the mean, with many decisions."""

FRACTIONAL_GAP = 3e-2
"""Cuts at fractional plans only prepare an integer search, and the last digits take most rounds."""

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
    slopes: sp.csr_array  # of the `levels`, in the plan
    levels: Floats  # the weighted cost of each group and block; last, that of all the rest


class RecourseStack(Stack):
    """With `ruled`, each plan has the bounds of its own form, and a rule on each of its regions.

    Without, a cell holds a plan only to the constraints that have no recourse. No cuts are
    added after this much `work`.
    """

    def __init__(
        self,
        form: Form,
        subproblems: Sequence[Subproblem],
        clock: Clock,
        ruled: Sequence[Ruled] | None = None,
        work: float = np.inf,
        responses: Responses | None = None,
    ) -> None:
        self._limit = clock.work + work
        self._ruled, self._responses, self._rounds = ruled, responses or Responses(form, clock), 0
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

    @property
    def _is_spent(self) -> bool:
        return self._rounds > MOST_ROUNDS or self.clock.work > self._limit

    def searched(self, effort: Effort) -> Solution:
        """As `solve`, with integers settled in one tree, or else with the cuts of SCIP's root."""
        if self.has_open_integers:
            with suppress(OutOfTime):  # the solve still hands back any plans that were met
                if self._has_few_integers and self._branched(effort.gap):
                    return self._cut_short()
                self.relaxation(effort.gap)
        found = self.solve(effort.with_cuts(self.program))
        return self._cut_short() if self._incumbent.value < found.value else found

    @property
    def _has_few_integers(self) -> bool:
        program = self.program
        return bool((program.integer & (program.lb < program.ub)).sum() <= ROUTES.few_integers)

    def _branched(self, gap: float) -> bool:
        """Search a few integers in one tree, in which each solution adds its cuts.

        A search for each round of cuts would begin anew. Say whether there is no more to do.
        """
        whole, offset = self.program, self.form.offset
        limit = self._limit if self._limit < np.inf else self.clock.work + CHEAP_WORK
        # Cheap cuts at the root save most of the tree. Dear ones are better kept for solutions.
        is_dear = self._responses.has_large_blocks
        if not self._risks or (self.lp.solve() if is_dear else super().relaxation(gap)).x is None:
            return False
        ranking, met = Ranking(self.lp, lambda x: self._examine(x, gap / 10)[2]), np.inf
        if (start := self._at_start()) is not None:
            self._examine(start)
        try:
            while True:
                best = self._incumbent.value
                cutoff = best + offset - self._tolerance(best, gap) if best < np.inf else np.inf
                self._bound = max(self._bound, min(ranking.bound, met) - offset)
                if not ranking.has_below(cutoff) or (self._is_spent and best < np.inf):
                    return best < np.inf
                if self.clock.work > limit:
                    return False
                if (found := ranking.dive(cutoff)) is not None:
                    met = min(met, found.bound)
        finally:
            columns = np.flatnonzero(whole.integer)
            self.lp.set_bounds(columns, whole.lb[columns], whole.ub[columns])

    def relaxation(self, gap: float) -> Solution:
        return super().relaxation(max(gap, FRACTIONAL_GAP) if self.has_open_integers else gap)

    def _solve(self, effort: Effort) -> Solution:
        shares = [one.share for one in self.subproblems if one.share is not None]
        has_many_cuts = any(not isinstance(share.risk, WorstCase) for share in shares)
        if self.has_open_integers or not (has_many_cuts and self._responses.has_large_blocks):
            return super()._solve(effort)
        if (near := self._approached(effort.gap)) is not None:
            with self._within(near[self.y], near[self.y]):
                found = super()._solve(effort)
            if found.x is not None:
                return replace(found, status="limit", bound=min(self._bound, found.value))
        return super()._solve(effort)

    def _approached(self, gap: float) -> Floats | None:
        """A point within the gap, by in-out cuts (Ben-Ameur and Neto, 2007), which zigzag less."""
        best, start, work_before = Solution("limit"), self._at_start(), self.clock.work
        width = len(self.program.cost)  # later columns are only copies of the recourse
        with suppress(OutOfTime), self.clock.share(IMPROVING_SHARE):
            for _ in range(MOST_ROUNDS):
                if (found := self._proven()).x is None or (self._is_spent and best.x is not None):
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

    def _at_start(self) -> Floats | None:
        """The program's point with the plans of the start, if they have one."""
        if self._start is None:
            return None
        with self._within(self._start, self._start):
            return self.lp.solve().x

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
            parts = self._parts[k] = builder.columns(
                self._groups(share) * responses.count + 1, -np.inf
            )
            builder.terms(total, parts, 1.0)
            direct = builder.rows(1, ub=-constant)
            builder.terms(direct, np.r_[self.y[k, ~own], parts[-1]], np.append(slopes[~own], -1.0))
            if responses.is_convex:  # the mean scenario is then the cheaper (Jensen)
                mean = share.weights @ share.scenarios / share.weights.sum()
                floors = builder.rows(responses.count, ub=0.0)
                copy = self._add_copy(builder, k, mean, is_priced=False)
                builder.terms(floors[responses.column_blocks], copy, slopes[own])
                builder.terms(floors, parts[:-1].reshape(-1, responses.count), -1.0)

    def _groups(self, share: TableRisk) -> int:
        """The groups of rows that get cuts of their own, which saves dear rounds."""
        most = ROUTES.cuts // self._responses.count * self._responses.has_large_blocks
        return int(np.clip(most, 1, len(share.weights)))

    def _add_copy(self, builder: Builder, k: int, scenario: Floats, is_priced: bool) -> Ints:
        """Recourse for plan k in one scenario, whose cost may bound the objective."""
        if (key := (k, scenario.tobytes(), is_priced)) in self._copied:
            return self.y[k, :0]
        self._copied.add(key)
        copy = add_copies(builder, self.form, self._responses.second, self.y[k], scenario[None])
        if is_priced:
            copy.add_costs(builder, self.z)
        return copy.recourse[0]

    def _add_broken(
        self, builder: Builder, plans: Floats, x: Floats | None, gap: float
    ) -> tuple[bool, list[float]]:
        self._rounds += 1
        served, priced = True, dict[int, _Priced]()
        for k, one in enumerate(self.subproblems):
            groups = self._groups(one.share) if one.share and k in self._parts else 1
            tables = [] if one.share is None else [(one.share.scenarios, one.share.weights)]
            if one.scenarios is not None and len(one.scenarios) > sum(len(t) for t, _ in tables):
                tables.append((one.scenarios, np.zeros(len(one.scenarios))))
            for table, weights in tables:
                last = self._last.get((k, id(table)))  # the same plan often comes again
                if last is None or not np.array_equal(last[0], plans[k]):
                    last = plans[k].copy(), self._priced(plans[k], table, weights, groups)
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
            if value <= x[self.z] + self._tolerance(value, gap) or self._is_spent:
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

    def _priced(self, plan: Floats, scenarios: Floats, weights: Floats, groups: int = 1) -> _Priced:
        """The plan's costs and their slopes, in one pass over the table."""
        responses, rows, count = self._responses, self._responses.second.rows, len(scenarios)
        costs, excess = np.zeros((2, count))
        own = (rows.decision != ONE) & ~self.form.recourse[rows.decision]  # the terms in the plan
        factors, factor = np.unique(rows.uncertain[own], return_inverse=True)
        pulls = np.zeros((groups, len(rows), len(factors)))
        levels, rest = np.zeros((groups, responses.count)), 0.0
        group = np.arange(count) * groups // count  # a table is sorted, so neighbours are alike
        for part, found in responses.batches(plan, scenarios):
            costs[part], excess[part] = found.costs, found.excess
            if weights[part].any() and not found.excess.any():
                lifted = np.column_stack([scenarios[part], np.ones(len(found.costs))])[:, factors]
                lifted *= weights[part, None]
                for g in np.unique(group[part]):
                    alike = slice(*group[part].searchsorted([g, g + 1]))
                    pulls[g] += found.multipliers[alike].T @ lifted[alike]
                    levels[g] += weights[part][alike] @ found.parts[alike]
                rest += weights[part] @ (found.costs - found.parts.sum(1))
        blocks = responses.row_blocks[rows.row[own]]
        lines = np.arange(groups)[:, None] * responses.count + blocks
        lines[:, blocks < 0] = levels.size
        values = rows.coef[own] * pulls[:, rows.row[own], factor]
        entries = lines.ravel(), np.tile(rows.decision[own], groups)
        slopes = sparse(values.ravel(), *entries, (levels.size + 1, self.form.size))
        return _Priced(costs, excess, slopes, np.append(levels, rest))
