"""The master–subproblem method (Theorem 2), and the sample-average program."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.exact.assignment import Assignment
from jaxalp.exact.proof import Options, Proof, Round
from jaxalp.exact.schemes import Shape
from jaxalp.exact.separation import breaches, unserved, widest
from jaxalp.geometry.polytope import Polytope
from jaxalp.partition import Partition
from jaxalp.search.context import Context
from jaxalp.search.incumbent import Incumbent

MOST_NEW = 14
"""Scenarios added in a round: all that two regions yield. With many, the master would balloon."""


@dataclass(frozen=True, kw_only=True)
class MasterSubproblem(Options):
    """The best policy of a scheme, by generating scenarios (Rezaei, Wei and Han 2026, Theorem 2).

    A mixed-integer master chooses plans and planes for the scenarios so far, and an LP for each
    region and row finds more. Given a table of scenarios, it is `SampleAverage`.

    `scheme` is "tree" (any binary tree of hyperplanes with at most K leaves), "decision-tree" (the
    same, with each plane normal to an axis) or "orthant" (⌊log₂ K⌋ planes). `policy.scheme_bound`
    holds the bound, which is `proven` once it is within the relative `gap` of the policy's value.
    The search gives up after `work` units of roughly a millisecond; None lifts that limit.
    """

    def run(self, context: Context, incumbent: Incumbent) -> None:
        proof = Proof(context, incumbent, self)
        proof.run(Master(proof).advance)


@dataclass(frozen=True, kw_only=True)
class SampleAverage(Options):
    """The best policy of a scheme for a table of scenarios: the paper's program of section 5.

    Every scenario of the table has a binary for each region. If the risk is `robust`, scenarios
    are generated until the constraints hold on all of Ξ. It takes `Expectation`, `CVaR` and
    `WorstCase(table)`, and the options of `MasterSubproblem`.
    """

    def run(self, context: Context, incumbent: Incumbent) -> None:
        if not context.task.is_sampled:
            raise ModelError(
                "SampleAverage needs a table: pass risk=Expectation(scenarios). For the worst "
                "case over the uncertainty set, use MasterSubproblem."
            )
        proof = Proof(context, incumbent, self)
        proof.run(Master(proof).advance)


class Master:
    """The master problem, and the scenarios found so far, which serve every shape."""

    def __init__(self, proof: Proof) -> None:
        self._proof, self._context, task = proof, proof.context, proof.context.task
        whole = Polytope(task.form.uncertainty, None, proof.context.clock)
        corner = whole.farthest(np.ones(task.form.dimension)).scenario
        self.scenarios = task.points if task.is_sampled else corner[None]
        self._weights = task.weights if task.is_sampled else None

    def advance(self, shape: Shape, floor: float) -> Round:
        """Solve the master, offer its partition, and add the scenarios that refute it."""
        proof, context, target = self._proof, self._context, self._proof.target
        if floor >= target or not proof.budget.affords(self.rows(shape)):
            return Round(floor, False)
        model = Assignment(context, len(shape.blank), self.scenarios, self._weights, floor, target)
        model.separate(shape)
        found = model.solve(proof.budget, proof.settings)
        if found.x is None:
            return Round(min(found.bound, target), False)
        plans, labels = model.read(found)
        partition = widest(shape, self.scenarios, labels, context.task.problem.seen, context.clock)
        improved = proof.offer(partition, plans, "master")
        added = context.task.risk.robust and self._refute(partition, plans)
        return Round(found.bound, found.status == "optimal" and (added or improved))

    def rows(self, shape: Shape) -> int:
        """About how many rows the scenarios take in a program."""
        each = len(shape.blank) * len(self._context.form.rows) + shape.faces
        return each * len(self.scenarios)

    def _refute(self, partition: Partition, plans: Floats) -> bool:
        """Add scenarios in which a policy misses the target, and say whether any was new."""
        context, before = self._context, len(self.scenarios)
        level = np.inf if context.task.is_sampled else self._proof.target
        found = breaches(context, partition, plans, level)
        for scenario in (unserved(context, plans, level) + found)[:MOST_NEW]:
            if abs(self.scenarios - scenario).max(1).min() > tolerances.INTEGRALITY:
                self.scenarios = np.vstack([self.scenarios, scenario])
        return len(self.scenarios) > before
