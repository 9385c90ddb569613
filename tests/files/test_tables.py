import gzip

import pytest

from jaxalp import ModelError, read_scenarios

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
        ("day,a,b\nMon,1,2\nTotal,1,2\n", "line 3, column 1.*summary"),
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
    ("rows", "values"),
    [
        ("Low,30 Average,50 High,80", [30, 50, 80]),
        ("Low,1 Mean,2 High,4", [1, 2, 4]),
        ("Low,30 Average,55.10 High,80", [30, 55.1, 80]),
        ("Average,50", [50]),
        ("Low,30 Average,50 High,70 Average,60", [30, 50, 70, 60]),
    ],
)
def test_average_is_a_scenario(read, rows, values):
    assert read("\n".join(["label,a", *rows.split()]), ["a"]) == [[value] for value in values]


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
