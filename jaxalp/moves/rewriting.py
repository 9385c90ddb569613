"""Keep the best policy's plans, and give them the rule that suits them best."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from jaxalp.menus.rule import MenuRule, TooManyCells
from jaxalp.search.findings import PAUSE, Findings
from jaxalp.search.pool import Pool
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK

REFIT = replace(QUICK, full_nodes=100)
"""A first stage moves only if the integers of several plans do, which takes SCIP's presolve."""


def rewrite_rule(pool: Pool) -> Findings:
    """A plan that was made for one region often serves parts of the others better than theirs."""
    return _rewritten(pool, refits=False)


def rewrite_rule_and_refit(pool: Pool) -> Findings:
    """On a table the rows then change plans, so each plan is fitted to its regions again."""
    return _rewritten(pool, refits=True)


def _rewritten(pool: Pool, refits: bool) -> Findings:
    context, done = pool.context, None
    while True:
        if (best := pool.best) is not None and best is not done and len(best.plans) > 1:
            found = None
            with suppress(TooManyCells):
                found = MenuRule(context.task, best.plans, context.clock).candidate(
                    pool.bound, best.value
                )
            yield from filter(None, [found])
            if refits and (found := found or best):
                yield settle(context, found.partition, found.assignment, found.plans, REFIT)
            has_gained = pool.value < best.value - context.task.tolerance(best.value, 3 * QUICK.gap)
            done = None if refits and has_gained else pool.best
        yield PAUSE
