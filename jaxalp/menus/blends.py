"""Many plans for the price of one integer solve: round a mixture of plans at random.

A menu's plans differ in few decisions, and a good menu needs many ways to fill the same
capacities with them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.plans.lattice import admissible
from jaxalp.problem.form import Form
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.work import VALUES_PER_UNIT

DRAWS, KEPT = 30_000, 2_000

MOST_PRODUCTS = 8_000_000
"""Products that checking the draws may take. Under many constraints there are fewer draws."""

MOST_COLUMNS = 60
"""The most decisions in which the blends differ."""

LEAST_CHANCE = 0.12
"""The least chance of rounding either way, so that a plan of little weight has a say too."""


@dataclass(frozen=True, eq=False)
class Blends:
    """Plans that are `base`, plus a row of `steps` in some `columns`."""

    form: Form
    base: Floats
    columns: Ints
    steps: Floats

    @classmethod
    def of(
        cls,
        form: Form,
        plans: Floats,
        weights: Floats,
        scenario: Floats,
        rng: np.random.Generator,
        clock: Clock,
    ) -> Blends | None:
        """The blends that are cheapest in the scenario; None if rounding finds no plan."""
        base, mean = plans[weights.argmax()], weights @ plans / weights.sum()
        balanced = abs(form.matrix).T @ (form.row_lb == form.row_ub) > 0  # chance keeps no equality
        columns = np.flatnonzero(form.integer & ~balanced & (np.ptp(plans, axis=0) > 0.5))
        if len(columns) < 2:
            return None
        columns = columns[np.argsort(-abs(mean - mean.round())[columns])[:MOST_COLUMNS]]
        below = np.minimum(np.floor(mean), plans.max(0) - 1).clip(plans.min(0))[columns]
        chances = np.clip(mean[columns] - below, LEAST_CHANCE, 1 - LEAST_CHANCE)
        terms = max(form.matrix[:, columns].nnz, 4 * len(columns))
        count = min(DRAWS, 4 * 2 ** len(columns), MOST_PRODUCTS // terms)
        clock.spend(1 + count * terms / 2 / VALUES_PER_UNIT)
        ups = rng.random((count, len(columns)), np.float32) < chances
        steps = ups + (below - base[columns])
        drawn = cls(form, base, columns, steps[admissible(form, base, columns, steps)])
        distinct = np.unique(drawn.steps @ rng.random(len(columns)), return_index=True)[1]
        kept = distinct[np.argsort(drawn.costs(scenario)[distinct], kind="stable")[:KEPT]]
        return cls(form, base, columns, drawn.steps[kept]) if len(kept) else None

    def costs(self, scenario: Floats) -> Floats:
        prices, constant = self.form.summed(scenario[None], np.ones(1))
        return self.steps @ prices[self.columns] + prices @ self.base + constant

    def plan(self, number: int) -> Floats:
        plan = self.base.copy()
        plan[self.columns] += self.steps[number]
        return plan
