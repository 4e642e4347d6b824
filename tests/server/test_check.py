import pytest

import plantfit
from plantfit.v1.check_pb2 import CheckModelRequest
from plantfit.v1.warning_pb2 import WARNING_KIND_UNUSED
from tests.server.calls import decay, refusal

TANK = """
[parameters]
outflow = 0.5
full = { value = 1, per_experiment = true }
area = { value = 2, fixed = true }
[inputs]
feed = 0
[states]
height = { initial = "full", rate = "(feed - drain)/area" }
drain = { equation = "drain = outflow*height" }
[outputs]
volume = "area*height"
[[experiments]]
name = "slow"
data = "run.csv"
[[experiments]]
data = "run.csv"
"""
RUN = "t,height,volume,feed\n1,0.8,,0\n2,0.6,1.2,1\n"


def test_it_lists_what_the_problem_consists_of(client, load_problem):
    result = client.check(load_problem(TANK, run=RUN))
    assert (result.differential_states, result.algebraic_states) == (["height"], ["drain"])
    assert (result.outputs, result.inputs) == (["volume"], ["feed"])
    assert result.estimated_parameters == ["outflow", "full[slow]", "full[2]"]
    assert result.experiments == ["slow", "2"]
    assert result.measurements == 6
    assert not result.warnings


def test_it_compiles_for_the_calls_that_follow(client, load_problem):
    problem = load_problem(TANK.replace("drain", "spill"), run=RUN)
    assert client.check(problem).work.compilations == 1
    assert client.simulate(problem).work.compilations == 0
    assert client.fit(problem).work.compilations == 0


def test_a_start_that_cannot_be_made_consistent_is_found(client, load_problem):
    problem = load_problem(TANK.replace("drain = outflow*height", "drain^2 + outflow*height = 0"), run=RUN)
    with pytest.raises(plantfit.SolveError, match=r"experiment 'slow', t = 0: .*drain"):
        client.check(problem)


def test_a_model_alone_is_checked_and_its_unused_names_reported(stub):
    model = decay(definitions=[{"name": "spare", "expression": "2*k"}])
    response = stub.CheckModel(CheckModelRequest(problem={"model": model}))
    assert (response.experiments, response.measurements, response.estimated_parameters) == ([], 0, ["k"])
    assert [(warning.kind, warning.names) for warning in response.warnings] == [(WARNING_KIND_UNUSED, ["spare"])]


def test_noise_is_checked_too(stub):
    request = CheckModelRequest(problem={"model": decay(), "noise": [{"name": "levels"}]})
    assert refusal(stub.CheckModel, request).startswith("noise.levels: ")
