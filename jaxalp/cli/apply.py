"""`jaxalp apply`."""

from __future__ import annotations

import codecs
import io
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence

from jaxalp.cli.console import Exit, tell
from jaxalp.cli.output import as_json, check_output
from jaxalp.files.tables import read_scenarios, write_table
from jaxalp.policy.atomic import replacing
from jaxalp.policy.policy import Policy
from jaxalp.policy.storage import load
from jaxalp.problem.membership import contains

Choice = tuple[int, int, bool]
"""A scenario's number, from 1; its plan; and whether it lies in the uncertainty set."""


def run(options: Namespace) -> int:
    check_output(options.output, options.policy, options.scenarios)
    policy = load(options.policy)
    problem = policy.problem
    table = read_scenarios(
        options.scenarios,
        problem.uncertain_names,
        encoding=options.encoding,
        decimal=options.decimal,
    )
    inside = contains(problem.uncertainty, table)
    if not inside.all():
        first = int(inside.argmin())
        tell(
            f"warning: {(~inside).sum()} of {len(table)} scenarios lie outside the uncertainty "
            f"set, the first being number {first + 1} ({problem.describe(table[first])}). "
            "They get a plan, but the guarantee does not cover them."
        )
    plans = policy.assignment[policy.partition.route(table)].tolist()
    choices = list(zip(range(1, len(table) + 1), plans, inside.tolist(), strict=True))
    lines = _json(policy, choices) if options.json else _csv(policy, choices)
    if options.output is None:
        sys.stdout.writelines(lines)
    else:
        with replacing(options.output) as stream:
            if not options.json and not all(map(str.isascii, problem.decision_names)):
                stream.write(codecs.BOM_UTF8)  # or Excel garbles the names
            stream.writelines(line.encode() for line in lines)
    return Exit.DONE


def _csv(policy: Policy, choices: Sequence[Choice]) -> Iterator[str]:
    """Each plan is formatted once, however many scenarios use it."""
    yield _line(["scenario", "plan", "in_set", *policy.problem.decision_names])
    decisions = {plan: _line(policy.plans[plan].tolist()) for plan in {c[1] for c in choices}}
    for number, plan, inside in choices:
        yield f"{number},{plan},{inside:d},{decisions[plan]}"


def _line(cells: Sequence) -> str:
    text = io.StringIO()
    write_table(text, cells, [])
    return text.getvalue()


def _json(policy: Policy, choices: Sequence[Choice]) -> Iterator[str]:
    names = policy.problem.decision_names
    decisions = [as_json(dict(zip(names, plan, strict=True))) for plan in policy.plans.tolist()]
    for number, plan, inside in choices:
        fields = f'"scenario": {number}, "plan": {plan}, "in_set": {as_json(inside)}'
        yield f'{"[" if number == 1 else ","}\n{{{fields}, "decisions": {decisions[plan]}}}'
    yield "\n]\n"
