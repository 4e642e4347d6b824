"""The expression language, through the server."""

import math

import numpy as np
import pytest
from pytest import approx

import plantfit
from tests.solver.runs import simulated


def output(text, **parameters):
    return plantfit.Problem(parameters={"a": 2, "b": 3} | parameters, outputs={"y": text})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a + b*t - 1/a/b", 2 + 1.5 - 1 / 6),
        ("-a^2", -4),
        ("a^b^a", 512),
        ("a**-b*b", 0.375),
        ("a - -b + +a", 7),
        ("(-a)^b", -8),
        ("a^-0.5 + a^17 + a^-3", 2**-0.5 + 2**17 + 0.125),
        ("1.5e1 + .5 + 2. + 1E-1", 17.6),
        ("pi*a", 2 * math.pi),
        ("min(a, b, t) + max(a, b) + abs(a - b)", 4.5),
        ("if(a < 2, 1, 0) + if(a <= 2, 2, 0) + if(a > 2, 4, 0) + if(a >= 2, 8, 0)", 10),
        ("if(a + 1 < b*2, if(t > 1, 1, 2), log(-a))", 2),
        ("exp (t)\n + log10(a)", math.exp(0.5) + math.log10(2)),
    ],
)
def test_values(client, text, value):
    assert client.simulate(output(text), times=[0.5]).trajectories[0]["y"][0] == approx(value, rel=1e-14)


@pytest.mark.parametrize(
    "function", ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"]
)
def test_functions_and_their_slopes(client, function):
    curves = simulated(client, f'parameters.a = 0.3\noutputs.y = "{function}(a*t)"', [2])
    assert curves["y"] == approx(getattr(math, function)(0.6), rel=1e-14)
    assert curves["y", "a"] == approx(getattr(np, function)((0.3 + 1e-20j) * 2).imag / 1e-20, rel=1e-13)


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("sqrt(a*t)", 0),
        ("t^a", 0),
        ("exp(-a/t)", 0),
        ("1/(1 + exp(1000*a + t))", 0),
        ("a*(t - 1)^n", 1),
        ("if(t > 0, log(a*t), a)", 1),
    ],
)
def test_slopes_at_singular_points(client, text, slope):
    toml = f'parameters = {{ a = 2, n = {{ value = 2, fixed = true }} }}\noutputs.y = "{text}"'
    assert simulated(client, toml, [0])["y", "a"] == approx(slope)


@pytest.mark.parametrize("text", ["log(-a)", "min(log(-a), 1)", "if(log(-a) < 0, 1, 2)", "sqrt(t - 1)", "a/(t - 0.5)"])
def test_an_undefined_output_is_an_error(client, text):
    with pytest.raises(plantfit.SolveError, match=r"t = 0\.5: outputs\.y"):
        client.simulate(output(text), times=[0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a*rate_1", "column 3: unknown name 'rate_1'; did you mean 'rate1'"),
        ("1 + A", "column 5: unknown name 'A'; did you mean 'a'"),
        ("sqr(a)", "column 1: unknown function 'sqr'; did you mean 'sqrt'"),
        ("ln(a)", "did you mean 'log'"),
        ("2 a", "column 3: expected an operator"),
        ("a*(b + 1", "column 3: this bracket is never closed"),
        ("a)", "column 2: this bracket was never opened"),
        ("a +", "column 4: the expression ends"),
        ("a * / b", "column 5: expected a value"),
        ("1,5", "column 2: .*decimals with a point"),
        ("exp(a, b)", "exp takes 1 argument, not 2"),
        ("min(a)", "min takes 2 or more arguments, not 1"),
        ("if(a, 1, 2)", "must be a comparison"),
        ("(a < b)*2", "column 4: a comparison is not a value"),
        ("if(1 < a < b, 1, 2)", "a comparison is not a value"),
        ("a = b", "column 3: = may only"),
        ("if(a == b, 1, 2)", "column 6: '==' has no meaning"),
        ("9^9^9", "column 2: '\\^' gives no finite number"),
        ("1e999", "no finite number"),
        ("a.real", "column 2: '.' has no meaning"),
        ("y + 1", "y -> y is a cycle"),
    ],
)
def test_mistakes_are_located(client, text, message):
    with pytest.raises(plantfit.InputError, match=rf"outputs\.y.*{message}"):
        client.check(output(text, rate1=1))


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ('definitions = { p = "2*q", q = "1 + p" }', r"definitions\.p, column 3: p -> q -> p is a cycle"),
        ("parameters.x = 1", r"states\.x: the name 'x' is already used in parameters"),
        ("parameters.t = 1", "'t' is the time"),
        ('parameters."a b" = 1', "'a b' is no valid name"),
        ("parameters.k = { value = 2, upper = 1 }", r"parameters\.k: the value 2 lies outside"),
        ('parameters.k = { value = 0, scale = "log" }', "needs a positive value"),
        ('states.y = { initial = "1 + x", rate = "0" }', r"states\.y\.initial, column 5: 'x' is or depends on a state"),
        ("experiments = [{ initial = { X = 1 } }]", "'X' is not a state; did you mean 'x'"),
        ("experiments = [{ start = 2 }]", "t = 1 lies before the start"),
        ("inputs.u = { times = [1, 1], values = [0, 1] }", "must increase"),
        ('events.e = { at = "x", set = { x = 1 } }', r"events\.e\.at.*depends on a state"),
        ('events.e = { when = "x", set = { x = 1 } }', "expected a comparison"),
        ("events.e = { at = 1, set = { y = 1 } }", "'y' is not a differential state"),
    ],
)
def test_mistakes_in_a_model(client, toml, message):
    with pytest.raises(plantfit.InputError, match=message):
        simulated(client, 'states.x = { initial = 1, rate = "-x" }\n' + toml, [1])


def test_no_name_is_reserved_but_the_time(client):
    toml = """
        parameters = { beta = 1, gamma = 0.25, lambda = 0.25, N = 3, pi = 2, exp = 1, "θ" = 1 }
        states.I = { initial = "N*pi*exp*θ", rate = "(beta - gamma - lambda)*I" }
    """
    assert simulated(client, toml, [2])["I"] == approx(6 * math.e)


def test_long_and_deep_expressions(client):
    parameters = {f"m{i}": i / 10 for i in range(100)}
    text = " + ".join(f"exp(-(t - {name})^2)" for name in parameters)
    result = client.simulate(output("(" * 150 + text + ")" * 150, **parameters), times=[1], sensitivities=True)
    series = result.trajectories[0].series["y"]
    assert series.values[0] == approx(sum(math.exp(-((1 - m) ** 2)) for m in parameters.values()))
    assert series.sensitivities["m5"].values[0] == approx(math.exp(-0.25))


def test_a_long_chain_of_definitions_stays_linear(client):
    definitions = {f"d{i + 1}": f"(d{i} + sin(d{i}))/2" for i in range(1500)} | {"d0": "a*t"}
    problem = plantfit.Problem(parameters={"a": 1}, definitions=definitions, outputs={"y": "d1500"})
    value = 1.0
    for _ in range(1500):
        value = (value + math.sin(value)) / 2
    assert client.simulate(problem, times=[1]).trajectories[0]["y"][0] == approx(value)
