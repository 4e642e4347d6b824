"""Problem files become the messages that they spell, or an error that names the place."""

import tomllib

import pytest
from google.protobuf import struct_pb2, text_format

import plantfit
from plantfit.files.scalars import choices
from plantfit.files.spelling import Spelling
from plantfit.v1 import problem_pb2
from plantfit.v1.fit_pb2 import FitRequest
from plantfit.v1.simulate_pb2 import SimulateRequest

EVERYTHING = """
[[experiments]]
name = "warm"
start = -1
initial = { x = 1.5, z = "2*k" }
inputs = { u = { times = [0, 2], values = [0, 0.1], interpolation = "linear" } }
parameters = { x0 = 3 }
steady_state = { inputs = { u = 2 } }
[[experiments]]
steady_state = true
[[experiments]]
steady_state = false

[parameters]
k = 0.8
K = { value = 1e-17, lower = 0, upper = inf, scale = "log", fixed = true }
x0 = { value = 1, per_experiment = true }
[inputs]
u = 4
[definitions]
r = "k*x"
[states]
x = { initial = "x0", rate = "-r", atol = 1e-9, positive = true }
z = { guess = 1e-17, equation = "z = x" }
[outputs]
y = 2
[events]
dose = { at = [0, "k"], set = { x = "x + 1" } }
dump = { when = "x > 1", set = { x = 0 } }
[noise]
y = { sigma = 0.6 }
[fit]
covariance = "known"
max_iterations = 1e3
[solver]
integrator = "BDF"
"""
EVERYTHING_AS_PROTO = """
model {
  parameters { name: "k" value: 0.8 }
  parameters { name: "K" value: 1e-17 lower: 0 upper: inf scale: SCALE_LOG fixed: true }
  parameters { name: "x0" value: 1 per_experiment: true }
  inputs { name: "u" values: 4 }
  definitions { name: "r" expression: "k*x" }
  states { name: "x" initial: "x0" rate: "-r" atol: 1e-9 positive: true }
  states { name: "z" guess: "1e-17" equation: "z = x" }
  outputs { name: "y" expression: "2" }
  events { name: "dose" at: ["0", "k"] set { key: "x" value: "x + 1" } }
  events { name: "dump" when: "x > 1" set { key: "x" value: "0" } }
}
experiments {
  name: "warm" start: -1
  initial { key: "x" value: "1.5" } initial { key: "z" value: "2*k" }
  inputs { name: "u" times: [0, 2] values: [0, 0.1] interpolation: INTERPOLATION_LINEAR }
  parameters { key: "x0" value: 3 }
  steady_state { inputs { key: "u" value: 2 } }
}
experiments { steady_state {} }
experiments {}
noise { name: "y" sigma: 0.6 }
fit { covariance: COVARIANCE_KNOWN max_iterations: 1000 }
solver { integrator: INTEGRATOR_BDF }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_table_becomes_its_message(tmp_path, encoding):
    path = tmp_path / "problem.toml"
    path.write_text(EVERYTHING, encoding=encoding, newline="\r\n")
    assert plantfit.load(path).proto == text_format.Parse(EVERYTHING_AS_PROTO, problem_pb2.Problem())


def test_code_spells_a_problem_as_a_file_does(load_problem):
    assert plantfit.Problem(**tomllib.loads(EVERYTHING)).proto == load_problem(EVERYTHING).proto


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[paramters]", "paramters: this version has no such key; did you mean 'parameters'?"),
        ("[parameters]\nk = { valeu = 1 }", "parameters.k.valeu: this version has no such key; did you mean 'value'?"),
        ("[parameters]\nk = { name = 'j' }", "parameters.k.name: this version has no such key"),
        ("[simulate]\nRtol = 1", "simulate.Rtol: this version has no such key; did you mean 'rtol'?"),
        ("[simulate]\nmodel = {}", "simulate.model: this version has no such key"),
        ("[fit]\nxyz = 1", "fit.xyz: this version has no such key; expected one of covariance, "),
        ("[[experiments]]\nname = 'a'\nstrat = 1", "experiments.a.strat: this version has no such key; did you mean"),
        ("[[experiments]]\n[[experiments]]\nstart = 'x'", "experiments.2.start: expected a number"),
        ("[parameters]\nk = { scale = 'logg' }", "k.scale: this version has no choice 'logg'; did you mean 'log'?"),
        ("[parameters]\nk = { scale = 'unspecified' }", "no choice 'unspecified'"),
        ("[parameters]\nk = '1'", "parameters.k: expected a number, found the text '1'"),
        ("[parameters]\nk = true", "parameters.k: expected a number, found true"),
        ("[parameters]\nk = nan", "parameters.k: expected a number, found nan"),
        (f"[parameters]\nk = {10**400}", "parameters.k: the number is too large"),
        ("[parameters]\nk = { fixed = 1 }", "parameters.k.fixed: expected true or false, found 1"),
        ("parameters = 3", "parameters: expected a table, found 3"),
        ("[states]\nx = { initial = inf }", "states.x.initial: expected text or a finite number"),
        ("[inputs]\nu = 2026-01-01", "inputs.u: expected a number, found 2026-01-01"),
        ("[fit]\nmax_iterations = -1", "fit.max_iterations: expected a whole number from 0"),
        ("[fit]\nmax_iterations = 1.5", "fit.max_iterations: expected a whole number"),
        ("[fit]\nmax_iterations = inf", "fit.max_iterations: expected a whole number"),
        ("[experiments]\nname = 'a'", "experiments.name: expected a table, found the text 'a'; write [[experiments]]"),
        ("[parameters\n", "is not valid TOML"),
    ],
)
def test_a_fault_is_named_with_its_file(write_problem, toml, message):
    path = write_problem(toml)
    with pytest.raises(plantfit.InputError) as caught:
        plantfit.load(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)


def test_a_missing_file_is_bad_input(tmp_path):
    with pytest.raises(plantfit.InputError, match=r"absent\.toml: cannot be read: No such file"):
        plantfit.load(tmp_path / "absent.toml")


def test_simulate_overrides_the_solver_for_simulations_alone(load_problem):
    problem = load_problem("[solver]\nrtol = 1e-3\natol = 1e-4\n[simulate]\ntimes = [1, 2]\nrtol = 1e-9")
    request = problem.request(SimulateRequest)
    assert (request.times, request.solver.rtol, request.solver.atol) == ([1, 2], 1e-9, 1e-4)
    assert problem.request(SimulateRequest, times=range(3, 5)).times == [3, 4]
    assert problem.request(SimulateRequest).times == [1, 2]
    assert problem.request(FitRequest).problem.solver.rtol == 1e-3


def test_with_values_changes_a_copy(load_problem):
    problem = load_problem(EVERYTHING)
    changed = problem.with_values({"k": 2, "x0[warm]": 5, "x0[2]": 6}).proto
    assert changed.model.parameters[0].value == 2
    assert [dict(run.parameters) for run in changed.experiments] == [{"x0": 5}, {"x0": 6}, {}]
    assert problem.proto == load_problem(EVERYTHING).proto
    with pytest.raises(plantfit.InputError, match=r"did you mean 'x0\[warm\]'"):
        problem.with_values({"x0[worm]": 1})


def test_a_message_that_the_client_never_saw_is_spelled_by_the_same_rules():
    message = struct_pb2.Struct()
    Spelling({}).fill(message, {"fields": {"a": {"kind": 2.5}, "b": {"kind": "text"}}}, "table")
    assert dict(message.items()) == {"a": 2.5, "b": "text"}
    with pytest.raises(plantfit.InputError, match=r"table\.number_value: this version has no such key"):
        Spelling({}).fill(struct_pb2.Value(), {"number_value": 1}, "table")


def test_published_cases_load_or_name_the_choice_that_is_missing(cases):
    paths = sorted(cases.glob("*/*.toml"))
    assert paths
    for path in paths:
        tables = tomllib.loads(path.read_text())
        if tables.get("fit", {}).get("covariance", "scaled") in choices(problem_pb2.Covariance.DESCRIPTOR):
            problem = plantfit.load(path).proto
            assert [entry.name for entry in problem.model.parameters] == list(tables.get("parameters", ()))
        else:
            with pytest.raises(plantfit.InputError, match=r"fit\.covariance: this version has no choice"):
                plantfit.load(path)
