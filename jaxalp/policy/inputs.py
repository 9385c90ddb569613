"""How a policy reads the tables that it is given."""

from __future__ import annotations

import numpy as np

from jaxalp.columns.names import Names
from jaxalp.partition import ZERO, Node, preorder
from jaxalp.policy.contents import Contents


def names_to_read(policy: Contents, names: Names) -> Names:
    """The problem's names, with any word allowed for the categories that change no decision."""
    problem, partition = policy.problem, policy.partition
    if not names.categories:
        return names
    nodes = (branch for branch in preorder(partition.root) if isinstance(branch, Node))
    scores = sorted({score for node in nodes for score in node.scores} - {ZERO})
    is_idle = problem.is_signal & ~partition.theta[np.array(scores, int), :-1].any(0)
    unused = (stem for stem in names.categories if is_idle[names.columns_of(stem)].all())
    return names.changed(unused=frozenset(unused))
