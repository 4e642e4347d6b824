"""However a table was saved, it gives the clean file's data, or a message that says what to state."""

import re
import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import plantfit

pytestmark = pytest.mark.filterwarnings("error")

MODEL = {"inputs": {"u": 0}, "states": {"x": {"initial": 1, "rate": "u - x"}}, "outputs": {"level": "2*x"}}
CLEAN = "t,x,level,u\n0,1.5,1200.25,0\n0.5,-0.25,,1\n2,0.001,3000,1\n"
COLUMNS = {"t": [0, 0.5, 2], "x": [1.5, -0.25, 0.001], "level": [1200.25, None, 3000], "u": [0, 1, 1]}
START = datetime(2024, 1, 31, 23, 0)  # noqa: DTZ001
STAMPS = [START + timedelta(hours=time) for time in COLUMNS["t"]]


def packed(data, model=MODEL):
    return plantfit.Problem(**model, experiments=[{"data": data}]).proto.experiments[0].data


def cells(data):
    """Every value as (name, time, value), whatever the order of the columns."""
    return sorted(
        (column.name, data.times[row], value)
        for column in data.columns
        for row, value in zip(column.rows or range(len(data.times)), column.values, strict=True)
    )


EXPECTED = sorted(
    (name, time, value)
    for name in ("x", "level", "u")
    for time, value in zip(COLUMNS["t"], COLUMNS[name], strict=True)
    if value is not None
)


@pytest.fixture
def read(tmp_path):
    def run(content, model=MODEL, **options):
        (tmp_path / "run.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return packed({"file": tmp_path / "run.csv", **options}, model)

    return run


def with_times(*times):
    rows = [row.partition(",")[2] for row in CLEAN.splitlines()]
    return "".join(f"{time},{row}\n" for time, row in zip(times, rows, strict=True))


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.replace("x,", "x (°C),").encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped digits": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200").replace("3000", "3.000"),
    "spaced digits": CLEAN.replace("1200", "1\u202f200").replace("-", "\u2212"),
    "quoted groups": CLEAN.replace("1200.25", '"1,200.25"').replace("3000", '"3,000"'),
    "stated separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": "# t   x  level u\n0 1.5 1200.25 0\n 0.5  -0.25 NA 1\n2 1e-3 3000 1\n",
    "title": "Run 7, on x,,\nDate,2024-01-31\nBatch,12\n\n" + CLEAN,
    "units": CLEAN.replace("u\n", "u\nh,mol/L,1,-\n"),
    "case and spaces": CLEAN.replace("t,x,level,u", " Time , X ,LEVEL [m],U / kg"),
    "comments and empty rows": CLEAN.replace("\n0.5", "\n,,,\n# stirrer off\n\n0.5") + ",,,\n",
    "bad": CLEAN.replace(",,", ",Bad,"),
    "timeout": CLEAN.replace(",,", ",I/O Timeout,"),
    "switch": CLEAN.replace(",0\n", ",Off\n").replace(",1\n", ",ON\n"),
    "time last": "\n".join(",".join(row.split(",")[::-1]) for row in CLEAN.splitlines()),
    "pandas index": pd.DataFrame(COLUMNS).to_csv(),
    "long": "Time;Tag;Value\n" + "".join(f"{t};{name.upper()};{value}\n" for name, t, value in EXPECTED),
    "long, tag first": "tag,t,value,quality\nx,0,7,Bad\n" + "".join(f"{n},{t},{v},Good\n" for n, t, v in EXPECTED),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_saved_file_gives_the_clean_data(read, content):
    assert cells(read(content)) == EXPECTED


@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %H:%M:%S"],
)
def test_timestamps_count_from_the_first(read, pattern):
    text = with_times("Timestamp", *(stamp.strftime(pattern) for stamp in STAMPS))
    assert cells(read(text, time_unit="h")) == EXPECTED


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (("Date,Time", "31.01.2024,23:00", "31.01.2024,23:30", "01.02.2024,01:00"), {}),
        (("t", "01/02/2024 23:00", "01/02/2024 23:30", "02/02/2024 01:00"), {"date_order": "dmy"}),
        (("t", "2024-03-31 01:00", "2024-03-31 01:30", "2024-03-31 04:00"), {"time_zone": "Europe/Berlin"}),
        (("t", "2024-03-31T01:00+01:00", "2024-03-31T00:30Z", "2024-03-31T04:00+02:00"), {}),
        (("t", "0:00:00", "0:30:00", "2:00:00"), {}),
        (("t", "08:00:00", "08:30:00", "10:00:00"), {"origin": "08:00:00"}),
        (("t (min)", 0, 30, 120), {}),
        (("sample,hours", "7,0", "8,0.5", "9,2"), {"time": "Hours", "ignore": "sample"}),
    ],
)
def test_other_spellings_of_time(read, times, options):
    assert cells(read(with_times(*times), time_unit="h", **options)) == EXPECTED


@pytest.mark.parametrize(
    ("time", "options", "message"),
    [
        ("01/02/2024 08:00", {}, "row 2, column 't': '01/02/2024 08:00' could be read in several ways"),
        ("2024-02-30", {}, "is no date"),
        ("08:00:00", {}, "could be a time of day or the time elapsed"),
        ("0001-01-01T00:00+05:00", {}, "there is no time"),
        ("08:00", {}, "is not hours, minutes and seconds"),
        ("45322.5", {}, "looks like a date saved as a number"),
        ("2024-10-27 02:30", {"time_zone": "Europe/Berlin"}, "falls where the clocks change"),
        ("2024-10-27 02:30", {"time_zone": "Berlin"}, "knows no zone 'Berlin'"),
        ("2024-10-27 02:30", {"origin": "2024-10-27T00:00Z"}, "only some timestamps state their UTC offset"),
        ("0", {"orign": 0}, "data.orign: this version has no such key; did you mean 'origin'"),
        ("0", {"names": {"A": "levl"}}, "names.A: 'levl' is no state, output or input; did you mean 'level'"),
        ("0", {"names": {"TI1": {"PV": "x"}}}, "quote a name that has a dot"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(read, time, options, message):
    with pytest.raises(plantfit.InputError, match=re.escape(message)):
        read(f"t,x\n{time},1\n", time_unit="h", **options)


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.234), (".", 1234)])
def test_a_stated_decimal_mark_settles_it(read, decimal, value):
    assert read("t;x\n0;1,234\n", decimal=decimal).columns[0].values == [value]


@pytest.mark.parametrize(("tag", "encoding"), [("Füllstand", "cp1252"), ("Уровень", "cp1251"), ("液位", "gbk")])
def test_tags_map_to_names_in_any_code_page(read, tag, encoding):
    content = CLEAN.replace("level", tag).replace("x,", "AI-7.PV,").encode(encoding)
    assert cells(read(content, names={tag: "level", "ai-7.pv": "x"})) == EXPECTED


def test_an_exact_match_wins_over_letter_case(read):
    model = {"inputs": {"T": 0}, "outputs": {"ab": "t", "AB": "T"}}
    assert cells(read("t,AB,ab,T\n0,1,2,3\n", model)) == [("AB", 0, 1), ("T", 0, 3), ("ab", 0, 2)]
    with pytest.raises(plantfit.InputError, match="'Ab' could be AB or ab"):
        read("t,Ab\n0,1\n", model)
    with pytest.warns(plantfit.DataWarning, match="column 'X' is left out"):
        assert cells(read("t,X,x\n0,1,2\n")) == [("x", 0, 2)]


def test_limits_switches_and_sigmas_of_time(read):
    data = read("hour;hour_sigma;x;x_weight;on\n0;;<0,01;4;1\n1;0,1;0,5;2;0\n2;;> 9;1;yes\n3;;7;0;1\n")
    [column] = data.columns
    assert (column.values, column.sigmas, column.rows) == ([0.01, 0.5, 9], [0.25, 0.5, 1], [0, 1, 2])
    assert (column.below, column.above) == ([True, False, False], [False, False, True])
    assert (data.off_rows, data.time_sigmas) == ([1], [0, 0.1, 0, 0])


def test_a_long_table_is_packed_as_the_wide_one(read):
    long = "t,name,value,weight,flag\n0,x,1,2,1\n0,u,5,1,1\n0,x,1.1,4,1\n1,x,oops,1,0\n1,x,<0.1,1,1\n1,u,6,,1\n"
    assert read(long) == read("t,x,x_sigma,u\n0,1,0.5,5\n0,1.1,0.25,\n1,<0.1,1,6\n")


def test_a_tag_that_matches_nothing_is_reported(read):
    with pytest.warns(plantfit.DataWarning, match="'FI-3', first in row 3, is left out"):
        assert cells(read("t,tag,value\n0,x,1\n0,FI-3,open\n")) == [("x", 0, 1)]


def test_own_words_for_missing_and_rows_of_one_run(read):
    text = "run,t,x\nA,0,-9999.0\nA,1,lost\nA,2,3\nB,2,4\n"
    assert cells(read(text, missing=[-9999, "Lost"], where={"run": "A"})) == [("x", 2, 3)]


def test_lab_and_historian_files_share_an_origin_and_options(load_problem):
    problem = load_problem(
        """
        inputs.u = 0
        states.x = { initial = 1, rate = "u - x" }
        [data]
        time_unit = "min"
        names = { "FC-1.SP" = "u" }
        [[experiments]]
        data = ["lab.csv", "dcs.csv"]
        [[experiments]]
        data = { file = "lab.csv", origin = 2024-01-31T08:20:00 }
        """,
        lab="time,x\n2024-01-31 08:30,0.5\n",
        dcs="time,tag,value\n2024-01-31 08:00,FC-1.SP,2\n",
    )
    first, second = (cells(experiment.data) for experiment in problem.proto.experiments)
    assert (first, second) == ([("u", 0, 2), ("x", 30, 0.5)], [("x", 10, 0.5)])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_gives_the_clean_data(tmp_path):
    rows = [[None, *row] for row in zip(*(COLUMNS | {"t": STAMPS}).values(), strict=True)]
    rows[0][2] = "1,5"
    path = workbook(tmp_path / "run.xlsx", run=[["Run 7"], [], [None, *COLUMNS], [None, None, "mol/L"], *rows])
    assert cells(packed({"file": path, "time_unit": "h"})) == EXPECTED


def test_a_workbook_is_not_guessed_at(tmp_path):
    path = workbook(tmp_path / "run.xlsx", a=[["t", "x"], [0, 1]], b=[["t", "x"], [0, "=1+1"]])
    assert cells(packed({"file": path, "sheet": "A"})) == [("x", 0, 1)]
    with pytest.raises(plantfit.InputError, match="the sheets 'a', 'b' all hold data"):
        packed(path)
    with pytest.raises(plantfit.InputError, match=r"row 2, column 'x': the formula '=1\+1' has no saved value"):
        packed({"file": path, "sheet": "b"})
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(plantfit.InputError, match=r"run\.xlsx: cannot be read as an \.xlsx workbook"):
        packed(path)


STAMPED = pd.DataFrame(COLUMNS | {"t": STAMPS})
IN_MEMORY = {
    "pandas": pd.DataFrame(COLUMNS),
    "nullable": pd.DataFrame(COLUMNS).convert_dtypes(),
    "index": pd.DataFrame(COLUMNS).set_index("t"),
    "filtered": pd.DataFrame(COLUMNS, index=[3, 5, 9]),
    "datetime index": {"columns": STAMPED.set_index("t").tz_localize(UTC), "time_unit": "h"},
    "datetime64": {"columns": COLUMNS | {"t": np.array(STAMPS, "datetime64[ns]")}, "time_unit": "h"},
    "timedelta": {"columns": STAMPED.assign(t=STAMPED.t - START), "time_unit": "h"},
    "polars": pl.DataFrame(COLUMNS, strict=False),
    "records": pd.DataFrame(COLUMNS).to_dict("records"),
    "structured": pd.DataFrame(COLUMNS).to_records(index=False),
    "booleans": COLUMNS | {"u": np.array([False, True, True])},
}


@pytest.mark.parametrize("table", IN_MEMORY.values(), ids=IN_MEMORY)
def test_tables_in_memory_give_the_clean_data(table):
    assert cells(packed(table)) == EXPECTED


WINDOWS = '# 40 °C\r\noutputs.x = "t"\r\n[[experiments]]\r\ndata = "Data\\run.CSV"\r\n'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_problem_file_from_windows_loads(tmp_path, encoding):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "run.csv").write_text("t,x\n0,1\n")
    (tmp_path / "problem.toml").write_bytes(WINDOWS.encode(encoding))
    assert cells(plantfit.load(tmp_path / "problem.toml").proto.experiments[0].data) == [("x", 0, 1)]


def test_a_code_page_that_affects_a_name_is_reported(tmp_path):
    (tmp_path / "problem.toml").write_bytes('[[experiments]]\nname = "40°C"'.encode("cp1252"))
    with pytest.warns(plantfit.DataWarning, match="read as Windows-1252; if '40°C' is wrong"):
        assert plantfit.load(tmp_path / "problem.toml").proto.experiments[0].name == "40°C"


PIECES = [
    "t",
    "x",
    "X",
    "u",
    "name",
    "value",
    "x_sigma",
    "on",
    "Date",
    "Time",
    "",
    " ",
    "0",
    "1",
    "1,5",
    "1.234",
    "<2",
    "NA",
]
PIECES += [
    "2024-01-31",
    "31.01.2024 25:00",
    "1-Foo-24",
    "0001-01-01T00:00+05:00",
    "08:00:00",
    "1e999",
    '"',
    "#",
    "\0",
    "é",
]


@settings(max_examples=300, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.integers(1, 4).flatmap(
        lambda n: st.lists(st.lists(st.sampled_from(PIECES), min_size=n, max_size=n), max_size=4)
    ),
    st.sampled_from(",;\t "),
    st.sampled_from([[], ["t", "x", "u", "on"], ["Date", "Time", "x", "t"], ["t", "name", "value", "weight"]]),
)
def test_any_table_gives_finite_data_or_an_error_that_names_the_file(read, rows, separator, header):
    text = "\n".join(separator.join(row) for row in [header[: len(rows[0]) if rows else 0], *rows])
    with warnings.catch_warnings(action="ignore"):
        try:
            outcome = np.isfinite([cell[1:] for cell in cells(read(text, time_unit="h"))]).all()
        except plantfit.InputError as error:
            outcome = "run.csv" in str(error) or "UTC offset" in str(error)
    assert outcome
