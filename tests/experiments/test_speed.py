import numpy as np
import pytest
import scipy.sparse as sp

import jaxalp
from experiments import records
from experiments.speed import sections
from experiments.speed.__main__ import main
from experiments.speed.models import Depots, Network, Portfolio


def test_the_timed_alternatives_give_the_same_answers(tmp_path):
    path = tmp_path / "speed.jsonl"
    main(["--tiny", "--repeats", "1", "--sections", "kernels", "workers", "--records", str(path)])
    *kernels, one, two = records.read(path)
    assert [row["same plan, %"] for row in kernels] == [100, 100]
    assert one["value"] == two["value"]


def test_the_portfolio_for_rsome_has_the_testbeds_data():
    data, market = Portfolio.random(6), np.array([0.3, -0.2, 0.9, -1.0])
    profit = 0.16 * data.nominal * (1 + data.loadings[1] @ market / 2)
    [found] = jaxalp.evaluate(data.for_jaxalp(), np.eye(6), market[None])
    assert found == pytest.approx(profit)


def test_the_depots_for_rsome_have_the_testbeds_data():
    data, plan = Depots.random(1), [[1, np.nan, np.nan]]
    [[found]] = jaxalp.evaluate(data.for_jaxalp(), plan, [[0, 0.5]])
    assert found == pytest.approx(data.rent[0] + data.distance[0] @ (data.usual * [1, 1.3]))


def test_roads_are_sparse_and_joined():
    roads = Network.roads(30_000)
    assert len(roads.tails) == pytest.approx(30_000, rel=0.02)
    assert np.bincount(roads.tails).max() == 4
    graph = sp.csr_array((roads.length, (roads.tails, roads.heads)))
    assert sp.csgraph.connected_components(graph, connection="strong")[0] == 1


def test_peak_memory_is_the_childs_own():
    ballast = np.ones(400 * 2**20, np.uint8)
    row = sections._isolated(Network.roads(8), 1, 1)
    assert 0 < row["peak MB"] < ballast.nbytes / 2**20
