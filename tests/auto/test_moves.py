"""Each move has a case on which it gains what the moves beside it do not. All data is synthetic."""

import ast
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import oracles
import policies
import pytest

import jaxalp
from jaxalp.auto.parts import ALIASES, MOVES
from jaxalp.auto.recipe import recipe
from jaxalp.moves import boundaries
from jaxalp.problem.task import Task
from jaxalp.search.pool import Pool
from jaxalp.search.structure import Structure

CASES = {}


def case(*beside):
    """The function gives a model, K, `fit`'s options, and the value to reach if one is known."""
    return lambda function: CASES.setdefault(function.__name__, (function, beside))


def two_stocks(boundary, stocks):
    partition = jaxalp.Partition.tree(np.array([[1.0, -boundary]]))
    return policies.certified(oracles.stocking(1), partition, np.array(stocks)[:, None])


def best_pair(small, points):
    costs = small.costs(small.plans(), points)
    return np.minimum(costs[:, None], costs[None]).max(2).min()


@case()
def split_categories():
    model = jaxalp.Model()  # the days that need 10 and 15 share a plan
    demand = model.uncertain(categories=list("abcd")) @ np.array([50, 10, 90, 15])
    model.add((stock := model.decision()) >= demand)
    model.minimize(stock - demand)
    return model, 3, {}, 5


@case("swap_plans")
def try_first_stages():
    model = jaxalp.Model()  # a licence of 1 opens two roads, of which at most one is delayed by 10
    licence, road = model.decision(kind="binary", stage="first"), model.decision(3, kind="binary")
    delay = model.uncertain(2, lb=0, ub=10)
    model.restrict(delay.sum() <= 10)
    model.add([road.sum() == 1, road[:2] <= licence])
    model.minimize(licence + delay @ road[:2] + 8 * road[2])
    return model, 2, {}, 1 + 5


def roads(count):
    """The least delay of K roads is at most 1 / K."""
    model = jaxalp.Model()
    road, delay = model.decision(count, kind="binary"), model.uncertain(count, lb=0, ub=1)
    model.restrict(delay.sum() <= 1)
    model.add(road.sum() == 1)
    model.minimize(delay @ road)
    return model


@case()
def swap_plans():
    return roads(6), 3, {}, 1 / 3


@case()
def add_replies():
    return roads(6), 6, {}, 1 / 6


@case()
def lower_cost_level():
    model = jaxalp.Model()  # one of 14 items may weigh double: of two disjoint sevens, one does not
    y, xi = model.decision(14, kind="binary"), model.uncertain(14, lb=0, ub=1)
    model.restrict(xi.sum() <= 1)
    model.add((1 + xi) @ y <= 7.6)
    model.maximize(y.sum())
    return model, 2, {}, 7


@case("grow_tree")
def cut_slabs():
    return oracles.stocking(1), 5, {}, 1 / 5


@case()
def grow_tree():
    return oracles.stocking(2), 4, {}, 1


@case("cut_slabs")
def group_values():
    model = jaxalp.Model()  # the least of four sums is at most 1/4, and so are its three terms
    y, xi = model.decision(12), model.uncertain(12, lb=0, ub=1)
    model.restrict(xi.sum() <= 1)
    model.add(y >= xi)
    model.minimize(y.sum())
    return model, 4, {}, 12 - 3 * (1 - 1 / 4)


@case("cut_slabs")
def share_plans():
    return jaxalp.testbeds.project_management(4), 2, {}, 4 * (1 - 0.25 * (1 - 1 / 2))


@case("cut_slabs")
def polish_boundaries():
    model = jaxalp.Model()  # earn s·y, spend s·y ≤ 1, for s in [1, 3]: K slabs keep 3^(-1/K)
    y, xi = model.decision(), model.uncertain(3, lb=1, ub=3)
    model.maximize(xi.sum() / 3 * y)
    model.add(xi.sum() / 3 * y <= 1)
    return model, 4, {}, 3 ** (-1 / 4)


@case("cut_slabs", "grow_tree")
def train_boundaries():
    table = np.random.default_rng(0).uniform(-1, 1, (2000, 4))
    return jaxalp.testbeds.capital_budgeting(100), 10, {"risk": jaxalp.Expectation(table)}, None


@case()
def rewrite_rule():
    """Of 1 to 10 tenths, the start serves only one with its small stock. That could serve five."""
    risk = jaxalp.Expectation(np.arange(1, 11)[:, None] / 10)
    return oracles.stocking(1), 2, {"risk": risk, "start": two_stocks(0.15, [0.5, 1.0])}, 0.2


@case("grow_tree")
def cover_scenarios():
    small = oracles.knapsacks(0, d=1)
    return small.model(), 2, {}, best_pair(small, np.linspace(0, 1, 5001)[:, None])


@case("grow_tree")
def replan_worst():
    return oracles.knapsacks(0, n=80).model(), 2, {}, None


@case()
def use_spare_plans():
    return oracles.stocking(1), 3, {"start": two_stocks(0.2, [0.2, 1.0])}, None


@case("cut_slabs", "polish_boundaries")
def fit_boundaries():
    return jaxalp.testbeds.capital_budgeting(10), 3, {}, None


@case("cut_slabs")
def refine_recourse():
    model = jaxalp.Model()  # two affine rules cannot follow |a + b| + |a − b|, which is at most 2
    a, b = model.uncertain(2, lb=-1, ub=1)
    stock, demand = model.decision(), model.uncertain(lb=0, ub=10)
    one, other = model.decision(2, stage="recourse")
    model.add([stock >= demand, one >= abs(a + b), other >= abs(a - b)])
    model.minimize(stock - demand + one + other)
    return model, 2, {}, 5 + 2


@case("cut_slabs")
def cluster_rows():
    model = jaxalp.Model()  # the demands 0 to 99 fall in four runs of 25
    model.add((stock := model.decision(kind="integer")) >= model.uncertain())
    model.minimize(stock)
    return model, 4, {"risk": jaxalp.Expectation(np.arange(100.0)[:, None])}, 61.5


def ordering(demands):
    model = jaxalp.Model()  # order at 1 before the demand is known, or at 3 afterwards
    order, rush = model.decision(stage="first"), model.decision()
    model.add(order + rush >= model.uncertain(lb=0, ub=max(demands)))
    model.minimize(order + 3 * rush)
    return model, {"risk": jaxalp.Expectation(demands, robust=False)}


@case("cluster_rows")
def enumerate_groups():
    model, options = ordering([1, 2.5, 4, 7, 10])
    return model, 5, options, 7 + 3 * 3 / 5


@case("cut_slabs")
def restack():
    return jaxalp.testbeds.capital_budgeting(12, first_stage=True), 3, {}, None


@case()
def learn_rule():
    rng, clusters = np.random.default_rng(0), np.arange(120) % 3
    table = rng.uniform(0.1, 0.9, (3, 20))[clusters] + rng.uniform(-0.05, 0.05, (120, 20))
    stocks = np.array([table[clusters == k].max(0) for k in range(3)])
    risk = jaxalp.Expectation(table, robust=False)
    return oracles.stocking(20), 3, {"risk": risk}, (stocks[clusters] - table).sum(1).mean()


@case()
def learn_from_signals():
    model = jaxalp.Model()  # road 0 is late by the signal's sign, and road 1 is on time
    model.uncertain(name="signal")
    road = model.decision(2, kind="binary")
    model.add(road.sum() == 1)
    model.minimize(model.uncertain(seen=False) * road[0])
    signal = np.random.default_rng(0).permutation(np.r_[-30:0, 1:31])
    risk = jaxalp.Expectation(np.column_stack([signal, np.sign(signal)]), robust=False)
    return model, 2, {"risk": risk}, -0.5


@pytest.mark.parametrize("move", MOVES)
def test_a_move_gains(move):
    function, beside = CASES[move]
    model, K, options, goal = function()

    def cost(*moves):
        method = jaxalp.Auto(without=[*(set(MOVES) - {*moves}), "training"])
        return sense * jaxalp.fit(model, K, method=method, **options).value

    sense = model.compile().sense
    gained, plain = cost(move, *beside), cost(*beside)
    assert gained < plain - 1e-4 * abs(plain)
    assert goal is None or gained <= sense * goal + 1e-3 * abs(goal)


def test_the_recipe_can_name_every_move_and_no_other():
    tasks = []
    for function, _ in CASES.values():
        model, _, options, _ = function()
        tasks.append(Task.of(model.compile(), options.get("risk", jaxalp.WorstCase())))
    assert {name for task in tasks for name in recipe(Structure.of(task)).moves} == set(MOVES)


def test_every_short_name_is_still_taken():
    released = """cases commitments cheapest replies layers growth scores sharing polish levels
        replanning menus relief refit refinement descent medians reassignment restacking learning
        signals enumeration""".split()  # noqa: SIM905
    assert set(released) == set(ALIASES)
    method = jaxalp.Auto(without=[*released, "restarts", "training"])
    assert len(jaxalp.fit(oracles.stocking(2), 3, method=method).plans) == 1


def test_no_move_asks_for_the_structure_or_writes_to_the_incumbent():
    banned = {"has_recourse", "has_uncertain_constraints", "_incumbent", "offer", "take", "sifted"}
    for path in Path(boundaries.__file__).parent.glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        # A move that runs others under a pinned first stage passes on their findings.
        assert used & banned <= {"sifted"}, path.name


def test_the_context_is_frozen_and_training_leaves_the_pools_probabilities_alone():
    class Training:
        def run(self, context, incumbent):
            with pytest.raises(FrozenInstanceError):
                context.K = 3
            pool = Pool(context, incumbent, ())
            assert pool.whole.value < np.inf
            before = pool.relaxation.distribution.copy()
            start = pool.relaxation.layout(jaxalp.Partition.tree(np.array([[1.0, -0.3]])))
            self.gain = start.value - boundaries._trained(pool, start).value
            assert np.array_equal(pool.relaxation.distribution, before)

    risk, method = jaxalp.CVaR(np.linspace(0, 1, 20)[:, None], 0.8), Training()
    jaxalp.fit(oracles.stocking(1), 2, risk=risk, method=method)
    assert method.gain > 0
