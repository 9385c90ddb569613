"""`jaxalp apply`."""

from __future__ import annotations

import codecs
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from itertools import chain

from jaxalp.arrays import Floats
from jaxalp.cli.console import Exit, tell
from jaxalp.cli.inputs import table
from jaxalp.cli.output import as_json, check_output
from jaxalp.files.tables.writing import copied_cell, number_cells, text_cell
from jaxalp.policy.applying import LEADING
from jaxalp.policy.atomic import replacing
from jaxalp.policy.fields import plain
from jaxalp.policy.inputs import names_to_read
from jaxalp.policy.policy import Policy, load
from jaxalp.policy.score import chosen_plans, completed
from jaxalp.problem.membership import may_contain

Choice = tuple[int, int, bool]
"""A scenario's number, from 1; its plan; and whether it lies in the uncertainty set."""

Kept = dict[str, list[str]]
"""The table's columns that go to the output, by their headings."""


def run(options: Namespace) -> int:
    check_output(options.output, options.policy, options.scenarios)
    policy = load(options.policy)
    problem = policy.problem
    names = names_to_read(policy, problem.choosing_names)
    (scenarios, _, _), kept = table(options).read(names, texts=options.keep)
    inside = may_contain(problem.uncertainty, problem.seen, scenarios)
    if not inside.all():
        first = int(inside.argmin())
        tell(
            f"warning: {(~inside).sum()} of {len(scenarios)} scenarios lie outside the uncertainty "
            f"set, the first being number {first + 1} ({problem.describe(scenarios[first])}). "
            "They get a plan, but the guarantee does not cover them."
        )
    plans = chosen_plans(policy, scenarios)
    choices = list(zip(range(1, len(plans) + 1), plans.tolist(), inside.tolist(), strict=True))
    own = completed(policy, scenarios, plans, inside) if problem.recourse.any() else None
    lines = (_json if options.json else _csv)(policy, choices, own, kept)
    if options.output is None:
        sys.stdout.writelines(lines)
    else:
        texts = chain(problem.decision_names, kept, *kept.values())
        with replacing(options.output) as stream:
            if not options.json and not all(map(str.isascii, texts)):
                stream.write(codecs.BOM_UTF8)  # or Excel garbles them
            stream.writelines(line.encode() for line in lines)
    return Exit.DONE


def _csv(
    policy: Policy, choices: Sequence[Choice], own: Floats | None, kept: Kept
) -> Iterator[str]:
    """Each plan is formatted once, unless each scenario has its `own` recourse."""
    header = [*LEADING, *policy.problem.decision_names]
    for heading in kept:
        while heading in header:
            heading = f"table_{heading}"
        header.append(heading)
    yield ",".join(map(text_cell, header)) + "\n"
    decisions = {plan: number_cells(policy.plans[plan]) for plan in {c[1] for c in choices}}
    for number, plan, inside in choices:
        numbers = decisions[plan] if own is None else number_cells(own[number - 1])
        line = f"{number},{plan},{inside:d},{numbers}"
        for cells in kept.values():
            line += f",{copied_cell(cells[number - 1])}"
        yield f"{line}\n"


def _json(
    policy: Policy, choices: Sequence[Choice], own: Floats | None, kept: Kept
) -> Iterator[str]:
    names = policy.problem.decision_names

    def named(values: Floats) -> str:
        return as_json(dict(zip(names, plain(values), strict=True)))

    decisions = [named(plan) for plan in policy.plans]
    for number, plan, inside in choices:
        fields = f'"scenario": {number}, "plan": {plan}, "in_set": {as_json(inside)}'
        fields += f', "decisions": {decisions[plan] if own is None else named(own[number - 1])}'
        if kept:
            carried = {heading: cells[number - 1] for heading, cells in kept.items()}
            fields += f', "kept": {as_json(carried)}'
        yield f"{'[' if number == 1 else ','}\n{{{fields}}}"
    yield "\n]\n"
