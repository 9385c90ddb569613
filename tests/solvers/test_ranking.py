import itertools

import numpy as np
import pytest

from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder
from jaxalp.solvers.ranking import Ranking


@pytest.mark.parametrize("seed", range(5))
def test_each_solution_comes_once_and_none_beats_the_bound_before_it(seed):
    rng, builder = np.random.default_rng(seed), Builder()
    cost, weight = rng.normal(size=4), rng.uniform(1, 3, 4)
    builder.terms(builder.rows(1, ub=7.0), builder.columns(4, 0, 2, cost, True), weight)
    ranking, met = Ranking(LP(builder.build(), Clock())), []
    while ranking.has_below(np.inf):
        bound = ranking.bound
        if (found := ranking.dive(np.inf)) is not None:
            assert found.value >= bound - 1e-9
            met.append(tuple(found.x.round()))
    assert sorted(met) == [x for x in itertools.product(range(3), repeat=4) if weight @ x <= 7]
    assert ranking.bound == np.inf
