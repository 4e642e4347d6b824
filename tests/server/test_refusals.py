"""A bad request is refused with its field, spelled as in a problem file."""

from math import inf, nan

import pytest

from plantfit.v1.simulate_pb2 import SimulateRequest
from tests.server.calls import decay, refusal


def parameter(**fields):
    return {"model": decay(parameters=[{"name": "k"} | fields])}


def feed(**fields):
    return {"model": decay(inputs=[{"name": "feed"} | fields])}


def state(**fields):
    return {"model": decay(states=[{"name": "level"} | fields])}


def event(**fields):
    return {"model": decay(events=[{"name": "dose"} | fields])}


def run(**fields):
    return {"experiments": [{"name": "run"} | fields]}


def column(name="level", **fields):
    return run(data={"times": [1, 2], "columns": [{"name": name} | fields]})


FEED_COLUMN = {"times": [1], "columns": [{"name": "feed", "values": [1]}]}
BAD = [
    ({"model": {}}, "model", "at least one state or output"),
    (parameter(value=nan), "parameters.k.value", "not nan"),
    (parameter(lower=inf), "parameters.k.lower", "not inf"),
    (parameter(upper=nan), "parameters.k.upper", "not nan"),
    (parameter(scale=7), "parameters.k.scale", "number 7"),
    (feed(values=[inf]), "inputs.feed", "not inf"),
    (feed(), "inputs.feed", "0 times and 0 values"),
    (feed(times=[0, 1], values=[1]), "inputs.feed", "2 times and 1 values"),
    (feed(times=[0, nan], values=[1, 2]), "inputs.feed.times", "value 2"),
    (feed(values=[1], interpolation=9), "inputs.feed.interpolation", "number 9"),
    (state(), "states.level", "exactly one"),
    (state(rate="1", equation="level = 1"), "states.level", "exactly one"),
    (state(rate="1"), "states.level.initial", "needs an initial value"),
    (state(rate="1", initial="0", guess="1"), "states.level.guess", "takes `initial`"),
    (state(equation="level = 1", initial="0"), "states.level.initial", "takes `guess`"),
    (state(rate="1", initial="0", atol=0), "states.level.atol", "positive"),
    (state(rate="-k*levle", initial="0"), "states.level.rate, column 4", "did you mean 'level'?"),
    (event(set={"level": "1"}), "events.dose", "exactly one"),
    (event(at=["1"]), "events.dose.set", "at least one state"),
    (run(start=nan), "experiments.run.start", "not nan"),
    (run(parameters={"k": inf}), "experiments.run.parameters.k", "not inf"),
    (run(steady_state={"inputs": {"feed": nan}}), "experiments.run.steady_state.inputs.feed", "not nan"),
    (run(inputs=[{"name": "feed", "values": [1, 2]}]), "experiments.run.inputs.feed", "0 times and 2 values"),
    (run(data={"times": [*range(500), -inf]}), "experiments.run.data.t", "value 501"),
    (run(inputs=[{"name": "feed", "values": [1]}], data=FEED_COLUMN), "experiments.run.data.feed", "twice"),
    (column("Level", values=[1, 2]), "experiments.run.data.Level", "did you mean 'level'?"),
    (column(values=[1, nan]), "experiments.run.data.level", "value 2"),
    (column(values=[1]), "experiments.run.data.level", "1 values for 2 times"),
    (column(values=[1], rows=[0, 1]), "experiments.run.data.level", "1 values for 2 rows"),
    (column(values=[1], rows=[2]), "experiments.run.data.level", "row 2"),
    (column(values=[1, 2], rows=[1, 1]), "experiments.run.data.level", "several values in row 1"),
    (column(values=[1, 2], sigmas=[1]), "experiments.run.data.level_sigma", "1 sigmas for 2 values"),
    (column(values=[1, 2], sigmas=[1, inf]), "experiments.run.data.level_sigma", "value 2"),
    (column("feed", values=[1, 2], sigmas=[1, 1]), "experiments.run.data.feed_sigma", "no sigmas"),
    (column("feed"), "experiments.run.data.feed", "empty"),
    ({"times": [nan]}, "simulate.times", "value 1"),
    ({"times": []}, "simulate.times", "experiment '1' has no data"),
    ({"solver": {"rtol": 0}}, "solver.rtol", "not 0.0"),
    ({"solver": {"rtol": nan}}, "solver.rtol", "not nan"),
    ({"solver": {"atol": -1}}, "solver.atol", "not -1.0"),
    ({"solver": {"max_steps": 0}}, "solver.max_steps", "at least 1"),
    ({"solver": {"integrator": 99}}, "solver.integrator", "number 99"),
]


@pytest.mark.parametrize(("changes", "field", "cause"), BAD, ids=[f"{field}: {cause}" for _, field, cause in BAD])
def test_the_field_and_the_cause_are_named(stub, changes, field, cause):
    details = refusal(stub.Simulate, SimulateRequest(**{"model": decay(), "times": [1]} | changes))
    assert details.startswith(f"{field}: ")
    assert cause in details


def test_infinite_bounds_mean_unbounded(stub):
    response = stub.Simulate(SimulateRequest(**parameter(value=0, lower=-inf, upper=inf), times=[1]))
    assert response.trajectories[0].series[0].values == pytest.approx([1])


def test_bytes_that_are_no_request(channel):
    simulate = channel.unary_unary("/plantfit.v1.EstimationService/Simulate")
    assert refusal(simulate, b"\xff\xff") == "request: is not a valid plantfit.v1.SimulateRequest"


def test_a_field_of_a_newer_client_is_not_ignored(stub):
    request = SimulateRequest(model=decay(), times=[1])
    request.model.parameters[0].MergeFromString(b"\xa0\x06\x01")  # field 100 = 1
    assert "does not know" in refusal(stub.Simulate, request)


def test_a_huge_name_still_gets_its_answer(stub):
    details = refusal(stub.Simulate, SimulateRequest(model=decay(), times=[1], **column("é" * 20_000, values=[1, 2])))
    assert details.startswith("experiments.run.data.éé")
    assert details.endswith("is not a state, an output or an input")
