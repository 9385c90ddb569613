"""A compiled model, in the user's own units and names."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product, zip_longest
from typing import Literal, NamedTuple

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.columns.families import Family
from jaxalp.columns.names import Fill, Names
from jaxalp.errors import ModelError
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.origins import Origin
from jaxalp.problem.uncertainty import UncertaintySet

Stage = Literal["first", "plan", "recourse"]
"""When a decision is made: before anything is known, with the choice of a plan, or last."""


class Block(NamedTuple):
    """A named array of decisions, uncertain values or constraints."""

    name: str
    shape: tuple[int, ...]
    stage: Stage = "plan"  # of decisions
    seen: bool = True  # of uncertain values: whether rules may use them
    categories: tuple[str, ...] = ()  # if they are 0 or 1, one for each of these words
    labels: tuple[tuple[str, ...] | None, ...] = ()  # if any axis has them: those of each axis
    fills: tuple[Fill | None, ...] = ()  # of signals: for each entry, or one for the categories

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def names(self) -> list[str]:
        """`x` for a scalar; else `x[0]`, `x[0,1]` or `x[Leeds,north]`, in C order."""
        if self.categories:
            return [f"{self.name}[{word}]" for word in self.categories]
        if not self.shape:
            return [self.name]
        labels = self.labels or (None,) * len(self.shape)
        axes = [
            own or map(str, range(count)) for own, count in zip(labels, self.shape, strict=True)
        ]
        return [f"{self.name}[{','.join(index)}]" for index in product(*axes)]

    def columns(self) -> list[str]:
        """Its columns in a table."""
        return [self.name] if self.categories else self.names()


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
    origins: tuple[Origin, ...] = ()  # the parts of Ξ that come from a table

    def __post_init__(self) -> None:
        if (whole := self.recourse & self.integer).any():
            raise ModelError(
                f"The recourse {self.decision_names[whole.argmax()]} is integer, but recourse must "
                "be continuous, since an LP chooses it. Make it so, or give it the stage 'plan'."
            )

    @cached_property
    def decision_names(self) -> list[str]:
        return [name for block in self.decision_blocks for name in block.names()]

    @cached_property
    def uncertain_names(self) -> Names:
        names = _names(self.uncertain_blocks)
        for block in self.uncertain_blocks:
            for name, fill in zip_longest(block.columns(), block.fills):
                own = names.columns_of(name) if block.categories else names.places[name]
                if fill is not None or self.is_signal[own].all():
                    names.signals[name] = fill
        return names

    @cached_property
    def choosing_names(self) -> Names:
        """The same, for a table from which plans are picked: unseen values may be missing."""
        return self.uncertain_names.changed(optional=~self.seen)

    @cached_property
    def plan_names(self) -> Names:
        """The decisions' names, for a table of plans, in which the recourse may be missing."""
        return _names(self.decision_blocks).changed(optional=self.recourse)

    @cached_property
    def is_signal(self) -> Bools:
        """Which uncertain values only a rule can use: they are seen, and in no row of the model."""
        A, held = self.uncertainty.A, np.zeros(self.uncertainty.size + 1, bool)
        held[self.objective.uncertain] = held[self.constraints.uncertain] = True
        rows = np.bincount(A.indices, minlength=A.shape[1])[: self.uncertainty.size]
        for columns in self.categories:
            rows[columns] -= 1  # each set has a row of its own, in which its words sum to 1
        return self.seen & ~held[:ONE] & (rows <= 0)

    def with_fills(self, fills: Mapping[str, Fill | None]) -> Problem:
        """The problem in which signals have these fills, by the names of their columns."""

        def filled(block: Block) -> Block:
            own = tuple(map(fills.get, block.columns()))
            return block if set(own) <= {None} else block._replace(fills=own)

        blocks = tuple(map(filled, self.uncertain_blocks))
        return self if blocks == self.uncertain_blocks else replace(self, uncertain_blocks=blocks)

    @cached_property
    def seen(self) -> Bools:
        """Which uncertain values are known when a plan is picked."""
        blocks = self.uncertain_blocks
        return np.repeat([b.seen for b in blocks], [b.size for b in blocks] or 0) > 0

    @cached_property
    def categories(self) -> list[Ints]:
        """The uncertain values of each set of categories."""
        blocks = self.uncertain_blocks
        ends = np.cumsum([block.size for block in blocks]).tolist()
        return [
            np.arange(end - b.size, end)
            for b, end in zip(blocks, ends, strict=True)
            if b.categories
        ]

    @cached_property
    def constraint_names(self) -> list[str]:
        return [name for block in self.constraint_blocks for name in block.names()]

    @cached_property
    def first(self) -> Bools:
        """Which decisions are the same in all plans."""
        return self._of_stage("first")

    @cached_property
    def recourse(self) -> Bools:
        """Which decisions follow the scenario."""
        return self._of_stage("recourse")

    @cached_property
    def one_sided(self) -> BiAffine:
        """The objective, the constraints, and the equalities once more, negated."""
        reverse = self.constraints.take(np.flatnonzero(self.equality)).times(-1.0)
        return BiAffine.stack([self.objective, self.constraints, reverse])

    @cached_property
    def strict(self) -> BiAffine:
        """The uncertain constraints, but for those that a shortage or the like can always meet."""
        rows = self.constraints
        own = np.append(self.recourse, False)[rows.decision]
        row, j, coef = rows.row[own], rows.decision[own], rows.coef[own]
        is_alone = np.bincount(j, minlength=1)[j] == 1
        lowers, raises = np.zeros((2, len(rows)), bool)
        for change, limits in ((coef, self.ub), (-coef, self.lb)):  # as each goes to that limit
            harms = np.isin(j, j[(change > 0) | self.equality[row]])
            is_free = np.isinf(limits[j]) & (is_alone | ~harms)
            lowers[row[is_free & (change < 0)]] = raises[row[is_free & (change > 0)]] = True
        return rows.take(np.flatnonzero(rows.is_uncertain & ~(lowers & (raises | ~self.equality))))

    def describe(self, scenario: Floats, most: int = 8) -> str:
        """A scenario by name; of a long one, the values largest in size. NaN is left out."""
        known = np.flatnonzero(~np.isnan(scenario))
        shown = np.sort(known[np.argsort(-abs(scenario[known]), kind="stable")[:most]])
        values = ", ".join(f"{self.uncertain_names[i]} = {scenario[i] + 0.0:.6g}" for i in shown)
        return values + (", ..." if len(known) > most else "")

    def require_fixed_recourse(self, prices_too: bool) -> None:
        """Raise `ModelError` if the recourse has an uncertain coefficient, or such a price."""
        rows = self.one_sided
        products = np.append(self.recourse, False)[rows.decision] & (rows.uncertain != ONE)
        for t in np.flatnonzero(products & ((rows.row > 0) | prices_too))[:1]:
            name, value = (
                self.decision_names[rows.decision[t]],
                self.uncertain_names[rows.uncertain[t]],
            )
            if rows.row[t]:
                raise ModelError(
                    f"The constraint {self.constraint_names[rows.row[t] - 1]} multiplies the "
                    f"recourse {name} by the uncertain {value}, which no affine rule can follow. "
                    "To keep the constraints on a table's rows alone, pass robust=False with the "
                    "table (--no-robust). Or give that decision the stage 'plan'."
                )
            raise ModelError(
                f"The objective multiplies the recourse {name} by the uncertain {value}, so its "
                "worst case over the uncertainty set is no LP. Give a table, as in "
                "risk=WorstCase(scenarios), or give that decision the stage 'plan'."
            )

    def _of_stage(self, stage: Stage) -> Bools:
        blocks = self.decision_blocks
        return np.repeat([b.stage == stage for b in blocks], [b.size for b in blocks]) > 0

    def __repr__(self) -> str:
        return (
            f"Problem({'minimise' if self.sense == 1 else 'maximise'}, "
            f"{len(self.lb)} decisions ({self.integer.sum()} integer), "
            f"{self.uncertainty.size} uncertain values, {len(self.constraints)} constraints "
            f"({self.constraints.is_uncertain.sum()} uncertain))"
        )


def _names(blocks: Sequence[Block]) -> Names:
    categories = {block.name: block.categories for block in blocks if block.categories}
    names = Names((name for block in blocks for name in block.names()), categories)
    arrays = [block for block in blocks if block.shape]
    names.arrays = {block.name: Family(block.names(), block.shape, True) for block in arrays}
    names.by_position = frozenset(b.name for b in arrays if not (b.labels or b.categories))
    return names
