"""A policy as one HTML page, for a reader who has never heard of K-adaptability."""

from __future__ import annotations

import os
from collections.abc import Iterator

import numpy as np

from jaxalp import tolerances
from jaxalp.columns.names import listing
from jaxalp.policy import display
from jaxalp.policy.atomic import replacing
from jaxalp.policy.chooser import chooser
from jaxalp.policy.contents import Contents
from jaxalp.policy.drawing import map_of, tree_of
from jaxalp.policy.score import Score
from jaxalp.policy.sheet import Table, counted, number, rendered

PLANS_ACROSS = 8
"""Columns that fit a printed page."""

FIRST_DECISIONS, MOST_CELLS = 20, 60_000
"""Decisions that are in view at once; and the numbers that may be folded away below them."""

MOST_RULE_LINES, MOST_TERMS = 200, 12


def write(policy: Contents, path: str | os.PathLike, score: Score | None) -> None:
    """Whole, or not at all."""
    page = rendered(
        "report.html",
        title=counted(len(policy.plans), "plan"),
        promises=list(_promises(policy)),
        assumptions=list(_assumptions(policy)),
        savings=list(_savings(policy)),
        figures=display.figures(policy)._replace(title="", remarks=()),
        first_stage=display.first_stage(policy, None),
        kept=list(display.kept_remarks(policy)),
        plans=_plans(policy),
        rule=display.rule_table(policy, MOST_RULE_LINES, MOST_TERMS, "the form below knows them"),
        tree=tree_of(policy),
        map=map_of(policy),
        chooser=chooser(policy),
        score=score,
        scored=[] if score is None else _scored(score),
    )
    with replacing(path) as stream:
        stream.write(page.encode())


def _promises(policy: Contents) -> Iterator[str]:
    risk, value = policy.risk, number(policy.value)
    noun, end = ("cost", "most") if policy.problem.sense == 1 else ("result", "least")
    cases = "" if risk.scenarios is None else counted(len(risk.scenarios), "distinct case")
    works = "the plan that the rule picks meets all requirements"
    if risk.robust:
        yield f"In every case that counts as possible, {works}."
    else:
        yield f"In each of the {cases} on record, {works}. Nothing is promised for other cases."
    if risk.robust and policy.problem.origins:
        yield (
            f"Going by the record, {display.outside_share(policy)} of new cases will lie outside "
            "those that count as possible. The rule still picks a plan there, with no promise."
        )
    if risk.scenarios is None:
        yield f"In all possible cases, the {noun} is at {end} {value}."
    else:
        yield (
            f"Over the {cases} on record, the {noun} is {value} ({risk.describe()}). The plans "
            "were made for those cases, so expect new ones to fare somewhat worse."
        )


def _assumptions(policy: Contents) -> Iterator[str]:
    problem, uncertainty = policy.problem, policy.problem.uncertainty
    yield "The model's costs and requirements are right, and the rule is followed."
    if policy.risk.robust:
        ties = "" if uncertainty.is_box else ", and further limits tie the values together"
        yield f"The possible cases are those within the ranges that the form below shows{ties}."
    if left_out := sum(one.left_out for one in problem.origins):
        yield f"The figures leave out {counted(left_out, 'recorded case')} too unusual to count."
    if problem.origins or policy.risk.scenarios is not None:
        yield "The future resembles the record. After a lasting change, make the plans again."
    if unseen := [block.name for block in problem.uncertain_blocks if not block.seen]:
        yield f"The plan is picked before these are known: {listing(unseen)}."
    if later := [block.name for block in problem.decision_blocks if block.stage == "recourse"]:
        yield f"Once everything is known, these are set as well as they can be: {listing(later)}."


def _savings(policy: Contents) -> Iterator[str]:
    if np.isinf(policy.static_value):
        yield "No single plan was found that works in every case, so more than one is needed."
    elif not np.isnan(single := policy.static_value):
        yield f"The best single plan found gives {number(single)}: {display.gain(policy, single)}."
    if policy.kept < len(policy.plans) and not np.isnan(alone := display.kept_value(policy)):
        yield f"Your own plans alone give {number(alone)}: {display.gain(policy, alone)}."
    if policy.status == "optimal":
        yield "It is proven that no further plans could do better."
    elif np.isfinite(policy.bound):
        yield f"However many plans were prepared, none could do better than {number(policy.bound)}."
    if policy.status in ("time_limit", "interrupted") or policy.solver_gap > tolerances.REGION_GAP:
        yield "The search stopped short of proving each plan the best, so better ones may exist."


def _plans(policy: Contents) -> dict[str, object]:
    """The decisions that differ most come first. Those that no plan uses are only counted."""
    order, count = display.by_difference(policy), len(policy.plans)
    differs = np.ptp(policy.plans[:, order], axis=0) > 0
    differing, common = order[differs], order[~differs & (policy.plans[0, order] != 0)]
    first, rest = np.split(differing, [FIRST_DECISIONS])

    def side_by_side(decisions: np.ndarray) -> list[Table]:
        rows = display.decision_rows(policy, decisions, count)
        return [
            Table("", [[row[0], *row[k : k + PLANS_ACROSS]] for row in rows], is_headed=True)
            for k in range(1, count + 1 if len(decisions) else 0, PLANS_ACROSS)
        ]

    return {
        "first": side_by_side(first),
        "more": len(rest),
        "rest": side_by_side(rest) if len(rest) * count <= MOST_CELLS else [],
        "common": Table("", display.decision_rows(policy, common, 1)[1:]),
        "are_few": len(common) <= FIRST_DECISIONS,
        "idle": len(order) - len(differing) - len(common),
    }


def _scored(score: Score) -> list[Table]:
    """The figures, and the use of every plan."""
    uses = [(f"plan {k}", f"{100 * share:.3g}%") for k, share in enumerate(score.usage)]
    parts = (uses[k : k + PLANS_ACROSS] for k in range(0, len(uses), PLANS_ACROSS))
    tables = [Table("", list(zip(*part, strict=True)), ">", is_headed=True) for part in parts]
    return [score.tables()[0], tables[0]._replace(title="Use of the plans"), *tables[1:]]
