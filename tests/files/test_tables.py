import gzip
import tracemalloc

import pytest

from jaxalp import ModelError, TableFile, read_scenarios
from jaxalp.columns.names import Names
from jaxalp.files import text
from jaxalp.files.tables import rows

NAMES = ["demand[0]", "Größe"]
CLEAN = "demand[0],Größe\n1.5,-2\n1200,0.25\n"


@pytest.fixture
def read(tmp_path):
    def read(content, names=NAMES, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_scenarios(path, names, **options).tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
        *(CLEAN.encode(name) for name in ["cp1252", "cp850", "mac_roman"]),
        *(CLEAN.replace("\n", end) for end in ["\r\n", "\r", "\n\n", ",,\n,,,\n"]),
        *(CLEAN.replace(",", delimiter) for delimiter in ["\t", ";", " | ", ", ", "   "]),
        gzip.compress(CLEAN.encode(), mtime=0),
        b"a stray \xff byte\n" + CLEAN.encode(),
        "label,demand[0],Größe\n# dry,1.5,-2\n# a remark\n# wet,1200,0.25\n",
        "demand[0];Größe\n1,5;-2\n1.200;0,25",
        "sep=;\ndemand[0];Größe\n1,5;−2\n1\u202f200,00 €;2,5E-1",
        'Größe, by "day"\n\n"Sales; 2024"\ndate,GRÖSSE ,Demand 0\n1 May,-2,1.5\n"2, May",.25,1200',
        'demand_0,Größe,note\n$1.50,(2),"two\nlines"\n# checked\n"1,200",0.25\n',
        "# demand[0] Größe\n1.5e+00 -2.0e+00\n1.2e+03 2.5e-01\n",
        CLEAN.replace("-2\n", "-2\ndemand[0],Größe\n"),
    ],
)
def test_every_way_of_saving_gives_the_same_scenarios(read, content):
    assert read(content) == [[1.5, -2], [1200, 0.25]]


@pytest.mark.parametrize(
    ("name", "encoding"), [("спрос", "cp1251"), ("需要", "cp932"), ("ζήτηση", "cp1253")]
)
def test_the_names_settle_the_code_page(read, name, encoding):
    content = f"{name};b\n1;2\n".encode(encoding)
    assert read(content, [name]) == read(content, [name], encoding=encoding) == [[1]]


def test_one_column_and_unquoted_subscripts(read):
    assert read("x\n1,5\n2\n", ["x"]) == [[1.5], [2]]
    assert read("x\n1.234\n", ["x"]) == [[1.234]]
    assert read("x[0,1],x[0,0]\n1,2\n", ["x[0,0]", "x[0,1]"]) == [[2, 1]]


def test_an_option_settles_the_decimal_mark(read):
    content = "a;b\n1.234;5\n"
    with pytest.raises(ModelError, match=r"line 2, column 1 .* 1\.234 or 1234.*decimal"):
        read(content, ["a", "b"])
    assert read(content, ["a", "b"], decimal=".") == [[1.234, 5]]
    assert read(content, ["a", "b"], decimal=",") == [[1234, 5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no scenarios"),
        ("a,b\n1,\0\n", "line 2 holds a NUL"),
        ("1,2\n3,4\n", "needs a header"),
        ("title\na,c\n1,2\n", "no column for 'b': line 2 holds 'a', 'c'"),
        ("a,b,b\n1,2,3\n", "line 1: column 2 .* column 3"),
        ("a,b\n1,2\n\n3,\n", r"line 4, column 2 \('b'\).*empty"),
        ("a,b\n1\n", "line 2, column 2.*ends"),
        ("a,b\n1,5,2,5\n", "line 2, column 3.*4 cells"),
        ("a;b\n1,5;2.5\n", "line 2, column 2.*one mark"),
        ("a,b\n1,5%\n", "line 2, column 2.*percentage"),
        ("outage,a,b\nnone,9,2\nsome,5,3\ntotal,0,4\n", "line 4, column 1.*not the sum"),
        ('a,b,note\n1,2,"open\n3,4,x\n', "quotes"),
        *((f"a,b\n1,{cell}\n", "line 2, column 2.*finite") for cell in ["nan", "1e999", "1_0"]),
        *((f"a,b\n{cell},1\n", "line 2, column 1.*finite") for cell in ["#N/A", "10²", "1.2.3"]),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_what_is_missing_or_ambiguous_is_located(read, content, message):
    with pytest.raises(ModelError, match=message):
        read(content, ["a", "b"])


@pytest.mark.parametrize(
    ("lines", "values"),
    [
        ("Low,30 Average,50 High,80", [30, 50, 80]),
        ("Low,1 Mean,2 High,4", [1, 2, 4]),
        ("Low,30 Average,55.10 High,80", [30, 55.1, 80]),
        ("Average,50", [50]),
        ("Low,30 Average,50 High,70 Average,60", [30, 50, 70, 60]),
    ],
)
def test_average_is_a_scenario(read, lines, values):
    assert read("\n".join(["label,a", *lines.split()]), ["a"]) == [[value] for value in values]


@pytest.mark.parametrize(
    "content",
    [
        "label,a Low,30 Average,55 High,80",
        "label,a x,1 y,1 z,2 AVERAGE:,1.33",
        'label,a x,1200 y,1201 z,1201 Mean,"1,201.0" w,1202',
        "label,a x,-1 y,1 Mean,0",
        "label,a x,1 y,3 Average,2 z,10 w,20 Average,15",
        "label,prob,a x,0.9,10 y,0.1,70 Average,,16",
        "prob,label,a 0.9,x,10 0.1,y,70 0.5,Average,40",
        "name,x,y,Average a,1,3,2",
        "scenario,name,value x,a,1 y,a,3 Mean,a,2",
    ],
)
def test_the_average_of_the_others_is_refused(read, content):
    with pytest.raises(ModelError, match="average of the other scenarios"):
        read(content.replace(" ", "\n"), ["a"])


def test_an_average_with_a_probability_of_its_own_is_a_scenario(read):
    with pytest.warns(UserWarning, match="'prob' are not used"):
        found = read("label,prob,a\nLow,.25,30\nAverage,.5,50\nHigh,.25,70", ["a"])
    assert found == [[30], [50], [70]]


@pytest.mark.parametrize(
    "content",
    [
        "a,b,note 900,40, 1,200,30, 800,50,",
        "a,b,note 1,200,30,",
        "a,b,note 900,40 1,200,30",
        "a,b,note, 900,40,, 1,200,30,,",
        "a,b,shop,spare 900,40,x, 1,200,30,y,",
        "a,b,extra 9,4, 1,5,3,",
    ],
)
def test_a_cell_too_many_is_found_behind_a_blank_end(read, content):
    with pytest.raises(ModelError, match=r"column 3 .*'30?' seems to be pushed.*Quote"):
        read(content.replace(" ", "\n"), ["a", "b"])


@pytest.mark.parametrize(
    "content", ["a,b,c 1,200,30, 9,40,5,", "a,b,note 1,200,ok, 9,40,", "a,b,c 1,200,30 9,40"]
)
def test_stray_delimiters_that_move_nothing_are_harmless(read, content):
    assert read(content.replace(" ", "\n"), ["a", "b"]) == [[1, 200], [9, 40]]


@pytest.mark.parametrize("row", ["# 3,4", "#3,4", "# 3,4,5"])
def test_a_scenario_that_is_commented_out_gets_a_warning(read, row):
    with pytest.warns(UserWarning, match=r"line 3, .*left out as a comment"):
        assert read(f"a,b\n1,2\n{row}\n#checked\n# by Ann,\n", ["a", "b"]) == [[1, 2]]


def test_a_hash_before_a_label_gets_a_warning(read):
    with pytest.warns(UserWarning, match=r"line 3, .*'# Tue', and is read as a scenario"):
        assert read("day,a\nMon,1\n# Tue,5\nWed,2", ["a"]) == [[1], [5], [2]]
    with pytest.warns(UserWarning, match="left out as a comment"):
        assert read("day,a,b\nMon,1,2\n# 3 May, 2030", ["a", "b"]) == [[1, 2]]


@pytest.mark.parametrize("content", ["gate,a\n# 1,5\n#2,6", "gate\n# 1\n#2"])
def test_a_category_may_start_with_a_hash(read, content):
    names = Names(["gate[# 1]", "gate[#2]"], {"gate": ["# 1", "#2"]})
    assert read(content, names) == [[1, 0], [0, 1]]


def test_a_new_signal_may_start_with_a_hash(tmp_path):
    (tmp_path / "t.csv").write_text("gate,a\n# 1,5\n# a remark\nside,6")
    (gate,) = TableFile(tmp_path / "t.csv").signals(["gate"], Names(["a"]))
    assert gate.words == ["# 1", "side"]


def test_a_signal_shows_the_decimal_mark_of_the_other_numbers(read):
    names = Names(["heat", "a"]).changed(signals={"heat": None})
    assert read('heat,a\n3.7,"1,012"', names) == read("heat;a\n3,7;1.012", names) == [[3.7, 1012]]


def test_a_gzip_is_unpacked_only_up_to_the_limit(read, monkeypatch):
    monkeypatch.setattr(text, "MOST_UNPACKED_BYTES", 2**21)
    packed = gzip.compress(b"a\n1") + gzip.compress(b"\n" * 2**20) * 200
    tracemalloc.start()
    try:
        with pytest.raises(ModelError, match=r"table.csv has more than 2,097,152 bytes when"):
            read(packed, ["a"])
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_a_model_has_a_limit_on_its_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MOST_MODEL_LINES", 10)
    (tmp_path / "m.lp").write_text("Minimize\n x" + "\n" * 10 + "End")
    with pytest.raises(ModelError, match=r"m.lp has more than 10 lines"):
        next(text.readings(tmp_path / "m.lp"))


def test_lines_keep_their_numbers_across_long_blank_stretches(read):
    content = "\n" * 200_000 + "a,b\n1,2\n" + ",\n" * 300_000 + "3,x"
    with pytest.raises(ModelError, match="line 500003, column 2"):
        read(content, ["a", "b"])


@pytest.mark.parametrize(
    ("before", "piece", "message"),
    [
        ("a,b\n1,2", ",", "line 2 has more than 200,000 columns"),
        ("a,b,note\n1,2,", "x", "after line 1: a cell has more than 131,072 characters"),
        ("", "x", "a cell has more than 131,072 characters"),
    ],
)
def test_too_long_a_line_is_refused_by_its_limit(read, before, piece, message):
    with pytest.raises(ModelError, match=f"table.csv.*{message}"):
        read(before + piece * 200_001 + "\na,b\n1,2", ["a", "b"])


def test_short_rows_under_a_wide_header_have_a_limit(read, monkeypatch):
    monkeypatch.setattr(rows, "MOST_LEFT_OUT_CELLS", 50)
    with pytest.raises(ModelError, match="more than 50 cells missing from short rows"):
        read("a" + ",x" * 10 + "\n1" * 6, ["a"])
