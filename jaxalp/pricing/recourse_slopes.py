"""The cost of a plan with its best recourse, and its gradient, read off the LP's duals."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from threading import Lock

import numpy as np

from jaxalp.arrays import Floats, sparse
from jaxalp.errors import ModelError
from jaxalp.pricing.completion import Completion
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.problem import Block, Problem


class RecourseSlopes:
    """For points (y, ξ): the objective, and the least violation of the rows that hold recourse."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._exact, self._lock = problem, _Lagrangian(problem), Lock()

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Points × 2 values, and points × 2 × their gradients."""
        size = len(self._problem.lb)
        found = np.full((len(points), 2, 1 + points.shape[1]), np.nan)
        by_plan = defaultdict(list)
        for row in np.flatnonzero(np.isfinite(points).all(1)):
            by_plan[points[row, :size].tobytes()].append(row)
        with self._lock:  # JAX may call from several threads, and the LPs keep their bases
            for rows in by_plan.values():
                found[rows] = self._of_plan(points[rows[0], :size], points[rows, size:])
        return found[..., 0], found[..., 1:]

    def _of_plan(self, plan: Floats, scenarios: Floats) -> Floats:
        objective = self._exact(plan, scenarios)[0]
        violation = np.zeros(objective.shape)
        if (unmet := np.isnan(objective[:, 0])).any():
            least, eased = self._elastic
            own = np.delete(least(np.append(plan, 0.0), scenarios[unmet])[0], 1 + len(plan), 1)
            best, price = eased(plan, scenarios[unmet], own[:, 0])
            best[:, 1:] -= price[:, None] * own[:, 1:]  # the slack that it gets moves too
            objective[unmet], violation[unmet] = best, own
        return np.stack([objective, violation], axis=1)

    @cached_property
    def _elastic(self) -> tuple[_Lagrangian, _Lagrangian]:
        """Minimise the largest violation; and the objective, over rows that can each be eased."""
        problem = self._problem
        rows = problem.one_sided.take(np.arange(1, len(problem.one_sided)))
        rows = rows.take(np.flatnonzero(rows.holds(problem.recourse)))
        (count, size, dimension), every = rows.shape, np.arange(len(rows))
        eased = replace(
            problem,
            constraints=rows,
            equality=np.zeros(count, bool),
            constraint_blocks=(Block("row", (count,)),),
        )
        least = replace(
            eased,
            objective=BiAffine.from_terms((1, size + 1, dimension), [0], [size], [ONE], [1.0]),
            constraints=BiAffine.from_terms(
                (count, size + 1, dimension),
                np.r_[rows.row, every],
                np.r_[rows.decision, np.full(count, size)],
                np.r_[rows.uncertain, np.full(count, ONE)],
                np.r_[rows.coef, -np.ones(count)],
            ),
            lb=np.append(problem.lb, 0.0),
            ub=np.append(problem.ub, np.inf),
            integer=np.append(problem.integer, False),
            decision_blocks=(*problem.decision_blocks, Block("violation", (), "recourse")),
        )
        return _Lagrangian(least), _Lagrangian(eased)


class _Lagrangian:
    """f + λ · g at the LP's solution, whose gradient in (y, ξ) is that of the LP's value."""

    def __init__(self, problem: Problem) -> None:
        self._recourse, self._completion = problem.recourse, Completion(problem)
        held = problem.constraints.take(self._completion.held)
        self._rows = rows = BiAffine.stack([problem.objective, held])
        (_, size, dimension), terms = rows.shape, np.arange(len(rows.coef))
        # From the terms to what they hold. A last column takes the constants.
        self._by_decision = sparse(
            rows.coef, terms, rows.decision % (size + 1), (len(terms), size + 1)
        )
        self._by_value = sparse(
            rows.coef, terms, rows.uncertain % (dimension + 1), (len(terms), dimension + 1)
        )

    def __call__(
        self, plan: Floats, scenarios: Floats, slack: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """For each scenario, the value and then its gradient; and what a unit of slack saves.

        The value is NaN where no recourse is feasible, and -inf where none is best.
        """
        rows, size = self._rows, len(plan)
        answer, price = (
            np.zeros((len(scenarios), 1 + size + rows.shape[2])),
            np.zeros(len(scenarios)),
        )
        try:
            for part, found in self._completion.batches(plan, scenarios, slack):
                ones = np.ones((len(found.recourse), 1))
                y, xi = ones * np.append(plan, 1.0), np.hstack([scenarios[part], ones])
                y[:, np.flatnonzero(self._recourse)] = found.recourse
                weights = np.hstack([ones, found.multipliers])[:, rows.row]
                by_plan = (weights * xi[:, rows.uncertain] @ self._by_decision)[:, :-1]
                by_value = (weights * y[:, rows.decision] @ self._by_value)[:, :-1]
                values = self._completion.costs(plan, scenarios[part], found.recourse)
                answer[part] = np.column_stack([values, by_plan * ~self._recourse, by_value])
                answer[part][found.unbounded] = _unbounded(answer.shape[1])
                price[part] = found.multipliers.sum(1) * ~found.unbounded
        except ModelError:  # it is unbounded in all scenarios, which JAX could not pass on
            answer[:] = _unbounded(answer.shape[1])
        return answer, price


def _unbounded(width: int) -> Floats:
    return np.r_[-np.inf, np.zeros(width - 1)]
