from dataclasses import asdict, replace

import numpy as np
import pytest

import jaxalp
from experiments import records
from experiments.paper import jobs, reports
from experiments.paper.__main__ import main
from experiments.paper.studies import STUDIES
from experiments.paper.testbeds import TESTBEDS

JOB = jobs.Job("projects", 2, 0, "dt-h", 2, 20, 10.0, 50.0)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "records.jsonl"


def run(path, *more, study="projects"):
    tiny = ["--sizes", "2", "-K", "2", "--scenarios", "20", "--methods", "dt-h"]
    return main([study, *tiny, "--records", str(path), *more])


def record(improvement, **changes):
    outcome = {"status": "converged", "improvement": improvement, "plans": 2, "regions": 3}
    if improvement is None:
        outcome = {"status": "failed", "error": "SolverError: no luck"}
    return asdict(replace(JOB, **changes)) | outcome | {"seconds": 1.0} | records.environment()


def rows(text):
    lines = [line.strip("|").split("|") for line in text.splitlines() if line.startswith("|")]
    names, _, *body = [[cell.strip() for cell in line] for line in lines]
    return [dict(zip(names, line, strict=True)) for line in body]


def test_a_record_holds_the_fit_that_it_describes(path, capsys):
    assert run(path, "--seeds", "3") == 0
    method = jaxalp.ALP(labeler=jaxalp.AAO(scenarios=20), learner=jaxalp.DecisionTree())
    policy = jaxalp.fit(jaxalp.testbeds.project_management(2), 2, method=method, seed=3)
    [found] = records.read(path)
    assert (found["value"], found["plans"]) == (policy.value, len(policy.plans))
    assert found["improvement"] == pytest.approx(100 * (1 - policy.value / 2))
    assert found["versions"]["numpy"] == np.__version__
    assert rows(capsys.readouterr().out)[0]["regions"] == str(len(policy.regions))


def test_a_run_resumes_and_repeats_only_the_unfinished_fit(path):
    run(path, "--seeds", "0", "1")
    first, second = records.read(path)
    path.write_bytes(path.read_bytes()[:-30])
    run(path, "--seeds", "0", "1")
    kept, again = records.read(path)
    assert kept == first
    assert (again["seed"], again["value"]) == (1, second["value"])


def test_a_failure_is_recorded_shown_and_redone_on_request(path, capsys, monkeypatch):
    def broken(*_, **__):
        raise jaxalp.SolverError("no luck")

    with monkeypatch.context() as patch:
        patch.setattr(jaxalp, "fit", broken)
        assert run(path) == 1
    assert "SolverError: no luck" in capsys.readouterr().out
    assert run(path) == 1
    assert run(path, "--redo", "failed") == 0
    assert [reports.failed(found) for found in records.read(path)] == [True, False]


def test_ctrl_c_inside_a_fit_ends_the_run_and_leaves_no_record(path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(jaxalp.DecisionTree, "learn", interrupt)
    assert run(path, "--seeds", "0", "1") == 130
    assert records.read(path) == []


def test_a_report_fits_nothing_and_says_what_is_missing(path, capsys):
    assert run(path, "--report") == 0
    assert "1 of 1 fits have not been run" in capsys.readouterr().out
    assert not path.exists()


def test_a_sensitivity_study_draws_its_figure(path):
    run(path, "--methods", "dt-h", "sequential", "--work", "50", study="projects-sensitivity")
    assert [found["scenarios"] for found in records.read(path)] == [20, None]
    assert path.with_name("records-projects-sensitivity.png").read_bytes().startswith(b"\x89PNG")


def test_the_best_k_is_not_one_that_failed_on_the_hard_instance():
    found = [record(10.0), record(20.0, seed=1), record(5.0, K=3), record(7.0, K=3, seed=1)]
    found += [record(90.0, K=4), record(None, K=4, seed=1)]
    text = reports.report(STUDIES["projects"], found)
    assert [(row["K"], row["improvement %"]) for row in rows(text)] == [("2", "15.00")]
    assert "seed 1, dt-h, K = 4" in text


def test_step_4_is_measured_against_the_same_fit_without_it():
    found = [record(10.0), record(12.5, method="dt-h+step4"), record(11.0, K=3)]
    [row] = rows(reports.report(STUDIES["projects-step4"], found))
    assert (row["improvement %"], row["points added"]) == ("12.50", "2.50")


@pytest.mark.parametrize("method", ["svm-e+step4", "soft-orthant+duals", "dt-h+trust"])
def test_a_method_name_selects_its_parts(method):
    built = jobs._method(replace(JOB, method=method))
    learner, enhancer = method.split("+")
    assert type(built.learner).__name__ == jobs.LEARNERS[learner]
    assert type(built.enhancer).__name__ == jobs.ENHANCERS[enhancer]
    assert isinstance(built.labeler, jaxalp.ExactLabeler) == (learner == "svm-e")


def test_the_full_grid_is_the_papers():
    study = STUDIES["paths"]
    full = study.jobs(study.grid("full"))
    assert len(full) == 7 * 10 * 6 * len(study.methods)  # sizes, instances, values of K
    counts = {job.method: job.scenarios for job in full}
    assert (counts["svm-e"], counts["svm-h"], counts["auto"]) == (1500, 8000, None)


def test_one_path_closes_none_of_the_gap_and_many_close_all():
    instance = TESTBEDS["paths"].instance(20, 0)
    one, many = (jaxalp.fit(instance.problem, K) for K in (1, 50))
    assert instance.improvement(one) == pytest.approx(0, abs=1e-3)
    assert instance.improvement(many) == pytest.approx(100, abs=0.1)


def test_a_mean_is_judged_on_fresh_scenarios():
    instance = TESTBEDS["stochastic"].instance(5, 0)
    policy = jaxalp.fit(instance.problem, 1)
    plans = np.vstack([policy.plans, instance.reference.plans])
    [[ours, theirs]] = jaxalp.evaluate(instance.problem, plans, np.zeros((1, 4)))  # the true mean
    assert instance.improvement(policy) == pytest.approx(100 * (ours / theirs - 1), abs=0.3)
