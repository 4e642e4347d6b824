"""Each limit refuses by name, on every method, before anything is compiled."""

import grpc
import pytest

import plantfit
from plantfit.v1.fit_pb2 import FitRequest
from plantfit.v1.simulate_pb2 import SimulateRequest
from plantfit_service.server import embedded
from plantfit_service.server.limits import MIB, Limits, Memory
from plantfit_service.server.status import LimitError
from tests.server.calls import connect, decay, refusal
from tests.server.samples import METHODS, method_on, parts, problem, requests

EXHAUSTED = grpc.StatusCode.RESOURCE_EXHAUSTED
SMALL = {
    "states": 3,
    "parameters": 4,
    "measurements": 50,
    "experiments": 3,
    "model_bytes": 3000,
    "nesting": 5,
    "operations": 5000,
    "message_mib": 1,
    "memory_mib": 8,
}


@pytest.fixture(scope="module")
def strict():
    with pytest.MonkeyPatch.context() as patch:
        for limit, value in SMALL.items():
            patch.setenv(f"PLANTFIT_MAX_{limit.upper()}", str(value))
        listener = embedded.start()
    with connect(listener.address) as channel:
        yield channel, listener.dispatcher
    listener.stop()


def enlarge(request, limit):
    """Takes the request just beyond one limit."""
    model, experiment = parts(request, "Model")[-1], parts(request, "Experiment")[-1]
    if limit == "states":
        model.states.extend(model.states[:] * 3)
    elif limit == "parameters":
        model.parameters.extend(model.parameters[:1] * 3)
    elif limit == "measurements":
        del experiment.data.columns[:]
        experiment.data.columns.add(name="y", values=[1] * 51)
    elif limit == "experiments":
        holder = (parts(request, "Problem") or [request])[-1]
        holder.experiments.extend([experiment] * 3)
    elif limit == "model_bytes":
        model.states[0].rate = "x" + " " * 3000
    else:
        experiment.initial["x"] = "(" * 6 + "1" + ")" * 6


@pytest.mark.parametrize("name", METHODS)
def test_models_and_data_are_measured_before_the_work(strict, name):
    channel, dispatcher = strict
    compiled = dispatcher.models.misses
    for limit in ("states", "parameters", "measurements", "experiments", "model_bytes", "nesting"):
        request = requests(name)[0]
        enlarge(request, limit)
        details = refusal(method_on(channel, name), request, EXHAUSTED)
        assert f"the limit is {SMALL[limit]} (--max-{limit.replace('_', '-')}," in details
    assert dispatcher.models.misses == compiled


def test_a_request_at_the_limits_passes(strict):
    states = [{"name": name, "rate": f"(((((-k*{name}))))) + (0)", "initial": "1"} for name in "abc"]
    request = SimulateRequest(model=decay(states=states), experiments=[{}, {}, {}], times=[1])
    assert len(method_on(strict[0], "Simulate")(request).trajectories) == 3


def test_each_experiments_own_parameter_counts(strict):
    request = FitRequest(problem=problem(experiments=problem()["experiments"] * 3))
    for parameter in request.problem.model.parameters:
        parameter.per_experiment = True
    assert "has 6 values to estimate" in refusal(method_on(strict[0], "Fit"), request, EXHAUSTED)


def test_a_tiny_request_can_still_have_too_many_values_to_estimate(channel):
    model = {"parameters": [{"per_experiment": True}] * 50}
    request = FitRequest(problem={"model": model, "experiments": [{}] * 50})
    assert "has 2500 values to estimate" in refusal(method_on(channel, "Fit"), request, EXHAUSTED)


def test_a_short_text_with_much_to_compile_is_refused_and_not_cached(strict):
    channel, dispatcher = strict
    request = SimulateRequest(model=problem("*".join(f"sin({k}*x)" for k in range(1, 250)))["model"], times=[1])
    cached = len(dispatcher.models)
    assert "--max-operations" in refusal(method_on(channel, "Simulate"), request, EXHAUSTED)
    assert (len(dispatcher.models), dispatcher.memory.reserved) == (cached, 0)


def test_messages_are_limited_both_ways(strict):
    simulate = method_on(strict[0], "Simulate")
    assert str(MIB) in refusal(simulate, SimulateRequest(model=decay(), times=[1] * 140_000), EXHAUSTED)
    assert "--max-message-mib" in refusal(simulate, SimulateRequest(model=decay(), times=[1] * 70_000), EXHAUSTED)


def test_a_jacobian_too_large_for_the_memory_is_refused_at_the_default_limits(channel):
    rows = [1.0] * 500_000
    request = FitRequest(problem=problem(experiments=[{"data": {"times": rows, "columns": [{"values": rows}]}}]))
    request.problem.model.parameters.extend(request.problem.model.parameters[:1] * 1000)
    assert "--max-memory-mib" in refusal(method_on(channel, "Fit"), request, EXHAUSTED)


def test_calls_share_the_memory():
    memory = Memory(10)
    memory.take(6 * MIB, 0, "first")
    with pytest.raises(LimitError, match="busy"):
        memory.take(6 * MIB, 0, "second")
    with pytest.raises(LimitError, match="more would take about 12 MiB"):
        memory.take(6 * MIB, 6 * MIB, "more")
    memory.give_back(6 * MIB)
    memory.take(10 * MIB, 0, "second")


def test_the_limits_under_test_are_all_that_there_are():
    assert SMALL.keys() == vars(Limits()).keys()


@pytest.mark.study
def test_the_default_limits_admit_a_million_measurements_and_2000_states(client):
    times = [k / 1e6 for k in range(1_000_000)]
    data = {"t": times, "y": [3 * t for t in times]}
    line = plantfit.Problem(parameters={"a": 1}, outputs={"y": "a*t"}, experiments=[{"data": data}])
    assert client.fit(line).proto.parameters[0].value == pytest.approx(3)
    states = {f"x{i}": {"initial": 1, "rate": f"-k{i // 2}*x{i}"} for i in range(2000)}
    wide = plantfit.Problem(parameters={f"k{j}": 1 for j in range(1000)}, states=states)
    assert client.simulate(wide, times=[1]).proto.trajectories[0].series[-1].values == pytest.approx([0.36787944])
