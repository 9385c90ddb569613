"""Rules for plans that are given. On a table a rule only proves that recourse exists: any will do.

These hold to the last digits. The solvers keep a rule's rows only to a share of the range of Ξ,
which may be more than a whole plan.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.partition import Cell
from jaxalp.plans.affine_rules import Ruled
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.program import Block
from jaxalp.plans.subproblem import Subproblem, on_real_cases
from jaxalp.pricing.blocks import Blocks
from jaxalp.problem.form import Form
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.program import Builder


def with_precise_rules(task: Task, candidate: Candidate, clock: Clock) -> Candidate | None:
    """The candidate with new rules; None if some region has none, or if rules set the value.

    If its plans have none, they are tried again without what the solvers cannot tell from 0.
    """
    if not (task.is_sampled and task.risk.robust and task.has_recourse):
        return None
    cleaned = np.where(abs(candidate.plans) <= tolerances.THIN, 0.0, candidate.plans)
    regions = [on_real_cases(task, [cell], clock) for cell in candidate.partition.cells]
    for plans in (candidate.plans, cleaned):
        if rules := rules_for_plans(task.form, plans[candidate.assignment], regions, clock):
            return replace(candidate, plans=plans, rules=rules)
    return None


def rules_for_plans(
    form: Form, plans: Floats, subproblems: Sequence[Subproblem], clock: Clock
) -> tuple[sp.csr_array, ...] | None:
    """A rule for each plan's regions in turn, or None if one has none.

    A rule for all of Ξ is tried first: without a region's faces, its program is far smaller.
    """
    rules, anywhere = [], dict[bytes, sp.csr_array | None]()
    for plan, subproblem in zip(plans, subproblems, strict=True):
        if (key := plan.tobytes()) not in anywhere:
            anywhere[key] = _rule(form, plan, (Cell.whole(form.dimension),), clock)
        for cells in subproblem.regions:
            if (rule := anywhere[key]) is None and any(len(cell.b) for cell in cells):
                rule = _rule(form, plan, cells, clock)
            if rule is None:
                return None
            rules.append(rule)
    return tuple(rules)


def _rule(form: Form, plan: Floats, cells: tuple[Cell, ...], clock: Clock) -> sp.csr_array | None:
    form, builder = form.costless(), Builder()
    plan = np.clip(np.where(form.integer, plan.round(), plan), form.lb, form.ub)
    lb, ub = (np.where(form.recourse, side, plan) for side in (form.lb, form.ub))
    ruled = Ruled.of(replace(form, lb=lb, ub=ub))
    columns = Block(builder, ruled.form, Subproblem(cells), clock, worst_case=False).y
    program = builder.build()  # its rows are equalities, or have an upper limit only
    equality = program.row_lb == program.row_ub
    found = Blocks(program.matrix, equality, program.lb, program.ub, clock).solve(
        program.row_ub[:, None], np.zeros(len(program.lb)), lambda: np.array(tolerances.ROUNDING)
    )
    return None if found.excess.any() else ruled.rule(found.values[columns, 0])
