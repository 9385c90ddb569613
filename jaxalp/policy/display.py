"""A policy as tables that a planner can read."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.columns.names import listing
from jaxalp.policy.contents import KEPT_STAGE, Contents
from jaxalp.policy.rules import outline
from jaxalp.policy.sheet import Table, counted, number
from jaxalp.problem.origins import Origin

# With these limits the summary fits on one screen, whatever the size of the policy.
MOST_PLANS, MOST_DECISIONS, WIDTH = 10, 8, 96
MOST_RULE_LINES, MOST_TERMS = 16, 4

MOST_INDENT = 100
"""Levels. No one follows a deeper tree, whose text would grow with the square of its depth."""

NOISE = 1e-12
"""A number this small beside the others in its table is a rounding error, and reads as 0."""

_ENDINGS = {
    "optimal": "optimal",
    "converged": "the search converged",
    "time_limit": "the time limit ended the search",
    "interrupted": "the search was interrupted",
}


def summary(policy: Contents) -> list[Table]:
    """What to decide now, the figures, where the plans differ most, and the first rules."""
    tables = [*first_stage(policy, MOST_DECISIONS), figures(policy)]
    if not planned(policy).any():
        return tables
    return [
        *tables,
        _differences(policy),
        rule_table(policy, MOST_RULE_LINES, MOST_TERMS, width=WIDTH),
    ]


def explanation(policy: Contents) -> list[Table]:
    """The figures, every decision that is not 0, and every rule."""
    plans, later = policy.plans, planned(policy)
    used = plans.any(0) & later
    differing = (plans != plans[0]).any(0) & later
    tables = [*first_stage(policy, None), figures(policy)]
    if differing.any():
        rows = decision_rows(policy, np.flatnonzero(differing), len(plans))
        tables.append(Table("Decisions that differ between the plans", rows, is_headed=True))
    if len(common := np.flatnonzero(used & ~differing)):
        rows = decision_rows(policy, common, 1)[1:]
        tables.append(Table("Decisions that are the same in every plan", rows))
    if idle := int((later & ~used).sum()):
        tables.append(Table(f"Always 0: {counted(idle, 'decision')}"))
    return [*tables, rule_table(policy)]


def frontier(policies: Mapping[int, Contents | None]) -> Table:
    """The value for each K, in rising order, and what it gains. At least one K has a policy."""
    found = [policy for policy in policies.values() if policy]
    last, sense = found[-1], found[-1].problem.sense
    static = sense * np.fmin.reduce([sense * policy.static_value for policy in found])
    bound = sense * np.fmax.reduce([sense * policy.bound for policy in found])
    rows, previous = [["K", "plans", "value", "gain", "over one plan", ""]], None
    for K, policy in policies.items():
        if policy is None:
            rows.append([str(K), "", "none", "", "", "no policy was found"])
            continue
        step = 0.0 if previous is None else sense * (previous.value - policy.value)
        value, more, _ = _readable(np.array([policy.value, step, static]))
        total = sense * (static - policy.value)
        share = f"{total / abs(static) + 0.0:.1%}" if 0 < abs(static) < np.inf else ""
        cells = [str(K), str(len(policy.plans)), value, more if previous else "", share]
        rows.append([*cells, _ENDINGS[policy.status]])
        previous = policy
    if not np.isnan([policy.held_back for policy in found]).all():
        held = [np.nan if policy is None else policy.held_back for policy in policies.values()]
        column = ["held back", *("" if np.isnan(value) else number(value) for value in held)]
        rows = [[*row[:-1], cell, row[-1]] for row, cell in zip(rows, column, strict=True)]
    limit = [f"No number of plans can do better than {number(bound)}."] * bool(np.isfinite(bound))
    title = f"What more plans gain: {measure(last)}"
    return Table(
        title, rows, ">" * (len(rows[0]) - 1) + "<", _wrapped([*limit, *_caveats(last)]), True
    )


def measure(policy: Contents) -> str:
    """What `value` is, such as 'mean of the objective (minimised)'."""
    sense = "minimised" if policy.problem.sense == 1 else "maximised"
    return f"{policy.risk.describe()} of the objective ({sense})"


def weighting(column: str | None) -> list[str]:
    """The remark that says where the weights came from, if a column gave them."""
    return [] if column is None else [f"The scenarios are weighted by their '{column}'."]


def planned(policy: Contents) -> Bools:
    return ~policy.problem.first & ~policy.problem.recourse


def first_stage(policy: Contents, most: int | None) -> list[Table]:
    """If there are many, those that are 0 are only counted."""
    first, plan = np.flatnonzero(policy.problem.first), policy.plans[0]
    listed = first if len(first) <= MOST_DECISIONS else first[plan[first] != 0]
    shown, remarks = listed[:most], []
    if hidden := len(listed) - len(shown):
        remarks.append(f"... and {hidden:,} more that are not 0; see policy.first_stage.")
    if idle := len(first) - len(listed):
        remarks.append(f"Left at 0: {counted(idle, 'decision')}.")
    table = Table("Decide now", decision_rows(policy, shown, 1)[1:], remarks=remarks)
    return [table] if len(first) else []


def figures(policy: Contents) -> Table:
    label = "guarantee" if policy.risk.scenarios is None else "value"
    value, _, bound = _readable(np.array([policy.value, policy.static_value, policy.bound]))
    rows = [(label, value, measure(policy))]
    if not np.isnan(policy.held_back):
        served = (
            "on rows held back from training"
            if np.isfinite(policy.held_back)
            else "a row held back from training had no feasible plan"
        )
        rows.append(("held back", number(policy.held_back), served))
    if 0 < policy.kept < len(policy.plans):
        alone = kept_value(policy)
        verdict = (
            "no rule was found for them alone"
            if np.isnan(alone)
            else f"alone; {gain(policy, alone)}"
        )
        rows.append(("your plans", "none" if np.isnan(alone) else number(alone), verdict))
    if np.isinf(policy.static_value):
        rows.append(("one plan", "none", "no single plan was found that is always feasible"))
    elif not np.isnan(policy.static_value):
        rows.append(("one plan", number(policy.static_value), gain(policy, policy.static_value)))
    if np.isfinite(policy.bound):
        rows.append(("bound", bound, "no number of plans can do better"))
    if (limit := policy.scheme_bound) is not None:
        verdict = "proven" if limit.proven else "not proven best"
        remark = f"for {limit.scheme} with K = {limit.K}: gap {limit.gap:.2%}, {verdict}"
        rows.append(("scheme bound", number(limit.bound), remark))
    size = f"{counted(len(policy.plans), 'plan')} on {counted(len(policy.assignment), 'region')}"
    remarks = _wrapped(_caveats(policy))
    return Table(f"Policy: {size} ({_ENDINGS[policy.status]})", rows, "<><", remarks)


def _wrapped(remarks: Iterable[str]) -> list[str]:
    return [line for remark in remarks for line in textwrap.wrap(remark, WIDTH)]


def _readable(values: Floats) -> list[str]:
    floor = NOISE * abs(values[np.isfinite(values)]).max(initial=0.0)
    return [number(0.0 if abs(value) < floor else value) for value in values]


def gain(policy: Contents, other: float) -> str:
    """How the policy compares with another value."""
    lead = policy.problem.sense * (other - policy.value)
    if -tolerances.OPTIMALITY * abs(other) <= lead <= 0 or (lead <= 0 and not policy.kept):
        return "the policy gains nothing over it"
    share = f" ({abs(lead / other):.1%})" if other else ""
    return f"the policy is {'better' if lead > 0 else 'worse'} by {number(abs(lead))}{share}"


def kept_value(policy: Contents) -> float:
    """Of the user's own plans alone; NaN if they have no policy, or it is not known."""
    steps = (step.value for step in policy.history if step.certified and step.stage == KEPT_STAGE)
    return next(steps, np.nan)


def kept_remarks(policy: Contents) -> Iterator[str]:
    if policy.kept:
        yield (
            "Plan 0 is your own."
            if policy.kept == 1
            else f"The first {policy.kept} plans are your own."
        )
    if len(idle := np.setdiff1d(np.arange(policy.kept), policy.assignment)):
        more = f" or {len(idle) - MOST_PLANS} more" * (len(idle) > MOST_PLANS)
        yield f"The rule never picks plan {' or '.join(map(str, idle[:MOST_PLANS]))}{more}."


def origin_remarks(policy: Contents) -> Iterator[str]:
    """How often a fresh row will lie outside an uncertainty set that comes from a table."""
    if origins := policy.problem.origins:
        parts = " and ".join(map(_origin, origins[:3]))
        share = outside_share(policy)
        yield f"If fresh rows are like the table's, {share} of them will fall outside the {parts}."
    if left_out := sum(one.left_out for one in origins):
        yield f"The figures leave out {counted(left_out, 'row')} outside the covering."


def outside_share(policy: Contents) -> str:
    """Of fresh rows, in words. Some part of the uncertainty set must come from a table."""
    origins = policy.problem.origins
    if not (share := sum(one.outside for one in origins)):
        return f"under {100 / (max(one.rows for one in origins) + 1):.2g}%"
    return "nearly all" if share >= 0.995 else f"about {100 * share:.2g}%"


def _origin(origin: Origin) -> str:
    level = f"{100 * origin.level:g}% " * (origin.kind == "covering")
    return f"{level}{origin.kind} of {counted(origin.rows, 'row')}"


def by_difference(policy: Contents) -> Ints:
    """The decisions of the plans, from those that differ most to those that are always 0."""
    later = np.flatnonzero(planned(policy))
    plans = policy.plans[:, later]
    return later[np.lexsort([-abs(plans).max(0), -np.ptp(plans, axis=0)])]


def _caveats(policy: Contents) -> Iterator[str]:
    if policy.risk.scenarios is not None:
        table = counted(len(policy.risk.scenarios), "distinct scenario")
        yield f"These figures are in-sample, on {table}; policy.score tests fresh ones."
        yield from weighting(policy.weighted_by)
        if policy.risk.robust:
            yield "The constraints are guaranteed on the whole uncertainty set."
        else:
            yield "The constraints hold on those scenarios only, and may break on others."
    if names := [
        block.name for block in policy.problem.decision_blocks if block.stage == "recourse"
    ]:
        yield f"The recourse ({listing(names)}) follows the scenario; calling the policy gives it."
    if policy.boxed:
        yield "Where the model gave no bounds, the uncertainty set is the scenarios' bounding box."
    yield from origin_remarks(policy)
    yield from kept_remarks(policy)
    if policy.solver_gap > tolerances.REGION_GAP:
        gap = f"up to {policy.solver_gap:.2%}" if policy.solver_gap < np.inf else "unknown size"
        yield f"The solver left a gap of {gap}: better plans, and a better single plan, may exist."


def _differences(policy: Contents) -> Table:
    later = np.flatnonzero(planned(policy))
    plans = policy.plans[:, later]
    shown = min(len(plans), MOST_PLANS)
    differing = (plans != plans[0]).any(0)
    largest = by_difference(policy)[:MOST_DECISIONS]
    rows = decision_rows(policy, largest if len(later) > MOST_DECISIONS else later, shown)
    remarks = []
    if plans.shape[1] > MOST_DECISIONS:
        rows.append(["not 0", *(f"{count:,}" for count in (plans[:shown] != 0).sum(1))])
        if shown > 1:
            rows.append(["unlike plan 0", *(f"{n:,}" for n in (plans[:shown] != plans[0]).sum(1))])
        differ = f", of which {differing.sum():,} differ between plans" * (shown > 1)
        remarks.append(f"Shown: {MOST_DECISIONS} of {plans.shape[1]:,} decisions{differ}.")
    while shown > 2 and sum(2 + max(len(row[k]) for row in rows) for k in range(shown + 1)) > WIDTH:
        shown -= 1
    if shown < len(plans):
        remarks.append(f"Shown: {shown} of {len(plans):,} plans.")
    return Table("Plans", [row[: shown + 1] for row in rows], remarks=remarks, is_headed=True)


def decision_rows(policy: Contents, decisions: Ints, plans: int) -> list[list[str]]:
    names = policy.problem.decision_names
    rows = [[names[j], *_readable(policy.plans[:plans, j])] for j in decisions]
    return [["", *(f"plan {k}" for k in range(plans))], *rows]


def rule_table(
    policy: Contents,
    most_lines: int | None = None,
    most_terms: int | None = None,
    more: str = "policy.explain() lists all",
    width: int | None = None,
) -> Table:
    """An indented tree, in which the second way out of a test is its `else`."""
    root, *forks = outline(policy, most_terms)
    if not forks:
        return Table(f"Rule: {'always use ' * (len(policy.plans) == 1)}{root.verdict}.")
    depths, lines = {0: -1}, list[tuple[str]]()
    for k, fork in enumerate(forks, 1):
        depths[k], words = depths[fork.parent] + 1, f"if {fork.condition}"
        if fork.is_else and not fork.verdict and forks[k].is_test:
            depths[k] -= 1  # its own tests follow as `else if`
            continue
        if fork.parent and forks[fork.parent - 1].is_else and fork.is_test:
            words = f"else {words}"
        line = f"{'  ' * min(depths[k], MOST_INDENT)}{'else' if fork.is_else else words}"
        if width and len(line) > (room := width - len(fork.verdict) - 2):
            line = f"{line[: room - 4]} ..."
        if len(lines) == most_lines:
            rest = counted(sum(bool(one.verdict) for one in forks[k - 1 :]), "more case")
            return Table("Rules", lines, "<", [f"... and {rest}; {more}."])
        lines.append((f"{line}: {fork.verdict}".rstrip(),))
    return Table("Rules", lines, "<")
