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
        self._pool, self._effort, context = pool, effort, pool.context
        size = context.K * (len(context.form.rows.coef) + context.form.matrix.nnz)
        work = np.clip(STOPPING.per_term * size, *STOPPING.work)
        self.work = float(work + STOPPING.per_difficulty * context.difficulty)
        self._start = pool.value
        self._value, self._spent = pool.value, 0.0  # at the last real gain
        self._attempts = 0  # since then

    def size_of_gain(self, before: float) -> float:
        """The gain since the best value was `before`, as a multiple of the least real gain."""
        pool = self._pool
        if pool.value >= before:
            return 0.0
        # A gain is measured against the gap to the bound, or the gain so far if that is less.
        scale = float(np.clip(before - pool.bound, STOPPING.least_scale * self._gain, self._gain))
        return (before - pool.value) / (STOPPING.gain * scale) if 0 < scale < np.inf else np.inf

    def count_attempt(self) -> None:
        self._attempts += 1

    def check_for_gain(self) -> None:
        """Begin to wait anew, if the small gains since the last real one now add up to another."""
        pool = self._pool
        needed = np.clip((pool.spent / self.work) ** 3, 1.0, STOPPING.most_gain / STOPPING.gain)
        if self.size_of_gain(self._value) >= needed:
            self._value, self._spent, self._attempts = pool.value, pool.spent, 0

    def allows(self, is_first_turn: bool, before: float) -> bool:
        """Whether a move may have a turn. The last turn began at the value `before`.

        An untried move may be the one that suits, or be able to build on what has just been found.
        """
        pool, (least, most) = self._pool, STOPPING.hope
        if self._is_overdue:
            return False
        if pool.value == np.inf:  # any policy is worth far more than a gain
            return is_first_turn or pool.spent <= max(self.work, STOPPING.most_work / 4)
        # Until something has gained, the effort has no say: it must not change the course.
        effort = 1.0 if self.has_nothing_yet else self._effort
        gap = max(pool.value - pool.bound, 0.0)
        hope = np.sqrt(2 * gap / self._gain) if self._gain > 0 else most
        if is_first_turn and effort * max(hope / most, self.size_of_gain(before)) >= 1:
            return True
        allowed = effort * np.clip(hope, least, 1.0) * (STOPPING.first_turn if is_first_turn else 1)
        is_stale = self._attempts > effort * STOPPING.attempts
        return not is_stale and pool.spent - self._spent <= allowed * self.work

    @property
    def has_nothing_yet(self) -> bool:
        """Whether nothing has gained, and there is still work to spare for that."""
        return self._pool.value == self._start and not self._is_overdue

    @property
    def _is_overdue(self) -> bool:
        pool = self._pool
        is_close = pool.value - pool.bound < pool.context.task.tolerance(pool.value, STOPPING.gain)
        return pool.spent > STOPPING.most_work and (pool.value < self._start or is_close)

    @property
    def _gain(self) -> float:
        """Over the static plan or, without one, over the first policy of this search."""
        pool, static = self._pool, self._pool.context.static
        top = self._start if static is None else static.value
        return top - pool.value if top < np.inf else 0.0
