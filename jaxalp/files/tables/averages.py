"""Averages, which may stand among the scenarios of a table without being any."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.columns.probabilities import is_distribution
from jaxalp.errors import ModelError
from jaxalp.files.tables.cells import Cells, Notation

MOST_ROUNDING = 0.02
"""The share by which rounding may have moved an average. Between 1 and 4, a 2 is a scenario."""

SUM_ERROR = 1e-9
"""What another program's arithmetic may add to that, as a share of the largest value."""

_AVERAGE = ("average", "mean")


def refuse_averages(
    labels: Cells,
    cells: Cells,
    values: Floats,
    weights: Sequence[Callable[[], Cells]],
    notation: Notation,
) -> None:
    """Refuse scenarios called 'Average' if each is that of the others, to the digits shown."""
    rows = called_average(labels)
    if len(rows) in (0, len(values)) or any(_counts(w, rows, notation) for w in weights):
        return
    others, width = np.delete(np.arange(len(values)), rows), values.shape[1]
    means = [values[others].mean(0)]
    for column in weights:
        with suppress(ModelError):
            shares = column().take(others.tolist()).weights(notation)
            means.append(np.average(values[others], 0, shares))
    error = SUM_ERROR * abs(values).max(0)
    for previous, row in zip([-1, *rows], rows, strict=False):
        own, texts = values[row], cells.texts[row * width : (row + 1) * width]
        allowed = error + np.minimum(_last_digits(texts, own) / 2, MOST_ROUNDING * abs(own))
        group = [values[previous + 1 : row].mean(0)] if row > previous + 1 and rows[1:] else []
        if not any((abs(own - mean) <= allowed).all() for mean in means + group):
            return
    raise ModelError(
        f"{labels.quoted(rows[0])} holds the average of the other scenarios, so it looks like a "
        "summary; delete it, or give it another label"
    )


def called_average(labels: Cells) -> list[int]:
    whole = "".join(labels.texts).lower()
    if not any(word in whole for word in _AVERAGE):  # far quicker than a look at each label
        return []
    bare = (text.lower().strip().removesuffix(":").rstrip() for text in labels.texts)
    return [k for k, text in enumerate(bare) if text in _AVERAGE]


def _counts(column: Callable[[], Cells], rows: list[int], notation: Notation) -> bool:
    """Whether these rows have their share of a whole distribution, which a summary has not."""
    with suppress(ModelError):
        weights = column().weights(notation)
        rest = np.delete(weights, rows)
        return is_distribution(weights) and not np.isclose(rest.sum(), [1, 100]).any()
    return False


def _last_digits(texts: Sequence[str], values: Floats) -> Floats:
    """The worth of each number's last digit: 0.01 for 1,200.50."""
    digits = [re.sub(r"[eE].*|\D", "", text) for text in texts]
    return abs(values) / np.maximum([float(text or 0) for text in digits], 1)
