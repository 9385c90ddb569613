"""When no plan is feasible: say why, in the user's own names."""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.columns.names import listing
from jaxalp.errors import Infeasible, ModelError, SolverError
from jaxalp.partition import Cell
from jaxalp.plans.program import best_plan
from jaxalp.plans.replies import Replies
from jaxalp.plans.subproblem import Subproblem
from jaxalp.problem.task import Task
from jaxalp.search.context import Context
from jaxalp.solvers import milp
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.highs import LP
from jaxalp.solvers.milp import QUICK
from jaxalp.solvers.program import Program

MOST_NAMES = 12


def refuse_scenario(context: Context, scenario: Floats) -> NoReturn:
    """Raise `Infeasible` for a scenario that admits no decision, naming a least conflict."""
    task = context.task
    rows = _conflict(Replies(context.form, context.clock).program(scenario), context.clock)
    sources = np.unique(np.r_[task.units.certain, task.units.source][rows])
    names = [task.problem.constraint_names[row] for row in sources]
    more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
    where = "In every scenario"
    if task.problem.constraints.is_uncertain[sources].any():
        where = f"In the scenario {described(task, scenario)}"
    raise Infeasible(
        f"No policy exists, with any number of plans (proven). {where}, no decision within its "
        f"bounds meets {', '.join(names[:MOST_NAMES])}{more}{' together' * (len(names) > 1)}. "
        "Relax a constraint or a bound, or narrow the uncertainty set.",
        proven=True,
    )


def described(task: Task, scenario: Floats) -> str:
    """A point of the form's Ξ by name, with no mixture of categories in it.

    A proof mixes only words that have no bearing on it, or words that one plan must all serve.
    """
    problem, values, hidden = task.problem, task.units.scenarios_out(scenario), []
    blocks = [block for block in problem.uncertain_blocks if block.categories]
    for block, columns in zip(blocks, problem.categories, strict=True):
        if block.seen or values[columns].max() > 1 - tolerances.FEASIBILITY:
            values[columns] = np.arange(len(columns)) == values[columns].argmax()
        else:
            values[columns] = np.nan
            hidden.append(f"every word of the unseen {block.name} at once")
    return " with ".join(filter(None, [problem.describe(values), *hidden]))


def beyond_the_rows(task: Task) -> str:
    """Where a table's robust fit keeps the constraints, and how to ask for less."""
    where = "in all of the uncertainty set"
    if task.boxed:
        where = "in all of the table's box, also at corners that no row resembles"
    return (
        f"{where}. Cut the set down with model.restrict(...), or pass robust=False (--no-robust) "
        "to keep the constraints on the table's rows alone."
    )


def refuse_first_stage(context: Context, failing: str) -> NoReturn:
    """Raise `Infeasible`, given a proof that no first stage does what `failing` says."""
    problem = context.task.problem
    names = [block.name for block in problem.decision_blocks if block.stage == "first"]
    raise Infeasible(
        f"No policy exists, with any number of plans (proven). No choice of the first stage "
        f"({listing(names)}) {failing}. Move a decision to the stage 'plan', relax a constraint, "
        "or narrow the uncertainty set.",
        proven=True,
    )


def refuse_recourse(method: object, task: Task) -> None:
    """Raise `ModelError` if there is recourse, for a method that keeps all decisions constant."""
    if task.has_recourse:
        raise ModelError(
            f"{type(method).__name__} does not support recourse. Use method='auto', or ALP with "
            "AAO and with no enhancer, TrustRegion or DualDescent."
        )


def refuse_beyond_proof(method: object, task: Task) -> None:
    """Raise `ModelError` for what the programs of an exact method cannot state."""
    refuse_recourse(method, task)
    if task.cases:
        raise ModelError(
            f"{type(method).__name__} does not support categories in the constraints, the "
            "objective or restrictions. Use method='auto', or a table with robust=False."
        )


def refuse_uncertain_equalities(context: Context) -> None:
    """Raise `ModelError` for an equality that no constant plan can keep as the scenario moves."""
    task, form = context.task, context.form
    source = task.units.source
    constant = task.problem.equality & ~task.problem.constraints.holds(task.problem.recourse)
    for row in np.unique(source[constant[source]]):
        rows = form.rows.take(np.r_[0, 1 + np.flatnonzero(source == row)])
        alone = replace(form, rows=rows).costless()
        job = Subproblem((Cell.whole(form.dimension),)), QUICK
        if best_plan(alone, job, context.clock).status == "infeasible":
            raise ModelError(
                f"The equality {task.problem.constraint_names[row]} holds an uncertain term. A "
                "plan is constant on its region, so it cannot equal something that varies there, "
                "however many plans there are. Let a decision follow the scenario, with "
                "stage='recourse'. Or write an inequality (such as y >= demand), allow a tolerance "
                "(abs(y - demand) <= 0.1), or substitute the decision away."
                + (f" It must hold {beyond_the_rows(task)}" if task.is_sampled else "")
            )


def _conflict(program: Program, clock: Clock) -> Ints:
    """Rows that are infeasible together, and from which none can be left out."""
    program = replace(program, cost=np.zeros(len(program.cost)))
    if LP(program, clock).prove().status == "infeasible":
        program = replace(program, integer=np.zeros(len(program.cost), bool))

    def is_infeasible(rows: Ints) -> bool:
        sides = {"row_lb": program.row_lb[rows], "row_ub": program.row_ub[rows]}
        part = replace(program, matrix=program.matrix[rows], **sides)  # type: ignore[arg-type]
        return milp.solve(part, QUICK, clock).status == "infeasible"

    rows, size = np.arange(len(program.row_ub)), len(program.row_ub)
    try:
        while size > 1:  # try to drop halves, then quarters, down to single rows
            size = (size + 1) // 2
            for chunk in np.split(rows, range(size, len(rows), size)):
                if is_infeasible(rest := np.setdiff1d(rows, chunk)):
                    rows = rest
    except (OutOfTime, SolverError):
        pass  # what remains is still a conflict
    return rows
