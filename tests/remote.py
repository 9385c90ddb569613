"""What the tests of executors run in other processes, and the cluster that they run it on."""

import os
import sys
import time
from contextlib import contextmanager
from pathlib import Path


class Counted:
    """Large data that notes in a folder each time that it is unpickled."""

    def __init__(self, folder):
        self.folder, self.bulk = Path(folder), bytes(200_000)

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.folder / str(os.getpid()), "a") as log:
            log.write("x")

    def arrivals(self):
        return [len(log.read_text()) for log in self.folder.iterdir()]


def square(shared, item, clock):
    time.sleep(0.02)  # so that no worker takes all the items
    return item * item


def divide(shared, item, clock):
    return shared / item


def remaining_after(shared, item, clock):
    time.sleep(item)
    return clock.remaining


def exit_elsewhere(home, item, clock):
    return item if os.getpid() == home else os._exit(1)


def exit_once(marker, item, clock):
    if item == 3 and not marker.exists():
        marker.touch()
        os._exit(1)
    return item


def heavy_modules():
    return sorted({"jax", "sklearn"} & set(sys.modules))


@contextmanager
def dask_client(workers):
    """Worker processes on loopback, on free ports."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
