"""Approximate, learn, parallel: the paper's pipeline."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

import jaxalp
from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.learners.base import Learner, Proposer, require_counts, require_part
from jaxalp.learners.examples import Examples
from jaxalp.paper.aao import AAO
from jaxalp.paper.shortlist import best_solved, proposed
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Relaxation
from jaxalp.problem.risk import WorstCase
from jaxalp.problem.task import Task
from jaxalp.search.context import Context
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.labelling import Labelling
from jaxalp.search.protocols import Enhancer, Labeler
from jaxalp.search.settle import settle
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
        require_part("labeler", self.labeler, "label", "AAO()")
        require_part("learner", self.learner, "learn", "SoftTree()")
        if self.enhancer is not None:
            require_part("enhancer", self.enhancer, "enhance", "None")

    def check_task(self, task: Task) -> None:
        """Refuse, before any work, what a part cannot do."""
        for part in (self.labeler, self.enhancer):
            getattr(part, "check_task", lambda task: None)(task)

    def may_exceed(self, K: int) -> bool:
        """Whether the policy may have more than K plans. A user's learner promises nothing."""
        most = getattr(self.learner, "most_regions", lambda K: None)(K)
        return most is None or most > K

    def run(self, context: Context, incumbent: Incumbent) -> None:
        if incumbent.meets_bound or (context.K == 1 and context.static is not None):
            return
        if check := getattr(self.learner, "check_size", None):
            check(context.K, context.form.dimension)
        if (labelling := self.labeler.label(context)) is not None:
            self.run_from(context, incumbent, labelling)

    def run_from(self, context: Context, incumbent: Incumbent, labelling: Labelling) -> None:
        """Steps 2 to 4."""
        learned = self._learned(context, incumbent, examples_of(context, labelling))
        candidate = exact_plans(context, *learned, self.nodes)
        incumbent.offer(candidate, "regions")
        enhance(context, incumbent, self.enhancer, candidate)

    def _learned(
        self, context: Context, incumbent: Incumbent, examples: Examples
    ) -> tuple[Partition, Floats | None]:
        """The partition and, if it was chosen among several, the plans that it was judged by."""
        learner = self.learner
        if not isinstance(learner, Proposer):
            partition = learner.learn(examples)
            _check_learned(learner, partition, context.form.dimension)
            context.note(type(learner).__name__)
            return partition.with_theta(
                partition.theta * np.append(context.task.problem.seen, True)
            ), None
        relaxation = Relaxation(context.task.thinned(context.rng), context.clock)
        best = best_solved(context, incumbent, proposed(context, relaxation, learner, examples))
        return best.partition, best.plans if best.value < np.inf else None


def exact_plans(
    context: Context, partition: Partition, starts: Floats | None = None, nodes: int | None = None
) -> Candidate:
    """Step 3."""
    if len(partition) == 1 and context.static is not None:
        return context.static
    small = len(partition) * context.form.dimension <= MOST_FULL_SEARCH
    nodes = nodes or (Effort.full_nodes if small else 0)
    return settle(context, partition, starts=starts, effort=Effort(full_nodes=nodes))


def enhance(
    context: Context, incumbent: Incumbent, enhancer: Enhancer | None, candidate: Candidate
) -> None:
    """Step 4."""
    if enhancer is not None:
        with context.step():
            incumbent.offer(enhancer.enhance(context, candidate), "enhancement")


def examples_of(context: Context, labelling: Labelling) -> Examples:
    """What Step 1 hands to Step 2. Values that are not seen are 0."""
    seen, points = context.task.problem.seen, labelling.scenarios.points
    return Examples(
        *(
            points if seen.all() else points * seen,
            labelling.labels,
            labelling.costs,
            labelling.weights,
        ),
        K=context.K,
        uncertainty=context.form.uncertainty,
        worst_case=isinstance(context.task.risk, WorstCase),
        seed=int(context.rng.integers(2**32)),
        clock=context.clock,
    )


def _check_learned(learner: Learner, partition: object, dimension: int) -> None:
    fits = isinstance(partition, Partition) and partition.theta.shape[1:] == (dimension + 1,)
    if not (fits and np.isfinite(partition.theta).all()):  # type: ignore[attr-defined]
        raise ModelError(
            f"{type(learner).__name__}.learn must return a Partition whose theta is finite and "
            f"has {dimension + 1} columns: a slope for each uncertain value, and a constant"
        )
