"""When a search has stopped gaining.

Its *patience* is an amount of work that grows with the problem's size and difficulty. The search
ends once that much work has passed without a real gain. The longer it has run, the more a gain
must be to count.
"""

from __future__ import annotations

import numpy as np

from jaxalp.parameters import STOPPING
from jaxalp.search.pool import Pool


class Patience:
    """Decides when a restart stops. An effort below 1 stops it sooner."""

    def __init__(self, pool: Pool, effort: float) -> None:
        self._pool, self._given_effort, context = pool, effort, pool.context
        size = context.K * (len(context.form.rows.coef) + context.form.matrix.nnz)
        work = np.clip(STOPPING.per_term * size, *STOPPING.work)
        self.work = float(work + STOPPING.per_difficulty * context.difficulty)
        self._start = pool.value
        self._value, self._spent = pool.value, 0.0  # at the last real gain
        self._attempts = 0  # since then
        self.last_gain = 0.0  # of the last turn, as a multiple of the least real gain

    def count_attempt(self) -> None:
        self._attempts += 1

    def check_for_gain(self) -> None:
        """Begin to wait anew, if the small gains since the last real one now add up to another."""
        pool = self._pool
        needed = np.clip((pool.spent / self.work) ** 3, 1.0, STOPPING.most_gain / STOPPING.gain)
        if self._size_of_gain(self._value) >= needed:
            self._value, self._spent, self._attempts = pool.value, pool.spent, 0

    def end_turn(self, before: float) -> None:
        """Note what a turn has gained, which began when the best value was `before`."""
        self.last_gain = self._size_of_gain(before)

    def allows(self, is_first_turn: bool) -> bool:
        """Whether a move may have a turn."""
        if self._is_overdue:
            return False
        if self._pool.value == np.inf:  # any policy is worth far more than a gain
            return is_first_turn or self._pool.spent <= max(self.work, STOPPING.most_work / 4)
        if not is_first_turn:
            return self._is_within(self.work)
        # An untried move may be the one that suits, or may build on what has just been found.
        is_promising = self._effort * max(self._hope / STOPPING.hope[1], self.last_gain) >= 1
        return is_promising or self._is_within(STOPPING.first_turn * self.work)

    @property
    def has_nothing_yet(self) -> bool:
        """Whether nothing has gained, and there is still work to spare for that."""
        return self._pool.value == self._start and not self._is_overdue

    def _is_within(self, work: float) -> bool:
        """Whether the last real gain is less than this much work ago, given effort and hope."""
        allowed = self._effort * np.clip(self._hope, STOPPING.hope[0], 1.0) * work
        is_stale = self._attempts > self._effort * STOPPING.attempts
        return not is_stale and bool(self._pool.spent - self._spent <= allowed)

    def _size_of_gain(self, before: float) -> float:
        """The gain since the best value was `before`, as a multiple of the least real gain."""
        pool = self._pool
        if pool.value >= before:
            return 0.0
        # A gain is measured against the gap to the bound, or the gain so far if that is less.
        scale = float(np.clip(before - pool.bound, STOPPING.least_scale * self._gain, self._gain))
        return (before - pool.value) / (STOPPING.gain * scale) if 0 < scale < np.inf else np.inf

    @property
    def _effort(self) -> float:
        """Until something has gained, the effort has no say: it must not change the course."""
        return 1.0 if self.has_nothing_yet else self._given_effort

    @property
    def _hope(self) -> float:
        gap = max(self._pool.value - self._pool.bound, 0.0)
        return float(np.sqrt(2 * gap / self._gain)) if self._gain > 0 else STOPPING.hope[1]

    @property
    def _is_overdue(self) -> bool:
        pool = self._pool
        is_close = pool.value - pool.bound < pool.context.task.tolerance(pool.value, STOPPING.gain)
        # On a long table, each policy that is certified takes about as much work as the first.
        most = max(STOPPING.most_work, 5 * pool.context.difficulty * pool.context.task.is_sampled)
        return pool.spent > most and (pool.value < self._start or is_close)

    @property
    def _gain(self) -> float:
        """Over the static plan or, without one, over the first policy of this search."""
        pool, static = self._pool, self._pool.context.static
        top = self._start if static is None else static.value
        return pool.gain_over(top) if top < np.inf else 0.0
