"""Initial values, inputs and limits."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import plantfit
from tests.design.models import KNOWN, decay, errors_of, times_of

UNIT = {"lower": 0, "upper": 1}


def heated(**tables):
    """A decay at the rate k exp(E T)."""
    states = {"x": {"initial": 1, "rate": "-k*exp(E*T)*x"}}
    return decay(parameters={"k": 0.5, "E": 1.5}, inputs={"T": 0.5}, states=states, **tables)


def tank(**tables):
    return decay(inputs={"u": 0}, states={"x": {"initial": 0, "rate": "u - k*x"}}, **tables)


def test_an_initial_value_goes_to_its_best_level(client):
    """x = x0/(1 + k x0 t) has dx/dk = -t x^2, which is greatest for the largest x0, at t = 1/(k x0)."""
    problem = decay(states={"x": {"initial": 1, "rate": "-k*x^2"}})
    design = client.design(problem, window=[0, 10], initial={"x": {"lower": 0.1, "upper": 5}})
    assert design.runs[0].initial == {"x": "5.0"}
    assert times_of(design) == approx([0.5], rel=1e-3)


def test_two_runs_take_the_two_ends_of_a_constant_input(client):
    design = client.design(heated(), runs=2, window=[0, 10], inputs={"T": UNIT})
    levels = {run.name: run.inputs[0].values[0] for run in design.runs}
    found = sorted((levels[sample.experiment], sample.time) for sample in design.samples)
    assert np.ravel(found) == approx([0, 2, 1, 2 / math.exp(1.5)], abs=2e-3)


def test_a_new_run_adds_what_the_data_lack(client):
    cold = {"name": "cold", "inputs": {"T": 0}, "initial": {"x": 3}, "data": {"t": [1, 2], "x": [1.8, 1.1]}}
    design = client.design(heated(experiments=[cold], fit=KNOWN), samples=1, like="cold", inputs={"T": UNIT})
    (run,) = design.runs
    assert (run.initial, run.inputs[0].values) == ({"x": "3"}, [1])
    assert design.parameters["E"].standard_error_today == math.inf > design.parameters["E"].standard_error_planned


def test_a_stepped_profile_under_a_limit_matches_linear_programming(client):
    """Both x and dx/dk are linear in the levels, so for one sample at the end the best profile solves an LP."""
    starts, rate = np.arange(4.0) * 2, 0.4

    def response(time, k):
        return (np.exp(-k * np.maximum(time - starts - 2, 0)) - np.exp(-k * np.maximum(time - starts, 0))) / k

    slopes = response(8, rate + 1e-30j).imag / 1e-30
    best = optimize.linprog(slopes, [response(end, rate) for end in starts + 2], [1.5] * 4, bounds=(0, 1))
    design = client.design(tank(), times=8, inputs={"u": UNIT | {"steps": 4}}, bounds={"x": {"upper": 1.5}})
    assert design.runs[0].inputs[0].times == [0, 2, 4, 6]
    assert design.runs[0].inputs[0].values == approx(best.x, abs=1e-4)
    assert errors_of(design) == approx([-1 / best.fun], rel=1e-4)


def test_a_limit_holds_between_the_samples(client):
    """B peaks at 0.6058 of A's start, long before the sample."""
    states = {"A": {"initial": 1, "rate": "-0.7*A"}, "B": {"initial": 0, "rate": "0.7*A - k*B"}}
    problem = decay(parameters={"k": 0.2}, states=states)
    design = client.design(
        problem, measure="B", times=10, initial={"A": {"lower": 0, "upper": 9}}, bounds={"B": {"upper": 2}}
    )
    assert float(design.runs[0].initial["A"]) == approx(2 / 3.5 ** (-0.2 / 0.5), rel=1e-4)


def test_limits_that_cannot_be_kept_are_refused(client):
    with pytest.raises(plantfit.InputError, match=r"design.bounds.x: experiment 'new1' passes this bound by 14\d\.\d%"):
        client.design(tank(), window=[0, 10], inputs={"u": {"lower": 1, "upper": 2}}, bounds={"x": {"upper": 1}})


def test_an_experiment_that_breaks_a_limit_is_refused(client):
    with pytest.raises(plantfit.InputError, match=r"design.bounds.x: experiment 'old' passes"):
        client.design(decay(experiments=[{"name": "old"}]), window=[0, 10], bounds={"x": {"lower": 0.5}})


def test_conditions_under_which_the_model_blows_up_are_avoided(client):
    problem = decay(states={"x": {"initial": 1, "rate": "k*x^2"}})
    design = client.design(problem, times=1, initial={"x": {"lower": 0.1, "upper": 9}}, bounds={"x": {"upper": 10}})
    assert float(design.runs[0].initial["x"]) == approx(2, rel=1e-4)


def test_without_states_a_plane_gets_the_factorial_design(client):
    problem = plantfit.Problem(
        parameters=dict.fromkeys("abcd", 1), inputs={"x": 0, "z": 0}, outputs={"y": "a + b*x + c*z + d*x*z"}
    )
    design = client.design(problem, inputs={"x": UNIT, "z": {"lower": 2, "upper": 5}})
    assert [(each.inputs["x"], each.inputs["z"]) for each in design.samples] == list(itertools.product((0, 1), (2, 5)))


def test_without_states_the_columns_of_the_data_are_chosen_within_their_range(client):
    data = {"t": [1, 2, 3], "S": [0, 0.5, 1.1], "v": [0, 160, 180], "v_sigma": [1e5] * 3}
    problem = plantfit.Problem(
        parameters={"Vm": 200, "K": 0.1},
        inputs={"S": 0},
        outputs={"v": "Vm*S/(K + S)"},
        noise={"v": 1},
        experiments=[{"name": "assay", "data": data}],
        fit=KNOWN,
    )
    design = client.design(problem)
    assert [sample.inputs["S"] for sample in design.samples] == approx([0.1 / (1 + 0.2 / 1.1), 1.1], rel=1e-4)
    assert {sample.experiment for sample in design.samples} == {"assay"}
    assert [sample.inputs["S"] for sample in client.design(problem, replicate=True).samples] == [0.5, 1.1]


def test_without_states_a_limit_bounds_each_sample(client):
    problem = plantfit.Problem(parameters={"a": 1, "b": 2}, inputs={"x": 0}, outputs={"y": "a + b*x"})
    design = client.design(problem, inputs={"x": UNIT}, bounds={"y": {"lower": 1.111, "upper": 2.345}})
    assert [sample.expected for sample in design.samples] == approx([1.111, 2.345], rel=1e-5)


def test_a_dae_with_a_dose_is_sampled_after_it(client):
    problem = decay(
        states={"x": {"initial": 0, "rate": "-z"}, "z": {"equation": "z = k*x"}},
        events={"dose": {"at": 3, "set": {"x": "x + 2"}}},
    )
    assert times_of(client.design(problem, measure="x", window=[0, 20])) == approx([5.5], rel=1e-4)


def test_a_new_runs_own_parameter_is_a_nuisance(client):
    problem = decay(
        parameters={"k": 0.4, "x0": {"value": 1, "per_experiment": True}},
        states={"x": {"initial": "x0", "rate": "-k*x"}},
    )
    design = client.design(problem, samples=2, window=[0, 20])
    best = optimize.minimize_scalar(lambda time: (1 + math.exp(0.8 * time)) / time**2, bounds=(1, 9))
    assert times_of(design) == approx([0, best.x], abs=1e-3)
    assert [each.name for each in design.parameters] == ["k", "x0[new1]"]
