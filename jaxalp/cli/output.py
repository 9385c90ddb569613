"""What the subcommands have in common: JSON results, and the check of `-o`."""

from __future__ import annotations

import json
import os
from typing import Any

from jaxalp.errors import ModelError
from jaxalp.policy.atomic import require_writable
from jaxalp.policy.fields import plain
from jaxalp.policy.policy import Policy
from jaxalp.policy.writing import headline


def check_output(path: str | None, *inputs: str | None) -> None:
    """Refuse, before any work, a path that cannot be written or that is one of the inputs."""
    if path is None:
        return
    require_writable(path)
    for source in filter(None, inputs):
        if os.path.isfile(path) and os.path.isfile(source) and os.path.samefile(path, source):
            raise ModelError(f"-o {path} would overwrite the input {source}; give another name")


def as_json(value: Any) -> str:
    return json.dumps(value, allow_nan=False)


def figures(policy: Policy) -> dict[str, Any]:
    """The values, and what they measure. A saved policy no longer knows its weights' column."""
    risk, origins = policy.risk, policy.problem.origins
    return (
        headline(policy)
        | {
            "risk": risk.describe(),
            "in_sample": risk.scenarios is not None,
            "robust": bool(risk.robust),
        }
        | ({} if policy.weighted_by is None else {"weighted_by": policy.weighted_by})
        | ({"outside": min(sum(one.outside for one in origins), 1.0)} if origins else {})
    )


def policy_as_json(policy: Policy) -> str:
    """The figures, the plans and the regions."""
    names, first = policy.problem.decision_names, policy.problem.first.nonzero()[0]
    now = {names[j]: policy.plans[0, j] for j in first}
    return as_json(
        figures(policy)
        | ({"first_stage": now} if now else {})
        | {
            "decisions": names,
            "uncertain": policy.problem.uncertain_names,
            "plans": plain(policy.plans),
            "regions": [
                {"plan": plan, "A": plain(A), "b": plain(b)} for A, b, plan in policy.regions
            ],
        }
    )
