"""Shapes hold at every time, against data and a model that both break them."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import isotonic_regression

import plantfit
from plantfit_service.estimation.smoothing.basis import Basis
from plantfit_service.estimation.smoothing.curves import curves_at
from plantfit_service.estimation.smoothing.profile import Profile
from plantfit_service.model.cache import ModelCache
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.stop import Stop

TIMES = np.linspace(0, 10, 21)
WAVE = 0.5 + np.sin(TIMES) + np.random.default_rng(0).normal(0, 0.2, 21)
MODEL = {"parameters": {"a": 1, "x0": 0.5}, "states": {"x": {"initial": "x0", "rate": "a*cos(t)"}}}
BREACHES = [
    ({"shapes": {"x": "positive"}}, lambda x: -x.min()),
    ({"shapes": {"x": "bounded"}}, lambda x: max(-x.min(), x.max() - 1)),
    (
        {"shapes": {"x": "bounded"}, "bounds": {"x": {"lower": -0.2, "upper": 0.7}}},
        lambda x: np.abs(x - 0.25).max() - 0.45,
    ),
    ({"shapes": {"x": "increasing"}}, lambda x: (np.maximum.accumulate(x) - x).max() - 1e-14),
    ({"shapes": {"x": "decreasing"}}, lambda x: (x - np.minimum.accumulate(x)).max() - 1e-14),
]


def dense_smooth(options, weight):
    problem = plantfit.Problem(**MODEL, smoothing=options, experiments=[{"data": {"t": TIMES, "x": WAVE}}])
    profile = Profile(read_problem(problem.proto, ModelCache()), weight, Stop())
    smoother, smooth = profile.smoothers[0], profile.best.smooths[0]
    first, splines = smoother.basis.at(np.linspace(0, 10, 20001))
    assert curves_at(smoother.batch, smoother.basis, smooth, TIMES[:1])[0].values[0] == smooth.coefficients[0]
    return (splines[:, 0] * smooth.coefficients[first[:, None] + np.arange(5)]).sum(axis=1)


@pytest.mark.parametrize("weight", [0.01, 100])
@pytest.mark.parametrize(("options", "breach"), BREACHES)
def test_a_shape_holds_between_the_knots(options, breach, weight):
    assert breach(dense_smooth({}, weight)) > 0.3
    assert -0.02 < breach(dense_smooth(options, weight)) < 0


@pytest.mark.parametrize(("options", "breach"), BREACHES)
def test_a_fit_keeps_the_shape(smooth, options, breach):
    fit = smooth({"t": TIMES, "x": WAVE}, **MODEL, smoothing=options | {"weight": 1})
    assert fit.converged
    assert breach(np.array(fit.smoothing.smooths[0]["x"])) < 0


def test_an_increasing_smooth_of_little_weight_is_isotonic_regression(smooth):
    measured = TIMES / 10 + np.random.default_rng(1).normal(0, 0.1, 21)
    fit = smooth(
        {"t": TIMES, "x": measured},
        parameters={"x0": 0},
        states={"x": {"initial": "x0", "rate": 0}},
        smoothing={"shapes": {"x": "increasing"}, "weight": 1e-6, "knot_density": 10},
    )
    assert fit.trajectories[0]["x"] == approx(isotonic_regression(measured).x, abs=1e-4)


def test_a_positive_state_has_a_positive_smooth_unless_it_is_set_free(smooth):
    model = {"parameters": {"a": 1, "x0": 0.5}, "states": {"x": MODEL["states"]["x"] | {"positive": True}}}
    kept = smooth({"t": TIMES, "x": WAVE}, **model, smoothing={"weight": 1})
    free = smooth({"t": TIMES, "x": WAVE}, **model, smoothing={"weight": 1, "shapes": {"x": "free"}})
    assert min(free.trajectories[0]["x"]) < 0 < min(kept.trajectories[0]["x"])


def test_an_initial_value_keeps_to_its_bounds(smooth):
    fit = smooth({"t": TIMES, "x": WAVE}, **MODEL | {"parameters": {"a": 1, "x0": {"value": 2, "lower": 1.5}}})
    assert fit.values["x0"] == 1.5
    assert [warning.names for warning in fit.warnings if warning.kind == "on_bound"] == [["x0"]]


def test_more_knots_leave_a_smooth_as_it_is():
    random, times = np.random.default_rng(2), np.linspace(0, 5, 101)
    coarse = Basis(np.array([0, 0.4, 1, 2, 2.1, 5]), np.array([2.0]), np.array([False, True]))
    coefficients = random.normal(size=coarse.size)

    def values(basis, coefficients, times):
        first, splines = basis.at(times)
        return np.einsum("tda,tas->tds", splines, coefficients[basis.slots[first[:, None] + np.arange(5)]])

    fine = coarse.refined(random.uniform(0, 5, 30), coefficients)
    assert values(*fine, times) == approx(values(coarse, coefficients, times), abs=1e-9)
    jumps = np.diff(values(*fine, np.array([2 - 1e-12, 2])), axis=0)[0]
    assert (np.abs(jumps) > 1e-6).tolist() == [[False, True], [True, True]]
