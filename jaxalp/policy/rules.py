"""Regions in words."""

from __future__ import annotations

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.partition import ZERO, Cell, Node
from jaxalp.policy.contents import Contents
from jaxalp.policy.sheet import counted, number
from jaxalp.problem.problem import Problem


def conditions(problem: Problem, cell: Cell, most_terms: int | None = None) -> list[str]:
    """The cell's rows, such as `rain - 2 wind <= 5`, but for those that plainly always hold."""
    size = problem.uncertainty.size
    lb, ub = problem.uncertainty.lb[:size], problem.uncertainty.ub[:size]
    widths = np.where(np.isfinite(ub - lb), ub - lb, 1.0)
    corners = np.where(cell.A > 0, ub, np.where(cell.A < 0, lb, 0.0))
    binding = (cell.A * corners).sum(1) > cell.b
    A, b = cell.A[binding], cell.b[binding]
    # The value that moves a row most gets the coefficient 1 or -1.
    leads = abs(A[np.arange(len(A)), (abs(A) * widths).argmax(1)]) if size else np.zeros(len(A))
    leads[leads == 0] = 1.0
    tightest: dict[bytes, tuple[float, Floats]] = {}
    for row, limit in zip(A / leads[:, None] + 0.0, (b / leads).tolist(), strict=True):
        if (key := row.tobytes()) not in tightest or limit < tightest[key][0]:
            tightest[key] = limit, row
    names = problem.uncertain_names
    return [_inequality(row, limit, widths, names, most_terms) for limit, row in tightest.values()]


def takes_the_best_plan(policy: Contents) -> bool:
    """Whether the rule is no more than: use the plan with the best objective in the scenario."""
    root = policy.partition.root
    if not isinstance(root, Node) or ZERO in root.scores:
        return False
    if any(isinstance(child, Node) for child in root.children):
        return False
    used, chosen = np.unique(policy.assignment[np.array(root.children)], return_inverse=True)
    costs = policy.problem.objective.at_plans(policy.plans[used])[chosen, 0]
    scores = policy.partition.theta[list(root.scores)]
    costs, scores = costs - costs[0], scores - scores[0]
    if not (costs.any() and scores.any()):
        return False
    return abs(costs / abs(costs).max() - scores / abs(scores).max()).max() <= tolerances.SOLVER


def _inequality(
    row: Floats, limit: float, widths: Floats, names: list[str], most_terms: int | None
) -> str:
    effect = abs(row) * widths
    felt = (effect > tolerances.SOLVER * effect.max(initial=0.0)) | ((widths == 0) & (row != 0))
    order = np.argsort(-effect, kind="stable")
    order = order[felt[order]]
    sign = -1.0 if len(order) and row[order[0]] < 0 else 1.0
    terms = [_term(sign * row[i], names[i]) for i in order[:most_terms]]
    if hidden := len(order) - len(terms):
        terms.append(f"+ ({counted(hidden, 'term')})")
    left = " ".join(terms).removeprefix("+ ") or "0"
    return f"{left} {'<=' if sign > 0 else '>='} {number(sign * limit)}"


def _term(coefficient: float, name: str) -> str:
    size = number(abs(coefficient))
    return f"{'-' if coefficient < 0 else '+'} {name if size == '1' else f'{size} {name}'}"
