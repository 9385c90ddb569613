"""What the report's form needs in order to pick a plan as `select` does."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.messages import printable
from jaxalp.policy import display
from jaxalp.policy.contents import Contents
from jaxalp.policy.preorder import flattened
from jaxalp.policy.sheet import number
from jaxalp.problem.bounding import bounding_box
from jaxalp.problem.membership import direct_test, of_seen_values
from jaxalp.solvers.clock import Clock

FEW_INPUTS = 24
"""Of more, those that the rule does not use are folded away."""


class Input(NamedTuple):
    """A seen number; or a set of categories, which fills as many places as it has words."""

    name: str
    place: int  # among the seen values
    words: tuple[str, ...]
    start: str  # a usual value, or word
    limits: str
    is_shown: bool


def chooser(policy: Contents) -> dict[str, Any]:
    """The form's inputs, the ranges of the unseen values, and the data for its script."""
    problem, seen = policy.problem, policy.problem.seen
    lb, ub = bounding_box(problem.uncertainty, Clock())
    limits = [f"{number(low)} to {number(high)}" for low, high in zip(lb, ub, strict=True)]
    theta = policy.partition.theta[:, np.append(seen, True)]
    table, places, inputs = policy.risk.scenarios, seen.cumsum() - 1, []
    usual = (lb + ub) / 2 if table is None else _central_row(table)
    is_used = policy.partition.theta[:, :-1].any(0) | (seen.sum() <= FEW_INPUTS)
    for name, own in problem.uncertain_names.table_columns(seen).items():
        words = tuple(problem.uncertain_names.categories.get(name, ()))
        start = words[usual[own].argmax()] if words else number(usual[own.start], 10)
        shown = bool(is_used[own].any())
        inputs.append(Input(name, int(places[own.start]), words, start, limits[own.start], shown))
    decisions = display.by_difference(policy)
    return {
        "inputs": inputs,
        "unseen": [(problem.uncertain_names[i], limits[i]) for i in np.flatnonzero(~seen)],
        "data": {
            "size": int(seen.sum()),
            "scores": _sparse(theta[:, :-1], theta[:, -1]),
            "tree": flattened(policy.partition.root),
            "assignment": policy.assignment.tolist(),
            "decisions": [printable(problem.decision_names[j]) for j in decisions],
            "plans": [[number(value) for value in plan] for plan in policy.plans[:, decisions]],
            "possible": _possible(policy) if seen.any() and policy.risk.robust else None,
        },
    }


def _central_row(table: Floats) -> Floats:
    spread = table.std(0)
    return table[(abs(table - table.mean(0)) / np.where(spread, spread, 1.0)).sum(1).argmin()]


def _possible(policy: Contents) -> dict[str, Any]:
    """The part of the test for Ξ that needs no solver."""
    test = direct_test(of_seen_values(policy.problem.uncertainty, policy.problem.seen))
    huge = np.finfo(float).max  # JSON has no infinity
    return {
        "origin": test.origin.tolist(),
        "scale": test.scale.tolist(),
        "lb": (test.unit.lb - tolerances.FEASIBILITY).clip(-huge).tolist(),
        "ub": (test.unit.ub + tolerances.FEASIBILITY).clip(max=huge).tolist(),
        "floors": [
            [column, row]
            for columns, slopes, constants in test.floors
            for column, row in zip(columns.tolist(), _sparse(slopes, constants), strict=True)
        ],
        "rows": _sparse(test.A, -test.b - tolerances.FEASIBILITY),
        "complete": test.is_complete,
    }


def _sparse(slopes: Floats | sp.csr_array, constants: Floats) -> list[Any]:
    """Each affine function as its places, its slopes there, and its constant."""
    rows = sp.csr_array(slopes)
    parts = map(slice, rows.indptr[:-1], rows.indptr[1:])
    return [
        [rows.indices[own].tolist(), rows.data[own].tolist(), constant]
        for own, constant in zip(parts, constants.tolist(), strict=True)
    ]
