"""Assess as a call: its options, threads, progress, deadline and command."""

import json
import pickle

import pytest
from pytest import approx

import plantfit
from plantfit.cli.main import main
from plantfit.v1.assess_pb2 import AssessResponse
from plantfit_service.inference.assessment.options import AssessOptions
from plantfit_service.inference.assessment.run import assess
from plantfit_service.model.cache import ModelCache
from plantfit_service.model.spec import Definition
from plantfit_service.parallel import ThreadMap, serial_map
from plantfit_service.server.mapping.assess import write_assessment
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.stop import Stop
from tests.findings import kinds, said
from tests.inference.examples import decays, ends, exact_line, line

LINE = '[parameters]\na = 0\nb = 0\n[outputs]\ny = "a + b*t"\n[[experiments]]\nname = "run"\ndata = "run.csv"\n'
DATA = "t,y\n0,1.1\n1,2.9\n2,5.2\n3,6.8\n4,9.1\n"


def test_nothing_depends_on_the_threads_or_on_the_order_of_the_tasks():
    models = ModelCache()
    problem = read_problem(decays().proto, models)
    everything = {"profiles": True, "level_set": True, "grids": (("k", "x0[r1]"),), "bootstrap": 100, "posterior": 100}

    def answer(spread, seed=0):
        options = AssessOptions(**everything, derived=(Definition("tau", "1/k"),), seed=seed)
        response = AssessResponse()
        write_assessment(response, assess(problem, options, models, Stop(), spread), draws=True)
        response.ClearField("work")
        return response

    def backwards_on_copies(function, items):
        return [pickle.loads(pickle.dumps(function(item))) for item in items[::-1]][::-1]

    threads, alone = ThreadMap(5), answer(serial_map)
    assert answer(threads) == alone == answer(backwards_on_copies)
    other = answer(threads, seed=1)
    threads.close()
    assert other.bootstrap != alone.bootstrap
    assert other.posterior != alone.posterior


def test_progress_counts_each_stage_to_its_end(client):
    reports = []
    streamed = client.assess(line(), profiles=True, bootstrap=100, posterior=1000, progress=reports.append)
    assert streamed.bootstrap == client.assess(line(), bootstrap=100).bootstrap
    for stage, total in (("profile side", 4), ("refit", 100), ("draw", 1000)):
        counts = [each.done for each in reports if each.stage == stage and each.total == total]
        assert counts == sorted(counts)
        assert (counts[0], counts[-1]) == (0, total)


def test_at_the_deadline_what_is_done_is_returned(client):
    client.check(line())
    result = client.assess(line(), profiles=True, bootstrap=2_000_000, posterior=1000, timeout=2)
    assert ends(result.profiles) == approx(exact_line().ends)
    assert 0 < result.bootstrap.refits < 2_000_000
    assert result.posterior is None
    assert "The posterior is left out: time ran out" in said(result, "not_assessed")
    assert not result.converged


def test_given_estimates_are_not_fitted_again(client):
    fit = client.fit(decays())
    result = client.assess(decays(), fit=fit)
    assert result.fit.values == approx(fit.values, rel=1e-14)
    assert result.fit.work.iterations == 0
    assert result.converged
    assert ends(result.profiles) == approx(ends(client.assess(decays()).profiles), rel=1e-5)


def test_given_estimates_that_are_no_optimum(client):
    result = client.assess(line(), estimates={"a": 1, "b": 3}, curvature=True)
    assert result.fit.values == {"a": 1, "b": 3}
    assert not result.converged
    assert not result.fit.converged
    assert kinds(result) == ["not_converged", "better_optimum"]
    assert list(result.better_optimum.estimates.values()) == approx(exact_line().values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"profiled": ["K"]}, "assess.profiled: 'K' is no estimated parameter; did you mean 'k'"),
        ({"grids": [("k", "x0")]}, r"did you mean 'x0\["),
        ({"grids": [("k", "k")]}, "not 'k' twice"),
        ({"grids": ["k", "x0"]}, "expected pairs"),
        ({"bootstrap": 1}, "at least 2"),
        ({"posterior": 10}, "at least 100"),
        ({"keep_draws": True}, "none without"),
        ({"estimates": {"k": 1}}, r"no value for x0\[r1\]"),
        ({"estimates": {"q": 1}}, "'q' is no estimated"),
        ({"estimates": {"k": -1, "x0[r1]": 1, "x0[r2]": 1, "x0[r3]": 1}}, "estimates.k: -1 is outside"),
        ({"leave_out": ["r4"]}, "'r4' is no experiment"),
        ({"leave_out": ["r1", "r2", "r3"]}, "leaves no experiment"),
        ({"times": [-1]}, "assess.times: t = -1 lies before the start"),
        ({"derived": {"k": "2*k"}}, "already the name"),
        ({"derived": {"r": "1/kk"}}, "assess.derived.r, column 3: unknown name 'kk'"),
    ],
)
def test_bad_options(client, options, message):
    with pytest.raises(plantfit.InputError, match=message):
        client.assess(decays(), **options)


def test_more_than_memory_can_hold_is_refused(client):
    with pytest.raises(plantfit.PlantfitError, match=r"assess\.bootstrap"):
        client.assess(line(), bootstrap=2**32 - 1)


def test_the_command_prints_every_analysis(write_problem, capsys):
    flags = "--curvature --level-set --profiles --grid a,b --bootstrap 50 --posterior 2000 --bands --sensitivity-map"
    path = write_problem(LINE + '[[experiments]]\nname = "again"\ndata = "run.csv"', run=DATA)
    assert main(["assess", str(path), *flags.split(), "--derived", "root=-a/b", "--leave-out", "again"]) == 0
    printed = capsys.readouterr().out
    parts = (
        "Box's bias",
        "omega",
        "Profile",
        "Across: a",
        "50 refits",
        "R-hat",
        "+/- new",
        "Relative",
        "root",
        "in band",
    )
    assert [part for part in parts if part not in printed] == []


def test_the_command_takes_options_from_the_file_and_a_saved_fit(write_problem, tmp_path, capsys):
    path, saved = str(write_problem(LINE + "[assess]\nprofiled = 'b'", run=DATA)), str(tmp_path / "fit.json")
    assert main(["fit", path, "--save", saved]) == 0
    capsys.readouterr()
    assert main(["assess", path, "--fit", saved, "--json"]) == main(["simulate", path, "--fit", saved, "--json"]) == 0
    assessed, simulated = map(json.loads, capsys.readouterr().out.splitlines())
    assert [(each["name"], (each["lower"] + each["upper"]) / 2) for each in assessed["profiles"]] == [
        ("b", approx(1.99))
    ]
    assert "curvature" not in assessed
    assert len(simulated["trajectories"][0]["series"][0]["prediction_upper"]) == 5


def test_the_command_fails_if_an_analysis_cannot_be_done(write_problem, capsys):
    assert main(["assess", str(write_problem(LINE + "[fit]\nloss = 'l1'", run=DATA)), "--curvature"]) == 1
    assert "robust loss" in capsys.readouterr().err
