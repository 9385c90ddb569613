"""`jaxalp frontier`."""

from __future__ import annotations

from argparse import Namespace

from jaxalp.cli.console import Exit, tell
from jaxalp.cli.inputs import fitting, input_files
from jaxalp.cli.output import as_json, check_output, figures
from jaxalp.errors import ModelError
from jaxalp.fitting import frontier
from jaxalp.policy import display
from jaxalp.policy.policy import Policy
from jaxalp.policy.sheet import as_text
from jaxalp.solvers.interrupts import Interrupts

PLACEHOLDER = "{K}"


def run(options: Namespace) -> int:
    Ks = sorted(set(options.K))
    paths = _paths(options, Ks)
    with fitting(options) as (problem, keywords), Interrupts() as interrupts:
        policies = dict(zip(Ks, frontier(problem, Ks, **keywords), strict=True))
        try:
            for K, path in paths.items():
                if policy := policies[K]:
                    policy.save(path)
                    tell(f"saved {path}")
        finally:  # a full disk must not take the result with it
            with interrupts.forcing():  # unlike saving, this may be given up
                print(_as_json(policies) if options.json else as_text([display.frontier(policies)]))
    interrupted = any(policy and policy.status == "interrupted" for policy in policies.values())
    return Exit.INTERRUPTED if interrupted or interrupts.heard else Exit.DONE


def _paths(options: Namespace, Ks: list[int]) -> dict[int, str]:
    if options.output is None:
        return {}
    if PLACEHOLDER not in options.output:
        raise ModelError(f"-o names a file for each K, so it must hold {PLACEHOLDER}")
    paths = {K: options.output.replace(PLACEHOLDER, str(K)) for K in Ks}
    for path in paths.values():
        check_output(path, *input_files(options))
    return paths


def _as_json(policies: dict[int, Policy | None]) -> str:
    return as_json(
        [
            figures(policy) | {"plans_used": len(policy.plans)}
            if policy
            else {"K": K, "status": "no_policy", "value": None}
            for K, policy in policies.items()
        ]
    )
