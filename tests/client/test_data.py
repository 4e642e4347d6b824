"""Data files become packed columns, and nothing in them is lost in silence."""

import numpy as np
import pytest

import plantfit

MODEL = """
[inputs]
u = 0
[states]
x = { initial = 1, rate = "u - x" }
[outputs]
level = "2*x"
[[experiments]]
data = "run.csv"
"""


def columns(problem):
    data = problem.proto.experiments[0].data
    return [(column.name, column.values, column.rows, column.sigmas) for column in data.columns]


def test_columns_hold_their_filled_cells(load_problem):
    problem = load_problem(MODEL, run="\ufeffhour, x ,level,u,\n2,1,,5,\n\n0, 2 ,7,,\n,,,,\n2,3e0, ,6,\n")
    assert problem.proto.experiments[0].data.times == [2, 0, 2]
    assert columns(problem) == [("x", [1, 2, 3], [], []), ("level", [7], [1], []), ("u", [5, 6], [0, 2], [])]


def test_values_with_and_without_sigmas_travel_apart(load_problem):
    problem = load_problem(MODEL, run="t,x_sigma,x\n0,0.1,1\n1,,2\n2,0.3,3\n3,0.4,\n")
    assert columns(problem) == [("x", [1, 3], [0, 2], [0.1, 0.3]), ("x", [2], [1], [])]


def test_a_name_of_the_model_wins_over_the_sigma_suffix(load_problem):
    problem = load_problem(MODEL.replace("level", "x_sigma"), run="t,x,x_sigma\n0,1,-2\n")
    assert columns(problem) == [("x", [1], [], []), ("x_sigma", [-2], [], [])]


def test_a_column_that_matches_nothing_is_reported(load_problem):
    with pytest.warns(plantfit.DataWarning, match=r"run\.csv: column 'levle' is left out.*did you mean 'level'"):
        problem = load_problem(MODEL, run="t,x,levle\n0,1,high\n")
    assert columns(problem) == [("x", [1], [], [])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("t,x\n0,1\n\n1,abc\n", "row 4, column 'x': 'abc' is not a finite number"),
        ("t,x\n0,inf\n", "row 2, column 'x': 'inf' is not a finite number"),
        ("t,x\n0,1_0\n", "row 2, column 'x': '1_0' is not a finite number"),
        ("t,x\n,1\n", "row 2, column 't': the time is missing"),
        ("t,x\n0,1,5\n", "row 2 has 3 cells, but the header has 2"),
        ("t,x,x\n0,1,2\n", "two columns are named 'x'"),
        ("t,x,x_sigma\n0,1,0\n", "row 2, column 'x_sigma': a sigma must be positive"),
        ("t,x,level_sigma\n0,1,1\n", "no column of measurements of 'level'"),
        ("t,x,t_sigma\n0,1,-1\n", "row 2, column 't_sigma': a sigma cannot be negative"),
        ("0,1\n1,2\n", "row 1 holds numbers, but no header"),
        ("0,1\nt,x\n1,2\n", "row 1 holds numbers, but no header"),
        ("time,x,time,u\n0,1,5,2\n", "columns 1 and 3 hold different times"),
        ("t,y\n0,1\n", "no column can be used"),
        ("t,x\n", "no data below the header"),
        ("t,x\nn/a,1\n2,3\n", "row 2, column 't': the time is missing"),
        ("t,x,u\n0,1,2\n1,1,5,\n", "row 3 has 4 cells, but the header has 3; with decimal commas"),
        ("t,x,u\n0,1,2\n1,1\n", "row 3 has 2 cells"),
        ('t,x,note\n0,1,"oops\n1,2,a\n2,3,b\n', "row 2: a quoted cell runs on"),
        ("t;x\n0;1,234\n", "row 2, column 'x': '1,234' could be 1.234 or 1234"),
        ("t;x\n0;1.234\n", "row 2, column 'x': '1.234' could be 1.234 or 1234"),
        ("t;x\n0,5;1.234\n", "could be 1.234 or 1234"),
        ("t;x\n0,5;1.5\n", "row 2, column 'x': '1.5' does not fit the decimal mark"),
        ("t,x\n0,10²\n", "'10²' is not a finite number"),
        ("t,x\n0,#DIV/0!\n", 'missing = ["#DIV/0!"]'),
        ("t,x\n0,n.d.\n", "states no detection limit"),
        ("t,u\n0,<1\n", "row 2, column 'u': '<1' is a limit"),
        ("sample,t,x\n1,0,1\n", "the time could be column 'sample' or 't'"),
        ("t,x\n2024-01-31 08:00,1\n", "needs the model's unit of time"),
        ("t,x,on\n0,1,maybe\n", "row 2, column 'on': expected on or off"),
        ("t,name,value,status\n0,x,1,0\n", "row 2, column 'status': expected Good or Bad"),
        ("t,name,value\n0,x,1\n1,,2\n", "row 3, column 'name': the name is missing"),
        ("t,name,value\n0,y,1\n", "no row can be used"),
        ("t,name,value,sigma,weight\n0,x,1,1,1\n", "only one of the columns 'sigma' and 'weight'"),
    ],
)
def test_a_fault_is_named_with_its_file_and_row(load_problem, text, message):
    with pytest.raises(plantfit.InputError, match=r"problem\.toml: experiments\.1\.data: .*run\.csv: ") as caught:
        load_problem(MODEL, run=text)
    assert message in str(caught.value)


def test_a_missing_data_file_is_named(load_problem):
    with pytest.raises(plantfit.InputError, match=r"run\.csv: cannot be read"):
        load_problem(MODEL)


def in_code(**data):
    return plantfit.Problem(outputs={"y": "t"}, experiments=[{"data": data}])


@pytest.mark.parametrize("values", [[1, None, 3], (1.0, float("nan"), 3.0), np.array([1, np.nan, 3], np.float32)])
def test_columns_in_code_may_have_gaps(values):
    assert columns(in_code(t=np.arange(3), y=values)) == [("y", [1, 3], [0, 2], [])]


@pytest.mark.parametrize(
    ("values", "message"),
    [([1], "differ in length"), ([1, True], "row 2, column 'y': expected a number"), (3, "expected a list")],
)
def test_bad_columns_in_code_are_refused(values, message):
    with pytest.raises(plantfit.InputError, match=message):
        in_code(t=[0, 1], y=values)
