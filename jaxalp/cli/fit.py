"""`jaxalp fit`."""

from __future__ import annotations

from argparse import Namespace

import jaxalp
from jaxalp.cli.console import Exit, tell
from jaxalp.cli.inputs import fitting
from jaxalp.cli.output import check_output, policy_as_json


def run(options: Namespace) -> int:
    check_output(options.output, options.model, options.scenarios)
    with fitting(options) as (problem, keywords):
        if options.output is None:
            tell("the policy will not be saved; see -o")
        policy = jaxalp.fit(problem, options.K, **keywords)
        try:
            if options.output is not None:
                policy.save(options.output)
                tell(f"saved {options.output}")
        finally:  # a full disk must not take the result with it
            print(policy_as_json(policy) if options.json else policy)
    return Exit.INTERRUPTED if policy.status == "interrupted" else Exit.DONE
