"""Problems on which smoothing is easily misled. SciPy simulates the data; shooting from the truth is the judge."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import plantfit


def fitzhugh_nagumo():
    """The first knots miss its spikes, with an error that hardly varies between two knots."""
    states = {"V": {"initial": "V0", "rate": "c*(V - V^3/3 + R)"}, "R": {"initial": "R0", "rate": "-(V - a + b*R)/c"}}

    def rates(_, x):
        return [3 * (x[0] - x[0] ** 3 / 3 + x[1]), -(x[0] - 0.2 + 0.2 * x[1]) / 3]

    data = measure(rates, [-1, 1], np.linspace(0, 40, 201), {"V": 0, "R": 1}, 0.2)
    truth = {"a": 0.2, "b": 0.2, "c": 3, "V0": -1, "R0": 1}
    return {"parameters": {"a": 2, "b": 2, "c": 1, "V0": -1, "R0": 0}, "states": states}, data, truth


def epidemic():
    """At small weights the estimates are steady but wrong: the smooth soon forgets its start."""
    states = {"S": {"initial": "1e6 - I0", "rate": "-b*S*I/1e6"}, "I": {"initial": "I0", "rate": "b*S*I/1e6 - g*I"}}
    parameters = {name: {"value": value, "scale": "log"} for name, value in {"b": 1, "g": 0.5, "I0": 10}.items()}

    def rates(_, x):
        return [-0.4e-6 * x[0] * x[1], 0.4e-6 * x[0] * x[1] - 0.1 * x[1]]

    data = measure(rates, [1e6, 100], np.linspace(0, 100, 51), {"I": 1}, 5e3)
    tables = {"parameters": parameters, "states": states, "smoothing": {"shapes": {"S": "decreasing", "I": "positive"}}}
    return tables, data, {"b": 0.4, "g": 0.1, "I0": 100}


def robertson():
    """Stiff, with a tiny state that is not measured."""
    rates = {"A": "-k1*A + 1e4*B*C", "B": "k1*A - 1e4*B*C - k2*B^2", "C": "k2*B^2"}
    states = {name: {"initial": int(name == "A"), "rate": rate, "positive": True} for name, rate in rates.items()}
    parameters = {"k1": {"value": 0.1, "scale": "log"}, "k2": {"value": 1e7, "scale": "log"}}

    def true_rates(_, x):
        forward, loss = 0.04 * x[0] - 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return [-forward, forward - loss, loss]

    data = measure(true_rates, [1, 0, 0], np.geomspace(0.1, 1e3, 20), {"A": 0, "C": 2}, 0.005)
    return {"parameters": parameters, "states": states}, data, {"k1": 0.04, "k2": 3e7}


def measure(rates, start, times, rows, sigma):
    exact = solve_ivp(rates, (0, times[-1]), start, "LSODA", times, rtol=1e-8, atol=1e-12).y
    random = np.random.default_rng(1)
    return {"t": times} | {name: exact[row] + random.normal(0, sigma, len(times)) for name, row in rows.items()}


@pytest.mark.parametrize("case", [fitzhugh_nagumo, epidemic, robertson])
def test_the_default_path_ends_at_the_optimum_of_shooting(client, case):
    tables, data, truth = case()
    problem = plantfit.Problem(**tables, experiments=[{"data": data}])
    shot, fit = client.fit(problem.with_values(truth)), client.fit(problem.with_tables(fit={"method": "smoothing"}))
    assert fit.converged
    for ours, theirs in zip(fit.parameters, shot.parameters, strict=True):
        assert ours.value == approx(theirs.value, abs=0.2 * theirs.standard_error)
        assert ours.standard_error == approx(theirs.standard_error, rel=0.1)


def test_a_parameter_that_runs_off_is_undetermined_and_the_rest_settle(smooth):
    times = np.linspace(0, 8, 20)
    fit = smooth(
        {"t": times, "x": 2 * np.exp(-0.5 * times) - 0.04 + np.random.default_rng(0).normal(0, 0.02, 20)},
        parameters={"k": 1, "x0": 1, "feed": {"value": 0.1, "scale": "log"}},
        states={"x": {"initial": "x0", "rate": "feed - k*x"}},
    )
    assert fit.converged
    assert fit.values["feed"] < 1e-6
    assert [each.name for each in fit.parameters if each.standard_error == np.inf] == ["feed"]
