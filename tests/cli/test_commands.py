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
from jaxalp.presets import PRESETS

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
    matches = "jaxalp: 'demand*' matches 'demand_north', 'demand_south'\n"
    assert (code, err) == (0, f"{matches}jaxalp: saved new.json\n")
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


@pytest.mark.filterwarnings("default:The probabilities")
def test_probabilities_are_used_and_the_output_says_so(run):
    Path("m.lp").write_text("Minimize\n x\nSubject To\n x - d >= 0\nBounds\n d <= 50\nEnd\n")
    Path("t.csv").write_text("day,PROB,count,d\ndry,80,1,10\nwet,20,3,50\n")
    fit = "fit m.lp --uncertain d -K 2 --scenarios t.csv -o p.json"
    assert "weighted by their 'PROB'" in run(fit)[1]
    assert jaxalp.load("p.json").value == pytest.approx(0.8 * 10 + 0.2 * 50, rel=1e-4)
    _, out, err = run(f"{fit} --weights count --json")
    assert json.loads(out)["value"] == pytest.approx(40, rel=1e-4)
    assert json.loads(out)["weighted_by"] == "count"
    assert "'PROB' are not used" in err
    assert "'PROB' are not used" in run(f"{fit} --risk worst")[2]


def test_frontier_prints_and_saves_each_policy(run):
    Path("m.lp").write_text("Minimize\n x - d\nSubject To\n x - d >= 0\nBounds\n d <= 12\nEnd\n")
    code, out, _ = run("frontier m.lp --uncertain d -K 2 1 -o k{K}.json")
    assert code == 0
    assert [line.split()[:5] for line in out.splitlines()[3:4]] == [["2", "2", "6", "6", "50.0%"]]
    assert [jaxalp.load(f"k{K}.json").value for K in (1, 2)] == pytest.approx([12, 6], rel=1e-4)


def test_frontier_marks_a_k_that_is_too_small(run):
    rows = " x - d >= 0\n x - d <= 7\n"
    Path("m.lp").write_text(f"Minimize\n x\nSubject To\n{rows}Bounds\n d <= 12\nEnd\n")
    found = json.loads(run("frontier m.lp --uncertain d -K 1 2 --json")[1])
    assert [(entry["K"], entry["value"]) for entry in found] == [(1, None), (2, pytest.approx(12))]
    assert "no policy was found" in run("frontier m.lp --uncertain d -K 1 2")[1]


def test_score_is_that_of_the_applied_plans(run):
    rows = np.loadtxt(io.StringIO(run("apply policy.json weeks.csv")[1]), delimiter=",", skiprows=1)
    costs = rows[:, 3:] @ [300, 400]
    assert run("score policy.json weeks.csv") == (
        0,
        f"{jaxalp.load('policy.json').score(weeks())}\n",
        "",
    )
    found = json.loads(run("score policy.json weeks.csv --weights week --json")[1])
    assert found["mean"] == pytest.approx(np.average(costs, weights=np.arange(1, 27)))
    assert (found["weighted_by"], found["static"]["mean"]) == ("week", pytest.approx(7000))


def test_fit_with_deviating_costs(run):
    Path("way.lp").write_text("Minimize\n 4 a + 4 b\nSubject To\n a + b >= 1\nBinary\n a b\nEnd\n")
    assert json.loads(run("fit way.lp --deviation 0.5 --budget 0.5 -K 1 --json")[1])["value"] == 5


def test_ctrl_c_and_the_time_limit_save_the_best_policy_so_far(run, monkeypatch):
    class Interrupted:
        def run(self, context, incumbent):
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


@pytest.mark.parametrize(
    "table",
    [
        "scenario,Date,demand_north,demand_south 007,1.5.,40,50 März,-2,80,30",
        "scenario,007,März Date,1.5.,-2 demand_north,40,80 demand_south,50,30",
        "scenario,Date,name,value 007,1.5.,demand_north,40 007,,demand_south,50 "
        "März,-2,demand_north,80 März,-2,demand_south,30",
    ],
)
def test_apply_keeps_columns_as_they_were_written(run, table):
    Path("t.csv").write_text(table.replace(" ", "\n"), "utf-8")
    command = "apply policy.json t.csv --keep date --keep scenario"
    assert run(f"{command} -o out.csv") == (0, "", "")
    ends = [",Date,table_scenario", ",1.5.,007", ",-2,März"]
    plain = run("apply policy.json t.csv")[1].splitlines()
    expected = [line + end for line, end in zip(plain, ends, strict=True)]
    assert Path("out.csv").read_text("utf-8") == "\ufeff" + "\n".join(expected) + "\n"
    records = json.loads(run(f"{command} --json")[1])
    assert records[0]["kept"] == {"Date": "1.5.", "scenario": "007"}


@pytest.mark.filterwarnings("default:The probabilities")
def test_apply_warns_of_probabilities_unless_it_keeps_them(run):
    Path("t.csv").write_text("prob,demand_north,demand_south\n1,40,50\n")
    assert "'prob' are not used" in run("apply policy.json t.csv")[2]
    assert run("apply policy.json t.csv --keep prob")[2] == ""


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
        (f"{FIT} -K 2 --weights week", "needs a table"),
        (f"{FIT} -K 2 --scenarios weeks.csv --risk worst --weights week", "weighs no scenario"),
        (f"{FIT} -K 2 --scenarios weeks.csv --weights share", "no column for 'share'"),
        ("frontier depots.lp -K 1 2 -o p.json", "must hold {K}"),
        ("apply policy.json weeks.csv --keep date -o out.csv", "no column for 'date'"),
        ("score policy.json weeks.csv --sheet May", "no sheet 'May'"),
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


@pytest.mark.parametrize(
    "command", ["--help", "apply policy.json weeks.csv", "score policy.json weeks.csv"]
)
def test_light_commands_load_no_jax_and_no_solver(run, command):
    python = [sys.executable, "-X", "importtime", "-m", "jaxalp"]
    done = subprocess.run([*python, *command.split()], capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "jaxalp.cli" in loaded
    assert not loaded & {"jax", "sklearn", "highspy", "pyscipopt", "matplotlib", "openpyxl"}
    assert "plan" in done.stdout


def test_effort_reaches_auto_and_no_other_method(run):
    assert "give time_limit" in run(f"{FIT} -K 2 --effort inf")[2]
    assert "--effort is for --method auto" in run(f"{FIT} -K 2 --effort 2 --method dt-h")[2]
    code, out, _ = run(f"{FIT} -K 2 --effort inf --time-limit 0.5 --json")
    assert (code, json.loads(out)["status"]) == (0, "time_limit")


def test_a_service_level_kept_plans_a_blend_and_a_report(run):
    Path("ours.csv").write_text("trucks_south;trucks_north\n10;10\n")
    code, _, err = run(f"{FIT} -K 2 --scenarios weeks.csv --coverage 0.95")
    assert (code, "at least 29 rows" in err) == (2, True)
    options = "--coverage 0.8 --risk cvar --mean-share 0.25 --keep-plans ours.csv -o new.json"
    found = json.loads(run(f"{FIT} -K 2 --scenarios weeks.csv {options} --json")[1])
    assert (found["plans"][0], found["kept"]) == ([10, 10], 1)
    assert 0.1 < found["outside"] <= 0.2
    assert found["risk"] == "0.25 × mean + 0.75 × mean of the worst 10%"
    assert run("report new.json weeks.csv") == (0, "", "jaxalp: saved report.html\n")
    assert "26 given cases" in Path("report.html").read_text("utf-8")
    for wrong in ("--mean-share 0.5", "--coverage 0.8", "--keep-plans weeks.csv"):
        assert run(f"{FIT} -K 2 {wrong}")[0] == 2
    assert run("report new.json -o new.json")[0] == 2
