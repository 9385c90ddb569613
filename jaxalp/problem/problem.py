"""A compiled model, in the user's own units and names."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from jaxalp.arrays import Bools, Floats
from jaxalp.problem.biaffine import BiAffine
from jaxalp.problem.uncertainty import UncertaintySet

Stage = Literal["first", "plan"]
"""When a decision is made: before anything is known, or with the choice of a plan."""


class Block(NamedTuple):
    """A named array of decisions, uncertain values or constraints."""

    name: str
    shape: tuple[int, ...]
    stage: Stage = "plan"  # of decisions

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def names(self) -> list[str]:
        """`x` for a scalar; `x[0]`, `x[1]`, or `x[0,0]`, `x[0,1]`, ... in C order otherwise."""
        if not self.shape:
            return [self.name]
        return [f"{self.name}[{','.join(map(str, index))}]" for index in np.ndindex(self.shape)]


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Minimise `objective(y, ξ)` subject to `constraints(y, ξ) ≤ 0` and lb ≤ y ≤ ub, for ξ in Ξ.

    Made by `Model.compile()` or `jaxalp.read`. Frozen and picklable.
    """

    objective: BiAffine  # one row, always minimised
    sense: int  # the user's objective is sense × objective: 1 to minimise, -1 to maximise
    constraints: BiAffine
    equality: Bools  # the constraints that hold with equality
    lb: Floats
    ub: Floats
    integer: Bools
    uncertainty: UncertaintySet
    decision_blocks: tuple[Block, ...]
    uncertain_blocks: tuple[Block, ...]
    constraint_blocks: tuple[Block, ...]

    @cached_property
    def decision_names(self) -> list[str]:
        return [name for block in self.decision_blocks for name in block.names()]

    @cached_property
    def uncertain_names(self) -> list[str]:
        return [name for block in self.uncertain_blocks for name in block.names()]

    @cached_property
    def constraint_names(self) -> list[str]:
        return [name for block in self.constraint_blocks for name in block.names()]

    @cached_property
    def first(self) -> Bools:
        """Which decisions are the same in all plans."""
        blocks = self.decision_blocks
        return np.repeat([b.stage == "first" for b in blocks], [b.size for b in blocks]) > 0

    @cached_property
    def one_sided(self) -> BiAffine:
        """The objective, the constraints, and the equalities once more, negated."""
        reverse = self.constraints.take(np.flatnonzero(self.equality)).times(-1.0)
        return BiAffine.stack([self.objective, self.constraints, reverse])

    def describe(self, scenario: Floats, most: int = 8) -> str:
        """A scenario by name; of a long one, the values largest in size."""
        shown = np.sort(np.argsort(-abs(scenario), kind="stable")[:most])
        values = ", ".join(f"{self.uncertain_names[i]} = {scenario[i] + 0.0:.6g}" for i in shown)
        return values + (", ..." if len(scenario) > most else "")

    def __repr__(self) -> str:
        return (
            f"Problem({'minimise' if self.sense == 1 else 'maximise'}, "
            f"{len(self.lb)} decisions ({self.integer.sum()} integer), "
            f"{self.uncertainty.size} uncertain values, {len(self.constraints)} constraints "
            f"({self.constraints.is_uncertain.sum()} uncertain))"
        )
