"""How a policy does on a table of scenarios."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.columns.probabilities import Weighted
from jaxalp.errors import ModelError, OutsideWarning
from jaxalp.messages import warn
from jaxalp.policy.contents import Contents, Fallback
from jaxalp.policy.display import MOST_PLANS, NOISE, weighting
from jaxalp.policy.sheet import Table, as_html, as_text, counted, number
from jaxalp.pricing.tolerance import Tolerance
from jaxalp.problem.membership import contains
from jaxalp.problem.problem import Problem

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """The objective in the user's sense, over all scenarios, also where a constraint breaks.

    A scenario in which the plan has no best recourse has no objective, and counts only as `broken`.
    With weights, each share is one of the total weight, and scenarios of weight 0 are left out.
    """

    count: int
    mean: float
    standard_error: float  # of the mean; NaN for one scenario
    quantiles: dict[float, float]  # by level, such as 0.95
    worst: float
    broken: float  # the share of scenarios in which the chosen plan breaks a constraint
    usage: Floats  # the share of scenarios that each plan gets
    outside: float  # the share that lies outside Ξ
    static: Score | None  # the same for the best single plan, if there is one
    weighted_by: str | None = None  # the table's column that gave the weights

    def __repr__(self) -> str:
        return as_text(self.tables())

    def _repr_html_(self) -> str:
        return as_html(self.tables())

    def tables(self) -> list[Table]:
        labels = ["", "mean", "standard error", *(f"{level:.0%} quantile" for level in LEVELS)]
        columns = [[*labels, "worst", "broken constraints"], ["policy", *self._cells()]]
        columns += [["one plan", *self.static._cells()]] if self.static else []
        outside = f"{_percent(self.outside)} of the scenarios lie outside the uncertainty set."
        remarks = weighting(self.weighted_by) + [outside] * (self.outside > 0)
        busiest = np.sort(np.argsort(-self.usage, kind="stable")[:MOST_PLANS])
        usage = [[f"plan {k}" for k in busiest], [_percent(self.usage[k]) for k in busiest]]
        hidden = len(self.usage) - len(busiest)
        title = f"Score on {counted(self.count, 'scenario')}"
        return [
            Table(title, list(zip(*columns, strict=True)), remarks=remarks, is_headed=True),
            Table("Use of the plans", usage, ">", [f"... and {hidden} more"] * (hidden > 0), True),
        ]

    def _cells(self) -> list[str]:
        spread = map(number, [*self.quantiles.values(), self.worst])
        return [number(self.mean), number(self.standard_error, 3), *spread, _percent(self.broken)]


def score(policy: Contents, table: Weighted) -> Score:
    """Follow the policy, and its static plan, through the scenarios."""
    scenarios, weights = _counted(table)
    if not len(scenarios):
        raise ModelError("The table of scenarios is empty; give at least one.")
    problem = policy.problem
    inside = contains(problem.uncertainty, scenarios)
    outside = float(np.average(~inside, weights=weights))

    def followed(plans: Floats, chosen: Ints, rules: Fallback, static: Score | None) -> Score:
        count = len(scenarios)
        if problem.recourse.any():
            values, broken = _with_recourse(problem, plans, chosen, scenarios, inside, rules)
        else:
            values, broken = _without_recourse(problem, plans, chosen, scenarios)
        known = ~np.isnan(values)
        return Score(
            count=count,
            **_figures(values[known], None if weights is None else weights[known], problem.sense),
            broken=float(np.average(broken, weights=weights)),
            usage=np.bincount(chosen, weights, len(plans)) / (count if weights is None else 1),
            outside=outside,
            static=static,
            weighted_by=table.column,
        )

    chosen, single = policy.assignment[policy.partition.route(scenarios)], policy.static_plan
    static = None
    if single is not None:
        static = followed(single[None], np.zeros_like(chosen), policy.static_rules, None)
    return followed(policy.plans, chosen, _fallback(policy), static)


def chosen_plans(policy: Contents, scenarios: Floats) -> Ints:
    """The plan of each scenario. Unseen values may be NaN."""
    seen = policy.problem.seen
    return policy.assignment[
        policy.partition.route(scenarios if seen.all() else np.where(seen, scenarios, 0.0))
    ]


def completed(policy: Contents, scenarios: Floats, chosen: Ints, inside: Bools) -> Floats:
    """Each scenario's plan with its best recourse. Where there is none, NaN and a warning."""
    problem, decisions = policy.problem, np.take(policy.plans, chosen, axis=0)
    if not problem.recourse.any() or np.isnan(scenarios).any(1).all():
        return decisions
    from jaxalp.policy.following import followed  # only now, since they load a solver
    from jaxalp.pricing.completion import Completion

    own, known = np.flatnonzero(problem.recourse), ~np.isnan(scenarios).any(1)
    chosen = np.where(known, chosen, -1)
    for _, rows, recourse in followed(
        Completion(problem), policy.plans, chosen, scenarios, inside, _fallback(policy)
    ):
        decisions[rows[:, None], own] = recourse
    if len(lost := np.flatnonzero(np.isnan(decisions[:, own[0]]) & known)):
        warn(
            f"In {len(lost)} of {len(scenarios)} scenarios the plan has no feasible recourse, or "
            "one that improves the objective without limit, so that is NaN. The first is in row "
            f"{lost[0]} ({problem.describe(scenarios[lost[0]])}).",
            OutsideWarning,
        )
    return decisions


def _fallback(policy: Contents) -> Fallback:
    return None if policy.rules is None else (policy.partition, policy.rules)


def _with_recourse(
    problem: Problem, plans: Floats, chosen: Ints, scenarios: Floats, inside: Bools, rules: Fallback
) -> tuple[Floats, Bools]:
    """The objective in each scenario, or NaN if no recourse is best; and which are broken."""
    from jaxalp.policy.following import followed  # only now, since they load a solver
    from jaxalp.pricing.completion import Completion

    completion = Completion(problem)
    values, broken = np.zeros(len(scenarios)), np.zeros(len(scenarios), bool)
    for plan, rows, recourse in followed(completion, plans, chosen, scenarios, inside, rules):
        values[rows] = problem.sense * completion.costs(plan, scenarios[rows], recourse)
        broken[rows] = completion.tolerance.is_broken(plan, scenarios[rows])
    return values, broken | np.isnan(values)


def _without_recourse(
    problem: Problem, plans: Floats, chosen: Ints, scenarios: Floats
) -> tuple[Floats, Bools]:
    """The objective in each scenario, and whether its plan breaks a constraint there."""
    tolerance = Tolerance(problem)
    values, broken = np.zeros(len(scenarios)), np.zeros(len(scenarios), bool)
    for k in np.unique(chosen):
        own = scenarios[chosen == k]
        gradient, constant = problem.objective.at_plan(plans[k])
        values[chosen == k] = problem.sense * (own @ gradient.toarray()[0] + constant[0])
        broken[chosen == k] = tolerance.is_broken(plans[k], own)
    return values, broken


def _figures(values: Floats, weights: Floats | None, sense: int) -> dict[str, Any]:
    if not len(values):
        values, weights = np.full(1, np.nan), None
    weights = None if weights is None else weights / weights.sum()
    return {
        "mean": float(np.average(values, weights=weights)),
        "standard_error": _standard_error(values, weights),
        "quantiles": dict(zip(LEVELS, _quantiles(values, weights).tolist(), strict=True)),
        "worst": float(values.max() if sense == 1 else values.min()),
    }


def _counted(table: Weighted) -> tuple[Floats, Floats | None]:
    """The scenarios of positive weight, with their probabilities unless those are all the same."""
    if table.weights is None:
        return table.scenarios, None
    positive = table.weights > 0
    shares = table.weights[positive] / table.weights.max()
    return table.scenarios[positive], None if shares.min() == 1 else shares / shares.sum()


def _standard_error(values: Floats, weights: Floats | None) -> float:
    """√(n / (n - 1) Σ w² (x - mean)²), which for equal weights is the usual s / √n."""
    count = len(values)
    if count == 1:
        return np.nan
    if weights is None:
        return float(values.std(ddof=1) / count**0.5)
    shifted = values - values[0]  # so that equal values give exactly 0
    return float(np.linalg.norm(weights * (shifted - weights @ shifted)) * (1 - 1 / count) ** -0.5)


def _quantiles(values: Floats, weights: Floats | None) -> Floats:
    """With weights, the least values up to which the probability reaches the levels."""
    if weights is None:
        return np.quantile(values, LEVELS)
    return np.quantile(values, np.subtract(LEVELS, NOISE), weights=weights, method="inverted_cdf")


def _percent(share: float) -> str:
    """Three digits, so that a rare event does not read as 0%."""
    return f"{100 * share:.3g}%"
