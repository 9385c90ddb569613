"""SMPS programs: each is read exactly, or refused with its file and line."""

import gzip
import json
import random
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from files.model_checks import objective
from files.random_smps import Program, extensive_optimum
from sweeps import sweep

import jaxalp
from jaxalp.cli import main

CORE = """* A café stocks up, and later orders by the van load or in a rush.
NAME          cafe
ROWS
 N  cost
 L  shelf
 G  tea
 G  cake
COLUMNS
    stock     cost      2              shelf     1
    stock     tea       1
    M         'MARKER'                 'INTORG'
    vans      cost      12             tea       5
    M         'MARKER'                 'INTEND'
    rush      cost      4              tea       1
    bake      cost      1              cake      1
RHS
    B         shelf     4              tea       7
    B         cake      1
BOUNDS
 UP BND       vans      9
ENDATA
"""
TIME = """TIME          cafe
PERIODS       LP
    stock     shelf                    NOW
    vans      tea                      THEN
ENDATA
"""
EXPLICIT = """TIME
PERIODS EXPLICIT
 NOW
 THEN
ROWS
 shelf NOW
 tea THEN
 cake THEN
COLUMNS
 stock NOW
 vans THEN
 rush THEN
 bake THEN
ENDATA
"""
DEMAND = "INDEP DISCRETE\n RHS tea 4 THEN 0.75\n RHS tea 14 THEN 0.25"
OPTIMUM = 2 * 4 + 1 + 0.25 * 2 * 12
"""A full shelf, a cake, and two vans if the demand is high."""


def stoch_file(lines):
    return f"STOCH         cafe\n{lines}\nENDATA\n"


@pytest.fixture
def write(tmp_path, monkeypatch):
    def write(stoch=DEMAND, core=CORE, time=TIME):
        for ending, text in [("cor", core), ("tim", time), ("sto", stoch_file(stoch))]:
            Path(f"cafe.{ending}").write_text(text, encoding="utf-8")
        return "cafe.cor"

    monkeypatch.chdir(tmp_path)
    return write


@pytest.fixture
def run(write, capsys):
    write()
    return lambda command: (main(command.split()), *capsys.readouterr())


def table(path, **options):
    problem, risk = jaxalp.read_smps(path, **options)
    columns = dict(zip(problem.uncertain_names, risk.scenarios.T.tolist(), strict=True))
    return columns | {"p": pytest.approx(risk.weights.tolist())}


def read_program(program):
    for ending, text in zip(["cor", "tim", "sto"], program.texts(), strict=True):
        Path(f"random.{ending}").write_text(text)
    return jaxalp.read_smps("random.cor")


@pytest.mark.parametrize("seed", sweep(range(20), 6))
def test_a_random_program_has_the_optimum_of_its_extensive_form(write, seed):
    program = Program(seed)
    assert extensive_optimum(*read_program(program)) == pytest.approx(program.optimum())


def test_a_coefficient_of_the_recourse_may_be_random(write):
    """Two teas in stock leave five. A rush order yields 2, or only 0.5 so that a van is cheaper."""
    problem, risk = jaxalp.read_smps(write("INDEP DISCRETE\n rush tea 2 0.75\n rush tea 0.5 0.25"))
    least = 2 * 2 + 1 + 0.75 * 4 * 5 / 2 + 0.25 * 12
    assert jaxalp.fit(problem, 2, risk=risk).value == pytest.approx(least)


@pytest.mark.parametrize("time", [TIME, EXPLICIT, TIME.replace("shelf", "cost ")])
def test_the_stages_and_the_risk(write, time):
    problem, risk = jaxalp.read_smps(write(time=time))
    assert problem.decision_names == ["stock", "vans", "rush", "bake"]
    assert [block.stage for block in problem.decision_blocks] == [
        "first",
        "plan",
        *["recourse"] * 2,
    ]
    assert isinstance(risk, jaxalp.Expectation)
    assert not risk.robust
    assert extensive_optimum(problem, risk) == pytest.approx(OPTIMUM)


def test_read_takes_the_core_alone(write):
    assert jaxalp.read(write()).uncertain_names == []


@pytest.mark.parametrize(
    ("stoch", "expected"),
    [
        (
            "SCENARIOS\n SC a 'ROOT' .5 NOW\n B tea 1 cake 2 $ both\n SC b a .25 THEN\n cake 3\n"
            "SCENARIOS DISCRETE ADD\n SC c ROOT .25\n rush cost 1\n RHS cake 4",
            {"rhs[tea]": [1, 1, 7], "rhs[cake]": [2, 3, 5], "cost[rush]": [4, 4, 5]}
            | {"p": [0.5, 0.25, 0.25]},
        ),
        (
            "BLOCKS DISCRETE MULTIPLY\n BL b LATER .333\n vans tea 2 cost 2\n BL b .333\n"
            " vans tea 3\n BL b LATER .333\n vans cost 3",
            {"coef[vans,tea]": [10, 15, 10], "cost[vans]": [24, 24, 36], "p": [1 / 3] * 3},
        ),
        (
            "indep discrete\n FX BND bake 1 .5\n UP vans 2 .1\n FX bake 2 .5\n UP vans 3D0 THEN .9",
            {"fixed[bake]": [1, 1, 2, 2], "upper[vans]": [2, 3, 2, 3], "p": [0.05, 0.45] * 2},
        ),
        (
            "SCENARIOS\n SC a ROOT .5\n FX B vans 2\n SC b ROOT .5",
            {"lower[vans]": [2, 0], "upper[vans]": [2, 9], "p": [0.5, 0.5]},
        ),
        (
            "INDEP DISCRETE\n RANGES tea -1 .5\n RNG tea 2 .5",
            {"range[tea]": [1, 2], "p": [0.5] * 2},
        ),
    ],
)
def test_the_uncertain_values_are_the_data(write, stoch, expected):
    assert expected == table(write(stoch))


def test_one_value_for_the_first_stage_or_for_recourse_replaces_the_cores(write):
    same = " B shelf 2\n rush tea 2\n UP B vans 1e30\n"
    problem, risk = jaxalp.read_smps(write(f"SCENARIOS\n SC a ROOT 1\n{same} B tea 8"))
    assert problem.uncertain_names == ["rhs[tea]"]
    assert extensive_optimum(problem, risk) == pytest.approx(8 * 2 + 1)


def test_a_program_without_randomness(write):
    problem, risk = jaxalp.read_smps(write(""))
    assert jaxalp.fit(problem, 1, risk=risk).value == pytest.approx(2 * 2 + 12 + 1)


def test_columns_may_be_named_like_codes_and_uncertain_values(write):
    core = CORE.replace("rush", "SC  ").replace("bake", "cost[UP]").replace("vans", "UP  ")
    stoch = "SCENARIOS\n SC a ROOT .5\n SC cost 5\n UP cost 6\n SC b a .5\n UP BND UP 3"
    expected = {"cost[SC]": [5, 5], "random_cost[UP]": [6, 6], "upper[UP]": [9, 3], "p": [0.5] * 2}
    assert expected == table(write(stoch, core, TIME.replace("vans", "UP  ")))


def test_names_with_spaces(write):
    stoch = "INDEP         DISCRETE\n    B         t a       4              THEN      1"
    path = write(stoch, CORE.replace("tea", "t a"), TIME.replace("tea", "t a"))
    assert table(path)["rhs[t_a]"] == [4]


def test_numbered_rows_follow_their_numbers(write):
    core, time = (text.replace("tea", "10 ").replace("cake", "9   ") for text in (CORE, TIME))
    path = write("INDEP\n B 10 4 1\n B 9 2 1", core, time)
    assert list(table(path).items())[:2] == [("rhs[9]", [2]), ("rhs[10]", [4])]


def test_a_random_constant_on_pyomos_stand_in(write):
    core = CORE.replace("RHS\n", " ONE_VAR_CONSTANT cost 3\nRHS\n")
    problem, _ = jaxalp.read_smps(write("INDEP\n ONE_VAR_CONSTANT cost 5 1", core))
    assert objective(problem)["cost[ONE_VAR_CONSTANT]",] == 1
    assert () not in objective(problem)


@pytest.mark.parametrize(
    "names", ["a.core a.time a.stoch", "A.MPS.GZ a.Tim A.STOC.gz", "a.1.cor a.1.tim.gz a.1.sto"]
)
def test_endings_and_encodings(write, names):
    write()  # another program in the same folder
    for name, text in zip(names.split(), [CORE, TIME, stoch_file(DEMAND)], strict=True):
        raw = text.replace("tea", "thé").replace("\n", "\r\n").encode("latin-1")
        Path(name).write_bytes(gzip.compress(raw) if name.lower().endswith("gz") else raw)
    assert table(names.split()[0])["rhs[thé]"] == [4, 14]


def test_a_missing_or_doubled_file_is_named(write):
    Path(write()).with_suffix(".stoch").touch()
    with pytest.raises(jaxalp.ModelError, match=r"'cafe\.sto', 'cafe\.stoch'; keep one"):
        jaxalp.read_smps("cafe.cor")
    Path("cafe.tim").unlink()
    with pytest.raises(jaxalp.ModelError, match=r"no time file .* cafe\.tim or \.time"):
        jaxalp.read_smps("cafe.cor")
    with pytest.raises(jaxalp.ModelError, match=r"cannot read other\.cor"):
        jaxalp.read_smps("other.cor")


def uniform(*sizes):
    entries = ["B tea", "B cake", "rush cost", "bake cost", "vans cost", "stock cost"]
    pairs = zip(entries, sizes, strict=False)
    return "INDEP\n" + "\n".join(f" {e} {k} {1 / size}" for e, size in pairs for k in range(size))


def test_all_combinations_are_taken_up_to_the_limit(write):
    assert len(np.unique(jaxalp.read_smps(write(uniform(100, 100)))[1].scenarios, axis=0)) == 10_000
    assert len(jaxalp.read_smps(write(uniform(10_001)))[1].scenarios) == 10_001


@pytest.mark.parametrize(("sizes", "count"), [((101, 100), "10,100"), ([2000] * 6, r"6\.4e19")])
def test_more_combinations_need_samples(write, sizes, count):
    with pytest.raises(jaxalp.ModelError, match=rf"cafe\.sto: .* {count} combinations.*samples"):
        jaxalp.read_smps(write(uniform(*sizes)))
    problem, risk = jaxalp.read_smps("cafe.cor", samples=3)
    assert risk.scenarios.shape == (3, len(sizes))
    assert problem.uncertainty.ub.tolist() == [size - 1 for size in sizes]


def test_samples_follow_the_probabilities_and_the_seed(write):
    path = write(f"{DEMAND}\nSCENARIOS\n SC a ROOT .9\n SC b ROOT .1\n B cake 2\n bake cost 3")
    drawn = table(path, samples=4000, seed=1)
    high, rare = np.equal(drawn["rhs[tea]"], 14), np.equal(drawn["rhs[cake]"], 2)
    shares = [high.mean(), rare.mean(), (high & rare).mean()]
    assert shares == pytest.approx([0.25, 0.1, 0.025], abs=0.015)
    assert (np.equal(drawn["cost[bake]"], 3) == rare).all()
    assert drawn["p"] == [1 / 4000] * 4000
    assert table(path, samples=4000, seed=1)["rhs[tea]"] == drawn["rhs[tea]"]
    assert table(path, samples=4000)["rhs[tea]"] != drawn["rhs[tea]"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 0}, "samples must be"),
        ({"samples": 2.5}, "samples must be"),
        ({"seed": -1}, "seed must be"),
        ({"samples": 10**12}, "limit of 50,000,000"),
    ],
)
def test_bad_options(write, options, message):
    with pytest.raises(jaxalp.ModelError, match=message):
        jaxalp.read_smps(write(), **options)


@pytest.mark.parametrize(
    ("stoch", "message"),
    [
        ("NODES", "2: the section NODES is not supported"),
        ("INDEP NORMAL\n B tea 4 1", "2: INDEP 'NORMAL' is not supported"),
        ("BLOCKS LINTR", "2: BLOCKS 'LINTR' is not supported"),
        ("WEATHER", "2: 'WEATHER' is no known section"),
        ("ENDATA", "3: 'ENDATA' follows ENDATA"),
        (DEMAND.replace("0.25", "0.2"), "3: the probabilities of 'rhs[tea]' sum to 0.95"),
        ("BLOCKS\n BL wet .5\n B tea 1", "3: the probabilities of the block 'wet' sum to 0.5"),
        ("SCENARIOS\n SC a ROOT 1\n SC b a 1", "3: the probabilities of the scenarios sum to 2"),
        ("INDEP\n B tea 1 -.5", "3: the probability '-.5'"),
        ("INDEP\n B tea 1", "3: expected a column, a row, a value"),
        ("INDEP\n B tea 1 cake 1", "3: expected a column, a row, a value"),
        ("INDEP\n B tea 1,5 1", "3: '1,5' is not a number"),
        ("INDEP\n B milk 1 1", "3: the row 'milk' is not under ROWS"),
        ("INDEP\n rash tea 1 1", "3: 'rash' is neither a column"),
        ("INDEP\n UP BND rash 1 1", "3: the column 'rash' is not under COLUMNS"),
        ("INDEP\n BND rush 1 1", "3: 'rush' is a column, not a row"),
        ("INDEP\n BV BND rush 1 1", "3: a random bound of type BV"),
        ("INDEP\n RNG cost 1 1", "3: the row 'cost' is of type N"),
        ("SCENARIOS\n B tea 1", "3: 'B' comes before the first SC line"),
        ("SCENARIOS\n SC a b 1", "3: the parent 'b' is neither"),
        ("SCENARIOS\n SC a ROOT .5\n SC a ROOT .5", "4: a second scenario is named 'a'"),
        ("SCENARIOS\n SC a ROOT 1\n B tea 1 tea 2", "4: 'rhs[tea]' has a second, different value"),
        ("SCENARIOS\n SC a ROOT .5 THEN\n SC b a .5 LAST", "4: 'LAST' is a third period"),
        (f"{DEMAND}\nBLOCKS\n BL b 1\n B tea 1", "7: 'rhs[tea]' already has a distribution"),
        (DEMAND.replace("THEN", "NOW"), "4: 'rhs[tea]' is random in the first period"),
        (DEMAND.replace("tea", "shelf"), "3: 'rhs[shelf]' is random, but is in the first period"),
        (
            "INDEP\n UP stock 1 .5\n UP stock 2 .5",
            "3: 'upper[stock]' is random, but is in the first",
        ),
        (
            "SCENARIOS\n SC a ROOT .5\n UP B rush 1\n SC b ROOT .5",
            "4: 'upper[rush]' is random, but infinite",
        ),
        (
            "INDEP\n bake cake 0 1\n B cake 0 .5\n B cake 1 .5",
            "4: the row 'cake' has random limits, but no column",
        ),
    ],
)
def test_a_bad_stoch_line_is_named(write, stoch, message):
    with pytest.raises(jaxalp.ModelError, match=re.escape(f"cafe.sto, line {message}")):
        jaxalp.read_smps(write(stoch))


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (TIME.replace("ENDATA", " bake cake LAST\nENDATA"), "5: 'LAST' is a third period"),
        (EXPLICIT.replace("ROWS", " LAST\nROWS"), "5: 'LAST' is a third period"),
        ("PERIODS\n stock cost NOW\nENDATA", "3: PERIODS names fewer than two"),
        ("PERIODS\n vans tea A\n stock shelf B\nENDATA", "3: the second period starts at 'stock'"),
        (TIME.replace("vans", "van"), "4: the column 'van' is not under COLUMNS"),
        (TIME.replace("tea", "cake"), "4: the first period's row 'tea' holds the second period's"),
        (TIME.replace("ENDATA", ""), "4: the file does not finish"),
        (EXPLICIT.replace(" rush THEN\n", ""), "13: 'rush' has no period"),
        (EXPLICIT.replace("tea THEN", "tea SOON"), "7: the period 'SOON' is not under PERIODS"),
        (EXPLICIT.replace("bake THEN", "rush NOW"), "13: 'rush' is in both periods"),
    ],
)
def test_a_bad_time_line_is_named(write, time, message):
    with pytest.raises(jaxalp.ModelError, match=re.escape(f"cafe.tim, line {message}")):
        jaxalp.read_smps(write(time=time))


def test_a_small_file_that_states_a_vast_table_is_refused(write):
    columns = "".join(f" c{k} cost 1\n" for k in range(8000))
    scenarios = "".join(f" SC s{k} ROOT {1 / 8000}\n c{k} cost 2\n" for k in range(8000))
    with pytest.raises(jaxalp.ModelError, match=r"line \d+: .* limit of 50,000,000 values"):
        jaxalp.read_smps(write(f"SCENARIOS\n{scenarios}", CORE.replace("RHS\n", f"{columns}RHS\n")))


def test_mutations_are_read_or_refused(write):
    words = [
        "",
        "\n",
        "SC",
        "BL",
        "UP",
        "RHS",
        "ROOT",
        "inf",
        "1e400",
        "-1",
        "$",
        "one",
        "x",
        "obj",
    ]
    count = 0
    for seed in range(200):
        draw, texts = random.Random(seed), Program(seed % 10).texts()
        pieces = re.findall(r"\S+|\s+", texts[which := draw.choice([0, 1, 2, 2])])
        pieces[draw.randrange(len(pieces))] = draw.choice([draw.choice(words), draw.choice(pieces)])
        texts[which] = "".join(pieces)
        for ending, text in zip(["cor", "tim", "sto"], texts, strict=True):
            Path(f"odd.{ending}").write_text(text)
        with suppress(jaxalp.ModelError):
            problem, risk = jaxalp.read_smps("odd.cor")
            assert np.isfinite(problem.one_sided.coef).all(), seed
            assert np.isfinite(risk.scenarios).all(), seed
            count += 1
    assert 10 < count < 130


def test_fit_apply_and_score_on_the_command_line(run):
    code, out, err = run("fit cafe.cor -K 2 --json -o policy.json")
    assert (code, err) == (0, "jaxalp: saved policy.json\n")
    assert json.loads(out)["value"] == pytest.approx(OPTIMUM)
    Path("days.csv").write_text("day,rhs[tea]\nMon,4\nTue,14\n")
    assert json.loads(run("score policy.json days.csv --json")[1])["mean"] == pytest.approx(9 + 12)
    header, *rows = (line.split(",") for line in run("apply policy.json days.csv")[1].splitlines())
    assert [row[header.index("vans")] for row in rows] == ["0", "2"]


@pytest.mark.parametrize(
    ("options", "value"), [("--risk cvar --alpha 0.5", 9 + 24 / 2), ("--risk worst", 9 + 24)]
)
def test_other_risks(run, options, value):
    assert json.loads(run(f"fit cafe.cor -K 2 --json {options}")[1])["value"] == pytest.approx(
        value
    )


def test_a_frontier_on_a_sample(run):
    share = np.mean(np.equal(table("cafe.cor", samples=7, seed=3)["rhs[tea]"], 14))
    found = json.loads(run("frontier cafe.cor -K 1 2 --samples 7 --seed 3 --json")[1])
    assert found[1]["value"] == pytest.approx(9 + 24 * share)


@pytest.mark.parametrize("option", ["--first stock", "--scenarios x", "--signal x"])
def test_options_for_plain_models_are_refused(run, option):
    code, _, err = run(f"fit cafe.cor -K 1 {option}")
    assert code == 2
    assert f"{option.split()[0]} does not go with SMPS" in err


def test_no_input_is_overwritten(run):
    assert "would overwrite the input" in run("fit cafe.cor -K 1 -o cafe.sto")[2]


def test_when_a_core_is_plain_mps(run):
    def uncertain(command):
        return json.loads(run(f"fit {command} -K 1 --json")[1])["uncertain"]

    assert uncertain("cafe.cor") == ["rhs[tea]"]
    assert "cost[rush]" in uncertain("cafe.cor --deviation 0.1")
    Path("cafe.cor").rename("cafe.mps")
    Path("lone.cor").write_text(CORE, encoding="utf-8")
    assert uncertain("cafe.mps --samples 5") == ["rhs[tea]"]
    for plain in ("cafe.mps", "lone.cor"):
        code, _, said = run(f"fit {plain} -K 1")
        assert (code, "SMPS needs x.cor, with x.tim and x.sto" in said) == (0, True)
    assert "no time file" in run("fit lone.cor -K 1 --samples 5")[2]
    assert "--samples draws" in run("fit cafe.mps -K 1 --deviation 0.1 --samples 5")[2]
