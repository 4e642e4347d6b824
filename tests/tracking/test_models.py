"""Every kind of model, against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx

import plantfit
from plantfit import Problem, Tracker
from tests.findings import kinds
from tests.tracking.linear import follow


def test_a_dae_gives_its_algebraic_states_with_errors_and_keeps_their_branch(client):
    """x = exp(-k t), and z = -sqrt(u x) jumps with its input."""
    problem = Problem(
        parameters={"k": 0.4},
        inputs={"u": 1},
        states={"x": {"initial": 1, "rate": "-k*x"}, "z": {"guess": -3, "equation": "z^2 = u*x"}},
        noise={"z": 1e-3},
    )
    rows = [(k / 10, {"u": 1 + k % 3, "z": -math.sqrt((1 + k % 3) * math.exp(-0.03 * k))}) for k in range(30)]
    result = follow(Tracker(client, problem, horizon=5), rows)
    x, z = result.states
    assert (result.parameters["k"].value, x.value) == approx((0.3, math.exp(-0.87)), rel=1e-3)
    assert z.value == approx(-math.sqrt(3 * x.value))
    assert z.standard_error == approx(1.5 / abs(z.value) * x.standard_error)


@pytest.mark.parametrize("start", [0, 1.7e9])
def test_an_event_at_a_reading_happens_once(client, start):
    doses = [start, start + 0.3, start + 1, start + 1.25]
    problem = Problem(
        states={"x": {"initial": 0, "rate": "-x"}},
        events={"dose": {"at": doses, "set": {"x": "x + 1"}}},
        track={"start": start, "horizon": 3},
    )
    tracker = Tracker(client, problem)
    for time in start + np.array([0, 0.1, 0.1 + 0.2, 0.5, 1, 1.5, 2, 2.5]):
        expected = sum(math.exp(dose - time) for dose in doses if dose < time + 1e-6)
        assert tracker.update(time).states["x"].value == approx(expected, rel=1e-4 if start else 1e-7)


def test_events_on_a_state_and_on_a_logged_input_happen_once(client):
    problem = Problem(
        inputs={"u": 0},
        states={"x": {"initial": 0, "rate": 1}, "count": {"initial": 0, "rate": 0}},
        events={"dump": {"when": "x > 2.5", "set": {"x": 0}}, "on": {"when": "u > 0.5", "set": {"count": "count + 1"}}},
    )
    tracker = Tracker(client, problem, horizon=3)
    results = [tracker.update(time, {"u": u}) for time, u in enumerate([0, 1, 1, 0, 1, 1, 1])]
    assert [each.states["count"].value for each in results] == approx([0, 1, 1, 1, 2, 2, 2])
    assert [each.states["x"].value for each in results] == approx([0, 1, 2, 0.5, 1.5, results[5].states[0].value, 1])


def test_a_steady_start_inherits_the_error_of_its_parameters(client):
    """x = u/k at rest, under the first logged input."""
    problem = Problem(
        parameters={"k": {"value": 2, "scale": "log"}},
        inputs={"u": 0},
        states={"x": {"initial": 0, "rate": "u - k*x"}},
        experiments=[{"steady_state": True, "start": 5}],
    )
    x = client.track(problem, 5, {"u": 6}, uncertainty={"k": 0.1, "x": 0.2}).states["x"]
    assert (x.value, x.standard_error) == approx((3, math.hypot(0.2, 6 / 4 * 0.1)))


def test_an_experiment_gives_its_own_parameters_initial_values_and_ramps(client):
    problem = Problem(
        parameters={"x0": {"value": 1, "per_experiment": True}, "gain": {"value": 2, "fixed": True}},
        inputs={"u": 0},
        states={"x": {"initial": 0, "rate": "gain*u"}},
        noise={"x": 1},
        experiments=[
            {"name": "idle"},
            {
                "name": "ramp",
                "parameters": {"x0": 4},
                "initial": {"x": "x0"},
                "inputs": {"u": {"times": [0, 10], "values": [0, 10], "interpolation": "linear"}},
            },
        ],
    )
    tracker = Tracker(client, problem, experiment="ramp", uncertainty={"x0": 1, "x": 0}, drift={"x0": 0})
    result = tracker.update(0, {"x": 6})
    assert (result.experiment, [each.name for each in result.parameters]) == ("ramp", ["x0[ramp]"])
    assert (result.parameters[0].value, result.parameters[0].standard_error) == approx((5, 0.5**0.5))
    assert follow(tracker, [(1, {}), (3, {"u": -1})]).states["x"].value == approx(5 + 9)
    assert tracker.update(5).states["x"].value == approx(5 + 9 - 4)


def test_a_positive_state_is_never_estimated_below_zero(client):
    problem = Problem(states={"x": {"initial": 0.2, "rate": "-sqrt(x)*x", "positive": True}}, noise={"x": 0.1})
    tracker = Tracker(client, problem, process_noise={"x": 0.05})
    results = [tracker.update(time, {"x": -0.1}) for time in range(25)]
    assert {each.outcome for each in results} == {"updated"}
    assert min(each.states["x"].lower for each in results) == results[-1].states["x"].value == 0


def test_an_unstable_plant_is_followed_over_a_long_horizon(client):
    """x' = a x + u grows by e^60 over the horizon, and is held near 1 by feedback."""
    problem = Problem(
        parameters={"a": 1.2}, inputs={"u": 0}, states={"x": {"initial": 1, "rate": "a*x + u"}}, noise={"x": 0.01}
    )
    tracker, x, random = Tracker(client, problem, horizon=80), 1.0, np.random.default_rng(0)
    for k in range(100):
        u = -1.5 * x - 2 * (x - 1) + 0.1 * random.standard_normal()
        result = tracker.update(k / 2, {"x": x + 0.01 * random.standard_normal(), "u": u})
        x = (x + u / 1.5) * math.exp(0.75) - u / 1.5
    assert (result.outcome, result.parameters["a"].value) == ("updated", approx(1.5, abs=0.03))


def decay(**parameters):
    times = np.arange(1, 21) / 5
    return Problem(
        parameters={"x0": 2, "k": {"value": 1, "scale": "log"}} | parameters,
        states={"x": {"initial": "x0", "rate": "-k*a*b*x" if "a" in parameters else "-k*x"}},
        experiments=[{"data": {"t": times, "x": 3 * np.exp(-0.5 * times) + 0.02 * np.sin(37 * times)}}],
    )


def test_a_fit_starts_it_with_its_values_and_covariance(client):
    fit = client.fit(decay())
    tracker = Tracker(client, decay(), fit=fit, uncertainty={"x": 0}, drift={"k": 0}, process_noise={"x": 0})
    result = tracker.update(2)
    for ours, theirs in zip(result.parameters, fit.parameters, strict=True):
        assert (ours.value, ours.standard_error) == approx((theirs.value, theirs.standard_error))
    x0, k = fit.values.values()
    slopes = np.exp(-2 * k) * np.array([1, -2 * x0])
    assert result.states["x"].standard_error ** 2 == approx(slopes @ np.array(fit.covariance.rows) @ slopes)


def test_a_parameter_that_is_fixed_for_tracking_takes_the_fitted_value(client):
    fit, fixed = client.fit(decay()), decay(x0={"value": 2, "fixed": True})
    assert Tracker(client, fixed, fit=fit).update(0).states["x"].value == fit.values["x0"]
    with pytest.raises(plantfit.InputError, match=r"fit\.parameters\.x0: the problem fixes it at another value"):
        client.track(fixed, 0, fit=fit)


def test_what_a_fit_left_undetermined_starts_with_the_default_uncertainty(client):
    problem = decay(k={"value": 1, "fixed": True}, a=1, b=1)
    fit = client.fit(problem)
    result = client.track(problem, 0, fit=fit)
    assert (fit.parameters["a"].standard_error, kinds(result)) == (math.inf, [])
    assert result.parameters["a"].standard_error == approx(abs(fit.values["a"]) / 2)
    assert result.parameters["x0"].standard_error == approx(fit.parameters["x0"].standard_error)


def test_a_state_that_wrongly_starts_at_zero_finds_its_readings(client):
    tracker = Tracker(client, Problem(states={"x": {"initial": 0, "rate": 0}}, noise={"x": 0.1}))
    assert follow(tracker, [(time, {"x": 5}) for time in range(12)]).states["x"].value == approx(5, abs=0.1)


def test_relative_noise_follows_the_prediction(client):
    problem = Problem(parameters={"p": 40}, outputs={"y": "p"}, noise={"y": {"sigma": 3, "relative": 0.1}})
    assert client.track(problem, 0, {"y": 60}).innovations[0].sigma == approx(5)
