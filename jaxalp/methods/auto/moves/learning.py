"""Start from the paper's pipeline: AAO labels a table's rows, and soft scores learn the regions.

Where the constraints hold on the rows alone, the other starts are guided by a relaxation that keeps
them on whole regions, and so miss the table's clusters.
"""

from __future__ import annotations

from collections.abc import Iterator

import jaxalp
from jaxalp.methods.auto.pool import Pool
from jaxalp.methods.search.settle import settle
from jaxalp.problem.task import Task
from jaxalp.solvers.milp import QUICK

SCENARIOS, ROUNDS, RESTARTS = 500, 3, 2
"""Far fewer than ALP's own, since other moves go on to improve the start."""

MANY_CONSTRAINTS = 10
"""Uncertain ones. With fewer, `medians` writes a menu's rule exactly, and uses the work better."""


def applies(task: Task) -> bool:
    return not task.risk.robust and len(task.form.constraints) >= MANY_CONSTRAINTS


def turns(pool: Pool) -> Iterator[None]:
    from jaxalp.methods.alp.pipeline import examples_of  # loads JAX

    search = pool.search
    labelling = jaxalp.AAO(scenarios=SCENARIOS, start="replies", rounds=ROUNDS).label(
        search.aside()
    )
    if labelling is not None:
        partition = jaxalp.SoftScores(restarts=RESTARTS).learn(examples_of(search, labelling))
        pool.offer(settle(search, partition, effort=QUICK))
        yield
