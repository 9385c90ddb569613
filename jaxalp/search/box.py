"""When a table's robust fit has no policy: say whether its rows are the cause, or the rest of Ξ."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxalp.errors import Infeasible, SolverError
from jaxalp.partition import Partition
from jaxalp.search.context import Context
from jaxalp.search.diagnosis import beyond_the_rows
from jaxalp.search.groundwork import first_bounds
from jaxalp.search.settle import settle
from jaxalp.solvers.clock import OutOfTime
from jaxalp.solvers.milp import QUICK

SECONDS = 5.0
"""The time for the trial on the rows alone, which only decides the wording of an error."""


def blamed(context: Context, error: Infeasible) -> Infeasible:
    """The error, with its cause. If the rows alone rule out a policy, that error instead."""
    task = context.task
    if not (task.is_sampled and task.risk.robust and task.has_uncertain_constraints):
        return error
    trial, cause = _on_rows_alone(context), "The likely cause"
    with suppress(OutOfTime, SolverError):
        single = settle(trial, Partition.whole(task.form.dimension), effort=QUICK)
        if single.value < np.inf:
            cause = "One plan serves every row, so the cause"
        elif (refusal := _refusal(trial)) is not None:
            return refusal
        elif single.bound == np.inf and (context.K == 1 or not task.can_adapt):
            return error
    culprit = "the table's box" if task.boxed else "the rest of the uncertainty set"
    reason = f"{cause} is {culprit}. The constraints must hold {beyond_the_rows(task)}"
    return Infeasible(f"{error} {reason}", error.proven)


def _on_rows_alone(context: Context) -> Context:
    """The context of a search for any plan that serves the table's rows."""
    task, costless = context.task, context.form.costless()
    risk = replace(task.risk, robust=False)  # type: ignore[type-var]
    clock = context.clock.sibling(min(context.clock.remaining, SECONDS))
    return replace(context, task=replace(task, risk=risk, form=costless), clock=clock, static=None)


def _refusal(context: Context) -> Infeasible | None:
    """The bound meets any row that has no plan, or that rules out every first stage."""
    try:
        with context.step():
            list(first_bounds(context))
    except Infeasible as refusal:
        return refusal
    return None
