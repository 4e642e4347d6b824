"""Against answers worked out apart: a Kalman filter, bounded least squares, and a fit of the whole record."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import least_squares, lsq_linear

import plantfit
from plantfit import Reading, Tracker
from tests.findings import kinds
from tests.tracking import linear
from tests.tracking.linear import Kalman, follow, numbers


@pytest.mark.parametrize("horizon", [1, 10])
def test_a_linear_gaussian_model_matches_a_kalman_filter(client, horizon):
    tracker, kalman = Tracker(client, linear.problem(horizon=horizon)), Kalman()
    for time, readings in linear.simulate(120):
        result = tracker.update(time, readings)
        innovations, spreads = kalman.update(time, readings)
        assert (result.time, result.outcome, kinds(result)) == (time, "updated", [])
        assert numbers(result) == approx(kalman.numbers, abs=1e-6, rel=0)
        assert [each.value for each in result.innovations] == approx(innovations, abs=1e-6)
        assert [each.standard_error for each in result.innovations] == approx(spreads, abs=1e-6)
    total, row = result.outputs["total"], linear.SEEN["total"]
    assert (total.value, total.standard_error**2) == approx((row @ kalman.mean, row @ kalman.covariance @ row))
    assert total.upper - total.value == approx(1.959964 * total.standard_error)


def test_the_forecast_is_the_filter_without_readings_under_the_plan(client):
    rows = linear.simulate(30, regular=True)
    tracker, kalman = Tracker(client, linear.problem()), linear.filtered(rows)
    now = follow(tracker, rows).time
    forecast = tracker.update(now, forecast=[1, 4], forecast_inputs={"u": {"times": [now + 2], "values": [3]}}).forecast
    expected = {}
    for lead in np.arange(0.5, 4.1, 0.5):
        kalman.update(now + lead, {"u": 3} if lead >= 2 else {})
        expected[lead] = kalman.numbers[[1, 4]]
    values, errors = np.transpose([expected[1], expected[4]])
    series = forecast.series["b"]
    assert forecast.times == [now + 1, now + 4]
    assert [*series.values, *series.standard_errors] == approx([*values, *errors], abs=1e-6)
    assert series.confidence_lower == approx(values - 1.959964 * errors)
    assert series.prediction_upper == approx(values + 1.959964 * np.hypot(errors, 0.1))


def test_many_times_in_one_call_give_the_numbers_of_many_calls(client):
    rows, problem = linear.simulate(30), linear.problem(horizon=5)
    readings = [Reading(name, value, time) for time, row in rows[::-1] for name, value in row.items()]
    assert client.track(problem, readings=readings).state == follow(Tracker(client, problem), rows).state


@pytest.mark.parametrize("drift", [0, 0.1])
def test_bounds_give_the_bounded_least_squares_solution(client, drift):
    """y = p, a random walk within [0, 0.5]. Clipping a filter's estimate would give other numbers."""
    measured = np.concatenate([np.full(8, 0.9), [0.1, 0.2, -0.6, -0.5, -0.4, 0.3, 0.4, 0.3, 0.2]])
    problem = plantfit.Problem(
        parameters={"p": {"value": 0.25, "lower": 0, "upper": 0.5}}, outputs={"y": "p"}, noise={"y": 0.3}
    )
    tracker = Tracker(client, problem, drift={"p": drift}, uncertainty={"p": 1}, spike_threshold=float("inf"))
    bounded = []
    for count, value in enumerate(measured, start=1):
        result, unit = tracker.update(count, {"y": value}), np.eye(count)
        rows = np.vstack((unit[:1], np.diff(unit, axis=0) / (drift or 1e-5), unit / 0.3))
        targets = np.concatenate(([0.25], np.zeros(count - 1), measured[:count] / 0.3))
        estimate = result.parameters["p"]
        assert estimate.value == approx(lsq_linear(rows, targets, (0, 0.5), method="bvls").x[-1], abs=1e-6)
        assert 0 <= estimate.lower <= estimate.value <= estimate.upper <= 0.5
        bounded.append("on_bound" in kinds(result))
    assert bounded[:8] == [True] * 8
    assert not bounded[-1]


def test_a_nonlinear_window_reaches_the_optimum_of_all_its_data(client):
    """x = x0 exp(-k t), with k on the log scale and far from its start."""
    times = np.arange(1, 13) / 4
    measured = 2.2 * np.exp(-0.4 * times) + 0.02 * np.random.default_rng(0).standard_normal(12)
    problem = plantfit.Problem(
        parameters={"k": {"value": 2, "scale": "log"}}, states={"x": {"initial": 2, "rate": "-k*x"}}, noise={"x": 0.02}
    )
    options = {"drift": {"k": 0}, "process_noise": {"x": 0}, "uncertainty": {"k": 3, "x": 0.5}}
    tracker = Tracker(client, problem, start=0, spike_threshold=float("inf"), **options)
    k = follow(tracker, [(time, {"x": value}) for time, value in zip(times, measured, strict=True)]).parameters["k"]

    def residuals(point):
        misses = (point[0] * np.exp(-np.exp(point[1]) * times) - measured) / 0.02
        return [(point[0] - 2) / 0.5, (point[1] - np.log(2)) / 1.5, *misses]

    best = least_squares(residuals, [2, 0])
    error = np.exp(best.x[1]) * np.sqrt(np.linalg.inv(best.jac.T @ best.jac)[1, 1])
    assert k.value == approx(np.exp(best.x[1]), abs=0.01 * error)
    assert k.standard_error == approx(error, rel=0.01)


def test_uncertainty_stops_at_its_ceiling_through_a_quiet_spell(client):
    """While u = 0 the readings say nothing of the gain. Unchecked, its error would reach 0.2 sqrt(300)."""
    problem = plantfit.Problem(parameters={"gain": 1}, inputs={"u": 0}, outputs={"y": "gain*u"}, noise={"y": 0.1})
    quiet = [Reading("y", 0.0, time) for time in range(300)]
    for options, ceiling in (({}, 1), ({"uncertainty": {"gain": 2}}, 4), ({"max_uncertainty": {"gain": 0.7}}, 0.7)):
        tracker = Tracker(client, problem, drift={"gain": 0.4}, **options)
        assert tracker.update(readings=quiet).parameters["gain"].standard_error == approx(ceiling)
        assert tracker.update(1e9).parameters["gain"].standard_error == approx(ceiling)
        woken = tracker.update(1e9 + 1, {"u": 1, "y": 1.5}).parameters["gain"]
        assert woken.value == approx(1 + 0.5 * ceiling**2 / (ceiling**2 + 0.01))
