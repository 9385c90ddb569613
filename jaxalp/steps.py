"""The paper's Steps 1 and 3 as calls of their own, in the user's units. Step 2 is `learn`."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from jaxalp.errors import Infeasible
from jaxalp.fitting import check_arguments, fit, new_context
from jaxalp.learners.base import require_part
from jaxalp.learners.examples import Examples
from jaxalp.modelling.model import Model, compiled
from jaxalp.paper.aao import AAO
from jaxalp.paper.given import GivenPartition, checked_partition
from jaxalp.paper.pipeline import examples_of
from jaxalp.partition import Partition
from jaxalp.policy.contents import Step
from jaxalp.policy.policy import Policy
from jaxalp.problem.bounding import UnitBox
from jaxalp.problem.problem import Problem
from jaxalp.problem.risk import Risk, WorstCase
from jaxalp.problem.task import Task
from jaxalp.search.groundwork import bounded
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.journal import Journal
from jaxalp.search.labelling import Labelling
from jaxalp.search.protocols import Enhancer, Labeler
from jaxalp.search.static import solve_static
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.interrupts import Interrupts
from jaxalp.solvers.workers import Workers


def label(
    problem: Model | Problem,
    K: int,
    *,
    labeler: Labeler = AAO(),  # noqa: B008 (it is frozen)
    risk: Risk = WorstCase(),  # noqa: B008
    seed: int = 0,
) -> Examples:
    """Step 1: at most K plans, and scenarios that are each labelled with the best of them.

    The scenarios are the rows of the risk's table, or are drawn from Ξ. Values that are not seen
    are 0. The costs are the objective, negated if the model maximises. Nothing here is certified.

    >>> model = jaxalp.Model()
    >>> stock, demand = model.decision(name="stock"), model.uncertain(lb=0, ub=12, name="demand")
    >>> model.add(stock >= demand)
    >>> model.minimize(stock - demand)
    >>> examples = jaxalp.label(model, 2, risk=jaxalp.Expectation([[12], [1], [2], [12]]))
    >>> examples.plans[examples.labels, 0].round().tolist()
    [12.0, 2.0, 2.0, 12.0]
    """
    check_arguments(K, risk, seed=seed)
    require_part("labeler", labeler, "label", "AAO()")
    clock = Clock()
    with Interrupts(clock) as interrupts, Workers() as workers:
        try:
            with interrupts.forcing():
                task = Task.of(compiled(problem), risk, clock)
                getattr(labeler, "check_task", lambda task: None)(task)
                context = new_context(task, K, seed, workers, clock, Journal())
                incumbent = Incumbent(context)
                context = replace(context, difficulty=solve_static(context, incumbent, clock))
                labelling = labeler.label(context := bounded(context, incumbent))
        except OutOfTime:
            raise KeyboardInterrupt from None
        finally:
            clock.stop()
    if labelling is None:
        raise Infeasible("The labeler found no plan for any scenario that it tried.")
    return _in_users_units(context.task, labelling, examples_of(context, labelling))


def solve(
    problem: Model | Problem,
    partition: Partition,
    *,
    risk: Risk = WorstCase(),  # noqa: B008
    enhancer: Enhancer | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | Callable[[Step], object] | None = None,
) -> Policy:
    """Step 3: the certified policy with an exact plan for each region of a partition.

    The partition is in the user's units, and may come from anywhere. Its empty regions are dropped.
    An `enhancer` then moves its boundaries. The other options, and the errors, are those of `fit`.

    >>> model = jaxalp.Model()
    >>> stock, demand = model.decision(name="stock"), model.uncertain(lb=0, ub=12, name="demand")
    >>> model.add(stock >= demand)
    >>> model.minimize(stock - demand)
    >>> policy = jaxalp.solve(model, jaxalp.Partition.tree([[1, -5]]))  # is demand - 5 ≤ 0?
    >>> policy.plans.round(6).tolist(), round(policy.value, 6)
    ([[5.0], [12.0]], 7.0)
    """
    problem = compiled(problem)
    method = GivenPartition(checked_partition(partition, problem), enhancer)
    return fit(
        problem,
        len(partition),
        method=method,
        risk=risk,
        time_limit=time_limit,
        seed=seed,
        executor=executor,
        progress=progress,
    )


def _in_users_units(task: Task, labelling: Labelling, scaled: Examples) -> Examples:
    units, problem = task.units, task.problem
    scenarios, weights = units.scenarios_out(labelling.scenarios.points), labelling.weights
    rows = np.arange(len(weights))
    if task.rows is not None and np.array_equal(labelling.scenarios.points, task.points):
        # The table as it was given: in order, with its repeats, and without rounding.
        scenarios, (rows, weights) = task.risk.scenarios, task.rows
    plans = labelling.plans * units.decision
    plans = np.where(problem.integer, plans.round(), plans).clip(problem.lb, problem.ub) + 0.0
    return replace(
        scaled,
        scenarios=np.where(problem.seen, scenarios[rows], 0.0),
        labels=labelling.labels[rows],
        costs=abs(units.objective) * (labelling.costs[rows] + task.form.offset),
        weights=weights,
        uncertainty=UnitBox(task.form.uncertainty, units.origin, units.width),
        clock=Clock(),
        plans=np.where(problem.recourse, np.nan, plans),
    )
