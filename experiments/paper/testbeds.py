"""The paper's four experiments: their instances, sizes and measures of improvement."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import jaxalp

TRAINING_SCENARIOS = 2_000
TEST_SCENARIOS = 50_000
"""Fresh scenarios on which a mean is judged: its standard error is about 0.1%."""


@dataclass(frozen=True)
class Instance:
    """A problem under the worst case, judged by the gain over one plan."""

    problem: jaxalp.Problem
    seed: int

    @property
    def risk(self) -> jaxalp.WorstCase | jaxalp.Expectation:
        return jaxalp.WorstCase()

    @cached_property
    def reference(self) -> jaxalp.Policy:
        """Fitted once and with no time limit, so that all methods share one yardstick."""
        return jaxalp.fit(self.problem, 1, progress=False)

    def improvement(self, policy: jaxalp.Policy) -> float:
        static = self.reference.static_value
        return 100 * self.problem.sense * (static - policy.value) / static


class PathInstance(Instance):
    """Only the objective is uncertain, so the bound is the fully adjustable value."""

    @cached_property
    def reference(self) -> jaxalp.Policy:
        return jaxalp.fit(self.problem, 2, progress=False)

    def improvement(self, policy: jaxalp.Policy) -> float:
        static, adjustable = self.reference.static_value, self.reference.bound
        if np.isclose(static, adjustable):
            return 100.0
        return 100 * (static - policy.value) / (static - adjustable)


class StochasticInstance(Instance):
    """The mean on fresh scenarios, against one plan that keeps the budget on the training ones."""

    @cached_property
    def _scenarios(self) -> list[np.ndarray]:
        shape = TRAINING_SCENARIOS + TEST_SCENARIOS, len(self.problem.uncertain_names)
        draws = np.random.default_rng([self.seed, 1]).uniform(-1, 1, shape)
        return np.split(draws, [TRAINING_SCENARIOS])

    @property
    def risk(self) -> jaxalp.Expectation:
        return jaxalp.Expectation(self._scenarios[0])

    @cached_property
    def reference(self) -> jaxalp.Policy:
        risk = jaxalp.Expectation(self._scenarios[0], robust=False)
        return jaxalp.fit(self.problem, 1, risk=risk, progress=False)

    def improvement(self, policy: jaxalp.Policy) -> float:
        fresh = self._scenarios[1]
        return 100 * (policy.score(fresh).mean / self.reference.score(fresh).mean - 1)


@dataclass(frozen=True, kw_only=True)
class Testbed:
    title: str
    unit: str  # what its size counts
    measure: str
    model: Callable[[int, int], jaxalp.Model]  # from a size and a seed
    kind: type[Instance] = Instance
    sizes: tuple[int, ...]  # the paper's
    quick_size: int
    instances: int  # of each size, in the paper
    scenarios: int  # for AAO, in the paper
    exact_scenarios: int  # for the exact Step 1, in the paper

    def instance(self, size: int, seed: int) -> Instance:
        return self.kind(self.model(size, seed).compile(), seed)


TESTBEDS = {
    "paths": Testbed(
        title="Shortest path",
        unit="nodes",
        measure="the share of the gap between one plan and unlimited plans that is closed",
        model=jaxalp.testbeds.shortest_path,
        kind=PathInstance,
        sizes=(20, 50, 60, 70, 80, 90, 100),
        quick_size=20,
        instances=10,
        scenarios=8_000,
        exact_scenarios=1_500,
    ),
    "capital": Testbed(
        title="Capital budgeting",
        unit="projects",
        measure="the gain in worst-case profit over one plan",
        model=jaxalp.testbeds.capital_budgeting,
        sizes=(5, 30, 50, 100, 1_000, 3_000, 5_000),
        quick_size=10,
        instances=10,
        scenarios=500,
        exact_scenarios=500,
    ),
    "projects": Testbed(
        title="Project management",
        unit="stages",
        measure="the cut in worst-case duration from that of one plan",
        model=lambda stages, _: jaxalp.testbeds.project_management(stages),
        sizes=(3, 8, 10, 20, 30, 40, 50),
        quick_size=3,
        instances=1,  # they are not random
        scenarios=2_000,
        exact_scenarios=2_000,
    ),
    "stochastic": Testbed(
        title="Stochastic capital budgeting",
        unit="projects",
        measure="the gain in mean profit over one plan, on fresh scenarios",
        model=jaxalp.testbeds.capital_budgeting,
        kind=StochasticInstance,
        sizes=(5, 30, 50, 100, 1_000, 3_000, 5_000),
        quick_size=10,
        instances=5,
        scenarios=TRAINING_SCENARIOS,
        exact_scenarios=TRAINING_SCENARIOS,
    ),
}
