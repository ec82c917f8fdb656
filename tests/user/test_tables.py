"""Tables as people save them give the clean file's values, or a message with row and column."""

import csv
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from robustbench import InputError
from robustbench.cli.main import main
from robustbench.inputs.cells import Cells, parse_numbers
from robustbench.inputs.formats import delimited
from robustbench.inputs.formats.tables import open_source, read_table
from robustbench.inputs.request import Dialect
from robustbench.inputs.roles.columns import Wanted

HEADER, *ROWS = LINES = [
    "from,to,dry,wet",
    "007,NA,1.5,-2",
    "NA,Zürich,1200.25,4",
    "Zürich,007,5,6",
]
CLEAN = "\n".join(LINES) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LABELS = [("007", "NA"), ("NA", "Zürich"), ("Zürich", "007")]
VALUES = [[1.5, -2], [1200.25, 4], [5, 6]]


def each_line(template):
    return "".join(template.format(line) + "\n" for line in LINES)


@pytest.fixture
def solve(tmp_path):
    """With an oracle that takes every row, the answer shows the whole table."""

    def solve(content, options="", labels=2, code=0):
        path = tmp_path / "table.csv"
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        line = f"--oracle numpy:ones_like --label-columns {labels} --json {options}"
        done = CliRunner().invoke(main, ["solve", str(path), *line.split()], catch_exceptions=False)
        assert done.exit_code == code, done.output
        notes = [line for line in done.stderr.splitlines() if line.startswith(str(path))]
        return done.stderr if code else (json.loads(done.stdout), notes)

    return solve


def assert_values(answer, values):
    """The answer has each scenario's sum, and each cost of the worst scenario."""
    sums = np.sum(values, axis=0)
    assert answer["values"] == pytest.approx(sums, rel=1e-14)
    assert answer["worst_costs"] == [row[sums.argmax()] for row in values]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """The reader alone, for tests of the last digit of every number."""
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, labels=2, **dialect):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(open_source(path), Wanted(labels), Dialect(**dialect), print)

    return read


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": GERMAN.encode("cp1252"),
    "decomposed": CLEAN.replace("ü", "u\u0308", 1),
    "windows": CLEAN.replace("\n", "\r\n"),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Costs, 2024, in EUR\n\n" + CLEAN,
    "padded title": "Costs, 2024;;;\n;;;\n" + GERMAN,
    "comment": "# from, to, and, two, costs\n" + CLEAN,
    "empty rows": each_line("{}\n,,,\n  "),
    "separated by spaces": CLEAN.replace(",", "  "),
    "header in a comment": "# A list, by me\n# " + CLEAN.replace(",", " "),
    "spaces": CLEAN.replace(",", " , "),
    "trailing columns": each_line("{},,"),
    "margin": each_line(",{}"),
    "gap": CLEAN.replace(",", ",,"),
    "quoted": re.sub(r"([^,\n]+)", r' "\1" ', CLEAN),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("1200.25", '"1200,25"'),
    "thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "german thousands": GERMAN.replace("1200", "1.200"),
    "swiss thousands": CLEAN.replace("1200", "1'200"),
    "french thousands": GERMAN.replace("1200", "1\u202f200"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "exponent": GERMAN.replace("1200,25", "1,20025E+03"),
    "totals row": CLEAN + "Total,,1206.75,8\n",
    "totals column": "from,to,dry,wet,Sum\n{},-0.5\n{},1204.25\n{},11\n".format(*ROWS),
    "remarks": "from,to,dry,wet,Notes\n{},new\n{}\n{},see 3\n".format(*ROWS),
    "pandas index": ",from,to,dry,wet\n0,{}\n1,{}\n2,{}\n".format(*ROWS),
    "labels last": re.sub(r"(?m)^(.*?,.*?),(.*)$", r"\2,\1", CLEAN),
    "ids": "edgeId,from,to,way_id,dry,wet\n1,007,NA,7,1.5,-2\n2,NA,Zürich,7,1200.25,4\n"
    "3,Zürich,007,8,5,6\n",
    "numbered rows": "road,from,to,dry,wet\n11,{}\n12,{}\n14,{}\n".format(*ROWS),
    "units": CLEAN.replace("wet\n", "wet\n,,EUR,EUR\n"),
    "probabilities": CLEAN.replace("wet\n", "wet\nProbability,,70%,30%\n"),
    "dollars": 'from,to,dry,wet\n007,NA,$1.50,-$2\nNA,Zürich,"$1,200.25",$4\nZürich,007,$5,$ 6\n',
    "euros": re.sub(r"(?m)(?<=;)(-?[\d,]+)(?=;[-\d]|$)(?<!007)", "\\1\u00a0€", GERMAN),
    "full-width digits": CLEAN.replace("1.5", "１．５").replace("-2", "－２"),
    "ends in one heading": "scenario,007-NA,NA-Zürich,Zürich-007\ndry,1.5,1200.25,5\nwet,-2,4,6\n",
    "column order": re.sub(r"(?m)^(.*?),(.*?),(.*)$", r"\1,\3,\2", CLEAN),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_variant_gives_the_clean_table(solve, content):
    answer, _ = solve(content)
    assert (list(map(tuple, answer["solution"])), answer["scenarios"]) == (LABELS, ["dry", "wet"])
    assert_values(answer, VALUES)


@pytest.mark.parametrize(
    "name",
    ["title", "totals row", "totals column", "pandas index", "remarks", "units", "numbered rows"],
)
def test_what_is_skipped_is_reported(solve, name):
    _, notes = solve(SAME[name])
    notes = [note for note in notes if "far smaller numbers" not in note]
    assert len(notes) == 1 and "skipped" in notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1.5", ""), "row 2, column 3 .* empty"),
        (CLEAN.replace(",4", ","), "row 3, column 4 .* empty; .* inf"),
        (CLEAN.replace("1.5", "1,5"), "row 2, column 5: a cell too many"),
        ("u,v,a\nx,y,1,5\ny,z,2,5\nz,x,3,5\n", "row 2, column 4: a cell too many"),
        ("Title\n\n" + CLEAN.replace("1.5", "n/a"), "row 4, column 3 .*'n/a' is not a number"),
        ("u,v,a\nx,y,n/a\ny,z,2\nz,x,3\n", "row 2, column 3"),
        ("u,v,a\nx,y,True\ny,z,False\n", "row 2, column 3"),
        (SAME["margin"].replace("1.5", "NaN"), "row 2, column 4"),
        (CLEAN.replace("1.5", "1e999"), "row 2, column 3 .* limit"),
        (CLEAN.replace("1.5", "1_5"), "row 2, column 3"),
        (CLEAN.replace("1.5", "1 5"), "row 2, column 3"),
        (CLEAN.replace("1.5", "15%"), "row 2, column 3"),
        (CLEAN.replace("007,NA", ",NA"), "row 2, column 1: no label"),
        (CLEAN.replace("wet", "dry"), "row 1, column 4: 'dry' is the name of column 3"),
        (CLEAN.replace("dry", ""), "row 1, column 3: the column has no name"),
        (CLEAN.replace("NA,Z", '"NA,Z'), "row 3, column 1: a quotation mark"),
        ('u,v,a\n"x,y,1\n"y,z,2\nz,x,3\n', "row 2, column 1: a quotation mark"),
        ("\n".join(ROWS), "row 1, column 3: the header seems to be missing"),
        ("0,1,1,2\n1,2,3,4\n0,2,5,6\n", "header seems to be missing"),
        ("from,to,item,a\n1,1,2,5\n2,2,3,6\n", "row 1, column 3: 'item' seems to head labels"),
        ("u,v,kind,a\nx,y,road,5\ny,z,rail,6\n", "row 2, column 3 .* --ignore 'kind'"),
        ("u,v,a\nx,y,$1\ny,z,€2\n", "'\\$1', but row 3, column 3 .* the same unit"),
        (CLEAN + "probability,,0.5,0.2\n", "sum to 1 or 100%"),
        ("u,v,scenario,c\nx,y,a,1\nx,y,b,2\ny,z,a,3\n", r"\('y', 'z'\) in scenario 'b'; .* inf"),
        ("u,v,scenario,c\nx,y,a,1\nx,y,a,2\ny,z,b,3\n", "row 3 gives a second cost"),
        (
            "u,v,scenario,km,c\nx,y,a,7,1\nx,y,b,7,2\n",
            "one column of costs.*\n  --long scenario km",
        ),
        ("scenario,north,south\ndry,1,2\nwet,3,4\n", "'north' must name 2 labels"),
        ("u;v;a;b\nx;y;1.234;987\n", "row 2, column 3 .*'1.234' is ambiguous"),
        ("u;v;a;b\nx;y;987;1,234\n", "row 2, column 4 .*'1,234' is ambiguous"),
        ('u,v,a,b\nx,y,"1,234",987\n', "'1,234' is ambiguous"),
        ("u;v;a;b\nx;y;1,5;2.345\n", "'2.345' is ambiguous"),
        ("u;v;a;b\nx;y;1,5;2,5\ny;z;1.5;3\n", "row 3, column 3 .* with a decimal comma"),
        ("a;b;c,d,e\nx;y;1,5,2\n", "row 1, column .* separator is ambiguous"),
        ("u:v:a\nx:y:1\n", "row 1, column 2: expected 2 column"),
        ("u,v,prob\nx,y,0.2\ny,z,0.3\n", "no column of costs"),
        (HEADER, "no data"),
        ("\n,,\n", "empty"),
    ],
)
def test_fault_is_named(solve, content, message):
    assert re.search("table.csv: .*" + message, solve(content, code=2))


def test_options_settle_what_is_ambiguous(solve):
    content = "u;v;a;b\nx;y;1.234;987\n"
    assert_values(solve(content, "--decimal comma")[0], [[1234, 987]])
    assert_values(solve(content, "--decimal point")[0], [[1.234, 987]])
    assert_values(solve("\n".join(ROWS), "--header-row 0")[0], VALUES)
    assert_values(solve("a,b,c,d\n" + CLEAN, "--header-row 2")[0], VALUES)


def test_three_decimals_throughout_follow_the_separator_and_say_so(solve):
    answer, notes = solve("u;v;a\nx;y;1,234\ny;z;2,000\n")
    assert_values(answer, [[1.234], [2]])
    assert "decimal comma" in notes[0]


@pytest.mark.parametrize("header", ["from,to,2023,2024", "a,b,0,1", "u,v,0.1,0.9"])
def test_scenarios_may_be_named_by_numbers(solve, header):
    assert_values(solve(CLEAN.replace(HEADER, header))[0], VALUES)


def test_an_item_called_total_stays(solve):
    answer, notes = solve("firm,a\nShell,1\nEni,2\nTotal,7\n", labels=1)
    assert answer["solution"][-1] == "Total" and "read as data" in notes[0]


def test_limits(solve, tmp_path, monkeypatch):
    with (tmp_path / "table.csv").open("wb") as file:
        file.truncate(1_500_000_001)
    assert "limit of 1,500,000,000 bytes" in solve(None, code=2)
    assert "limit of 2,000,000 rows" in solve("x\n" * 2_000_001, code=2)
    monkeypatch.setattr(delimited, "MAX_VALUES", 5)
    assert "limit of 5 cells" in solve(CLEAN, code=2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_large_table_is_correctly_rounded(read, encoding):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 200)) * 10.0 ** rng.integers(-20, 20, (300, 200))
    frame = pd.DataFrame(values, index=[f"item{k}" for k in range(300)]).rename_axis("item")
    text = frame.rename({"item299": "Zürich"}).to_csv(lineterminator="\r\n")
    table = read(text.encode(encoding), labels=1)
    assert np.array_equal(table.values, values)
    assert (table.headings, table.labels[-1]) == (("item",), ("Zürich",))


@given(
    st.lists(st.text("ab7 ,;\t\"'ü|", max_size=6), min_size=6, max_size=6),
    st.lists(st.floats(-1e100, 1e100), min_size=6, max_size=6),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
)
@settings(max_examples=300)
def test_reads_back_what_the_csv_module_writes(read, texts, numbers, separator, quoting):
    labels = [(f"<{u}>", f"<{v}>") for u, v in zip(texts[:3], texts[3:], strict=True)]
    values = np.reshape(numbers, (3, 2)).tolist()
    text = io.StringIO()
    rows = [[*label, *row] for label, row in zip(labels, values, strict=True)]
    csv.writer(text, delimiter=separator, quoting=quoting).writerows([HEADER.split(","), *rows])
    table = read(text.getvalue(), decimal=".")
    assert (table.labels, table.values.tolist()) == (labels, values)


@pytest.fixture(scope="module", params=["python", "pandas"])
def parser(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "pandas":
            patch.setattr("robustbench.inputs.cells._WORTH_PANDAS", 0)
        yield


@pytest.mark.usefixtures("parser")
@given(st.text("0129.eE+- ", max_size=5))
@settings(max_examples=500)
def test_a_plain_cell_is_read_as_python_reads_it(cell):
    try:
        expected = float(cell)
    except ValueError:
        expected = np.inf
    cells = Cells([f"1\n{cell}\n2"], 3, lambda *_: "here")
    if abs(expected) <= 1e100:
        assert parse_numbers(cells, ".").tolist() == [[1, expected, 2]]
    elif not re.fullmatch(r"[129] \d\d\d", cell):
        with pytest.raises(InputError):
            parse_numbers(cells, ".")
