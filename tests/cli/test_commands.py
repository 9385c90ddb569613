import csv
import io
import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from policies import two_plans

import jaxalp
from jaxalp.cli import main
from jaxalp.methods.presets import PRESETS

ROOT = Path(__file__).parents[2]
FIT = "fit depots.lp --uncertain demand*"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with the example and its policy: exit code, output, errors."""
    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    shutil.copy(ROOT / "tests/policy/saved/v1-robust.json", tmp_path / "policy.json")
    monkeypatch.chdir(tmp_path)
    return lambda command: (main(command.split()), *capsys.readouterr())


def weeks():
    return np.loadtxt("weeks.csv", delimiter=",", skiprows=2)[:, 1:]


def test_the_demo_beats_one_plan(run):
    code, out, err = run("demo")
    assert (code, err) == (0, "")
    assert "synthetic" in out
    assert "costs 7000" in out
    assert 5500 <= float(out.split("for at most ")[1].split(".")[0]) < 7000


def test_fit_saves_what_it_prints_and_verify_accepts_it(run):
    code, out, err = run(f"{FIT} -K 1 -o new.json")
    assert (code, err) == (0, "jaxalp: saved new.json\n")
    assert run("show new.json") == (0, out, "")
    assert "trucks_north" in run("show new.json --all")[1]
    assert json.loads(run("show new.json --json")[1])["plans"] == [[10, 10]]
    assert run("verify new.json")[1].startswith("Verified")
    assert json.loads(run("verify new.json --json")[1])["value"] == 7000


@pytest.mark.parametrize(
    ("options", "risk", "robust"),
    [
        ("", "mean", True),
        ("--risk cvar --alpha 0.5 --no-robust", "mean of the worst 50%", False),
        ("--risk worst --decimal . --encoding ascii", "worst case", False),
    ],
)
def test_fit_on_a_table(run, options, risk, robust):
    found = json.loads(run(f"{FIT} -K 1 --scenarios weeks.csv --json {options}")[1])
    assert (found["risk"], found["robust"], found["in_sample"]) == (risk, robust, True)
    assert found["plans"] == [[10, 10] if robust else np.ceil(weeks().max(0) / 10).tolist()]


def test_fit_with_deviating_costs(run):
    Path("way.lp").write_text("Minimize\n 4 a + 4 b\nSubject To\n a + b >= 1\nBinary\n a b\nEnd\n")
    assert json.loads(run("fit way.lp --deviation 0.5 --budget 0.5 -K 1 --json")[1])["value"] == 5


def test_ctrl_c_and_the_time_limit_save_the_best_policy_so_far(run, monkeypatch):
    class Interrupted:
        def run(self, search):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setitem(PRESETS, "interrupted", Interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run(f"{FIT} -K 3 --method interrupted --start policy.json -o a.json")[0] == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    assert run(f"{FIT} -K 3 --time-limit 0 -o b.json")[0] == 0
    saved = [jaxalp.load(name) for name in ("a.json", "b.json")]
    assert [(p.status, p.verify().value) for p in saved] == [
        ("interrupted", 6000),
        ("time_limit", 7000),
    ]


def test_apply_writes_a_plan_that_serves_each_row(run):
    code, out, err = run("apply policy.json weeks.csv")
    assert (code, err) == (0, "")
    header, *rows = csv.reader(io.StringIO(out))
    assert header == ["scenario", "plan", "in_set", "trucks_north", "trucks_south"]
    rows = np.array(rows, dtype=int)
    assert (10 * rows[:, 3:] >= weeks()).all()
    assert run("apply policy.json weeks.csv -o out.csv") == (0, "", "")
    assert Path("out.csv").read_text() == out
    records = json.loads(run("apply policy.json weeks.csv --json")[1])
    assert [list(record["decisions"].values()) for record in records] == rows[:, 3:].tolist()


def test_apply_marks_scenarios_outside_and_keeps_names_as_text(run):
    two_plans(name="=größe").save("policy.json")
    Path("t.csv").write_text("Demand 1;Demand 0\n1,5;2\n9;9\n", "utf-16")
    code, _, err = run("apply policy.json t.csv -o out.csv")
    assert code == 0
    assert "1 of 2 scenarios lie outside the uncertainty set, the first being number 2" in err
    assert Path("out.csv").read_text("utf-8").splitlines() == [
        "\ufeffscenario,plan,in_set,'=größe[0],'=größe[1]",
        "1,0,1,7,10",
        "2,1,0,10,8",
    ]


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ("policy.json --along demand_south", "demand_south"),
        ("policy.json --kind history", "The search"),
        ("policy.json policy.json", "What more plans gain"),
    ],
)
def test_plot(run, arguments, text):
    assert run(f"plot {arguments} -o picture.svg")[0] == 0
    assert text in Path("picture.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("fit absent.lp -K 2 -o nowhere/policy.json", "cannot write nowhere/policy.json"),
        ("fit absent.lp -K 2", "absent.lp"),
        (f"{FIT} -K 2 -o .", "folder"),
        (f"{FIT} -K 2 -o depots.lp", "would overwrite the input"),
        (f"{FIT} -K 0", "whole number"),
        (f"{FIT} -K 2 --method best", "Unknown method"),
        (f"{FIT} -K 2 --risk mean", "needs a table"),
        (f"{FIT} -K 2 --scenarios weeks.csv --alpha 0.5", "--risk cvar"),
        ("fit depots.lp -K 2 --uncertain rain", "matches no variable"),
        (f"{FIT} -K 2 --scheduler 127.0.0.1:port", "no Dask scheduler"),
        ("show weeks.csv", "not a policy"),
        ("apply policy.json absent.csv", "cannot read absent.csv"),
        ("apply policy.json weeks.csv -o weeks.csv", "would overwrite the input"),
        ("plot policy.json -o policy.json", "must end in .png"),
    ],
)
def test_a_mistake_gets_a_message_and_changes_nothing(run, command, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, out, err = run(command)
    assert (code, out) == (2, "")
    assert cause in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_false_policy_and_an_infeasible_model_have_their_own_codes(run):
    replace(two_plans(), value=1.0).save("false.json")
    code, out, _ = run("verify false.json --json")
    assert code == json.loads(out)["exit_code"] == 1
    Path("depots.lp").write_text(
        Path("depots.lp").read_text().replace("Bounds", "Bounds\n trucks_north <= 5")
    )
    code, _, err = run(f"{FIT} -K 1")
    assert code == 3
    assert "serve_north" in err


@pytest.mark.parametrize("command", ["--help", "apply policy.json weeks.csv"])
def test_light_commands_load_no_jax_and_no_solver(run, command):
    python = [sys.executable, "-X", "importtime", "-m", "jaxalp"]
    done = subprocess.run([*python, *command.split()], capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "jaxalp.cli" in loaded
    assert not loaded & {"jax", "sklearn", "highspy", "pyscipopt", "matplotlib"}
    assert "plan" in done.stdout
