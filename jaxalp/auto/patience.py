"""When a search has stopped gaining.

Its *patience* is an amount of work that grows with the problem's size and difficulty. The search
ends once that much work has passed without a real gain. The longer it has run, the more a gain
must be to count.
"""

from __future__ import annotations

import numpy as np

from jaxalp.parameters import PATIENCE
from jaxalp.search.pool import Pool


class Patience:
    """`effort`, up to 1, shortens it."""

    def __init__(self, pool: Pool, effort: float) -> None:
        self._pool, self._effort, context = pool, effort, pool.context
        size = context.K * (len(context.form.rows.coef) + context.form.matrix.nnz)
        work = np.clip(PATIENCE.per_term * size, *PATIENCE.work)
        self.work = float(work + PATIENCE.per_difficulty * context.difficulty)
        self._start = pool.value
        self._value, self._spent = pool.value, 0.0  # at the last real gain
        self._attempts = 0  # since then

    def size_of_gain(self, before: float) -> float:
        """The gain since the best value was `before`, as a multiple of the least real gain."""
        pool = self._pool
        if pool.value >= before:
            return 0.0
        # Close to the bound, a gain is judged by what was left; but not by next to nothing.
        scale = float(np.clip(before - pool.bound, PATIENCE.least_scale * self._gain, self._gain))
        return (before - pool.value) / (PATIENCE.gain * scale) if 0 < scale < np.inf else np.inf

    def count_attempt(self) -> None:
        pool, self._attempts = self._pool, self._attempts + 1
        needed = np.clip((pool.spent / self.work) ** 3, 1.0, PATIENCE.most_gain / PATIENCE.gain)
        if self.size_of_gain(self._value) >= needed:
            self._value, self._spent, self._attempts = pool.value, pool.spent, 0

    def allows(self, is_first_turn: bool) -> bool:
        """Whether a move may have a turn. An untried move may be the one that suits."""
        pool, effort = self._pool, self._effort
        has_far_to_go = 2 * self._gain <= effort * (pool.value - pool.bound)
        if self._is_overdue or (is_first_turn and has_far_to_go):
            return not self._is_overdue
        if pool.value == np.inf:  # any policy is worth far more than a gain
            return pool.spent <= effort * max(self.work, PATIENCE.most_work / 4)
        allowed = effort * (2 if is_first_turn or has_far_to_go else 1)
        is_stale = self._attempts > allowed * PATIENCE.attempts
        return not is_stale and pool.spent - self._spent <= allowed * self.work

    @property
    def has_nothing_yet(self) -> bool:
        """Whether nothing has gained, and there is still work to spare for that."""
        return self._pool.value == self._start and not self._is_overdue

    @property
    def _is_overdue(self) -> bool:
        pool = self._pool
        is_close = pool.value - pool.bound < pool.context.task.tolerance(pool.value, PATIENCE.gain)
        return pool.spent > PATIENCE.most_work and (pool.value < self._start or is_close)

    @property
    def _gain(self) -> float:
        """Over the static plan or, without one, over the first policy of this search."""
        pool, static = self._pool, self._pool.context.static
        top = self._start if static is None else static.value
        return top - pool.value if top < np.inf else 0.0
