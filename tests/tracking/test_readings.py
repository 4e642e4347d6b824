"""The rules for readings that are missing, late, repeated, bad or wrong."""

import math

import numpy as np
import pytest
from pytest import approx

import plantfit
from plantfit import Reading, Tracker
from tests.findings import kinds
from tests.tracking import linear
from tests.tracking.linear import filtered, follow, numbers, statuses

ROWS = linear.simulate(30)
NEXT = ROWS[-1][0] + 0.5


@pytest.fixture(scope="module")
def settled(client):
    return follow(Tracker(client, linear.problem(horizon=10)), ROWS)


@pytest.fixture
def tracker(client, settled):
    return Tracker(client, linear.problem(horizon=10), state=settled.state)


def agrees(result, rows):
    return numbers(result) == approx(filtered(rows).numbers, abs=1e-6)


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ({}, []),
        ({"b": None}, []),
        ({"b": math.nan, "total": math.inf}, ["bad", "bad"]),
        ([Reading("b", 1.0, bad=True)], ["bad"]),
    ],
)
def test_without_a_good_reading_the_estimate_is_the_prediction(tracker, readings, expected):
    result = tracker.update(NEXT, readings)
    assert (statuses(result), result.outcome) == (expected, "updated")
    assert agrees(result, [*ROWS, (NEXT, {})])


def test_a_bad_input_keeps_its_last_value(tracker):
    assert kinds(tracker.update(NEXT, {"u": math.nan})) == ["reading_left_out"]
    assert agrees(tracker.update(NEXT + 1), [*ROWS, (NEXT, {}), (NEXT + 1, {})])


def test_late_readings_count_as_if_they_had_come_in_time(tracker):
    """A laboratory result and an input, both from between two scans."""
    time = (ROWS[-5][0] + ROWS[-4][0]) / 2
    late = {"b": filtered([*ROWS[:-4], (time, {})]).mean[1] + 0.1, "u": ROWS[-5][1]["u"] + 0.1}
    result = tracker.update(NEXT, [Reading(name, value, time) for name, value in late.items()])
    assert (statuses(result), result.time) == (["used"], NEXT)
    assert agrees(result, [*ROWS[:-4], (time, late), *ROWS[-4:], (NEXT, {})])


def test_an_input_may_follow_its_scan_and_replaces_the_earlier_value(tracker):
    time, readings = ROWS[-1]
    result = tracker.update(NEXT, [Reading("u", 5.0, time)])
    assert agrees(result, [*ROWS[:-1], (time, readings | {"u": 5.0}), (NEXT, {})])


def test_a_measurement_from_before_the_horizon_is_left_out_with_a_warning(tracker, settled):
    result = tracker.update(readings=[Reading("b", 3.0, ROWS[5][0])])
    assert (statuses(result), kinds(result)) == (["too_late"], ["reading_left_out"])
    assert result.state == settled.state


def test_an_input_from_before_the_horizon_holds_from_its_start_unless_superseded(client):
    problem = plantfit.Problem(inputs={"u": 0}, states={"x": {"initial": 0, "rate": "u"}}, track={"horizon": 2})
    tracker = Tracker(client, problem)
    follow(tracker, [(time, {}) for time in range(6)])
    result = tracker.update(readings=[Reading("u", 3.0, 2)])
    assert (result.states["x"].value, kinds(result)) == (approx(3), ["reading_left_out"])
    assert tracker.update(6, [Reading("u", 100.0, 1)]).states["x"].value == approx(6)


def test_repeated_readings_count_once(tracker, settled):
    for time, readings in ROWS[-3:]:
        result = tracker.update(time * (1 + 2e-16), readings)
        assert set(statuses(result)) == {"repeated"}
        assert numbers(result) == approx(numbers(settled), abs=1e-12)
    value = filtered([*ROWS, (NEXT, {})]).mean[1]
    assert statuses(result := tracker.update(NEXT, [Reading("b", value)] * 2)) == ["used", "repeated"]
    assert agrees(result, [*ROWS, (NEXT, {"b": value})])


def test_replicates_in_one_call_all_count_with_their_own_sigmas(tracker):
    value = filtered([*ROWS, (NEXT, {})]).mean[1]
    half = 0.1 * math.sqrt(2)
    result = tracker.update(
        NEXT, [Reading("b", value + 0.2, sigma=half), Reading("b", 99), Reading("b", value, sigma=half)]
    )
    assert statuses(result) == ["used", "spike", "used"]
    assert agrees(result, [*ROWS, (NEXT, {"b": value + 0.1})])


@pytest.mark.parametrize("size", [1.5, -1e30])
def test_a_spike_is_flagged_and_moves_nothing_however_often_it_is_sent(tracker, size):
    expected = filtered([*ROWS, (NEXT, {})]).mean
    readings = {"b": expected[1] + size, "total": linear.SEEN["total"] @ expected + 0.2}
    result = tracker.update(NEXT, readings)
    assert (statuses(result), kinds(result)) == (["spike", "used"], ["reading_left_out"])
    for _ in range(3):
        result = tracker.update(NEXT, readings)
    assert agrees(result, [*ROWS, (NEXT, {"total": readings["total"]})])


def level(client, values, **options):
    """A constant level of 10, measured with a sigma of 0.1."""
    problem = plantfit.Problem(parameters={"p": 10}, outputs={"y": "p"}, noise=options.pop("noise", {"y": 0.1}))
    tracker = Tracker(client, problem, **options)
    return [tracker.update(time, {"y": value}) for time, value in enumerate(values)]


NOISE = np.random.default_rng(3).standard_normal(200)


def test_a_lasting_step_is_followed_from_its_third_reading(client):
    results = level(client, np.where(np.arange(50) < 40, 10, 12) + 0.1 * NOISE[:50], drift={"p": 0.002})
    assert [statuses(each)[0] for each in results[39:44]] == ["used", "spike", "spike", "used", "used"]
    assert set(kinds(results[42])) == {"jump", "lasting_misfit"}
    assert all(abs(each.parameters[0].value - 12) < 3 * each.parameters[0].standard_error for each in results[42:])


@pytest.mark.parametrize("fault", [0.2 + 0.1 * NOISE[60:100], 0.3 * NOISE[60:100]], ids=["bias", "noise"])
def test_a_lasting_misfit_raises_a_warning_that_ends_with_it(client, fault):
    values = 10 + np.concatenate((0.1 * NOISE[:60], fault, 0.1 * NOISE[100:]))
    warned = ["lasting_misfit" in kinds(each) for each in level(client, values, drift={"p": 0})]
    assert (any(warned[:60]), any(warned[60:90]), warned[-1]) == (False, True, False)


def test_a_burst_of_absurd_values_does_not_drag_the_estimate(client):
    values = 10 + 0.1 * NOISE[:60]
    values[30:40] = 1e9
    results = level(client, values)
    assert max(abs(each.parameters[0].value - 10) for each in results) < 0.3
    assert "lasting_misfit" in kinds(results[39])


@pytest.mark.parametrize("sigma", [1e-3, 0.5])
def test_a_sigma_that_is_not_given_is_learned(client, sigma):
    values = 10 + sigma * NOISE
    values[150] += 10 * sigma
    results = level(client, values, noise={}, drift={"p": 0})
    assert results[-1].innovations[0].sigma == approx(sigma, rel=0.2)
    assert [k for k, each in enumerate(results) if statuses(each) != ["used"]] == [150]
