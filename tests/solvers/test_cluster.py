import json
import multiprocessing
import os
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import remote
from policies import stocking
from sweeps import long

import jaxalp
from jaxalp.cli import main
from jaxalp.partition import Partition
from jaxalp.search.settle import settle
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.workers import Workers


def size_of(arguments):
    return len(pickle.dumps(arguments))


class Recording(ProcessPoolExecutor):
    def __init__(self, workers):
        super().__init__(workers, multiprocessing.get_context("spawn"))
        self.sizes = []

    def submit(self, function, *arguments):
        self.sizes.append(size_of(arguments))
        return super().submit(function, *arguments)


class RandomTrees:
    """A method that does little but solve regions."""

    def run(self, context, incumbent):
        for _ in range(4):
            normals = context.rng.normal(size=(context.K - 1, 2))
            partition = Partition.tree(np.column_stack([normals, -0.7 * normals.sum(1)]))
            incumbent.offer(settle(context, partition), "regions")


def fitted(executor=None, progress=None):
    options = {"executor": executor, "progress": progress, "time_limit": 60}
    policy = jaxalp.fit(stocking(), 4, method=RandomTrees(), **options)
    assert policy.value < policy.static_value
    return policy.value, policy.plans.tolist(), policy.partition.theta.tolist()


@pytest.fixture(scope="module")
def pool():
    with Recording(2) as pool:
        yield pool


@pytest.fixture(scope="module")
def client():
    with remote.dask_client(2) as client:
        yield client


def squares_in_rounds(executor, shared):
    with Workers(executor) as workers:
        for _ in range(3):
            assert workers.map(remote.square, shared, range(10), Clock()) == [
                k * k for k in range(10)
            ]


def test_processes_give_the_policy_of_threads_and_load_no_jax(pool):
    with ThreadPoolExecutor(1) as thread:
        assert fitted(pool) == fitted() == fitted(thread)
    assert pool.sizes
    assert pool.submit(remote.heavy_modules).result() == []


def test_data_does_not_travel_to_processes_with_each_task(pool, tmp_path):
    shared = remote.Counted(tmp_path)
    pool.sizes.clear()
    squares_in_rounds(pool, shared)
    assert set(shared.arrivals()) == {1}
    assert 1 <= sum(size > len(shared.bulk) for size in pool.sizes) <= 8


def test_time_in_the_queue_counts_against_the_clock(pool):
    with Workers(pool) as workers:
        workers.map(remote.remaining_after, None, [0.05] * 4, Clock())
        # On two workers, the last item begins after two others have slept.
        assert workers.map(remote.remaining_after, None, [0.1] * 4 + [0], Clock(100))[-1] < 99.85
        with pytest.raises(OutOfTime):
            workers.map(remote.remaining_after, None, [1.0], Clock(0.05))


def test_a_solves_own_error_comes_home(pool):
    with Workers(pool) as workers, pytest.raises(ZeroDivisionError, match="In a worker"):
        workers.map(remote.divide, 1, [1, 0], Clock())


def test_a_broken_pool_hands_over_to_threads():
    with Recording(1) as pool, Workers(pool) as workers:
        with pytest.warns(RuntimeWarning, match="goes on locally. BrokenProcessPool"):
            assert workers.map(remote.exit_elsewhere, os.getpid(), [1, 2], Clock()) == [1, 2]
        assert workers.map(remote.divide, 6, [2], Clock()) == [3]


@pytest.mark.parametrize("pure", [False, True, None], ids=["impure", "pure", "client"])
@long
def test_dask_gives_the_policy_of_threads_and_moves_data_once(client, pure, tmp_path, monkeypatch):
    executor = client if pure is None else client.get_executor(pure=pure)
    assert fitted(executor) == fitted()
    shared, sizes, submit = remote.Counted(tmp_path), [], client.submit

    def recorded(function, *arguments, **options):
        sizes.append(size_of(arguments))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", recorded)
    squares_in_rounds(executor, shared)
    assert shared.arrivals() == [1, 1]
    assert sum(size > len(shared.bulk) for size in sizes) == 2
    assert list(client.run(remote.heavy_modules).values()) == [[], []]


def test_the_command_line_uses_a_scheduler_and_leaves_it_running(client, capsys):
    def solved():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    model, before = Path(__file__).parents[2] / "docs/examples/depots.lp", solved()
    options = ["--uncertain=demand*", "-K2", "--json", "--scheduler", client.scheduler.address]
    assert main(["fit", str(model), *options]) == 0
    assert json.loads(capsys.readouterr().out)["value"] < 7000
    assert solved() > before


def test_dask_survives_workers_that_die(client, tmp_path):
    victims = [next(iter(client.run(os.getpid).values()))]

    def kill(step):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    assert fitted(client.get_executor(pure=False), progress=kill) == fitted()
    assert not victims
    with Workers(client) as workers:
        assert workers.map(remote.exit_once, tmp_path / "died", range(6), Clock(60)) == [*range(6)]
    assert (tmp_path / "died").exists()
