"""Pyomo's Params and fixed Vars as uncertain values, and its components in place of names."""

import io
import random
from math import inf

import pyomo.environ as pyo
import pytest
from files.model_checks import constraints, inequalities, objective, variables
from pyomo.dae import ContinuousSet, DerivativeVar

import jaxalp
from jaxalp import ModelError

SHOPS = ["north", "south"]
DEMANDS = ["demand[north]", "demand[south]"]


def fixed(*index, **options):
    variable = pyo.Var(*index, initialize=5, **options)
    variable.construct()
    variable.fix()
    return variable


KINDS = {
    "param": lambda: pyo.Param(SHOPS, initialize=5, mutable=True),
    "default": lambda: pyo.Param(SHOPS, default=5, mutable=True),
    "no value": lambda: pyo.Param(SHOPS, mutable=True),
    "fixed": lambda: fixed(SHOPS, domain=pyo.Integers),
    "free": lambda: pyo.Var(SHOPS),
}


def shops(demand=KINDS["param"]):
    m = pyo.ConcreteModel()
    m.demand = demand()
    m.stock, m.demand_unmet = (pyo.Var(SHOPS, domain=pyo.NonNegativeReals) for _ in range(2))
    m.cover = pyo.Constraint(SHOPS, rule=lambda m, s: m.stock[s] + m.demand_unmet[s] >= m.demand[s])
    m.cost = pyo.Objective(expr=sum(2 * m.stock[s] + 3 * m.demand_unmet[s] for s in SHOPS))
    return m


def state(model):
    model.pprint(text := io.StringIO())
    stored = [list(param.sparse_keys()) for param in model.component_objects(pyo.Param)]
    return stored, text.getvalue()


def box(problem):
    ends = zip(problem.uncertainty.lb.tolist(), problem.uncertainty.ub.tolist(), strict=True)
    return dict(zip(problem.uncertain_names, ends, strict=True))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "naming",
    [
        lambda m: "demand",
        lambda m: "Demand",
        lambda m: "demand[*]",
        lambda m: "DEMAND(*)",
        lambda m: DEMANDS,
        lambda m: m.demand,
        lambda m: [m.demand[:]],
        lambda m: (m.demand["south"], "demand[north]"),
        lambda m: m.demand.values(),
        lambda m: pyo.Reference(m.demand[:]),
    ],
)
def test_each_way_to_name_each_kind_of_data(kind, naming):
    m = shops(KINDS[kind])
    before = state(m)
    problem = jaxalp.read(m, uncertain=naming(m))
    assert problem.uncertain_names == DEMANDS
    rows = [
        (0, {(f"stock[{s}]",): 1, (f"demand_unmet[{s}]",): 1, (f"demand[{s}]",): -1}, inf)
        for s in SHOPS
    ]
    assert constraints(problem) == inequalities(rows)
    assert state(m) == before


def test_stages_and_unseen_values_by_component():
    m = shops()
    m.price = pyo.Param(initialize=1, mutable=True)
    m.cost.expr += m.price
    m.stock["south"].fix(0)
    stages = {"first": m.stock, "recourse": m.demand_unmet}
    problem = jaxalp.read(m, uncertain=m.price, unseen=[m.demand], **stages)
    assert problem.seen.tolist() == [False, False, True]
    assert problem.first.tolist() == [True, False, False]
    table = {"north": [4, 8], "south": [1, 3], "price": [0, 2]}
    policy = jaxalp.fit(problem, 1, risk=jaxalp.Expectation(table))
    assert policy.value == pytest.approx(2 * 4 + 3 * 4 / 2 + 3 * 2 + 1)  # a newsvendor orders 4


def test_an_unseen_pattern_keeps_to_the_uncertain_values():
    problem = jaxalp.read(m := shops(), uncertain=m.demand, unseen="demand*")
    assert (problem.uncertain_names, problem.seen.any()) == (DEMANDS, False)


def test_with_a_deviation_an_unseen_variable_stands_for_its_cost():
    problem = jaxalp.read(m := shops(), deviation=0.1, unseen=[m.stock["south"], "cost[demand*]"])
    assert problem.seen.tolist() == [True, False, False, False]


def test_blocks():
    m = pyo.ConcreteModel()
    m.shop = pyo.Block([1, 2])
    for shop in m.shop.values():
        shop.demand = pyo.Param(["a"], default=1, mutable=True)
        shop.demand_unmet = pyo.Var(["a"])
        shop.cover = pyo.Constraint(expr=shop.demand_unmet["a"] >= shop.demand["a"])
    m.grid = pyo.Var([1, 2], ["a"])
    with pytest.raises(ModelError, match="holds no entry"):
        jaxalp.read(m, uncertain=m.grid[:, "b"])
    for naming in ("shop[*].demand", m.shop[:].demand, m.shop[:].demand["a"]):
        for block in (m.shop[2], "shop[2]"):
            problem = jaxalp.read(m, uncertain=naming, first=block)
            assert problem.uncertain_names == ["shop[1].demand[a]", "shop[2].demand[a]"]
            assert problem.first.tolist() == [False, True]


def test_entries_that_no_row_holds_keep_an_array_whole():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(range(3), default=0, mutable=True)
    m.make = pyo.Var()
    m.cover = pyo.Constraint(expr=m.make >= m.demand[1])
    m.cost = pyo.Objective(expr=m.make)
    namings = "demand", m.demand, m.demand[:]
    before = state(m)
    for naming in namings:
        problem = jaxalp.read(m, uncertain=naming)
        risk = jaxalp.WorstCase({"demand": [[9, 2, 8], [7, 3, 6]]})
        assert jaxalp.fit(problem, 1, risk=risk).value == pytest.approx(3)
        assert state(m) == before


def test_data_that_no_row_holds_at_all_is_warned_of():
    m = shops()
    m.price = pyo.Param(default=2, mutable=True)
    m.cost.expr = pyo.value(m.price) * m.stock["north"]
    with pytest.warns(UserWarning, match=r"holds 'price'.*value\("):
        jaxalp.read(m, uncertain=m.price)


def test_limits_and_bounds_become_rows():
    m = pyo.ConcreteModel()
    m.low, m.high = (pyo.Param(initialize=end, mutable=True) for end in (1, 9))
    m.x = pyo.Var(domain=pyo.NonNegativeReals, bounds=(m.low, 2 * m.high + 1))
    m.y = pyo.Var(bounds=(-3, m.high))
    m.both = pyo.Constraint(expr=pyo.inequality(m.low, m.x + m.y, m.high))
    m.one = pyo.Constraint(expr=(2, m.x - m.y, m.high))
    m.open = pyo.Constraint(expr=(m.low, 4 * m.y, inf))
    m.same = pyo.Constraint(expr=m.low - 1 == m.y)
    problem = jaxalp.read(m, uncertain=[m.low, m.high])
    assert variables(problem) == {"x": (0, inf, False), "y": (-3, inf, False)}
    names = "both.lower both.upper one.lower one.upper open same x.lb x.ub y.ub"
    assert problem.constraint_names == names.split()
    x, y, low, high = ("x",), ("y",), ("low",), ("high",)
    rows = [
        *[(0, {x: 1, y: 1, low: -1}, inf), (-inf, {x: 1, y: 1, high: -1}, 0)],
        *[(2, {x: 1, y: -1}, inf), (-inf, {x: 1, y: -1, high: -1}, 0)],
        *[(0, {y: 4, low: -1}, inf), (-1, {y: 1, low: -1}, -1)],
        *[(0, {x: 1, low: -1}, inf), (-inf, {x: 1, high: -2}, 1), (-inf, {y: 1, high: -1}, 0)],
    ]
    assert constraints(problem) == inequalities(rows)


def test_domains_bounds_and_rows_without_decisions_make_the_set():
    m = pyo.ConcreteModel()
    m.count = pyo.Param(initialize=3, within=pyo.NonNegativeIntegers, mutable=True)
    m.share = pyo.Param(initialize=0.5, within=pyo.PercentFraction, mutable=True)
    m.size = pyo.Param(initialize=2, within=pyo.RangeSet(1, 4, 0), mutable=True)
    m.most = pyo.Param(initialize=7, mutable=True)
    m.heat, m.x = fixed(bounds=(2, 6)), pyo.Var()
    m.limit = pyo.Constraint(expr=m.count <= m.most)
    m.cover = pyo.Constraint(expr=m.x >= m.count + m.share + m.size + m.heat)
    problem = jaxalp.read(m, uncertain=["count", "share", "size", "heat"])
    assert box(problem) == {"count": (0, 7), "share": (0, 1), "size": (1, 4), "heat": (2, 6)}
    assert problem.constraint_names == ["cover"]


def random_sum(draw, m, factors, depth=3):
    """A nested expression, each of whose terms holds at most one of each of the factors."""
    numbers = [draw.uniform(1, 3), m.rate, m.closed, m.rate**2]
    if not depth or not factors:
        return draw.choice([*draw.choice(factors).values()] if factors else numbers)
    whole, number = random_sum(draw, m, factors, depth - 1), draw.choice(numbers)
    shape = draw.randrange(6)
    if shape == 0:
        name = f"part{len(list(m.component_objects()))}"
        m.add_component(name, pyo.Expression(expr=whole))
        return m.component(name)
    if shape == 1:
        return whole / number - number
    if shape == 2:
        return pyo.quicksum([number, whole, random_sum(draw, m, factors, depth - 1)])
    if shape == 3:
        return -number * whole
    left, right = draw.sample([factors[:1], factors[1:]], 2)
    return random_sum(draw, m, left, depth - 1) * random_sum(draw, m, right, depth - 1)


@pytest.mark.parametrize("kind", ["param", "fixed", "free"])
def test_random_expressions_agree_with_pyomo(kind):
    for seed in range(60):
        draw, m = random.Random(seed), pyo.ConcreteModel()
        m.demand, m.x, m.closed = KINDS[kind](), pyo.Var(SHOPS), fixed()
        m.rate = pyo.Param(initialize=1.5, mutable=True)
        cost, body, limit = (random_sum(draw, m, [m.demand, m.x]) for _ in range(3))
        m.cost = pyo.Objective(expr=cost + sum(m.demand.values()) + sum(m.x.values()), sense=-1)
        m.row = pyo.Constraint(expr=body + 99 * m.x["north"] <= limit)
        problem = jaxalp.read(m, uncertain=m.demand)
        plan, scenario = ([draw.randint(-9, 9) for _ in SHOPS] for _ in range(2))
        m.x.set_values(dict(zip(SHOPS, plan, strict=True)))
        for shop, demand in zip(SHOPS, scenario, strict=True):
            m.demand[shop] = demand
        assert -problem.objective(plan, scenario)[0] == pytest.approx(pyo.value(m.cost))
        assert -problem.constraints(plan, scenario)[0] == pytest.approx(m.row.slack())


def capacity(m):
    m.cap = pyo.Var()
    m.cap.fix(60)
    return m.cap >= m.demand


def pinned(m):
    m.cap = pyo.Var(bounds=(60, 60))
    return m.cap >= m.demand


def out_of_order(m):
    m.cap, m.works = pyo.Var(), pyo.Param(initialize=0, mutable=True)
    return 60 + m.works * m.cap >= m.demand


@pytest.mark.parametrize(
    "row",
    [
        capacity,
        pinned,
        out_of_order,
        lambda m: 60 + 0 * m.run >= m.demand,
        lambda m: 60 + m.run - m.run >= m.demand,
    ],
)
def test_a_decision_that_cannot_move_never_shrinks_the_set(row):
    m = pyo.ConcreteModel()
    m.demand, m.run = (pyo.Var(bounds=(0, 100)) for _ in range(2))
    m.enough = pyo.Constraint(expr=row(m))
    m.serve = pyo.Constraint(expr=m.run >= m.demand)
    m.cost = pyo.Objective(expr=3 * m.run)
    problem = jaxalp.read(m, uncertain="demand")
    assert box(problem) == {"demand": (0, 100)}
    with pytest.raises(jaxalp.Infeasible):
        jaxalp.fit(problem, 1)
    m.demand.setub(50)
    assert jaxalp.fit(jaxalp.read(m, uncertain="demand"), 1).value == pytest.approx(150)


def test_a_fixed_decision_must_keep_an_uncertain_bound():
    m = shops()
    m.stock["north"].setub(m.demand["north"])
    m.stock["north"].fix(4)
    problem = jaxalp.read(m, uncertain=m.demand)
    assert problem.constraint_names[-1] == "stock[north].ub"
    assert box(problem)["demand[north]"] == (-inf, inf)


def test_a_pattern_prefers_free_variables_and_says_so():
    with pytest.warns(UserWarning, match=r"leaves 'demand\[north\]', 'demand\[south\]' as numbers"):
        problem = jaxalp.read(shops(), uncertain="demand*")
    assert problem.uncertain_names == ["demand_unmet[north]", "demand_unmet[south]"]

    m = shops(KINDS["free"])
    m.demand_most = pyo.Param(initialize=9, mutable=True)
    with pytest.warns(UserWarning, match="two families"):
        assert jaxalp.read(m, uncertain="demand*").decision_names == [f"stock[{s}]" for s in SHOPS]
    m.demand["north"].fix(3)
    with pytest.warns(UserWarning, match=r"leaves 'demand\[north\]' as"):
        assert jaxalp.read(m, uncertain="demand").uncertain_names == ["demand[south]"]
    assert jaxalp.read(m, uncertain=m.demand).uncertain_names == DEMANDS


def immutable():
    return pyo.Param(SHOPS, initialize=5)


@pytest.mark.parametrize(
    ("demand", "options", "message"),
    [
        (immutable, lambda m: {"uncertain": "demand"}, "'demand'.*mutable=True"),
        (immutable, lambda m: {"uncertain": "demand[*]"}, "'demand'.*mutable=True"),
        (immutable, lambda m: {"unseen": "demand[north]"}, "'demand'.*mutable=True"),
        (immutable, lambda m: {"uncertain": m.demand}, "'demand'.*mutable=True"),
        (immutable, lambda m: {"uncertain": m.demand["north"]}, "not 5.*mutable=True"),
        (immutable, lambda m: {"uncertain": m.demand[:]}, "mutable=True"),
        (KINDS["param"], lambda m: {"uncertain": shops().demand}, "'demand' is not part of"),
        (KINDS["param"], lambda m: {"first": m.clone().stock[:]}, "not part of"),
        (KINDS["param"], lambda m: {"uncertain": m.cover}, "'cover' is of the type Constraint"),
        (KINDS["param"], lambda m: {"uncertain": 2 * m.stock["north"]}, "cannot be named"),
        (KINDS["param"], lambda m: {"uncertain": "demand[east]"}, "matches no variable"),
        (KINDS["param"], lambda m: {"first": "demand"}, r"'demand\[north\]' is a Param"),
        (KINDS["param"], lambda m: {"first": m.stock, "recourse": "st*"}, "both first and rec"),
    ],
)
def test_what_cannot_be_named(demand, options, message):
    m = shops(demand)
    with pytest.raises(ModelError, match=message):
        jaxalp.read(m, **options(m))


def test_a_name_without_a_component_takes_no_sibling():
    m = shops(immutable)
    m.del_component("demand")
    with pytest.raises(ModelError, match="if you mean 'demand_unmet'"):
        jaxalp.read(m, uncertain="demand")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda x, a, b: a * b + x, r"two uncertain values, demand\[north\] \* demand\[south\]"),
        (lambda x, a, b: a * b * x, r"nonlinear.*'demand\[north\]', 'demand\[south\]'"),
        (lambda x, a, b: x / a + b, r"nonlinear.*uncertain 'demand\[north\]'\..*divide"),
        (lambda x, a, b: x + pyo.sqrt(b), r"nonlinear.*uncertain 'demand\[south\]'\."),
    ],
)
def test_nonlinear_data_is_refused_by_name_and_the_model_is_unchanged(term, message):
    m = shops(KINDS["default"])
    m.spare = pyo.Param(range(3), default=1, mutable=True)
    m.odd = pyo.Constraint(expr=term(m.stock["north"], *m.demand.values()) <= 50)
    before = state(m)
    with pytest.raises(ModelError, match=f"'odd'.*{message}"):
        jaxalp.read(m, uncertain=m.demand)
    assert state(m) == before
    assert objective(jaxalp.read(m))[("stock[north]",)] == 2  # as numbers they are fine


def test_a_dae_model_is_read_once_it_is_discretised():
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 2))
    m.inflow = pyo.Param(initialize=1, within=pyo.RangeSet(1, 3, 0), mutable=True)
    m.level = pyo.Var(m.time)
    m.change = DerivativeVar(m.level)
    m.level[0].fix(0)
    m.rise = pyo.Constraint(m.time, rule=lambda m, t: m.change[t] >= m.inflow)
    m.cost = pyo.Objective(expr=m.level[2])
    with pytest.raises(ModelError, match="'change' is not discretised"):
        jaxalp.read(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    assert jaxalp.fit(jaxalp.read(m, uncertain=m.inflow), 1).value == pytest.approx(2 * 3)
