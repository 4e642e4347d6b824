"""Consistent starts and steady states."""

import math

import numpy as np
import pytest
from pytest import approx

import plantfit
from tests.solver.runs import simulated


@pytest.mark.parametrize(
    ("equation", "guess", "root"),
    [
        ("z^2 = 4", 0, 2),  # singular at the guess
        ("log(z) = -30", 1, math.exp(-30)),  # a full step leaves the domain
        ("log(z) = 1", 0, math.e),  # undefined at the guess
        ("exp(z) = 2", 300, math.log(2)),  # Newton creeps
        ("exp(z) = 1e6", -5, math.log(1e6)),
        ("z^3 - 2*z + 2", 0, -1.7692923542),  # Newton cycles
        ("tanh(z) = 0.5", 8, math.atanh(0.5)),
        ("1e-30*z = 3e-45", 1, 3e-15),
        ("max(z, 2*z - 1) = 5", -3, 3),
    ],
)
def test_a_poor_guess_finds_the_root(client, equation, guess, root):
    curves = simulated(client, f'states.z = {{ guess = {guess}, equation = "{equation}" }}', [0, 1])
    assert curves["z"] == approx(root, rel=1e-9, abs=0)


def test_equations_need_not_contain_their_own_state(client):
    toml = """
        parameters.p = 3
        states.x = { initial = 1, rate = "-a" }
        states.a = { equation = "b = p*x" }
        states.b = { equation = "a = b/p" }
    """
    curves = simulated(client, toml, [1])
    assert (curves["b"], curves["b", "p"]) == approx((3 / math.e, 1 / math.e), rel=1e-6)


def test_a_positive_state_takes_the_positive_root(client):
    toml = 'states.z = { guess = 0.1, equation = "(z + 1)*(z - 3)", positive = true }'
    assert simulated(client, toml, [0])["z"] == approx(3)
    assert simulated(client, toml.replace("true", "false"), [0])["z"] == approx(-1)


def test_a_positive_state_that_goes_negative_is_an_error(client):
    with pytest.raises(plantfit.SolveError, match=r"t = 1.*x is declared positive"):
        simulated(client, 'states.x = { initial = 1, rate = "-1", positive = true }', [2])


def test_a_positive_state_is_never_reported_negative(client):
    toml = 'states.x = { initial = 1, rate = "-1000*x", positive = true }'
    assert simulated(client, toml, np.geomspace(1e-3, 100, 200), rtol=1e-3)["x"].min() >= 0


def test_no_root_names_the_equation(client):
    with pytest.raises(plantfit.SolveError, match=r"no solution of states\.z\.equation"):
        simulated(client, 'states.z = { guess = 1, equation = "z^2 + 1" }', [1])


def test_a_root_that_vanishes_is_an_error_at_that_time(client):
    with pytest.raises(plantfit.SolveError, match=r"t = (1|0\.99999).*z"):
        simulated(client, 'states.z = { guess = 1, equation = "z^2 = 1 - t" }', [2])


def test_dependent_equations_are_not_index_one(client):
    toml = 'states = { a = { equation = "a + b = 1" }, b = { equation = "0.1*a + 0.1*b = 0.1" } }'
    with pytest.raises(plantfit.SolveError, match=r"do not determine [ab] here.*index 1"):
        simulated(client, toml, [1])


def test_too_few_equations_name_every_state_concerned(client):
    toml = """
        states.x = { initial = 0, rate = "a" }
        states.a = { equation = "a + b = 1" }
        states.b = { equation = "x = t" }
        states.c = { equation = "c = x" }
    """
    with pytest.raises(plantfit.InputError, match=r"do not determine a, b\."):
        simulated(client, toml, [1])


def test_step_response_from_the_steady_state_of_other_inputs(client):
    toml = """
        parameters = { k = 0.5, gain = 3 }
        inputs.u = 0
        states.x = { initial = 0, rate = "z - k*x" }
        states.z = { equation = "z = gain*u" }
        experiments = [{ start = 10, inputs = { u = 2 }, steady_state = { inputs = { u = 1 } } }]
    """
    elapsed = np.array([0, 1, 4])
    curves = simulated(client, toml, 10 + elapsed)
    decay = np.exp(-0.5 * elapsed)
    assert curves["z"] == approx(6)
    assert curves["x"] == approx(6 * (2 - decay), rel=1e-6)
    assert curves["x", "k"] == approx(-12 * (2 - decay) + 6 * elapsed * decay, rel=1e-6)


def test_a_slow_mode_behind_a_fast_one_comes_to_rest_too(client):
    toml = """
        parameters.k = 1e-6
        states.a = { initial = 0, rate = "1e4*(b - a)" }
        states.b = { initial = 0, rate = "1e4*(a - b) + 1e-3*(c - b)" }
        states.c = { initial = 1, rate = "2e-6 - k*c" }
        experiments = [{ steady_state = true }]
    """
    curves = simulated(client, toml, [0])
    assert (curves["a"], curves["a", "k"]) == approx((2, -2e6), rel=1e-6)


def test_sensitivities_come_to_rest_where_the_states_already_are(client):
    toml = 'parameters.p = 1\nstates.x = { initial = 1, rate = "p - x^2" }\nexperiments = [{ steady_state = true }]'
    assert simulated(client, toml, [0])["x", "p"] == approx(0.5, rel=1e-9)


def test_steady_state_beyond_a_switch(client):
    toml = """
        parameters.q = 3
        states.x = { initial = 0, rate = "q - x - 9*max(x - 1, 0)" }
        experiments = [{ steady_state = true }]
    """
    curves = simulated(client, toml, [0, 1])
    assert curves["x"] == approx(1.2)
    assert curves["x", "q"] == approx(0.1)


@pytest.mark.parametrize("rates", [("1e-9", "0"), ("y + (1 - x^2 - y^2)*x", "-x")])
def test_no_steady_state_is_an_error(client, rates):
    toml = 'states.x = {{ initial = 1, rate = "{}" }}\nstates.y = {{ initial = 1, rate = "{}" }}\n'.format(*rates)
    with pytest.raises(plantfit.SolveError, match="does not come to rest"):
        simulated(client, toml + "experiments = [{ steady_state = true }]", [1])
