from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

from plantfit.v1.simulate_pb2 import SimulateRequest
from tests.server.calls import decay, endless, refusal


def test_values_and_sensitivities_match_the_closed_form(stub):
    model = decay(outputs=[{"name": "signal", "expression": "gain*level + offset"}])
    model["parameters"] += [{"name": "offset", "value": 1, "fixed": True}, {"name": "gain", "value": 3}]
    times = np.array([2, 0, 1, 2.0])
    (trajectory,) = stub.Simulate(SimulateRequest(model=model, times=times, sensitivities=True)).trajectories
    level, signal = trajectory.series
    exact = np.exp(-0.5 * times)
    assert (trajectory.experiment, level.name, signal.name) == ("1", "level", "signal")
    assert trajectory.times == list(times)
    assert [sensitivity.parameter for sensitivity in signal.sensitivities] == ["k", "gain"]
    np.testing.assert_allclose(level.values, exact, rtol=1e-6)
    np.testing.assert_allclose(signal.values, 3 * exact + 1, rtol=1e-6)
    np.testing.assert_allclose(signal.sensitivities[0].values, -3 * times * exact, rtol=1e-6)
    np.testing.assert_allclose(signal.sensitivities[1].values, exact, rtol=1e-6)


def test_times_default_to_the_distinct_times_of_the_data(stub):
    data = {"times": [2, 0, 1, 2], "columns": [{"name": "feed", "values": [0, 1], "rows": [1, 2]}]}
    (trajectory,) = stub.Simulate(SimulateRequest(model=decay(k=0), experiments=[{"data": data}])).trajectories
    assert trajectory.times == [0, 1, 2]
    assert trajectory.series[0].values == pytest.approx([1, 1, 2])
    assert not trajectory.series[0].sensitivities


def test_a_model_without_states_takes_each_row_with_its_own_inputs(stub):
    model = decay(states=[], outputs=[{"name": "y", "expression": "k*feed + t"}])
    data = {"times": [2, 1, 1], "columns": [{"name": "feed", "values": [2, 4, 6]}]}
    (trajectory,) = stub.Simulate(SimulateRequest(model=model, experiments=[{"data": data}])).trajectories
    assert trajectory.times == [2, 1, 1]
    assert trajectory.series[0].values == [3, 3, 4]


def test_other_values_and_data_compile_nothing(stub):
    first = stub.Simulate(SimulateRequest(model=decay("reused"), times=[1]))
    model = decay("reused", parameters=[{"name": "k", "value": 2, "lower": 0, "fixed": True}])
    experiment = {"name": "other", "inputs": [{"name": "feed", "values": [4]}], "data": {"times": [3]}}
    second = stub.Simulate(SimulateRequest(model=model, experiments=[experiment]))
    assert (first.work.compilations, second.work.compilations) == (1, 0)
    assert second.trajectories[0].series[0].values == pytest.approx([2 - np.exp(-6)], rel=1e-6)


def test_simultaneous_requests_for_a_new_model_compile_it_once(stub):
    rates = np.linspace(0.1, 1.6, 16)
    with ThreadPoolExecutor(len(rates)) as callers:
        responses = list(
            callers.map(stub.Simulate, [SimulateRequest(model=decay("raced", k), times=[1]) for k in rates])
        )
    assert sum(response.work.compilations for response in responses) == 1
    values = [response.trajectories[0].series[0].values[0] for response in responses]
    np.testing.assert_allclose(values, np.exp(-rates), rtol=1e-6)


def test_a_million_times_travel_both_ways(stub):
    times = np.linspace(0, 4, 1_000_000)
    (trajectory,) = stub.Simulate(SimulateRequest(model=decay(), times=times.tolist())).trajectories
    np.testing.assert_allclose(np.array(trajectory.series[0].values), np.exp(-0.5 * times), rtol=1e-6)


def test_a_response_beyond_the_limit_is_refused_before_the_work(stub):
    request = endless()
    request.times.extend(range(10_000))
    for _ in range(300):
        request.experiments.add()
    assert "limited to 64 MiB" in refusal(stub.Simulate, request, grpc.StatusCode.RESOURCE_EXHAUSTED)


def test_a_model_that_cannot_be_solved_names_the_experiment_and_the_state(stub):
    model = {"states": [{"name": "runaway", "rate": "runaway^2", "initial": "1"}]}
    request = SimulateRequest(model=model, experiments=[{"name": "hot"}], times=[2])
    details = refusal(stub.Simulate, request, grpc.StatusCode.FAILED_PRECONDITION)
    assert details.startswith("experiment 'hot', t = ")
    assert "runaway" in details


def test_the_deadline_stops_the_solver_in_time_for_an_answer(stub):
    assert "allow more time" in refusal(stub.Simulate, endless(), grpc.StatusCode.DEADLINE_EXCEEDED, timeout=3)
