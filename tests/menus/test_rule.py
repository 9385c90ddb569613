import numpy as np
import oracles
import pytest

import jaxalp
from jaxalp.menus.rule import MenuRule
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock


def cover_of(stocks):
    task = Task.of(oracles.stocking(1).compile(), jaxalp.WorstCase())
    return task, MenuRule(task, np.array(stocks)[:, None], Clock())


def test_a_menu_is_worth_its_widest_gap_and_keeps_only_the_plans_that_it_uses():
    task, cover = cover_of([5.0, 0.3, 1.0, -1.0])
    candidate = cover.candidate(0.0)
    assert task.value_out(candidate.value) == pytest.approx(0.7)
    assert candidate.plans[:, 0].tolist() == [0.3, 1.0]
    assert set(candidate.assignment) == {0, 1}


def test_a_menu_with_a_hole_names_a_scenario_in_it():
    _, cover = cover_of([0.3, 0.9])
    assert cover.candidate(0.0) is None
    assert min(miss[0] for miss in cover.misses(np.inf)) > 0.9
