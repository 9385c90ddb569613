from itertools import product

import numpy as np
import pytest

import jaxalp
from jaxalp.menus.blends import Blends
from jaxalp.problem.risk import WorstCase
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock

WEIGHTS = np.array([5.0, 4, 3, 7, 2])


def blends_of(plans, limit):
    model = jaxalp.Model()
    take = model.decision(5, kind="integer", lb=0, ub=3)
    loss = model.uncertain(5, lb=0, ub=1)
    model.add(limit(WEIGHTS @ take))
    model.maximize((WEIGHTS * (1 - loss)) @ take)
    form = Task.of(model.compile(), WorstCase(), Clock()).form
    weights, scenario = np.ones(len(plans)), np.linspace(0.1, 0.9, 5)
    rng = np.random.default_rng(0)
    return form, Blends.of(form, np.array(plans, float), weights, scenario, rng, Clock())


def test_blends_are_feasible_roundings_with_their_true_costs():
    plans = [[1, 0, 2, 1, 1], [0, 1, 3, 0, 1], [1, 1, 2, 0, 1]]
    form, blends = blends_of(plans, lambda used: used <= 20)
    found = np.array([blends.plan(k) for k in range(len(blends.steps))])
    box = product([0, 1], [0, 1], [2, 3], [0, 1], [1])
    assert {*map(tuple, found)} <= {plan for plan in box if WEIGHTS @ plan <= 20}
    assert len({*map(tuple, found)}) == len(found) > 2 * len(plans)
    scenario = np.array([0.3, 0.0, 1.0, 0.5, 0.2])
    costs = [form.costs(plan, scenario[None])[0] for plan in found]
    assert blends.costs(scenario) == pytest.approx(costs)


def test_decisions_in_an_equality_are_not_blended():
    assert blends_of([[1, 0, 0, 0, 1], [0, 1, 1, 0, 0]], lambda used: used == 7)[1] is None
