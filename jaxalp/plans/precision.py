"""Rules that hold to the last digits, for plans that are tiny beside the range of Ξ.

The solvers keep a rule's rows to a share of that range, which may be more than a whole plan. On a
table a rule only proves that recourse exists, so any other may take its place.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.partition import Cell
from jaxalp.plans.affine_rules import Ruled
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.program import Block
from jaxalp.plans.subproblem import on_real_cases
from jaxalp.pricing.blocks import Blocks
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.program import Builder


def with_precise_rules(task: Task, candidate: Candidate, clock: Clock) -> Candidate | None:
    """The candidate with new rules; None if some region has none, or if rules set the value.

    If its plans have none, they are tried again without what the solvers cannot tell from 0.
    """
    if candidate.rules is None or not task.is_sampled:
        return None
    cleaned = np.where(abs(candidate.plans) <= tolerances.THIN, 0.0, candidate.plans)
    regions = list(zip(candidate.assignment, candidate.partition.cells, strict=True))
    for plans in (candidate.plans, cleaned):
        rules = [
            rule for k, cell in regions if (rule := _rule(task, plans[k], cell, clock)) is not None
        ]
        if len(rules) == len(regions):
            return replace(candidate, plans=plans, rules=tuple(rules))
    return None


def _rule(task: Task, plan: Floats, cell: Cell, clock: Clock) -> sp.csr_array | None:
    form, builder = task.form.costless(), Builder()
    plan = np.clip(np.where(form.integer, plan.round(), plan), form.lb, form.ub)
    lb, ub = (np.where(form.recourse, side, plan) for side in (form.lb, form.ub))
    ruled = Ruled.of(replace(form, lb=lb, ub=ub))
    subproblem = on_real_cases(task, [cell], clock)
    columns = Block(builder, ruled.form, subproblem, clock, worst_case=False).y
    program = builder.build()  # its rows are equalities, or have an upper limit only
    equality = program.row_lb == program.row_ub
    found = Blocks(program.matrix, equality, program.lb, program.ub, clock).solve(
        program.row_ub[:, None], np.zeros(len(program.lb)), lambda: np.array(tolerances.ROUNDING)
    )
    return None if found.excess.any() else ruled.rule(found.values[columns, 0])
