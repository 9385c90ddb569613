"""`jaxalp fit`."""

from __future__ import annotations

from argparse import Namespace

from jaxalp.cli.console import Exit, tell
from jaxalp.cli.inputs import fitting, input_files
from jaxalp.cli.output import check_output, policy_as_json
from jaxalp.fitting import fit
from jaxalp.solvers.interrupts import Interrupts


def run(options: Namespace) -> int:
    check_output(options.output, *input_files(options))
    with fitting(options) as (problem, keywords), Interrupts() as interrupts:
        if options.output is None:
            tell("the policy will not be saved; see -o")
        policy = fit(problem, options.K, **keywords)
        try:
            if options.output is not None:
                policy.save(options.output)
                tell(f"saved {options.output}")
        finally:  # a full disk must not take the result with it
            with interrupts.forcing():  # unlike saving, this may be given up
                print(policy_as_json(policy) if options.json else policy)
    return Exit.INTERRUPTED if interrupts.heard or policy.status == "interrupted" else Exit.DONE
