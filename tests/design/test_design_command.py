"""plantfit design: the fit that comes first, and the plan as files."""

import csv
import json

import numpy as np
import pytest
from pytest import approx

import plantfit
from plantfit.cli.main import main

DECAY = """
[parameters]
k = 0.1
[states]
x = { initial = 1, rate = "-k*x" }
"""
RUN = '[[experiments]]\nname = "old"\ndata = "run.csv"\n'
DATA = "t,x\n1,0.61\n2,0.36\n3,0.23\n"


@pytest.fixture
def design(client, capsys):
    """Runs the command, and returns its exit code, its response and its standard error."""

    def run(*arguments):
        code = main(["design", *map(str, arguments), "--server", client.address, "--json"])
        out, err = capsys.readouterr()
        return code, json.loads(out) if out else None, err

    return run


def fill_in(plan, samples):
    """Writes the expected values into the plan's sheets, and loads it."""
    for sheet in plan.parent.glob(f"{plan.stem}-*.csv"):
        rows = list(csv.DictReader(sheet.read_text("utf-8-sig").splitlines()))
        for sample in (each for each in samples if sheet.stem.endswith(each["experiment"])):
            name, place = sample["name"], {"t": sample["time"], **sample["inputs"]}
            fitting = (row for row in rows if all(float(row[key]) == value for key, value in place.items()))
            row = next(row for row in fitting if not row[name] and name in row.get("to measure", name).split())
            row[name] = str(sample["expected"])
        sheet.write_text("\n".join(",".join(row) for row in (rows[0], *(row.values() for row in rows))))
    return plantfit.load(plan)


def test_a_file_with_data_is_fitted_first(client, design, write_problem):
    path = write_problem(f"{DECAY}{RUN}[design]\nsamples = 1\nwindow = [0, 20]", run=DATA)
    rate = client.fit(plantfit.load(path)).parameters["k"].value
    code, response, _ = design(path)
    assert (code, response["samples"][0]["time"]) == (0, approx(1 / rate, rel=1e-4))
    assert design(path, "--no-fit")[1]["samples"][0]["time"] == approx(10, rel=1e-4)


def test_a_saved_fit_takes_the_place_of_a_new_one(client, design, write_problem, tmp_path):
    """The saved fit also has an initial value for an experiment that the design's file lacks."""
    model = DECAY.replace("initial = 1", 'initial = "x0"')
    model = model.replace("k = 0.1", "k = 0.1\nx0 = { value = 1, per_experiment = true }")
    elsewhere = plantfit.load(write_problem(model + RUN.replace("old", "other"), run="t,x\n1,1\n2,0.5\n3,0.25\n"))
    client.fit(elsewhere).save(tmp_path / "fit.json")
    path = write_problem(f"{model}{RUN}[design]\nsamples = 1", run=DATA)
    code, response, _ = design(path, "--fit", tmp_path / "fit.json")
    assert (code, [each["value"] for each in response["parameters"]]) == (0, approx([np.log(2), 1], rel=1e-4))


def test_a_fit_that_stops_short_is_reported(design, write_problem):
    code, response, err = design(write_problem(f"{DECAY}{RUN}[fit]\nmax_iterations = 1\nremedies = false", run=DATA))
    assert code == 1
    assert "WARNING_KIND_NOT_CONVERGED" in [warning["kind"] for warning in response["warnings"]]
    assert "In the fit of today's data" in err


def test_the_summary_has_the_plan_and_the_errors(client, write_problem, capsys):
    path = write_problem(f'{DECAY}[design]\ncriterion = "D"\nsamples = 2\nmeasure = ["x"]\nwindow = [0, 48]')
    assert main(["design", str(path), "--server", client.address]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["new1", "x", "10", "0.3679", "1", "2", "2"] in lines
    assert ["k", "0.1", "undetermined", "0.192"] in lines


def test_the_second_file_is_the_rival(design, write_problem, tmp_path):
    path = write_problem(f'{DECAY}{RUN}[design]\ncriterion = "discriminate"\nwindow = [0, 20]', run=DATA)
    rival = tmp_path / "rival.toml"
    rival.write_text(DECAY.replace("-k*x", "-k*x^2") + RUN)
    code, response, _ = design(path, rival)
    assert code == 0
    assert min(sample["time"] for sample in response["samples"]) > 3
    assert response["distinction"]["rival_lack_of_fit"] > 100
    assert design(path) == (
        2,
        None,
        'error: the criterion "discriminate" takes two problem files: the model, then its rival\n',
    )


PLANS = {
    "more samples of a run with its own parameter and sigmas": (
        """
        [parameters]
        k = 0.5
        x0 = { value = 1, per_experiment = true }
        [states]
        x = { initial = "x0", rate = "-k*x" }
        [data]
        names = { "TI \\"1\\"" = "x" }
        [[experiments]]
        name = "old"
        data = "run.csv"
        [design]
        samples = 3
        """,
        't,"TI ""1""",x_sigma\n1,0.606531,0.1\n2,0.367879,0.3\n',
    ),
    "a new run with a profile, and a choice of names": (
        """
        [parameters]
        k = 0.5
        m = 0.2
        [inputs]
        u = 0
        w = 0
        [states]
        x = { initial = 1, rate = "u - k*x" }
        y = { initial = 0, rate = "w + k*x - m*y" }
        [[experiments]]
        name = "old"
        start = 1
        data = "run.csv"
        initial = { y = "2*m" }
        [design]
        samples = 4
        like = "old"
        measure = ["x", "y"]
        window = [0, 9]
        initial = { x = { lower = -1, upper = 2 } }
        inputs = { u = { lower = 0, upper = 1, steps = 2 } }
        """,
        "t,w,x\n1,0.1,1\n3,0.2,0.367879\n",
    ),
    "settings of a model without states": (
        """
        [parameters]
        a = 1
        b = 2
        [inputs]
        x = 0
        [outputs]
        y = "a*x/(b + x)"
        [[experiments]]
        data = "run.csv"
        [design]
        samples = 2
        """,
        "t,x,y\n1,2,0.5\n2,8,0.8\n",
    ),
}


@pytest.mark.parametrize("kind", PLANS)
def test_a_written_plan_is_fitted_with_the_errors_that_it_promised(client, design, write_problem, tmp_path, kind):
    toml, data = PLANS[kind]
    plan = tmp_path / "next" / "plan.toml"
    plan.parent.mkdir()
    code, response, _ = design(
        write_problem(toml + '[fit]\ncovariance = "known"', run=data), "--write", plan, "--no-fit"
    )
    assert code == 0
    fit = client.fit(fill_in(plan, response["samples"]))
    found = [(each.value, each.standard_error) for each in fit.parameters]
    promised = [(each["value"], each["standard_error_planned"]) for each in response["parameters"]]
    assert np.array(found) == approx(np.array(promised), rel=1e-4)


def test_a_sheet_that_exists_is_never_overwritten(design, write_problem, tmp_path):
    path = write_problem(f"{DECAY}{RUN}", run=DATA, **{"plan-old": "filled in"})
    for target in (path, tmp_path / "plan.toml"):
        code, _, err = design(path, "--write", target)
        assert (code, "exists already" in err) == (2, True)
    assert (tmp_path / "plan-old.csv").read_text() == "filled in"
    assert not (tmp_path / "plan.toml").exists()
