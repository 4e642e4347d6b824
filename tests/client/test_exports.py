"""Results as tables, data frames, CSV and saved files; and what earlier versions stored still loads."""

import csv
import json
import math
import sys
from pathlib import Path

import pytest
from pytest import approx

import plantfit
from plantfit.v1.fit_pb2 import FitResponse

STORED = Path(__file__).parents[1] / "stored"
TRUTH = {"k": 0.5, "x0[logged]": 1, "x0[typed]": 2}


@pytest.fixture(scope="module")
def problem():
    return plantfit.load(STORED / "problem.toml")


@pytest.fixture(scope="module")
def fit(client, problem):
    return client.fit(problem)


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_stored_problem_and_result_still_load(client, problem, fit):
    stored = plantfit.load_result(STORED / "fit.json")
    assert isinstance(stored, plantfit.FitResult)
    assert stored.values == approx(TRUTH, rel=1e-3)
    assert fit.values == approx(stored.values, rel=1e-5)
    curves = client.simulate(problem.with_values(stored))
    assert curves.trajectories["typed"]["x"] == approx([2, 2 / math.e], rel=1e-3)


@pytest.mark.parametrize("call", ["simulate", "assess", "design", "track"])
def test_each_call_takes_a_fit_and_nothing_else_as_fit(client, problem, fit, call):
    options = {"design": {"samples": 1}, "track": {"time": 0, "experiment": "typed"}}.get(call, {})
    result = getattr(client, call)(problem, fit=plantfit.load_result(STORED / "fit.json"), **options)
    if call == "simulate":
        assert result.trajectories["typed"]["x"] == approx([2, 2 / math.e], rel=1e-3)
    else:
        assert getattr(result, "fit", result).parameters["k"].value == approx(TRUTH["k"], rel=1e-3)
    with pytest.raises(plantfit.InputError, match=r"fit: expected the result of client\.fit, found a dict"):
        getattr(client, call)(problem, fit=fit.values, **options)


def test_frames_hold_the_result(fit):
    assert fit.to_frame().set_index("name")["value"].to_dict() == fit.values
    assert fit.parameters.to_frame().equals(fit.to_frame("parameters"))
    frames = fit.to_frames()
    residuals = frames["residuals"].query("experiment == 'typed'")
    assert (residuals.t.tolist(), residuals.measured.tolist()) == ([1, 2, 3], [3.426, 2.472, 1.893])
    assert frames["trajectories"].query("experiment == 'logged' and t == 2").z.item() == approx(2 / math.e, rel=1e-3)
    assert frames["correlation"].set_index("").loc["k", "x0[typed]"] == fit.correlation["k", "x0[typed]"]
    assert frames["summary"].converged.item()
    with pytest.raises(plantfit.InputError, match="did you mean 'residuals'"):
        fit.to_frame("residual")


def test_nested_tables_say_whose_rows_they_are(client, problem):
    ranking = client.discriminate({"free": problem, "held": problem.with_tables(parameters={"k": {"fixed": True}})})
    estimates = ranking.to_frame("candidates_fit_parameters")
    assert estimates.groupby("candidate").name.count().to_dict() == {"free": 3, "held": 2}
    grid = client.assess(problem, grids=[("k", "x0[typed]")]).to_frame("grids")
    best = grid.loc[grid.profiled.idxmin()]
    assert (best.x_value, best.y_value) == approx((0.5, 2), rel=0.01)


def test_a_missing_package_is_named(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(plantfit.InputError, match="pip install pandas"):
        fit.to_frame()


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    result = plantfit.FitResult(FitResponse(parameters=[{"name": "=SUM(1,2)", "value": -1 / 3}]))
    result.to_csv(tmp_path)
    [row] = rows(tmp_path / "parameters.csv")
    assert (row["name"], float(row["value"])) == ("'=SUM(1,2)", -1 / 3)


def test_a_saved_result_comes_back_exactly(fit, tmp_path):
    odd = plantfit.FitResult(FitResponse(parameters=[{"name": "é", "value": 0.1 + 0.2, "standard_error": math.inf}]))
    for result in (fit, odd):
        result.save(tmp_path / "result.json")
        assert plantfit.load_result(tmp_path / "result.json") == result


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "is not a saved result"),
        ({"version": 2}, "has format version 2"),
        ({"type": "plantfit.v1.Future"}, "from a newer plantfit"),
        ({"result": {"converged": "maybe"}}, "is damaged"),
        ({"result": 3}, "is damaged"),
    ],
)
def test_a_file_that_is_no_saved_result_is_refused(tmp_path, change, message):
    (tmp_path / "a.json").write_text(json.dumps(json.loads((STORED / "fit.json").read_text()) | change))
    with pytest.raises(plantfit.InputError, match=rf"a\.json: .*{message}"):
        plantfit.load_result(tmp_path / "a.json")


def test_the_command_numbers_the_files_of_several_problems(command, decay, tmp_path):
    files = [decay(), tmp_path / "absent.toml", STORED / "problem.toml"]
    assert command("fit", *files, "--csv", tmp_path / "out", "--save", tmp_path / "fit.json")[0] == 2
    assert [row["name"] for row in rows(tmp_path / "out" / "3" / "parameters.csv")] == list(TRUTH)
    assert plantfit.load_result(tmp_path / "fit-1.json").values == approx({"k": 0.5}, abs=1e-5)


@pytest.mark.parametrize(("flag", "name"), [("--report", "no/a.html"), ("--save", "batch.csv"), ("--csv", "batch.csv")])
def test_a_bad_target_is_refused_before_the_work(command, decay, tmp_path, flag, name):
    code, output, errors = command("fit", decay(), flag, tmp_path / name)
    assert (code, output) == (2, "")
    assert flag in errors


def test_tables_laid_over_a_problem_change_only_their_keys(client, problem):
    changed = problem.with_tables(parameters={"k": {"value": 0.25, "fixed": True}}, simulate={"sensitivities": True})
    assert list(client.fit(changed).values) == ["x0[logged]", "x0[typed]"]
    series = client.simulate(changed).trajectories["typed"].series["x"]
    assert series.sensitivities["x0[typed]"].values == approx([1, math.exp(-0.5)])
    assert not problem.proto.model.parameters[0].fixed
    tagged = problem.with_tables(experiments=[{"data": {"t": [1], "AI-1.PV": [0.5]}}])
    assert client.check(tagged).measurements == 1
