"""Columns of a table that a model does not hold, as further uncertain values for rules to use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxalp.columns.frames import as_frame, frame_columns, is_categorical, label_of
from jaxalp.columns.names import folded
from jaxalp.columns.signals import Recorded, Signal, signal_in
from jaxalp.errors import ModelError
from jaxalp.files.tables.reading import TableFile
from jaxalp.modelling.model import Model
from jaxalp.problem.biaffine import BiAffine
from jaxalp.problem.problem import Problem
from jaxalp.problem.uncertainty import UncertaintySet


def frame_signals(data: Any) -> dict[str, Signal]:
    """Each column of a frame, or of a dict of columns. A categorical one holds categories."""
    frame, coded = as_frame(data), set()
    if frame is not None:
        columns = frame_columns(frame).columns[: len(frame.columns)]  # without its index
        pairs = zip(frame.columns, frame.iter_columns(), strict=True)
        coded = {label_of(label) for label, column in pairs if is_categorical(column)}
    elif isinstance(data, Mapping):
        columns = [(label_of(label), _as_cells(column)) for label, column in data.items()]
        kinds = {label_of(label): getattr(own, "dtype", "") for label, own in data.items()}
        coded = {name for name, kind in kinds.items() if str(kind).lower().startswith("categor")}
    else:
        raise ModelError(
            "signals takes a frame of the training rows with a column for each signal, as in "
            f"signals=table[['weekday', 'rain']], but got a {type(data).__name__}"
        )
    return {
        name: signal_in(Recorded.of(cells, partial(_cell, name)), name, name in coded)
        for name, cells in columns
    }


def file_signals(
    table: TableFile, problem: Problem, columns: Sequence[str], categories: Sequence[str]
) -> dict[str, Signal]:
    """These columns of a file. Those among `categories` hold codes, even if they are numbers."""
    names = list(dict.fromkeys([*columns, *categories]))
    _require_new(problem, names)
    recorded = table.signals(names, problem.uncertain_names)
    pairs = zip(names, recorded, strict=True)
    try:
        return {name: signal_in(column, name, name in categories) for name, column in pairs}
    except ModelError as error:
        place = "" if table.source in str(error) else f"{table.source}: "
        raise ModelError(f"{place}{error}") from None


def with_signals(problem: Problem, signals: Mapping[str, Signal]) -> Problem:
    """The problem with a seen number or category for each signal. Numbers get no bounds."""
    _require_new(problem, list(signals))
    model = Model()
    for name, signal in signals.items():
        model.uncertain(name=name, categories=signal.categories or None)
    model.minimize(model.decision(name="\0"))
    added = model.compile().with_fills({name: signal.fill for name, signal in signals.items()})
    uncertainty = _beside(problem.uncertainty, added.uncertainty)

    def widened(rows: BiAffine) -> BiAffine:
        return replace(rows, shape=(*rows.shape[:2], uncertainty.size))

    return replace(
        problem,
        objective=widened(problem.objective),
        constraints=widened(problem.constraints),
        uncertainty=uncertainty,
        uncertain_blocks=problem.uncertain_blocks + added.uncertain_blocks,
    )


def _require_new(problem: Problem, names: list[str]) -> None:
    known = {folded(name) for name in (*problem.uncertain_names, *problem.decision_names)}
    known |= set(map(folded, problem.uncertain_names.families))
    for name in names:
        if folded(name) in known:
            raise ModelError(f"the signal '{name}' is a variable of the model already; drop it")


def _as_cells(column: Any) -> np.ndarray:
    """NumPy would turn the NaN in a list of words into one more word."""
    return np.ravel(np.asarray(column, dtype=object if isinstance(column, list | tuple) else None))


def _cell(name: str, row: int) -> str:
    return f"row {row}, column '{name}' of the signals"


def _beside(one: UncertaintySet, other: UncertaintySet) -> UncertaintySet:
    """The product of two sets, of which only the first has auxiliary values. Those stay last."""
    width = len(one.lb)
    order = np.r_[: one.size, width : width + other.size, one.size : width]
    A = sp.csr_array(sp.block_diag([one.A, other.A], format="csr")[:, order])
    lb, ub = np.r_[one.lb, other.lb][order], np.r_[one.ub, other.ub][order]
    b, equality = np.r_[one.b, other.b], np.r_[one.equality, other.equality]
    return UncertaintySet(one.size + other.size, A, b, equality, lb, ub)
