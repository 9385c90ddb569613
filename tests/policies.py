"""Small synthetic policies whose every figure is known, certified without a search."""

from dataclasses import replace

import numpy as np

import jaxalp
from jaxalp.partition import ZERO, Node, Partition
from jaxalp.policy.certify import certify
from jaxalp.policy.contents import Step
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock


def certified(model, partition, plans, risk=None, **fields):
    """Region k uses plan k."""
    task = Task.of(model.compile(), risk or jaxalp.WorstCase())
    policy = certify(task, partition, np.array(plans, dtype=float), np.arange(len(plans)), Clock())
    return replace(policy, **fields)


def stocking(name="stock", sense=1, shift=0.0):
    """Stock both of two demands in [0, 10], which sum to at most 15, at prices 2 and 3."""
    model = jaxalp.Model()
    stock = model.decision(2, name=name)
    demand = model.uncertain(2, lb=shift, ub=shift + 10, name="demand")
    model.restrict(demand.sum() <= 2 * shift + 15)
    model.add(stock >= demand, name="cover")
    cost = np.array([2, 3]) @ stock
    model.minimize(cost) if sense == 1 else model.maximize(-cost)
    return model


def two_plans(risk=None, name="stock", sense=1, shift=0.0):
    """(7, 10) for 44 up to a first demand of 7, and then (10, 8) for 44. One plan costs 50."""
    return certified(
        stocking(name, sense, shift),
        Partition.tree(np.array([[1.0, 0.0, -7.0 - shift]])),
        np.array([[7, 10], [10, 8]]) + shift,
        risk,
        static_plan=np.array([10.0, 10.0]) + shift,
        static_value=sense * (50.0 + 5 * shift),
        bound=sense * (40.0 + 5 * shift),
        history=(Step(0.1, "static plan", sense * 50.0, True), Step(0.2, "SVM", np.nan, False)),
        K=2,
    )


def chain_of(steps):
    """Region k is k ≤ ξ ≤ k + 1, and lies k + 1 cuts deep."""
    root = steps - 1
    for k in reversed(range(steps - 1)):
        root = Node((k, ZERO), (k, root))
    return Partition(np.column_stack([np.ones(steps - 1), -np.arange(1.0, steps)]), root)


def one_demand(most, decisions=1):
    """Stock a demand in [0, most] with the least waste."""
    model = jaxalp.Model()
    stock = model.decision(decisions, name="stock")
    demand = model.uncertain(lb=0, ub=most, name="demand")
    model.add(stock[0] >= demand)
    model.minimize(stock[0] - demand)
    return model


def staircase(steps, decisions=1):
    """Each decision is the demand in [0, steps] rounded up, by a chain of `steps` - 1 cuts."""
    plans = np.outer(np.arange(1, steps + 1), np.ones(decisions))
    return certified(one_demand(steps, decisions), chain_of(steps), plans)
