"""Long tables, and tables with one scenario a column. A space in a sample ends a line."""

import pytest

from jaxalp import ModelError, TableFile

NAMES = ["x[0,1]", "Größe"]
SCENARIOS = [[1.5, -2], [1200, 0.25]]
LAYOUTS = [
    "scenario,prob,x_0_1,Größe a,0.75,1.5,-2 b,0.25,1200,0.25",
    "name,a,b prob,0.75,0.25 x_0_1,1.5,1200 Größe,-2,0.25",
    ",1,2 other,7,8 Größe,-2,0.25 x_0_1,1.5,1200 Probability,75%,25%",
    "scenario,name,value,prob a,x_0_1,1.5,75 a,Größe,-2,75 b,Größe,0.25, b,x_0_1,1200,25",
    "name,week,qty x_0_1,9,1.5 x_0_1,1,1200 Größe,1,0.25 Größe,9,-2 prob,9,0.75 prob,1,0.25",
]


@pytest.fixture
def read(tmp_path):
    def read(text, names=NAMES, encoding="utf-8", title="", weights=None):
        path = tmp_path / "table.csv"
        path.write_text(title + text.replace(" ", "\n").replace("~", " "), encoding)
        return TableFile(path).weighted(names, weights)

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("change", "options"),
    [
        (str, {}),
        (str.upper, {}),
        (str, {"encoding": "utf-16"}),
        (str, {"encoding": "cp850"}),
        (str, {"title": "Orders of x_0_1 and Größe\n\nExported,by,Ann\n"}),
        (lambda text: text.replace(",", "\t"), {}),
        (lambda text: text.replace(",", ";").replace(".", ","), {}),
        (lambda text: text.replace(" ", ",, ,,, #~checked "), {}),
    ],
)
def test_every_layout_gives_the_same_scenarios_and_probabilities(read, layout, change, options):
    scenarios, weights, _ = read(change(layout), **options)
    assert scenarios.tolist() == SCENARIOS
    assert (weights / weights.sum()).tolist() == [0.75, 0.25]


@pytest.mark.parametrize(
    "text",
    [
        "name,a,b x[0,1],1.5,1200 Größe,-2,0.25",
        "name~a~b x_0_1~1.5~1200 Größe~-2~0.25",
        "id,name,unit,a,,b 1,x_0_1,kg,1.5,,1200 2,Größe,m,-2,,0.25",
        "shop,item,qty a,x[0,1],1.5 ,Größe,-2 b,x[0,1],1200 ,Größe,0.25",
        "scenario,name,value é,x_0_1,1.5 e\u0301,Größe,-2 b,x_0_1,1200 b,Größe,0.25",
        "value,name,Scenario 1.5,x_0_1,1 -2,Größe,1 9,other,1 1200,x_0_1,2 0.25,Größe,2",
        ",date,hour,name,value,unit 0,d,1,x_0_1,1.5,kg 1,d,1,Größe,-2,m 2,d,2,x_0_1,1200,kg "
        "3,d,2,Größe,0.25,m",
    ],
)
def test_other_columns(read, text):
    assert read(text).scenarios.tolist() == SCENARIOS


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("name,s1,s2 a,4,8", [4, 8]),
        ("name,value a,4", [4]),
        ("name,scenario,value a,1,4", [4]),
        ("name,week,qty a,1,4", [4]),
        ("shop,item,qty 1,a,4 2,a,8", [4, 8]),
        ("title,line a,2020 4,1 8,2", [4, 8]),
    ],
)
def test_one_name_or_one_scenario(read, text, values):
    assert read(text, ["a"]).scenarios.tolist() == [[value] for value in values]


@pytest.mark.parametrize("text", ["1,a,4 2,a,8 3,a,9", "shop,item,qty x,a,n/a y,a,8 z,a,9"])
def test_a_row_of_data_is_not_taken_for_the_header(read, text):
    with pytest.raises(ModelError, match="not a finite number"):
        read(text, ["a"])


def test_the_named_weights_are_not_the_values(read):
    found = read("shop,item,qty,n 1,a,4,3 2,a,8,1", ["a"], weights="n")
    assert (found.scenarios.tolist(), found.weights.tolist()) == ([[4], [8]], [3, 1])
    with pytest.raises(ModelError, match=r"line 3, column 4 .* differs from '3' on line 2"):
        read("week,item,qty,n 1,a,4,3 1,b,8,1", ["a", "b"], weights="n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,s1,s2 a,1,2", "no row for 'b': column 1 holds"),
        ("name,s1,s2 a,1,2 b,n/a,4", r"line 3, column 2 \('s1'\).*not a finite"),
        ("name,s1,s2 a,1,2 b,3", r"line 3, column 3 \('s2'\).*empty"),
        ("name,s1,s2 a,1,2 b,3,4,5", "line 3, column 4.*4 cells"),
        ("name,s1,s2 a,1,2 b,3,4 b,5,6", "both match 'b'"),
        ("name,s1,s2 a,1,2 b,3,4 a,5,6", "which column holds the values"),
        ("name,s1,Total a,1,0 b,3,2", "line 1, column 3.*summary"),
        ("name,mean,std a,1,2 b,3,4", "column 3.*not that of a scenario"),
        ("s1,name,s2 1,a,2 3,b,4", "column 1.*to the right of the names"),
        ("a,1,2 b,3,4", "no (row|column) for"),
        ("scenario,name,value 1,a,1 1,b,2 2,a,3", "line 4: scenario '2' has no row for 'b'"),
        ("week,name,value 1,a,1 2,b,2", "line 3: week '2' has no row for 'a'"),
        ("scenario,name,value 1,a,1 1,b,2 1,a,3", "lines 2 and 4 both give 'a' for scenario '1'"),
        ("name,value a,1 b,2 a,3 b,4", "no column is headed 'scenario'"),
        ("scenario,name,value 1,a,1 1,b,", r"line 3, column 3 \('value'\).*empty"),
        ("scenario,name,low,high 1,a,1,2 1,b,3,4", "which column holds the values"),
        ("scenario,name,value 1,a,1 1,b,2 Total,a,0 Total,b,1", "line 4, column 1.*summary"),
    ],
)
def test_what_is_missing_or_ambiguous_is_located(read, text, message):
    with pytest.raises(ModelError, match=message):
        read(text, ["a", "b"])
