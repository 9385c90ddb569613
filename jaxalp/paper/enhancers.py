"""Step 4: ways to move a learned partition's boundaries. None returns anything worse."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.boundaries.linearised import linearise, movable
from jaxalp.boundaries.neighbourhood import near
from jaxalp.boundaries.polish import ROUNDS, normalised, polished, with_penalty
from jaxalp.errors import ModelError, SolverError
from jaxalp.learners.base import require_counts, require_functions, require_optimizer
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Layout, Relaxation
from jaxalp.search.context import Context
from jaxalp.search.diagnosis import refuse_recourse
from jaxalp.search.settle import settle
from jaxalp.solvers.clock import OutOfTime
from jaxalp.solvers.highs import LP

if TYPE_CHECKING:
    import optax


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

    def enhance(self, context: Context, candidate: Candidate) -> Candidate:
        _require_worst_case(self, context)
        with suppress(OutOfTime, SolverError):  # the rounds so far stand
            for _ in range(self.rounds if candidate.value < np.inf else 0):
                trial = self._round(context, candidate)
                if not context.improves(trial.value, candidate.value):
                    break
                context.note("alternation", (candidate := trial).value)
        return candidate

    @staticmethod
    def _round(context: Context, candidate: Candidate) -> Candidate:
        partition, plans = normalised(candidate.partition), candidate.plans
        form, relaxation = context.form, Relaxation(context.task, context.clock)
        fixed = [near(form, plan, np.ones(form.size, bool)) for plan in plans]
        layout = relaxation.layout(partition, candidate.assignment, relaxation.integers_of(plans))
        model = linearise(relaxation, layout, plans, fixed, hold_multipliers=True)
        # A step of at most 1 keeps θ from running off along a ray.
        reach, program = movable(context.task, partition).astype(float), model.program
        program.lb[model.step], program.ub[model.step] = -reach, reach
        if (found := LP(program, context.clock).solve()).x is None:
            return candidate
        moved = partition.with_theta(partition.theta + reach * found.x[model.step])
        return settle(context, moved, candidate.assignment, plans)


@dataclass(frozen=True, kw_only=True)
class TrustRegion:
    """Move plans and boundaries together, by LPs that linearise θ · μ in both factors.

    For the worst case over Ξ only. It leaves alone a partition whose joint LP would be too large.
    """

    rounds: int = ROUNDS

    def __post_init__(self) -> None:
        require_counts(self, "rounds")

    def enhance(self, context: Context, candidate: Candidate) -> Candidate:
        _require_worst_case(self, context)
        relaxation, layout = _relaxed(context, candidate)
        return _better(context, candidate, polished(relaxation, layout, self.rounds))


@dataclass(frozen=True, kw_only=True)
class DualDescent:
    """Train θ with Optax on the risk itself, with gradients read off the regions' LP duals.

    It takes `steps` steps of Adam and then, under the worst case and if `polish` is set, the
    rounds of `TrustRegion`. The regions of the result are solved exactly.

    `optimizer` is any Optax transformation, with its own schedule, in place of Adam. It moves unit
    normals over Ξ's bounding box, for which 0.03 is a long step. `record` is called with the
    relaxed objective after each step, in the user's units, as 1 × steps.

    >>> import optax
    >>> model = jaxalp.Model()
    >>> stock, demand = model.decision(name="stock"), model.uncertain(lb=0, ub=12, name="demand")
    >>> model.add(stock >= demand)
    >>> model.minimize(stock - demand)
    >>> descent = jaxalp.DualDescent(optimizer=optax.lion(5e-3), polish=False)
    >>> round(jaxalp.solve(model, jaxalp.Partition.tree([[1, -4]]), enhancer=descent).value)
    6
    """

    steps: int = 60
    polish: bool = True
    optimizer: optax.GradientTransformation | None = None
    record: Callable[[Floats], object] | None = None

    def __post_init__(self) -> None:
        require_counts(self, "steps")
        require_optimizer(self.optimizer)
        require_functions(self, "record")

    def enhance(self, context: Context, candidate: Candidate) -> Candidate:
        return _better(context, candidate, self.moved(context, *_relaxed(context, candidate)))

    def moved(self, context: Context, relaxation: Relaxation, layout: Layout) -> Layout:
        """The work on the relaxation."""
        from jaxalp.boundaries.descent import descend  # loads JAX

        top = layout.value if context.static is None else context.static.value
        span = top - context.floor if 0 < top - context.floor < np.inf else 1.0
        values: list[float] = []

        def report(stage: str, value: float) -> None:
            context.note(stage, value)
            values.append(context.task.value_out(value))

        with context.step(0.7):
            layout = descend(relaxation, layout, self.steps, span, report, self.optimizer)
            if self.polish:
                layout = polished(relaxation, layout)
        if self.record is not None:
            self.record(np.array([values[-self.steps :]]))
        return layout


def _relaxed(context: Context, candidate: Candidate) -> tuple[Relaxation, Layout]:
    task = context.task.thinned(context.rng)
    relaxation, partition = Relaxation(task, context.clock), normalised(candidate.partition)
    layout = relaxation.layout(partition, candidate.assignment)
    if context.static is None:
        relaxation = Relaxation(with_penalty(task, layout), context.clock)
        layout = relaxation.layout(partition, candidate.assignment)
    return relaxation, layout


def _better(context: Context, candidate: Candidate, layout: Layout) -> Candidate:
    trial = settle(context, layout.partition, layout.assignment)
    return trial if trial.value < candidate.value else candidate


def _require_worst_case(enhancer: object, context: Context) -> None:
    if context.task.is_sampled:
        raise ModelError(
            f"{type(enhancer).__name__} works on the worst case over the uncertainty set. "
            "With a table of scenarios, use enhancer=DualDescent()."
        )
