"""From independent discrete distributions to one table of scenarios."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.columns.probabilities import Weighted
from jaxalp.errors import ModelError

MOST_COMBINATIONS = 10_000
"""Beyond this many, the user must ask for a sample."""

MOST_VALUES = 50_000_000
"""Scenarios times uncertain values: 400 MB."""

_EXACT_DIGITS = 15  # a longer count is given roughly


class Distribution(NamedTuple):
    """Uncertain values that are drawn together."""

    probabilities: Floats  # of the outcomes
    values: dict[str, Floats]  # by name: one for each outcome


def tabulated(
    distributions: Sequence[Distribution], names: Sequence[str], samples: int | None, seed: int
) -> Weighted:
    """Every combination of outcomes, or else a sample, with the columns in the order of `names`."""
    count = _combinations(distributions) if samples is None else samples
    if count * max(len(names), 1) > MOST_VALUES:
        raise ModelError(
            f"{count:,} scenarios of {len(names):,} uncertain values pass the limit of "
            f"{MOST_VALUES:,} values; ask for fewer with samples= or --samples"
        )
    places = {name: place for place, name in enumerate(names)}
    table, weights = np.empty((count, len(names))), np.ones(count)
    rng, run = np.random.default_rng(seed), count
    for probabilities, values in distributions:
        outcomes: Ints
        if samples is None:  # as in counting, the last distribution changes fastest
            run //= len(probabilities)
            outcomes = np.arange(count) // run % len(probabilities)
            weights *= probabilities[outcomes]
        else:
            outcomes = rng.choice(len(probabilities), count, p=probabilities)
        for name, column in values.items():
            table[:, places[name]] = column[outcomes]
    return Weighted(table, weights / weights.sum())


def _combinations(distributions: Sequence[Distribution]) -> int:
    """How many there are. Those of one distribution are listed already, so they have no limit."""
    sizes = [len(own.probabilities) for own in distributions if len(own.probabilities) > 1]
    digits = math.fsum(map(math.log10, sizes))
    if digits > _EXACT_DIGITS:
        shown = f"about {10 ** (digits % 1):.2g}e{int(digits)}"
    elif len(sizes) > 1 and math.prod(sizes) > MOST_COMBINATIONS:
        shown = f"{math.prod(sizes):,}"
    else:
        return math.prod(sizes)
    raise ModelError(
        f"the independent distributions have {shown} combinations, and at most "
        f"{MOST_COMBINATIONS:,} are taken in full; draw some with samples=N or --samples N"
    )
