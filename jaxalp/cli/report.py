"""`jaxalp report`."""

from __future__ import annotations

from argparse import Namespace

from jaxalp.cli.console import Exit, tell
from jaxalp.cli.inputs import table
from jaxalp.cli.output import check_output
from jaxalp.errors import ModelError
from jaxalp.policy.policy import load


def run(options: Namespace) -> int:
    if options.table and options.scenarios:
        raise ModelError("give the table once: after the policy, or as --scenarios")
    options.scenarios = options.scenarios or options.table
    if options.weights and not options.scenarios:
        raise ModelError("--weights needs a table")
    check_output(options.output, options.policy, options.scenarios)
    scenarios = table(options) if options.scenarios else None
    load(options.policy).report(options.output, scenarios, weights=options.weights)
    tell(f"saved {options.output}")
    return Exit.DONE
