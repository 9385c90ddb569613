"""What every learner must do."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Protocol, runtime_checkable

import numpy as np

from jaxalp.errors import ModelError
from jaxalp.learners.examples import Examples
from jaxalp.partition import Partition

MOST_REGIONS = 1024
"""Regions that a learner makes unless told otherwise: all orthants of ten hyperplanes.

Each region costs an exact robust solve, so many more would take hours."""


class Learner(Protocol):
    """Step 2 of ALP. A learner only proposes: whatever it returns is certified afterwards."""

    def learn(self, examples: Examples) -> Partition:
        """A partition whose regions each suit one plan."""
        ...


@runtime_checkable
class Proposer(Protocol):
    """A learner with several answers, among which ALP chooses by solving their regions."""

    def proposals(self, examples: Examples) -> Iterable[Partition]:
        """The most promising first."""
        ...

    def regions_for(self, K: int) -> int:
        """The regions that a proposal may have."""
        ...


def nothing_to_learn(examples: Examples, max_regions: int | None) -> bool:
    """Whether one region is the only sensible answer."""
    require_examples(examples)
    return max_regions == 1 or not len(examples.features.columns) or not np.ptp(examples.labels)


def require_counts(owner: object, *names: str) -> None:
    """Refuse any of these options that is set to something other than a positive integer."""
    for name in names:
        value = getattr(owner, name)
        if value is not None and not (isinstance(value, Integral) and int(value) >= 1):
            where = f"{type(owner).__name__}({name}={value!r})"
            raise ModelError(f"{where}: {name} must be a whole number, 1 or more")


def require_part(role: str, part: object, method: str, example: str) -> None:
    """Refuse a labeler, learner or enhancer that is none."""
    if isinstance(part, type) or not callable(getattr(part, method, None)):
        raise ModelError(
            f"The {role} must be an object with a method `{method}`, as in "
            f"{role}={example}; got {part!r}"
        )


def require_examples(examples: object) -> None:
    if not isinstance(examples, Examples):
        raise ModelError(
            f"learn takes Examples, not {type(examples).__name__}. Get them from jaxalp.label, "
            "or make them as jaxalp.Examples(scenarios, labels)."
        )


def require_optimizer(optimizer: object) -> None:
    """None stands for the default."""
    parts = (getattr(optimizer, name, None) for name in ("init", "update"))
    if optimizer is not None and (isinstance(optimizer, type) or not all(map(callable, parts))):
        raise ModelError(
            f"optimizer must be an Optax transformation, such as optax.adam(0.1), not {optimizer!r}"
        )


def require_functions(owner: object, *names: str) -> None:
    """Refuse any of these options that is set to something that cannot be called."""
    for name in names:
        if (value := getattr(owner, name)) is not None and not callable(value):
            raise ModelError(f"{type(owner).__name__}: {name} must be a function, not {value!r}")
