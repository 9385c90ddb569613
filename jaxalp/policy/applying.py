"""A policy's plans, and its decisions for a table's rows, as frames."""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.columns.frames import as_frame
from jaxalp.errors import ModelError
from jaxalp.policy.contents import Contents

LEADING = "scenario", "plan", "in_set"
"""The columns before the decisions: the row's number from 1, its plan, and whether it is in Ξ."""


def plans_frame(policy: Contents) -> Any:
    """One plan a row, and one decision a column."""
    pandas = _pandas("policy.to_frame()")
    frame = pandas.DataFrame(policy.plans.copy(), columns=list(policy.problem.decision_names))
    return frame.rename_axis("plan")


def decisions_frame(
    like: Any, index: Any, plans: Ints, inside: Bools, decisions: Floats, names: Sequence[str]
) -> Any:
    """A frame of the same library as `like`, or of pandas if that is no frame."""
    leading = np.arange(1, len(plans) + 1), plans, inside.astype(np.int64)
    columns = dict(zip(LEADING, leading, strict=True))
    for name, values in zip(names, decisions.T, strict=True):
        while name in columns:
            name = f"decision_{name}"
        columns[name] = values
    if (frame := as_frame(like)) is None or frame.implementation.is_pandas():
        return _pandas("policy.apply() on a table that is no frame").DataFrame(columns, index)
    import narwhals

    return narwhals.from_dict(columns, backend=frame.implementation).to_native()


def _pandas(what: str) -> ModuleType:
    try:
        import pandas
    except ImportError:
        raise ModelError(f"{what} needs pandas: pip install pandas") from None
    return pandas
