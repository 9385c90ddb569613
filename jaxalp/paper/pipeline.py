"""Approximate, learn, parallel: the paper's pipeline."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

import jaxalp
from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.learners.base import Examples, Learner, Proposer, require_counts
from jaxalp.paper.aao import AAO
from jaxalp.paper.labelling import Labeler, Labelling
from jaxalp.paper.shortlist import best_solved, proposed
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Relaxation
from jaxalp.problem.risk import WorstCase
from jaxalp.problem.task import Task
from jaxalp.search.settle import settle
from jaxalp.search.state import Enhancer, Search
from jaxalp.solvers.milp import Effort

MOST_FULL_SEARCH = 500
"""Regions × uncertain values up to which SCIP's full search is worth its time by default.

Its cuts are slow on the weak relaxation of a dualised set with many dimensions: minutes in all."""


@dataclass(frozen=True, kw_only=True)
class ALP:
    """Label scenarios, learn a partition from them, and solve each region exactly, in parallel.

    An `enhancer` then improves the partition. Each region has a plan of its own, so a learner that
    makes more than K regions gives more than K plans. From Rezaei, Wei and Han (2026).

    A soft learner proposes a partition for each of its starts. Their idle leaves go to the worst
    regions, and the regions' programs decide among them.

    `nodes` is how far SCIP's full search goes in a region that plain branch and bound leaves open.
    By default, large jobs skip it. Either way, the policy's `solver_gap` states the gap left.
    """

    labeler: Labeler = field(default_factory=AAO)
    learner: Learner = field(default_factory=lambda: jaxalp.SoftTree())
    enhancer: Enhancer | None = None
    nodes: int | None = None

    def __post_init__(self) -> None:
        require_counts(self, "nodes")
        _require("labeler", self.labeler, "label", "AAO()")
        _require("learner", self.learner, "learn", "SoftTree()")
        if self.enhancer is not None:
            _require("enhancer", self.enhancer, "enhance", "None")

    def check_task(self, task: Task) -> None:
        """Refuse, before any work, what a part cannot do."""
        for part in (self.labeler, self.enhancer):
            getattr(part, "check_task", lambda task: None)(task)

    def may_exceed(self, K: int) -> bool:
        """Whether the policy may have more than K plans. A user's learner promises nothing."""
        most = getattr(self.learner, "most_regions", lambda K: None)(K)
        return most is None or most > K

    def run(self, search: Search) -> None:
        if search.meets_bound or (search.K == 1 and search.static is not None):
            return
        if check := getattr(self.learner, "check_size", None):
            check(search.K, search.form.dimension)
        if (labelling := self.labeler.label(search)) is not None:
            self.run_from(search, labelling)

    def run_from(self, search: Search, labelling: Labelling) -> None:
        """Steps 2 to 4."""
        candidate = self._plans_for(search, *self._learned(search, examples_of(search, labelling)))
        search.offer(candidate, "regions")
        if self.enhancer is not None:
            with search.step():
                search.offer(self.enhancer.enhance(search, candidate), "enhancement")

    def _learned(self, search: Search, examples: Examples) -> tuple[Partition, Floats | None]:
        """The partition and, if it was chosen among several, the plans that it was judged by."""
        learner = self.learner
        if not isinstance(learner, Proposer):
            partition = learner.learn(examples)
            _check_learned(learner, partition, search.form.dimension)
            search.note(type(learner).__name__, np.nan)
            return partition.with_theta(
                partition.theta * np.append(search.task.problem.seen, True)
            ), None
        relaxation = Relaxation(search.task.thinned(search.rng), search.clock)
        best = best_solved(search, proposed(search, relaxation, learner, examples))
        return best.partition, best.plans if best.value < np.inf else None

    def _plans_for(self, search: Search, partition: Partition, starts: Floats | None) -> Candidate:
        if len(partition) == 1 and search.static is not None:
            return search.static
        small = len(partition) * search.form.dimension <= MOST_FULL_SEARCH
        nodes = self.nodes or (Effort.full_nodes if small else 0)
        return settle(search, partition, starts=starts, effort=Effort(full_nodes=nodes))


def examples_of(search: Search, labelling: Labelling) -> Examples:
    """What Step 1 hands to Step 2. Values that are not seen are 0."""
    seen, points = search.task.problem.seen, labelling.scenarios.points
    return Examples(
        *(
            points if seen.all() else points * seen,
            labelling.labels,
            labelling.costs,
            labelling.weights,
        ),
        K=search.K,
        uncertainty=search.form.uncertainty,
        worst_case=isinstance(search.task.risk, WorstCase),
        seed=int(search.rng.integers(2**32)),
        clock=search.clock,
    )


def _require(role: str, part: object, method: str, example: str) -> None:
    if isinstance(part, type) or not callable(getattr(part, method, None)):
        raise ModelError(
            f"ALP's {role} must be an object with a method `{method}`, as in "
            f"{role}={example}; got {part!r}"
        )


def _check_learned(learner: Learner, partition: object, dimension: int) -> None:
    fits = isinstance(partition, Partition) and partition.theta.shape[1:] == (dimension + 1,)
    if not (fits and np.isfinite(partition.theta).all()):  # type: ignore[attr-defined]
        raise ModelError(
            f"{type(learner).__name__}.learn must return a Partition whose theta is finite and "
            f"has {dimension + 1} columns: a slope for each uncertain value, and a constant"
        )
