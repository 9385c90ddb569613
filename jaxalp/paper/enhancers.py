"""Step 4: ways to move a learned partition's boundaries. None returns anything worse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jaxalp.boundaries.linearised import linearise, movable
from jaxalp.boundaries.neighbourhood import near
from jaxalp.boundaries.polish import ROUNDS, normalised, polished, with_penalty
from jaxalp.errors import ModelError
from jaxalp.learners.base import require_counts
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Layout, Relaxation
from jaxalp.search.diagnosis import refuse_recourse
from jaxalp.search.settle import settle
from jaxalp.search.state import Search
from jaxalp.solvers.highs import LP


@dataclass(frozen=True, kw_only=True)
class Alternation:
    """The paper's Step 4: in the dualised program, fix θ and solve for the rest, then the reverse.

    With the plans and μ fixed, θ comes from one LP. It ends when a round gains nothing, which is
    often at once: the fixed μ pins the hyperplanes' slopes. For the worst case over Ξ only.
    """

    rounds: int = 20

    check_task = refuse_recourse

    def __post_init__(self) -> None:
        require_counts(self, "rounds")

    def enhance(self, search: Search, candidate: Candidate) -> Candidate:
        _require_worst_case(self, search)
        for _ in range(self.rounds if candidate.value < np.inf else 0):
            partition, plans = normalised(candidate.partition), candidate.plans
            form, assignment = search.form, candidate.assignment
            fixed = [near(form, plan, np.ones(form.size, bool)) for plan in plans]
            relaxation = Relaxation(search.task, search.clock)
            layout = relaxation.layout(partition, assignment, plans)
            model = linearise(relaxation, layout, plans, fixed, hold_multipliers=True)
            reach = movable(search.task, partition).astype(
                float
            )  # keeps θ from running off along a ray
            program = model.program
            program.lb[model.step], program.ub[model.step] = -reach, reach
            found = LP(program, search.clock).solve()
            if found.x is None:
                break
            moved = partition.with_theta(partition.theta + reach * found.x[model.step])
            trial = settle(search, moved, assignment, plans)
            if not search.improves(trial.value, candidate.value):
                break
            search.offer(candidate := trial, "alternation")
        return candidate


@dataclass(frozen=True, kw_only=True)
class TrustRegion:
    """Move plans and boundaries together, by LPs that linearise θ · μ in both factors.

    For the worst case over Ξ only. It leaves alone a partition whose joint LP would be too large.
    """

    rounds: int = ROUNDS

    def __post_init__(self) -> None:
        require_counts(self, "rounds")

    def enhance(self, search: Search, candidate: Candidate) -> Candidate:
        _require_worst_case(self, search)
        relaxation, layout = _relaxed(search, candidate)
        return _better(search, candidate, polished(relaxation, layout, self.rounds))


@dataclass(frozen=True, kw_only=True)
class DualDescent:
    """Train θ with Optax on the risk itself, with gradients read off the regions' LP duals.

    It takes `steps` steps of Adam and then, under the worst case and if `polish` is set, the
    rounds of `TrustRegion`. The regions of the result are solved exactly.
    """

    steps: int = 60
    polish: bool = True

    def __post_init__(self) -> None:
        require_counts(self, "steps")

    def enhance(self, search: Search, candidate: Candidate) -> Candidate:
        return _better(search, candidate, self.moved(search, *_relaxed(search, candidate)))

    def moved(self, search: Search, relaxation: Relaxation, layout: Layout) -> Layout:
        """The work on the relaxation."""
        from jaxalp.boundaries.descent import descend  # loads JAX

        top = layout.value if search.static is None else search.static.value
        span = top - search.bound if 0 < top - search.bound < np.inf else 1.0
        with search.step(0.7):
            layout = descend(relaxation, layout, self.steps, span, search.note)
            if self.polish:
                layout = polished(relaxation, layout)
        return layout


def _relaxed(search: Search, candidate: Candidate) -> tuple[Relaxation, Layout]:
    task = search.task.thinned(search.rng)
    relaxation, partition = Relaxation(task, search.clock), normalised(candidate.partition)
    layout = relaxation.layout(partition, candidate.assignment)
    if search.static is None:
        relaxation = Relaxation(with_penalty(task, layout), search.clock)
        layout = relaxation.layout(partition, candidate.assignment)
    return relaxation, layout


def _better(search: Search, candidate: Candidate, layout: Layout) -> Candidate:
    trial = settle(search, layout.partition, layout.assignment)
    return trial if trial.value < candidate.value else candidate


def _require_worst_case(enhancer: object, search: Search) -> None:
    if search.task.is_sampled:
        raise ModelError(
            f"{type(enhancer).__name__} works on the worst case over the uncertainty set. "
            "With a table of scenarios, use enhancer=DualDescent()."
        )
