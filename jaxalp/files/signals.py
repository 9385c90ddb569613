"""Columns of a table that a model does not hold, as further uncertain values for rules to use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jaxalp.columns.names import find_columns
from jaxalp.errors import ModelError
from jaxalp.files.tables.reading import TableFile
from jaxalp.modelling.model import Model
from jaxalp.problem.biaffine import BiAffine
from jaxalp.problem.problem import Problem
from jaxalp.problem.uncertainty import UncertaintySet


def with_signals(problem: Problem, table: TableFile, columns: Sequence[str]) -> Problem:
    """A column of text becomes the categories that it holds. Numbers get no bounds."""
    model, own = Model(), problem.uncertain_names
    for column in dict.fromkeys(columns):
        if find_columns([*own, *problem.decision_names], [column])[0] is not None:
            raise ModelError(f"the signal '{column}' is a variable of the model already; drop it")
        model.uncertain(name=column, categories=table.categories(column, own) or None)
    model.minimize(model.decision(name="\0"))
    signals = model.compile()
    uncertainty = _beside(problem.uncertainty, signals.uncertainty)

    def widened(rows: BiAffine) -> BiAffine:
        return replace(rows, shape=(*rows.shape[:2], uncertainty.size))

    return replace(
        problem,
        objective=widened(problem.objective),
        constraints=widened(problem.constraints),
        uncertainty=uncertainty,
        uncertain_blocks=problem.uncertain_blocks + signals.uncertain_blocks,
    )


def _beside(one: UncertaintySet, other: UncertaintySet) -> UncertaintySet:
    """The product of two sets, of which only the first has auxiliary values. Those stay last."""
    width = len(one.lb)
    order = np.r_[: one.size, width : width + other.size, one.size : width]
    A = sp.csr_array(sp.block_diag([one.A, other.A], format="csr")[:, order])
    lb, ub = np.r_[one.lb, other.lb][order], np.r_[one.ub, other.ub][order]
    b, equality = np.r_[one.b, other.b], np.r_[one.equality, other.equality]
    return UncertaintySet(one.size + other.size, A, b, equality, lb, ub)
