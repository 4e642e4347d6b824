"""An update that fails leaves a state that works, and bad input is refused by name."""

import math
from contextlib import suppress
from time import sleep

import pytest
from pytest import approx

import plantfit
from plantfit import Problem, Reading, Tracker
from plantfit_service.tracking import bounds, jumps
from plantfit_service.tracking.search import Search
from plantfit_service.tracking.smoother import smooth
from tests.findings import kinds
from tests.tracking import linear
from tests.tracking.linear import filtered, follow, numbers, statuses


def test_out_of_time_gives_the_prediction_and_the_readings_can_be_sent_again(client, monkeypatch):
    rows, tracker = linear.simulate(22, seed=2), Tracker(client, linear.problem())
    follow(tracker, rows[:20])
    start = Search.start

    def slow_start(search):
        """Waits for the server's own deadline."""
        while not search.shooter.stop.requested:
            sleep(0.01)
        return start(search)

    time, readings = rows[20]
    with monkeypatch.context() as patch:
        patch.setattr(Search, "start", slow_start)
        result = tracker.update(time, readings, timeout=2, forecast=[1])
    assert (result.outcome, set(statuses(result))) == ("predicted", {"failed"})
    assert kinds(result) == ["update_failed", "no_forecast"]
    assert numbers(result) == approx(filtered([*rows[:20], (time, {})]).numbers, abs=1e-6)
    result = follow(tracker, rows[20:])
    assert (result.outcome, numbers(result)) == ("updated", approx(filtered(rows).numbers, abs=1e-6))


@pytest.mark.parametrize(
    ("module", "lower", "readings"),
    [(bounds, 0.95, [0.82]), (jumps, -math.inf, [1, 1, 1, 2, 2, 2])],
    ids=["bounds", "jumps"],
)
def test_a_stop_ends_the_sweeps_between_two_solves(client, monkeypatch, module, lower, readings):
    """Holding `a` on its bound takes one sweep and drives `b` to its own. Seeking a jump takes many."""
    stops, sweeps, start = [], [], Search.start

    def spying_start(search):
        stops.append(search.shooter.stop)
        return start(search)

    def stopping_sweep(chain):
        sweeps.append(chain)
        stops[-1].insist()
        return smooth(chain)

    monkeypatch.setattr(Search, "start", spying_start)
    monkeypatch.setattr(module, "smooth", stopping_sweep)
    parameters = {"a": {"value": 1, "lower": lower}, "b": {"value": 1, "upper": 1.1 if lower > 0 else math.inf}}
    problem = Problem(parameters=parameters, outputs={"y": "a - b + 1"}, noise={"y": 0.001})
    with suppress(plantfit.DeadlineError):
        follow(Tracker(client, problem), [(time, {"y": value}) for time, value in enumerate(readings)])
    assert len(sweeps) == 1


def test_a_search_that_cannot_be_solved_gives_the_prediction(client):
    """Every step towards the reading takes the level below zero, where its root is undefined."""
    problem = Problem(
        states={"h": {"initial": 1e-9, "rate": 0}}, outputs={"y": "h", "flow": "sqrt(h)"}, noise={"y": 1, "flow": 1e3}
    )
    tracker = Tracker(client, problem, uncertainty={"h": 10})
    result = tracker.update(0, {"y": -5, "flow": 0})
    assert (result.outcome, statuses(result), kinds(result)) == ("predicted", ["failed"] * 2, ["update_failed"])
    assert (result.states["h"].value, result.states["h"].standard_error) == approx((1e-9, 10))
    assert tracker.update(1, {"y": 5}).states["h"].value == approx(5 * 100 / 101)


def test_an_input_that_breaks_the_model_holds_the_states_until_it_is_mended(client):
    problem = Problem(
        parameters={"k": 1.5}, inputs={"u": 4}, states={"x": {"initial": 2, "rate": "sqrt(u) - k*x"}}, noise={"x": 0.01}
    )
    tracker = Tracker(client, problem)
    before = follow(tracker, [(time, {"x": 2}) for time in range(10)]).parameters["k"]
    results = [tracker.update(10 + k, {"x": 2, "u": u}) for k, u in enumerate([-1, -1, 4, 4, 4])]
    assert [each.outcome for each in results] == ["updated", "held", "held", "updated", "updated"]
    assert "states.x.rate is not finite" in results[1].warnings[0].message
    assert [each.parameters["k"].value for each in results] == approx([before.value] * 5, abs=1e-3)


def test_parameters_that_break_the_model_return_to_their_start(client):
    problem = Problem(
        parameters={"p": 1},
        inputs={"u": 0},
        states={"x": {"initial": 1, "rate": "sqrt(p - u) - x"}},
        outputs={"y": "p"},
        noise={"y": 0.01},
    )
    tracker = Tracker(client, problem)
    assert tracker.update(0, {"y": 0.2, "u": 0.5}).parameters["p"].value == approx(0.2, abs=1e-3)
    held, after = tracker.update(1), tracker.update(2)
    assert (held.outcome, held.parameters["p"].value, after.outcome) == ("held", 1, "updated")


def test_states_that_break_the_model_return_to_their_start(client):
    """The input rises above the estimated level, which leaves its root undefined for good."""
    problem = Problem(inputs={"u": 0}, states={"h": {"initial": 4, "rate": "-sqrt(h - u)"}}, noise={"h": 0.01})
    tracker = Tracker(client, problem, uncertainty={"h": 3})
    tracker.update(0, {"h": 1})
    held, after = follow(tracker, [(0.1, {"u": 3}), (0.2, {})]), tracker.update(0.3)
    assert (held.outcome, held.states["h"].value, after.outcome) == ("held", 4, "updated")


def test_a_forecast_that_fails_spares_the_update(client):
    result = client.track(Problem(states={"x": {"initial": 1, "rate": "x^2"}}), 0.5, start=0, forecast=[2])
    assert (result.states["x"].value, result.outcome, kinds(result)) == (approx(2), "updated", ["no_forecast"])


def test_a_start_that_cannot_be_solved_is_an_error(client):
    with pytest.raises(plantfit.SolveError, match="initial value of x"):
        client.track(Problem(parameters={"p": -1}, states={"x": {"initial": "log(p)", "rate": 0}}), 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "track.horizon: must lie between 1 and 1000"),
        ({"horison": 3}, "did you mean 'horizon'"),
        ({"drift": {"a": 1}}, "track.drift: 'a' is not a parameter that is not fixed"),
        ({"drift": {"feed": -1}}, "track.drift.feed: is a standard deviation"),
        ({"process_noise": {"A": 1}}, "track.process_noise: 'A' is not a differential state; did you mean 'a'"),
        ({"uncertainty": {"a": math.inf}}, "track.uncertainty.a: must be a finite number"),
        ({"spike_threshold": 1}, "track.spike_threshold: must be at least 2"),
        ({"forecast": [2, 1]}, "track.forecast: the times ahead must be positive, and increase"),
        ({"start": 5}, "t = 1 lies before the start, at 5; set track.start"),
        ({"time": math.inf}, "time: must be a finite number"),
        ({"time": None}, "time: the first call needs a time or a reading"),
        ({"time": None, "readings": {"b": 1}}, "readings.b: has no time"),
        ({"readings": {"totl": 1}}, "readings.totl: is not a state, an output or an input; did you mean 'total'"),
        ({"readings": {"b": "1"}}, "readings.b: expected a number"),
        ({"readings": [1.0]}, "readings: expected values by name"),
        ({"readings": [Reading("b", 1, sigma=0)]}, "readings.b.sigma: must be positive"),
        ({"readings": [Reading("u", 1, sigma=1)]}, "readings.u.sigma: an input is taken as known"),
        ({"forecast_inputs": {"b": 1}}, "forecast_inputs: 'b' is not an input"),
        ({"experiment": "warm"}, "there is no 'warm'"),
        ({"fit": {"feed": 1}}, "fit: expected the result of client.fit"),
        ({"state": "abc"}, "state: expected a result's `state`"),
    ],
)
def test_bad_input_is_refused_by_name(client, arguments, message):
    with pytest.raises(plantfit.InputError) as caught:
        client.track(linear.problem(), **{"time": 1} | arguments)
    assert message in str(caught.value)


def test_a_model_with_nothing_to_track_is_refused(client):
    with pytest.raises(plantfit.InputError, match="nothing to track"):
        client.track(Problem(parameters={"p": {"value": 1, "fixed": True}}, outputs={"y": "p"}), 0)


def test_what_only_a_fit_can_follow_is_refused_or_warned_of(client):
    model = {"parameters": {"p": 1}, "outputs": {"y": "p", "z": "2*p"}}
    with pytest.raises(plantfit.InputError, match=r"fit\.constraints: tracking keeps to bounds alone"):
        client.track(Problem(**model, fit={"constraints": ["p <= 2"]}), 0)
    with pytest.raises(plantfit.InputError, match=r"noise\.y\.correlation"):
        client.track(Problem(**model, noise={"y": {"correlation": {"z": 0.5}}}), 0)
    assert kinds(client.track(Problem(**model, priors={"p": {"sigma": 1}}), 0)) == ["unused"]
