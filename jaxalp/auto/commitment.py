"""With the first stage fixed, the plans are independent, and every move works as without one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.auto.pool import SIZE, Move, Pool
from jaxalp.errors import Infeasible
from jaxalp.problem.task import Task


class Commitment:
    """The first stage of `plan`, with a pool and a bound of its own."""

    def __init__(self, parent: Pool, plan: Floats) -> None:
        self.parent, self.plan, self.bound = parent, plan, -np.inf
        with parent.search.pinning(plan):
            self.pool = Pool(parent.search, parent.without)

    @classmethod
    def of_best(cls, pool: Pool) -> Commitment | None:
        """The one that the best policy makes."""
        if (best := pool.search.best) is None:
            return None
        if pool.commitment is None or not pool.commitment.is_made_by(best.plans[0]):
            pool.commitment = cls(pool, best.plans[0])
        return pool.commitment

    @classmethod
    def to(cls, pool: Pool, plan: Floats) -> Commitment:
        """The best policy's, if that has this plan's first stage, or else a new one."""
        best = cls.of_best(pool)
        return best if best is not None and best.is_made_by(plan) else cls(pool, plan)

    @property
    def is_open(self) -> bool:
        """Whether it may still lead to a better policy."""
        search = self.parent.search
        return not self.pool.is_exhausted and search.improves(self.bound, search.value)

    def is_made_by(self, plan: Floats) -> bool:
        first = self.parent.search.form.first
        return bool((abs(plan - self.plan)[first] <= tolerances.THIN).all())

    @contextmanager
    def entered(self) -> Iterator[Pool]:
        """Pin the search. The two pools exchange their candidates."""
        parent, pool, search = self.parent, self.pool, self.parent.search
        given = [one for one in parent.candidates if self.is_made_by(one.plans[0])]
        pool.plans += [p for one in given if one not in pool.candidates for p in one.plans]
        pool.stage, pool.candidates = parent.stage, list(given)
        with search.pinning(self.plan):
            search.bound = max(search.bound, self.bound)
            try:
                yield pool
            except Infeasible:  # some scenario has no plan with this first stage
                search.bound = np.inf
            self.bound = search.bound
        others = [one for one in parent.candidates if one not in given]
        parent.candidates = sorted(others + pool.candidates, key=lambda one: one.value)[:SIZE]


@dataclass(frozen=True)
class Pinned:
    """A move that treats each plan on its own, and so keeps the best policy's first stage."""

    move: Move

    def applies(self, task: Task) -> bool:
        return self.move.applies(task)

    def turns(self, pool: Pool) -> Iterator[None]:
        return self._following(pool) if pool.search.form.first.any() else self.move.turns(pool)

    def _following(self, pool: Pool) -> Iterator[None]:
        """The move begins again whenever the first stage changes."""
        last, turns = None, iter(list[None]())
        while True:
            if (commitment := Commitment.of_best(pool)) is not None and commitment.is_open:
                with commitment.entered() as own:
                    turns = turns if commitment is last else self.move.turns(own)
                    last = commitment
                    next(turns, None)
            yield
