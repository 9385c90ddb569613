"""A real signal to a real process. Unless the signal ends it, each search would take hours."""

import subprocess
import sys

import numpy as np
import pytest
from sweeps import long

import jaxalp

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

PROGRAM = """
import os, runpy, signal, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)

def press():
    os.kill(os.getpid(), signal.SIGINT)

def before(owner, name, action):
    original = getattr(owner, name)
    setattr(owner, name, lambda *args, **options: (action(), original(*args, **options))[1])

{}
runpy.run_module("jaxalp", run_name="__main__")
"""

IN_A_LONG_SEARCH = """
from jaxalp.solvers import scip
configure = scip._configure

def configured(model, settings, clock):
    configure(model, settings, clock)
    if settings.nodes is None:
        for delay in {}:
            threading.Timer(delay, press).start()

scip._configure = configured
"""


def run(folder, prelude, command, rows=5):
    """A market split: every choice is feasible, and the best is very hard to prove."""
    weights = np.random.default_rng(2).integers(0, 100, (rows, 10 * rows))
    lines = ["Minimize", " + ".join(f"over{i} + under{i}" for i in range(rows)), "Subject To"]
    for i, row in enumerate(weights):
        load = " + ".join(f"{weight} take{j}" for j, weight in enumerate(row))
        lines.append(f"{load} - over{i} + under{i} = {row.sum() // 2}")
    lines += ["Binary", *(f"take{j}" for j in range(10 * rows)), "End"]
    (folder / "split.lp").write_text("\n".join(lines))
    arguments = [sys.executable, "-c", PROGRAM.format(prelude), *command.split()]
    return subprocess.run(arguments, cwd=folder, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize(
    ("command", "files", "presses"),
    [
        ("fit split.lp -K 1 -o 1.json", ["1.json"], [0.3]),
        ("fit split.lp -K 2 -o 2.json", ["2.json"], [0.3, 0.31]),
        ("frontier split.lp -K 1 2 -o {K}.json", ["1.json", "2.json"], [0.3]),
    ],
)
@long
def test_the_incumbent_of_a_hard_solve_is_saved(tmp_path, command, files, presses):
    ended = run(tmp_path, IN_A_LONG_SEARCH.format(presses), command)
    assert ended.returncode == 130
    for name in files:
        policy = jaxalp.load(tmp_path / name)
        assert policy.status == "interrupted"
        assert policy.bound < policy.verify().value == policy.value


@pytest.mark.parametrize(
    "command", ["fit split.lp -K 1 -o 1.json", "frontier split.lp -K 1 -o {K}.json"]
)
def test_saving_is_finished_first(tmp_path, command):
    ended = run(tmp_path, "before(os, 'fsync', press)", command, rows=1)
    assert ended.returncode == 130
    assert jaxalp.load(tmp_path / "1.json").verify().value == 0
    assert "optimal" in ended.stdout


def test_a_thread_that_is_still_busy_does_not_keep_the_process(tmp_path):
    prelude = (
        "from jaxalp.solvers import milp\n"
        "before(milp, 'solve', lambda: (press(), time.sleep(3600)))"
    )
    assert run(tmp_path, prelude, "fit split.lp -K 1").returncode == 130


def test_the_signal_may_come_while_the_command_line_itself_is_imported(tmp_path):
    prelude = (
        "import sys\n"
        "sys.addaudithook(lambda kind, args: kind == 'import' and 'argparse' in args and press())"
    )
    ended = run(tmp_path, prelude, "fit split.lp -K 1")
    assert (ended.returncode, ended.stderr) == (130, "")


def test_an_import_that_fails_because_of_the_signal_counts_as_interrupted(tmp_path):
    prelude = """
import sys

class Extension:
    def find_spec(self, name, *_):
        if name == "highspy":
            try:
                press()
                time.sleep(3600)
            except KeyboardInterrupt as error:
                raise ImportError("initialization failed") from error

sys.meta_path.insert(0, Extension())
"""
    ended = run(tmp_path, prelude, "fit split.lp -K 1")
    assert (ended.returncode, ended.stderr) == (130, "jaxalp: error: interrupted\n")
