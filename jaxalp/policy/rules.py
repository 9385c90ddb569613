"""A policy's rule in words."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.partition import ZERO, Branch, Node, Partition, preorder
from jaxalp.policy.contents import Contents
from jaxalp.policy.sheet import counted, number
from jaxalp.problem.problem import Problem

_OPPOSITES = {"<=": ">", ">=": "<"}

Left = dict[str, list[str]]
"""For each set of categories, the words that the tests so far have not ruled out."""


class Fork(NamedTuple):
    """A way out of a node. The first of a list is the root itself."""

    parent: int  # its place in the list
    condition: str
    verdict: str  # what to do; empty if more forks follow
    regions: list[int]  # that the verdict covers
    is_test: bool = False  # one of two sides of a plane ...
    is_else: bool = False  # ... and the second


def outline(policy: Contents, most_terms: int | None = None) -> list[Fork]:
    """The tree in preorder. A subtree in which all regions share a plan is one verdict."""
    partition, plans = policy.partition, _plans_below(policy)
    scores = np.vstack([partition.theta, np.zeros(partition.theta.shape[1])])
    forks, pending = list[Fork](), [(partition.root, Fork(-1, "", "", []), Left())]
    while pending:
        branch, fork, left = pending.pop()
        plan = plans[id(branch)] if isinstance(branch, Node) else policy.assignment[branch]
        if plan >= 0:
            fork = fork._replace(verdict=f"plan {plan}")
        elif isinstance(branch, Node):
            fork = fork._replace(verdict=_menu(policy, branch, scores))
        if fork.verdict or not isinstance(branch, Node):
            regions = [k for k in preorder(branch) if not isinstance(k, Node)]
            forks.append(fork._replace(regions=regions))
            continue
        forks.append(fork)
        ways = _ways(policy.problem, branch, scores[list(branch.scores)], left, most_terms)
        is_test = len(ways) == 2
        for k, (child, condition, still) in reversed(list(enumerate(ways))):
            fork = Fork(len(forks) - 1, condition, "", [], is_test, is_test and k > 0)
            pending.append((child, fork, still))
    return forks


def sides(problem: Problem, plane: Floats, most_terms: int | None = None) -> tuple[str, str]:
    """Where plane · (ξ, 1) is at most 0, and where it is more: `rain - 2 wind <= 5`, say."""
    effect = _effects(problem, plane[:-1])
    lead = plane[effect.argmax()] if effect.any() else 1.0  # the value that moves it most gets a 1
    left, sign = _sum(problem, plane[:-1] / lead, most_terms), "<=" if lead > 0 else ">="
    reach = effect.max(initial=0.0)
    # Six digits of the test's own range, however far that lies from 0.
    digits = 6 + int(np.log10(np.clip(abs(plane[-1]) / (reach or np.inf), 1, 1e9)))
    limit = number(_dusted(-plane[-1], reach) / lead, digits)
    return f"{left} {sign} {limit}", f"{left} {_OPPOSITES[sign]} {limit}"


def is_thresholds(problem: Problem, partition: Partition) -> bool:
    """Whether each test is one value against a number, or a set of categories."""
    nodes = [branch for branch in preorder(partition.root) if isinstance(branch, Node)]
    planes = partition.theta[[j for node in nodes for j in node.scores if j != ZERO]]
    return len(planes) == len(nodes) and all(
        np.count_nonzero(plane[:-1]) <= 1 or _categories(problem, plane) for plane in planes
    )


def _plans_below(policy: Contents) -> dict[int, int]:
    """For each node, by its id, the one plan of all its regions; -1 if they have several."""
    found, built = dict[int, int](), list[int]()
    for branch in reversed(list(preorder(policy.partition.root))):
        if isinstance(branch, Node):
            own = {built.pop() for _ in branch.children}
            found[id(branch)] = own.pop() if len(own) == 1 else -1
        built.append(
            found[id(branch)] if isinstance(branch, Node) else int(policy.assignment[branch])
        )
    return found


def _ways(
    problem: Problem, node: Node, scores: Floats, left: Left, most_terms: int | None
) -> list[tuple[Branch, str, Left]]:
    """Each child with its condition. Of two, the one that is quicker to say comes first."""
    if len(scores) > 2:
        return [
            (child, f"least is {_score(problem, score, most_terms)}", left)
            for child, score in zip(node.children, scores, strict=True)
        ]
    if (test := _categories(problem, plane := scores[0] - scores[1])) is None:
        pairs = zip(node.children, sides(problem, plane, most_terms), strict=True)
        ways = [(child, condition, left) for child, condition in pairs]
        return sorted(ways, key=lambda way: isinstance(way[0], Node))
    name, ways = test[0], []
    for child, side in zip(node.children, test[1:], strict=True):
        words = [word for word in side if word in left.get(name, side)]
        ways.append((child, f"{name} is {_either(words)}", left | {name: words}))
    return sorted(ways, key=lambda way: (len(way[2][name]), isinstance(way[0], Node)))


def _menu(policy: Contents, node: Node, scores: Floats) -> str:
    """The verdict, if the node does no more than compare its plans' objectives."""
    if ZERO in node.scores or any(isinstance(child, Node) for child in node.children):
        return ""
    used, chosen = np.unique(policy.assignment[np.array(node.children)], return_inverse=True)
    costs = policy.problem.objective.at_plans(policy.plans[used])[chosen, 0]
    costs, own = costs - costs[0], scores[list(node.scores)] - scores[node.scores[0]]
    if not (np.isfinite(costs).all() and costs.any() and own.any()):
        return ""
    if abs(costs / abs(costs).max() - own / abs(own).max()).max() > tolerances.SOLVER:
        return ""
    among = "plan" if len(used) == len(policy.plans) else f"of plans {', '.join(map(str, used))}"
    return f"take the {'cheapest' if policy.problem.sense == 1 else 'most profitable'} {among}"


def _categories(problem: Problem, plane: Floats) -> tuple[str, list[str], list[str]] | None:
    """If the plane tests one set of categories alone: its name, and the words on each side."""
    blocks = [block for block in problem.uncertain_blocks if block.categories]
    for block, columns in zip(blocks, problem.categories, strict=True):
        if 0 < np.count_nonzero(plane[columns]) == np.count_nonzero(plane[:-1]):
            above, words = plane[columns] + plane[-1] > 0, np.array(block.categories)
            return block.name, words[~above].tolist(), words[above].tolist()
    return None


def _either(words: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "a mixture"


def _effects(problem: Problem, slopes: Floats) -> Floats:
    """How much each term moves over Ξ's bounds."""
    widths = (problem.uncertainty.ub - problem.uncertainty.lb)[: len(slopes)]
    return abs(slopes) * np.where(np.isfinite(widths) & (widths > 0), widths, 1.0)


def _dusted(constant: float, effect: float) -> float:
    return constant if abs(constant) > tolerances.SOLVER * effect else 0.0


def _score(problem: Problem, score: Floats, most_terms: int | None) -> str:
    constant = _dusted(score[-1], _effects(problem, score[:-1]).max(initial=0.0))
    rest = f" {'-' if constant < 0 else '+'} {number(abs(constant))}" * bool(constant)
    return _sum(problem, score[:-1], most_terms) + rest


def _sum(problem: Problem, slopes: Floats, most_terms: int | None) -> str:
    effect, names = _effects(problem, slopes), problem.uncertain_names
    order = np.argsort(-effect, kind="stable")
    order = order[effect[order] > tolerances.SOLVER * effect.max(initial=0.0)]
    terms = [_term(slopes[i], names[i]) for i in order[:most_terms]]
    if hidden := len(order) - len(terms):
        terms.append(f"+ ({counted(hidden, 'term')})")
    return " ".join(terms).removeprefix("+ ") or "0"


def _term(coefficient: float, name: str) -> str:
    size = number(abs(coefficient))
    return f"{'-' if coefficient < 0 else '+'} {name if size == '1' else f'{size} {name}'}"
