import threading

import pytest

from jaxalp.solvers.clock import Clock
from jaxalp.solvers.workers import Workers


def take_a_share(_, fraction, clock):
    with clock.share(fraction):
        pass


@pytest.mark.parametrize(("fractions", "expected"), [([0.5, 0.5], False), ([0.5, 0.0], True)])
def test_a_share_that_a_worker_uses_up_is_remembered(fractions, expected):
    with Workers() as workers:
        workers.map(take_a_share, None, fractions, clock := Clock(3600))
    assert clock.remaining > 0
    assert clock.was_hurried == expected


def stop_and_look(clock, _, own):
    clock.stop()
    return own.remaining


def test_a_stop_reaches_a_worker():
    with Workers() as workers:
        assert workers.map(stop_and_look, clock := Clock(), [0], clock) == [0]


def finish_slowly(clock, _, own):
    clock.stop()
    threading.Event().wait(0.7)
    return "best point"


def test_a_worker_that_finishes_after_a_stop_is_waited_for():
    with Workers() as workers:
        assert workers.map(finish_slowly, clock := Clock(), [0], clock) == ["best point"]


def test_time_for_finishing_does_not_add_up_and_is_taken_back():
    clock = Clock(100)
    with clock.finishing(), clock.finishing():
        assert 100 < clock.remaining <= 101
        clock.stop()
        assert 0 < clock.remaining < clock.overtime(10).remaining < 2
    assert not clock.remaining
