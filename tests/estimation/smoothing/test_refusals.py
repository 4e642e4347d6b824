"""What smoothing cannot honour is refused, and a fit that is cut short says so."""

import subprocess
import sys

import numpy as np
import pytest

import plantfit
from plantfit_service.estimation.fit import fit as fit_problem
from plantfit_service.model.cache import ModelCache
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.stop import Stop
from tests.estimation.smoothing.nylon import EXAMPLE

T = np.linspace(0, 4, 9)
DATA = {"t": T, "x": 2 * np.exp(-0.7 * T) + np.random.default_rng(0).normal(0, 0.02, 9)}
DECAY = {"data": DATA, "parameters": {"k": 1}, "states": {"x": {"initial": 2, "rate": "-k*x"}}}


def with_rate(rate):
    return {"states": {"x": {"initial": 2, "rate": rate}}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fit": {"loss": "huber"}}, "fit.loss: smoothing cannot take a robust loss"),
        ({"fit": {"covariance": "full"}}, "fit.covariance: smoothing cannot take a full covariance"),
        ({"fit": {"constraints": ["k <= 3"]}}, "fit.constraints: smoothing cannot"),
        ({"fit": {"regularisation": [1]}}, "fit.regularisation: smoothing cannot"),
        ({"fit": {"l1_start": True}}, "fit.l1_start: smoothing cannot"),
        ({"fit": {"starts": 4}}, "fit.starts: smoothing cannot"),
        ({"priors": {"k": {"value": 1, "sigma": 1}}}, "priors: smoothing cannot"),
        ({"noise": {"x": {"relative": 0.1}}}, "noise: smoothing cannot take relative noise"),
        ({"data": DATA | {"t_sigma": 0.1 + 0 * T}}, "smoothing cannot take time sigmas"),
        ({"data": DATA | {"x": [*DATA["x"][:-1], "<0.2"]}}, "data.x: smoothing cannot take censored values"),
        ({"events": {"dose": {"at": 1, "set": {"x": "x + 1"}}}}, "events.dose: smoothing cannot take an event"),
        (with_rate("if(x > 1, -k, 0)"), "states.x.rate: smoothing cannot take an `if`"),
        (with_rate("if(t < k, -x, 0)"), "states.x.rate: smoothing cannot take an `if`"),
        (
            {"states": {}, "outputs": {"x": "exp(-k*t)"}},
            "fit.method: smoothing needs a model with a differential state",
        ),
        ({"data": {"t": [0, 0], "x": [2, 2.1]}}, "nothing to smooth"),
        ({"run": {"start": 1}}, "lies before the start"),
        ({"smoothing": {"shapes": {"X": "positive"}}}, "smoothing.shapes.X: is not a state; did you mean 'x'"),
        ({"smoothing": {"shapes": {"x": "convex"}}}, "smoothing.shapes.x: .*'convex'"),
        ({"smoothing": {"bounds": [{"name": "x", "lower": 0}, {"name": "x", "upper": 1}]}}, "'x' is given twice"),
        ({"smoothing": {"bounds": {"x": {"lower": 1, "upper": 1}}}}, "smoothing.bounds.x: the lower bound"),
        ({"smoothing": {"shapes": {"x": "positive"}, "bounds": {"x": {"upper": 0}}}}, "a positive state cannot"),
        ({"smoothing": {"weight": 0}}, "smoothing.weight: must be a positive"),
        ({"smoothing": {"weight": 1e30}}, "smoothing.weight: must lie between"),
        ({"smoothing": {"knot_density": -1}}, "smoothing.knot_density: must be a positive"),
        (
            {
                "parameters": {"k": 1, "x0": {"value": 2, "lower": 1.5}},
                "states": {"x": {"initial": "x0", "rate": "-k*x"}},
                "smoothing": {"shapes": {"x": "bounded"}},
            },
            "parameters.x0: .* no room",
        ),
    ],
)
def test_bad_input_is_named(smooth, change, message):
    with pytest.raises(plantfit.InputError, match=message):
        smooth(**DECAY | change)


def test_too_many_knots_are_refused_before_they_are_made(smooth):
    with pytest.raises(plantfit.PlantfitError, match=r"smoothing\.knot_density: smoothing with 4e\+12 knots"):
        smooth(**DECAY, smoothing={"knot_density": 1e12})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"smoothing": {"shapes": {"x": "bounded"}}}, "t = 0: x starts at 2, beyond its smooth's limit of 1"),
        (with_rate("k*log(x - 3)"), r"states\.x\.rate is not finite along the smooths"),
    ],
)
def test_a_model_that_cannot_be_smoothed_is_named(smooth, change, message):
    with pytest.raises(plantfit.SolveError, match=message):
        smooth(**DECAY | change)


@pytest.mark.parametrize("limit", [0, 2])
def test_the_limit_of_iterations_holds_for_the_whole_path(smooth, limit):
    fit = smooth(**DECAY, fit={"max_iterations": limit})
    assert (fit.converged, fit.stop_reason, fit.work.iterations) == (False, "iteration_limit", limit)


@pytest.mark.parametrize("iteration", [2, 14])
def test_a_fit_that_is_stopped_returns_its_best_point(iteration):
    stop, seen = Stop(), []

    def report(progress):
        seen.append(progress.done)
        if progress.done == iteration:
            stop.request()

    fit = fit_problem(read_problem(plantfit.load(EXAMPLE).proto, ModelCache()), stop, report)
    assert seen == list(range(1, iteration + 1))
    assert fit.minimum.outcome.name == "STOPPED"
    assert fit.minimum.cost < fit.minimum.initial_cost
    assert fit.findings[0].kind == "NOT_CONVERGED"
    assert len(fit.trajectories) == 6


def test_other_fits_do_not_load_the_method():
    code = (
        "import sys, plantfit_service.server.rpcs.fit; sys.exit(any('smoothing.basis' in each for each in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
