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
