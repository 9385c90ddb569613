"""Give each move a turn, then give work to those that lately gained most, until the gains end."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from jaxalp.auto.patience import Patience
from jaxalp.auto.recipe import Recipe
from jaxalp.parameters import SCHEDULE
from jaxalp.search.findings import Findings, attempt
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.pool import Pool
from jaxalp.search.protocols import Move


@dataclass
class _Account:
    """A move, and how it has fared."""

    name: str
    move: Move
    findings: Findings
    is_reserve: bool
    work: float = 0.0  # spent since its last gain, with the turn that made it
    success: float = 0.0  # 1 after a real gain, less after a small one; others' gains halve it
    is_untried: bool = True
    is_idle: bool = False  # it had nothing to do, and no other move has worked since

    @property
    def promise(self) -> float:
        return (1 + (SCHEDULE.favour - 1) * self.success) / (1 + self.work)


def turns(pool: Pool, incumbent: Incumbent, recipe: Recipe, effort: float) -> Iterator[None]:
    """Give the most promising move a turn, again and again. `effort` only says when to stop."""
    context, patience = pool.context, Patience(pool, effort)
    accounts = [
        _Account(name, move, pool.sifted(move(pool)), name in recipe.reserves)
        for name, move in recipe.moves.items()
        if name not in pool.without
    ]
    for one in accounts:  # as if a reserve had worked in vain for as long as the search waits
        one.work = patience.work * one.is_reserve
    while pool.is_open and (account := _next(accounts, patience)) is not None:
        before, work = pool.value, context.work
        _take_turn(pool, incumbent, account, patience)
        if context.work == work:
            account.is_idle = True
            continue
        context.note(account.name, pool.value)
        patience.end_turn(before)
        for other in accounts:
            other.is_idle = False
        account.work, account.is_untried = account.work + context.work - work + 1, False
        if pool.share_of_gain(before) > SCHEDULE.negligible:
            for other in accounts:
                other.success /= 2
            account.success = min(patience.last_gain, 1.0)
            account.work = context.work - work
        yield


def _next(accounts: list[_Account], patience: Patience) -> _Account | None:
    """None ends the search. But until something has gained, every move gets a turn."""
    awake = [account for account in accounts if not account.is_idle]
    best = max(awake, key=lambda account: account.promise, default=None)
    if best is not None and patience.allows(best.is_untried and not best.is_reserve):
        return best
    return next((one for one in awake if one.is_untried and patience.has_nothing_yet), None)


def _take_turn(pool: Pool, incumbent: Incumbent, account: _Account, patience: Patience) -> None:
    """One attempt, or several short ones. If a solver fails, the move begins again next time."""
    context = pool.context
    findings, account.findings = account.findings, pool.sifted(account.move(pool))
    limit = context.work + min(SCHEDULE.turn, patience.work) / 2
    with context.step():
        while pool.is_open and (work := context.work) < limit:
            for finding in attempt(findings):
                incumbent.take(finding, account.name)
                patience.check_for_gain()
            if context.work == work:
                break
            patience.count_attempt()
        account.findings = findings
