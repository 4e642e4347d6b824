"""The nylon example, whose data were simulated from known values."""

import json

import numpy as np
import pytest
from pytest import approx

import plantfit
from plantfit.cli.main import main
from tests.estimation.smoothing.nylon import EXAMPLE, TRUTH, by_shooting, exact_runs, simulated

# Single shooting with CasADi, on the same data.
INDEPENDENT = {"kp0": 19.13, "gamma": 24.51, "Ka0": 52.78, "H": -40.21}


@pytest.fixture(scope="module")
def problem():
    return plantfit.load(EXAMPLE)


@pytest.fixture(scope="module")
def fit(client, problem):
    return client.fit(problem)


def test_the_estimates_are_within_three_standard_errors_of_the_truth(fit):
    assert fit.converged
    for name, value in TRUTH.items():
        estimate = fit.parameters[name]
        assert abs(estimate.value - value) < 3 * estimate.standard_error < 0.2 * abs(value)


def test_every_smooth_is_positive(fit):
    for trajectory in (*fit.trajectories, *fit.smoothing.smooths):
        assert min(min(trajectory[name]) for name in "ACW") > 0


def test_the_smooths_are_the_fitted_curves_and_give_the_initial_values(fit):
    for trajectory in fit.trajectories:
        run = trajectory.experiment
        assert fit.residuals[run, "A"].fitted == approx(trajectory["A"], rel=1e-7)
        for name in "ACW":
            assert fit.parameters[f"{name}0[{run}]"].value == approx(trajectory[name][0], abs=1e-5)


def test_the_path_raises_the_weight_tenfold(fit):
    weights, sums = zip(*((step.weight, step.sum_of_squares) for step in fit.smoothing.path), strict=True)
    assert len(weights) > 2
    assert np.diff(np.log10(weights)) == approx(1)
    assert (np.diff(sums) > 0).all()
    assert (np.diff([step.penalty for step in fit.smoothing.path]) < 0).all()
    assert (fit.smoothing.weight, fit.smoothing.path[-1].estimates) == (weights[-1], fit.values)


def test_a_large_weight_gives_the_estimates_and_errors_of_shooting(client, problem):
    shot = client.fit(by_shooting(problem))
    fit = client.fit(problem.with_tables(smoothing={"weight": 1e4}))
    assert fit.sum_of_squares == approx(195.14, abs=0.02)
    assert {name: fit.values[name] for name in INDEPENDENT} == approx(INDEPENDENT, abs=0.01)
    for ours, theirs in zip(fit.parameters, shot.parameters, strict=True):
        assert ours.value == approx(theirs.value, abs=0.03 * theirs.standard_error)
        assert ours.standard_error == approx(theirs.standard_error, rel=0.002 if ours.name in TRUTH else 0.05)
    distances = [abs(step.estimates["gamma"] - shot.values["gamma"]) for step in fit.smoothing.path]
    assert (np.diff(distances) < 0).all()


def test_the_result_starts_a_shooting_fit(client, problem, fit):
    shot = client.fit(by_shooting(problem.with_values(fit)))
    assert shot.converged
    assert shot.initial_sum_of_squares == approx(195.14, abs=0.5)
    assert "unused" in [warning.kind for warning in shot.warnings]


def test_water_goes_negative_unless_its_shape_forbids_it(client):
    """The first W shows in the data only faintly, so noise can put it below zero."""
    problem = simulated(exact_runs(), np.random.default_rng(2), sigmas=(2.26, 4)).with_tables(smoothing={"weight": 10})
    next(each for each in problem.proto.model.parameters if each.name == "W0").ClearField("lower")
    free = problem.with_tables(smoothing={"shapes": {"W": "free"}})
    lowest = [min(min(run["W"]) for run in client.fit(each).smoothing.smooths) for each in (free, problem)]
    assert lowest[0] < -10
    assert 0 < lowest[1] < 1e-3


def test_the_command_prints_the_path(capsys):
    assert main(["fit", str(EXAMPLE)]) == 0
    text = capsys.readouterr().out
    assert "settled" in text
    assert "largest equation residual" in text
    assert main(["fit", str(EXAMPLE), "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["smoothing"]["equation_residuals"]) == 6
