"""A policy as the fields of a saved file. docs/policy-format.md defines them."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxalp.errors import ModelError
from jaxalp.partition import Partition
from jaxalp.policy.contents import Contents, Rules, SchemeBound
from jaxalp.policy.fields import packed, plain
from jaxalp.policy.preorder import flattened
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.problem import Block, Problem
from jaxalp.problem.risk import CVaR, Expectation, Risk, WorstCase

Document = dict[str, Any]

MEASURES: dict[type[Risk], str] = {WorstCase: "worst", Expectation: "mean", CVaR: "cvar"}
SENSES = {1: "minimize", -1: "maximize"}


def headline(policy: Contents) -> Document:
    """The figures that a person looks for first."""
    return (
        {
            "status": policy.status,
            "sense": SENSES[policy.problem.sense],
            "value": plain(policy.value),
            "static_value": plain(policy.static_value),
            "bound": plain(policy.bound),
            "K": policy.K,
            "solver_gap": plain(policy.solver_gap),
            "scheme_bound": _scheme_bound(policy.scheme_bound),
            "boxed": bool(policy.boxed),
        }
        | ({} if np.isnan(policy.held_back) else {"held_back": plain(policy.held_back)})
        | ({"kept": policy.kept} if policy.kept else {})
    )


def version_of(policy: Contents) -> int:
    """The oldest format that holds the policy, so that older releases read all that they can."""
    problem = policy.problem
    blocks = problem.decision_blocks + problem.uncertain_blocks + problem.constraint_blocks
    is_blended = bool(getattr(policy.risk, "mean_share", 0))
    if is_blended or policy.kept or any(block.labels or block.fills for block in blocks):
        return 3
    return 2 if any(map(_options, blocks)) else 1


def document_of(policy: Contents) -> Document:
    """Everything that the policy holds."""
    return (
        headline(policy)
        | ({} if policy.at_most_K is None else {"at_most_K": policy.at_most_K})
        | _recourse(policy)
        | {
            "plans": plain(policy.plans),
            "static_plan": None if policy.static_plan is None else plain(policy.static_plan),
            "assignment": policy.assignment.tolist(),
            "partition": _partition(policy.partition),
            "problem": _problem(policy.problem),
            "risk": _risk(policy.risk),
            "history": [
                {
                    "seconds": plain(step.seconds),
                    "stage": step.stage,
                    "value": plain(step.value),
                    "certified": bool(step.certified),
                }
                for step in policy.history
            ],
        }
    )


def _partition(partition: Partition) -> Document:
    return {
        "tree": flattened(partition.root),
        "theta": plain(partition.theta),
        "axis_aligned": bool(partition.axis_aligned),
    }


def _recourse(policy: Contents) -> Document:
    found: Document = {} if policy.rules is None else {"rules": _rules(policy.rules)}
    if policy.static_rules is not None:
        partition, rules = policy.static_rules
        found["static_rules"] = {"partition": _partition(partition), "rules": _rules(rules)}
    return found


def _rules(rules: Rules) -> list[Document]:
    """Each as terms; the uncertain value -1 is the factor 1."""
    return [
        {
            "decision": entries.row.tolist(),
            "uncertain": np.where(entries.col < entries.shape[1] - 1, entries.col, ONE).tolist(),
            "coefficient": plain(entries.data),
        }
        for entries in (rule.tocoo() for rule in rules)
    ]


def _scheme_bound(limit: SchemeBound | None) -> Document | None:
    if limit is None:
        return None
    figures = {"K": int(limit.K), "bound": plain(limit.bound), "gap": plain(limit.gap)}
    return {"scheme": limit.scheme, **figures, "proven": bool(limit.proven)}


def _problem(problem: Problem) -> Document:
    uncertainty, entries = problem.uncertainty, problem.uncertainty.A.tocoo()
    return {
        "decisions": {
            "blocks": _blocks(problem.decision_blocks),
            "lb": plain(problem.lb),
            "ub": plain(problem.ub),
            "integer": np.flatnonzero(problem.integer).tolist(),
        },
        "uncertainty": {
            "blocks": _blocks(problem.uncertain_blocks),
            "lb": plain(uncertainty.lb),
            "ub": plain(uncertainty.ub),
            "row": entries.row.tolist(),
            "column": entries.col.tolist(),
            "coefficient": plain(entries.data),
            "b": plain(uncertainty.b),
            "equality": np.flatnonzero(uncertainty.equality).tolist(),
        },
        "objective": _terms(problem.objective),
        "constraints": {
            "blocks": _blocks(problem.constraint_blocks),
            **_terms(problem.constraints),
            "equality": np.flatnonzero(problem.equality).tolist(),
        },
    } | ({"origins": [one._asdict() for one in problem.origins]} if problem.origins else {})


def _blocks(blocks: tuple[Block, ...]) -> list[Document]:
    return [{"name": b.name, "shape": list(map(int, b.shape))} | _options(b) for b in blocks]


def _options(block: Block) -> Document:
    """What sets a block apart from the default, which is all that version 1 knows."""
    defaults = Block._field_defaults.items()
    return {key: getattr(block, key) for key, usual in defaults if getattr(block, key) != usual}


def _terms(rows: BiAffine) -> Document:
    return {
        "row": rows.row.tolist(),
        "decision": rows.decision.tolist(),
        "uncertain": rows.uncertain.tolist(),
        "coefficient": plain(rows.coef),
    }


def _risk(risk: Risk) -> Document:
    if type(risk) not in MEASURES:
        raise ModelError(
            f"The file format holds WorstCase, Expectation and CVaR, not {type(risk).__name__}. "
            "Pickle this policy instead."
        )
    return {
        "measure": MEASURES[type(risk)],
        "alpha": float(risk.alpha) if isinstance(risk, CVaR) else None,
        "robust": bool(risk.robust),
        "scenarios": None if risk.scenarios is None else packed(risk.scenarios),
        "weights": None if risk.weights is None else packed(risk.weights),
    } | ({"mean_share": float(share)} if (share := getattr(risk, "mean_share", 0)) else {})
