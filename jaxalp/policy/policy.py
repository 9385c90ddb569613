"""K plans, the rule that picks one, and what is guaranteed about them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.errors import ModelError, OutsideWarning
from jaxalp.partition import Partition
from jaxalp.policy import display, preorder
from jaxalp.policy.score import Score, score
from jaxalp.policy.sheet import as_html, as_text
from jaxalp.problem.columns import TableSource, as_scenarios, as_weighted
from jaxalp.problem.membership import contains
from jaxalp.problem.problem import Problem
from jaxalp.problem.risk import Risk

if TYPE_CHECKING:
    from jaxalp.policy.verification import Verification

Status = Literal["optimal", "converged", "time_limit", "interrupted"]


class Region(NamedTuple):
    """On Ξ ∩ {A ξ ≤ b}, in the user's coordinates, use `policy.plans[plan]`."""

    A: Floats
    b: Floats
    plan: int


class Step(NamedTuple):
    """A value that the search passed through. Only certified ones are guaranteed."""

    seconds: float
    stage: str
    value: float
    certified: bool


class SchemeBound(NamedTuple):
    """An exact method's own limit: no policy of this scheme with K regions beats `bound`."""

    scheme: str
    K: int
    bound: float
    gap: float  # between the policy's value and `bound`, relative
    proven: bool  # the search ran to its end, so the policy is as good as any of this scheme


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """Made by `jaxalp.fit` and `jaxalp.load`, never by hand. Call it with a scenario.

    Every plan is feasible on all of each closed region that uses it, and the regions cover Ξ.
    (If `risk.robust` is false: feasible at the risk's scenarios.)
    """

    problem: Problem
    risk: Risk
    partition: Partition
    plans: Floats  # one distinct plan a row
    assignment: Ints  # each region's plan
    value: float  # the objective under `risk`, in the user's sense
    static_value: float = np.nan  # of the best single plan; infinite if none, NaN if unknown
    bound: float = np.nan  # no policy with any number of plans does better
    status: Status = "converged"
    static_plan: Floats | None = None
    solver_gap: float = 0.0  # the largest relative gap left in the static and region programs
    scheme_bound: SchemeBound | None = None
    boxed: bool = False  # the model left Ξ open, and the scenarios' bounding box closed it
    history: tuple[Step, ...] = field(default=())
    K: int | None = None  # the number of plans that was asked for
    weighted_by: str | None = None  # the table's column that gave the weights; not saved

    def __post_init__(self) -> None:
        for array in (self.plans, self.assignment, self.partition.theta, self.static_plan):
            if array is not None:
                array.setflags(write=False)

    @cached_property
    def regions(self) -> tuple[Region, ...]:
        pairs = zip(self.partition.cells, self.assignment.tolist(), strict=True)
        return tuple(Region(cell.A.copy(), cell.b.copy(), plan) for cell, plan in pairs)

    def select(self, scenarios: Any) -> Any:
        """The plan's index for one scenario, or an array of them for one scenario a row."""
        return self._choose(scenarios)

    def __call__(self, scenarios: Any) -> Floats:
        """The plan for one scenario, or one plan a row for one scenario a row."""
        return np.take(self.plans, self._choose(scenarios), axis=0)

    def decisions(self, plan: int) -> dict[str, Any]:
        """A plan by name: each array of decisions in its declared shape, and scalars as floats.

        >>> policy.decisions(policy.select(scenario))["stock"]
        """
        if not (isinstance(plan, Integral) and 0 <= plan < len(self.plans)):
            raise ModelError(
                f"Give a plan's index, from 0 to {len(self.plans) - 1}, not {plan!r}; "
                "policy.select(scenario) returns one."
            )
        blocks = self.problem.decision_blocks
        parts = np.split(self.plans[int(plan)].copy(), np.cumsum([block.size for block in blocks]))
        return {
            block.name: part.reshape(block.shape) if block.shape else part.item()
            for block, part in zip(blocks, parts, strict=False)
        }

    def explain(self) -> str:
        """The print-out with nothing left out: every decision that is not 0, and every rule."""
        return as_text(display.explanation(self))

    def score(self, scenarios: Any, weights: Any = None) -> Score:
        """How the policy, and the best single plan, do on scenarios: best on fresh ones.

        `weights` is as in `Expectation`: numbers, a column's name, or the table's probabilities.
        """
        return score(self, as_weighted(scenarios, self.problem.uncertain_names, weights))

    def verify(self) -> Verification:
        """Check every promise again, and report the evidence. Raises `VerificationError`."""
        from jaxalp.policy.claims import verify  # only now, since it loads a solver

        return verify(self)

    def save(self, path: str | os.PathLike) -> None:
        """Write one self-contained JSON file for `jaxalp.load`, whole or not at all."""
        from jaxalp.policy.storage import save

        save(self, path)

    def __repr__(self) -> str:
        return as_text(display.summary(self))

    def _repr_html_(self) -> str:
        return as_html(display.summary(self))

    def __getstate__(self) -> dict[str, Any]:
        # Pickle recurses, and would fail on a tree a few hundred nodes deep.
        partition = self.partition
        flat = partition.theta, preorder.flattened(partition.root), partition.axis_aligned
        return {item.name: getattr(self, item.name) for item in fields(self)} | {"partition": flat}

    def __setstate__(self, state: dict[str, Any]) -> None:
        theta, entries, axis_aligned = state["partition"]
        root = preorder.nested(entries)
        assert root is not None
        vars(self).update(state, partition=Partition(theta, root, axis_aligned))
        self.__post_init__()

    def _choose(self, scenarios: Any) -> Any:
        table = as_scenarios(scenarios, self.problem.uncertain_names)
        outside = np.flatnonzero(~contains(self.problem.uncertainty, table))
        if len(outside):
            warnings.warn(
                f"{len(outside)} of {len(table)} scenarios lie outside the uncertainty set, the "
                f"first in row {outside[0]} ({self.problem.describe(table[outside[0]])}). "
                "They get a plan, but the guarantee does not cover them.",
                OutsideWarning,
                stacklevel=3,
            )
        chosen = self.assignment[self.partition.route(table)]
        return int(chosen[0]) if len(table) == 1 and not self._is_table(scenarios) else chosen

    def _is_table(self, scenarios: Any) -> bool:
        """Whether the input has an axis for its scenarios, though it holds only one."""
        if isinstance(scenarios, Mapping):
            ranks = {block.name: len(block.shape) for block in self.problem.uncertain_blocks}
            return any(np.ndim(value) > ranks.get(name, 0) for name, value in scenarios.items())
        if isinstance(scenarios, list | tuple) and scenarios and isinstance(scenarios[0], Mapping):
            return True
        return isinstance(scenarios, TableSource) or np.ndim(scenarios) > 1
