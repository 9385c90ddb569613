"""Variables that a writer adds to get round its format, and that are no part of the model."""

from __future__ import annotations

import re

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.files.draft import INFINITY, OBJECTIVE, Draft
from jaxalp.problem.biaffine import ONE

_CONSTANT = "ONE_VAR_CONSTANT"
"""Pyomo's name for the number 1."""

_PLACEHOLDERS = {"Constant": 1.0, "__dummy": 0.0}
"""Variables fixed at these values stand for numbers, in Gurobi's and in PuLP's files."""

_EPIGRAPHS = {"quadobj": "quadobjvar", "qmatrix": "qmatrixvar"}
"""SCIP moves a quadratic objective into this row, on this new variable."""

_GLPK_SLACK = re.compile(r"~r_[0-9]+")
_SLACK_PREFIX = "Rg"
"""Gurobi and CPLEX put this before a row's name, to name its slack."""


def removed(draft: Draft, terms: Floats) -> dict[int, float]:
    """The stand-ins' columns, and the numbers that take their place.

    The draft's limits and the table of its terms are changed to do without them.
    """
    return _numbers(draft) | _epigraphs(draft, terms) | _slacks(draft, terms)


def _numbers(draft: Draft) -> dict[int, float]:
    numbers = {draft.columns[_CONSTANT]: 1.0} if _CONSTANT in draft.columns else {}
    for name, value in _PLACEHOLDERS.items():
        column = draft.columns.get(name)
        if column is not None and value == draft.lb[column] == draft.ub[column]:
            numbers[column] = value
    return numbers


def _epigraphs(draft: Draft, terms: Floats) -> dict[int, float]:
    """Minimising t with q − t ≤ 0 is minimising q, and likewise for a maximum."""
    numbers = {}
    for row_name, name in _EPIGRAPHS.items():
        if name not in draft.columns or row_name not in draft.row_names:
            continue
        row, column = draft.row_names.index(row_name), draft.columns[name]
        uses = terms[(terms[:, 1:3] == column).any(axis=1)].tolist()
        limit = draft.high[row] if draft.sense == 1 else draft.low[row]
        if sorted(uses) == [[OBJECTIVE, column, ONE, 1], [row, column, ONE, -1]] and limit == 0:
            terms[terms[:, 0] == row, 0] = OBJECTIVE
            draft.low[row], draft.high[row] = -np.inf, np.inf
            numbers[column] = 0.0
    return numbers


def _slacks(draft: Draft, terms: Floats) -> dict[int, float]:
    """An equality with a slack that serves it alone is a row with two limits."""
    names = list(draft.columns)
    factors = terms[:, 1:3].astype(np.int64)
    uses = np.bincount(factors[factors != ONE], minlength=len(names))
    is_candidate = np.array([name.startswith((_SLACK_PREFIX, "~")) for name in names], dtype=bool)
    alone = np.append(is_candidate & (uses == 1), False)[factors[:, 0]] & (factors[:, 1] == ONE)
    numbers = {}
    for term in terms[alone].tolist():
        row, column, coef = int(term[0]), int(term[1]), term[3]
        name, limit = names[column], draft.low[row]
        is_slack = name == _SLACK_PREFIX + draft.row_names[row] or _GLPK_SLACK.fullmatch(name)
        has_room = draft.lb[column] <= draft.ub[column] and not draft.integer[column]
        if is_slack and has_room and limit == draft.high[row] and abs(coef) == 1:
            ends = (draft.lb[column], draft.ub[column])
            draft.low[row], draft.high[row] = sorted(
                limit - coef * (end if abs(end) < INFINITY else end * np.inf) for end in ends
            )
            numbers[column] = 0.0
    return numbers
