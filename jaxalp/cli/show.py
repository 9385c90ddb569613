"""`jaxalp show`."""

from __future__ import annotations

from argparse import Namespace

from jaxalp.cli.console import Exit
from jaxalp.cli.output import policy_as_json
from jaxalp.policy.policy import load


def run(options: Namespace) -> int:
    policy = load(options.policy)
    if options.json:
        print(policy_as_json(policy))
    else:
        print(policy.explain() if options.all else policy)
    return Exit.DONE
