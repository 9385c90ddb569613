"""`auto` on tables, against enumeration and a planner's own script. All data is synthetic."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.cluster.vq import kmeans2, vq
from scipy.optimize import LinearConstraint, milp
from sweeps import sweep

import jaxalp
from jaxalp.plans import rows
from jaxalp.plans.subproblem import Subproblem
from jaxalp.problem.risk import Risk
from jaxalp.problem.task import Task
from jaxalp.search import static
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.milp import Effort

RISKS = {
    "mean": lambda table, robust=False: jaxalp.Expectation(table, robust=robust),
    "tail": lambda table, robust=False: jaxalp.CVaR(table, 0.6, robust=robust),
    "worst": lambda table, robust=False: jaxalp.WorstCase(table),
}


def measure(risk, costs):
    if risk == "tail":  # the worst 40%, by the formula of Rockafellar and Uryasev
        return min(t + np.maximum(costs - t, 0).mean() / 0.4 for t in costs)
    return costs.mean() if risk == "mean" else costs.max()


def handful(seed, has_first_stage, has_recourse):
    """Three small integers cover two demands; a shortage is dear, or not allowed.

    Also returns the table, and the cost of every plan in every row.
    """
    rng, model = np.random.default_rng(seed), jaxalp.Model()
    yields, prices = rng.uniform(0.5, 2, (2, 3)), rng.uniform(1, 3, 3)
    table = rng.uniform(0, 4, (rng.integers(4, 8), 3))
    first = model.decision(1, kind="integer", ub=3, stage="first" if has_first_stage else "plan")
    y, xi = np.concatenate([first, model.decision(2, kind="integer", ub=3)]), model.uncertain(3)
    short = model.decision(2, stage="recourse") if has_recourse else np.zeros(2)
    model.add(yields @ y + short >= xi[:2])
    model.minimize(prices @ y + xi[2] * (y[1] - y[2]) / 4 + 4 * short.sum())
    plans = np.array(list(itertools.product(range(4), repeat=3)))
    lack = np.maximum(table[:, :2] - (plans @ yields.T)[:, None], 0).sum(2)
    costs = (plans @ prices)[:, None] + np.outer(plans[:, 1] - plans[:, 2], table[:, 2]) / 4
    return model, table, plans, costs + (4 * lack if has_recourse else np.where(lack, np.inf, 0))


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("seed", sweep(range(24), quick=4))
def test_a_handful_of_rows_is_solved_exactly(seed, risk):
    has_first_stage, has_recourse = seed % 2, seed // 2 % 2
    model, table, plans, costs = handful(seed, has_first_stage, has_recourse)
    pairs = itertools.combinations(range(len(plans)), 2)
    menus = (
        np.minimum(costs[a], costs[b])
        for a, b in pairs
        if not has_first_stage or plans[a, 0] == plans[b, 0]
    )
    best = min(measure(risk, own) for own in menus if np.isfinite(own).all())
    policy = jaxalp.fit(model, 2, risk=RISKS[risk](table))
    assert policy.value == pytest.approx(best, rel=1e-5)
    assert policy.bound <= best + 1e-6


class Depots:
    """Which of six depots open is the plan. Deliveries, and sales that are lost, follow demand."""

    def __init__(self, seed, days=40, ub=np.inf):
        rng = np.random.default_rng(seed)
        sites, towns = rng.uniform(0, 1, (6, 2)), rng.uniform(0, 1, (10, 2))
        self.distance = 10 * np.linalg.norm(sites[:, None] - towns, axis=2)
        levels = rng.normal(0, 0.4, (days + 60, 1)) + rng.normal(0, 0.1, (days + 60, 10))
        self.table, self.fresh = np.split(10 * np.exp(levels), [days])
        self.model = model = jaxalp.Model()
        is_open, demand = model.decision(6, kind="binary"), model.uncertain(10, lb=0, ub=ub)
        sent, lost = model.decision((6, 10), stage="recourse"), model.decision(10, stage="recourse")
        model.add([sent.sum(axis=0) + lost == demand, sent.sum(axis=1) <= 50 * is_open])
        model.minimize(150 * is_open.sum() + (self.distance * sent).sum() + 30 * lost.sum())

    def solved(self, demand, plan=None):
        """SciPy's plan and cost for one row."""
        arriving = np.c_[np.zeros((10, 6)), np.tile(np.eye(10), 7)]
        leaving = np.c_[-50 * np.eye(6), np.kron(np.eye(6), np.ones(10)), np.zeros((6, 10))]
        limits = [LinearConstraint(arriving, demand, demand), LinearConstraint(leaving, ub=0)]
        low, high = (np.zeros(6), np.ones(6)) if plan is None else (plan, plan)
        found = milp(
            np.r_[np.full(6, 150), self.distance.ravel(), np.full(10, 30)],
            constraints=limits,
            integrality=np.arange(76) < 6,
            bounds=(np.r_[low, np.zeros(70)], np.r_[high, np.full(70, np.inf)]),
        )
        return found.x[:6].round(), found.fun

    def costs(self, plans):
        return np.array([self.solved(*pair)[1] for pair in zip(self.fresh, plans, strict=True)])

    def by_clusters(self):
        centres = kmeans2(self.table, 3, minit="++", seed=0)[0]
        plans = np.array([self.solved(centre)[0] for centre in centres])
        return self.costs(plans[vq(self.fresh, centres)[0]])


@pytest.mark.filterwarnings("ignore::jaxalp.OutsideWarning")
@pytest.mark.parametrize(
    ("risk", "robust", "ub"),
    sweep([("mean", False, np.inf), ("mean", True, 1e9), ("tail", True, np.inf)]),
)
def test_it_beats_a_solve_at_each_centre_on_fresh_rows(risk, robust, ub):
    depots = Depots(0, ub=ub)
    policy = jaxalp.fit(depots.model, 3, risk=RISKS[risk](depots.table, robust))
    ours = depots.costs(policy.plans[policy.select(depots.fresh), :6])
    assert measure(risk, ours) < 0.99 * measure(risk, depots.by_clusters())


def test_several_plans_come_before_the_best_single_one(monkeypatch):
    depots, steps, search = Depots(1), [], static._best_single

    def noted(context):
        steps.append("search")
        return search(context)

    def listen(step):
        steps.extend([step.stage] * step.certified)

    monkeypatch.setattr(static, "GROUNDWORK", replace(static.GROUNDWORK, dear=0))
    monkeypatch.setattr(static, "_best_single", noted)
    risk = jaxalp.Expectation(depots.table, robust=False)
    policy = jaxalp.fit(depots.model, 3, risk=risk, progress=listen)
    assert steps[:2] == ["static plan", "learn_rule"]
    assert steps.count("search") == 1
    assert policy.static_value == pytest.approx(jaxalp.fit(depots.model, 1, risk=risk).value)


@pytest.mark.filterwarnings("ignore::jaxalp.OutsideWarning")
def test_values_that_are_noise_do_not_lead_the_rule_astray():
    """Thirty rows of sixty values can be split any way. Only their sum bears on the cost."""
    rng, model = np.random.default_rng(0), jaxalp.Model()
    trucks, late = model.decision(kind="integer"), model.decision(stage="recourse")
    model.add(60 * trucks + late >= model.uncertain(60).sum())
    model.minimize(60 * trucks + 3 * late)
    table, fresh = np.split(rng.uniform(2, 8, (530, 1)) + rng.normal(0, 2, (530, 60)), [30])
    policy = jaxalp.fit(model, 3, risk=jaxalp.Expectation(table, robust=False))
    costs = jaxalp.evaluate(model, policy.plans, fresh)
    assert policy.score(fresh).mean < 1.01 * costs.min(1).mean() < 0.9 * costs.mean(0).min()


@pytest.mark.parametrize("ub", [1e6, 1e9])
def test_a_loose_bound_costs_constant_plans_only_the_one_that_serves_it(ub):
    model = jaxalp.Model()  # the demands 1 to 60 fall in three runs of 20, and 1e9 needs a fourth
    model.add((stock := model.decision()) >= model.uncertain(lb=0, ub=ub))
    model.minimize(stock)
    policy = jaxalp.fit(model, 4, risk=jaxalp.Expectation(np.arange(1.0, 61)[:, None]))
    assert policy.verify().value == pytest.approx(40, rel=1e-3)
    assert policy([ub])[0] >= ub * (1 - 1e-6)


def test_without_a_policy_the_time_limit_is_used_up():
    model = jaxalp.Model()  # thirty rows that each need a plan of their own
    risk = jaxalp.Expectation(np.arange(30.0)[:, None], robust=False)
    model.add((y := model.decision()) == model.uncertain())
    model.minimize(y)
    with pytest.raises(jaxalp.Infeasible, match="the time limit ran out"):
        jaxalp.fit(model, 2, risk=risk, time_limit=2)


def test_a_limit_inside_the_fence_keeps_what_was_found():
    model = jaxalp.Model()
    model.add((stock := model.decision()) >= model.uncertain(lb=0, ub=1e9))
    model.minimize(stock)
    risk, method = jaxalp.Expectation(np.arange(1.0, 61)[:, None]), jaxalp.Auto(effort=np.inf)

    def stop(step):
        if step.certified and step.value < 60:
            raise KeyboardInterrupt

    assert jaxalp.fit(model, 4, risk=risk, method=method, time_limit=60, progress=stop).value < 60


def test_a_fractional_start_is_not_taken_for_a_plan(monkeypatch):
    monkeypatch.setattr(rows, "ROUTES", replace(rows.ROUTES, small_terms=0))
    model = jaxalp.Model()
    vans, late = model.decision(kind="integer"), model.decision(stage="recourse")
    model.add(4 * vans + late >= model.uncertain())
    model.minimize(3 * vans + 2 * late)
    task = Task.of(model.compile(), jaxalp.Expectation([[6.0], [6.5]], robust=False))
    subproblem = Subproblem.on(task.risk, task.points, task.weights, start=np.array([1.625, 0]))
    found = rows.best_plans_on_rows(task.form, [subproblem], Effort(), Clock())
    assert found.x[0, 0] == 2


def test_a_risk_without_a_program_works_with_recourse():
    @dataclass(frozen=True, eq=False)
    class MeanAndWorst(Risk):
        scenarios: object
        weights: object = None
        robust: bool = False
        is_separable = False

        def distribution(self, costs, weights):
            return (weights + (np.arange(len(costs)) == costs.argmax())) / 2

        def describe(self):
            return "mean and worst"

    model, table = jaxalp.Model(), np.arange(20.0)[:, None]
    stock, late = model.decision(), model.decision(stage="recourse")
    model.add(stock + late >= model.uncertain())
    model.minimize(stock + 1.7 * late)
    costs = table + 1.7 * np.maximum(table.T - table, 0)
    best = ((costs.mean(1) + costs.max(1)) / 2).min()
    assert jaxalp.fit(model, 1, risk=MeanAndWorst(table)).value == pytest.approx(best)
