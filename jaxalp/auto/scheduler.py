"""Give each move a turn, and then give work to those that lately gained most for it."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxalp.auto.pool import TURN_WORK, Pool
from jaxalp.moves import MOVES
from jaxalp.problem.risk import WorstCase
from jaxalp.search.settle import settle
from jaxalp.search.state import Search
from jaxalp.search.static import first_bound
from jaxalp.solvers.milp import QUICK

BUDGET = 2_000, 4_500
"""The work of a restart: the least, or a turn for each move; and the most while it gains much."""

SIZE_FACTORS = 3, 5
"""They grow by these multiples of the static plan's work, which tells how hard a problem is."""

MOST_FOR_SIZE = 4_900
"""A large model's worst case converges later, so the most grows with its terms, by up to this."""

MOST_WORK = 17_000
"""However hard the problem, no turn begins after this much, once something has gained."""

PATIENCE = 16
"""Turns in a row that gain nothing, after which the search has converged."""

FAVOUR = 8.0
"""A move that has just gained much gets this many times the work of one that has not."""

MUCH = 0.003
"""Such a gain, as a share of the gain over the static plan."""


@dataclass
class _Account:
    name: str
    turns: Iterator[object]
    success: float = 0.0  # 1 for a gain of `MUCH` or more; halved by each later gain of another
    work: float = 0.0  # since the start of the turn that made that gain
    is_waiting: bool = False  # it had nothing to do, and no other move has worked since

    @property
    def promise(self) -> float:
        return (1 + (FAVOUR - 1) * self.success) / (1 + self.work)


def schedule(search: Search, effort: float, without: Collection[str]) -> None:
    """Search until the bound is met, all moves are stale, or this share of the budget is spent."""
    if search.best is None:
        _find_any_policy(search, effort, without)
    if search.best is not None:
        for _ in _turns(Pool(search, without), effort):
            if search.meets_bound:
                return


def _turns(pool: Pool, effort: float) -> Iterator[None]:
    search, began, start = pool.search, pool.search.work, pool.search.value
    accounts = [
        _Account(name, move.turns(pool))
        for name, move in MOVES.items()
        if name not in pool.without and move.applies(search.task)
    ]
    least, most = np.add(BUDGET, np.multiply(SIZE_FACTORS, search.static_work))
    budget = max(least, TURN_WORK * len(accounts))
    if not search.task.is_sampled:
        most += min(len(search.form.rows.coef), MOST_FOR_SIZE)
    fruitless = 0
    while live := [account for account in accounts if not account.is_waiting]:
        account = max(live, key=lambda account: account.promise)
        is_spent = search.work - began > effort * budget or fruitless >= PATIENCE
        is_owed = effort == 1 and not account.work
        if is_spent and not is_owed:  # a first turn is given whatever it costs
            return
        if search.work - began > MOST_WORK and search.value < start:
            return
        gain = _take_turn(pool, account, accounts)
        fruitless = 0 if gain > pool.NEGLIGIBLE else fruitless + (not account.is_waiting)
        if gain > MUCH:
            budget = min(max(budget, 2 * (search.work - began)), most)
        yield
        if pool.is_exhausted:
            return


def _take_turn(pool: Pool, account: _Account, accounts: list[_Account]) -> float:
    """Let a move make one attempt, and return the share of the gain that it made."""
    search, pool.stage = pool.search, account.name
    value, work = search.value, search.work
    turns, account.turns = account.turns, MOVES[account.name].turns(pool)  # should a solver fail
    has_ended = False
    with search.step():
        has_ended, account.turns = next(turns, StopIteration) is StopIteration, turns
    if has_ended:
        accounts.remove(account)
    if account.turns is turns and search.work == work:
        account.is_waiting = True
        return 0.0
    search.note(account.name, search.value)
    for other in accounts:
        other.is_waiting = False
    account.work += search.work - work + 1
    if (gain := pool.share_of_gain(value)) > pool.NEGLIGIBLE:
        for other in accounts:
            other.success /= 2
        account.success, account.work = min(gain / MUCH, 1.0), search.work - work
    return gain


def _find_any_policy(search: Search, effort: float, without: Collection[str]) -> None:
    """With no feasible single plan, the same moves first minimise the largest violation.

    Any policy for the worst case keeps the constraints on all of Ξ, whatever the risk. It is
    sought without the objective, which only has to make sense at the table's rows.
    """
    own = search
    if search.task.is_sampled and search.task.risk.robust:
        task = replace(search.task, risk=WorstCase(), form=search.form.costless())
        own = search.aside(task=task, bound=-np.inf)
        if own.form.first.any():
            first_bound(own)
    for _ in _turns(Pool(own, without), effort):
        if own.best is not None:
            break
    if own is not search and (found := own.best) is not None:
        search.offer(
            settle(search, found.partition, found.assignment, found.plans, QUICK), "regions"
        )
