"""Every kind of model that smoothing takes, fitted to a closed form without noise."""

import numpy as np
import pytest
from pytest import approx

import plantfit

T = np.linspace(0, 4, 17)
DECAY = {"x": {"initial": 2, "rate": "-k*x"}}
STEP = {"u": {"times": [0, 1.1], "values": [0, 1]}}
RISE = (1 - np.exp(-0.7 * (T - 1.1).clip(0))) / 0.7
LAG = {"x": {"initial": 0, "rate": "u - k*x"}}

CASES = {
    "known start": ({"x": 2 * np.exp(-0.7 * T)}, {"states": DECAY}),
    "output": ({"y": 4 * np.exp(-1.4 * T) + 0.7}, {"states": DECAY, "outputs": {"y": "x^2 + k"}}),
    "unmeasured state": (
        {"y": 2 - 2 * np.exp(-0.7 * T)},
        {
            "states": DECAY | {"y": {"initial": 0, "rate": "k*x"}},
            "smoothing": {"shapes": dict.fromkeys("xy", "positive")},
        },
    ),
    "step": ({"x": RISE}, {"states": LAG, "inputs": STEP}),
    "input column": (
        {"x": (1 - np.exp(-0.7 * (T - 1).clip(0))) / 0.7, "u": 1.0 * (T >= 1)},
        {"states": LAG, "inputs": {"u": 0}},
    ),
    "switch in time": ({"x": RISE}, {"states": LAG, "definitions": {"u": "if(t < 1.1, 0, 1)"}}),
    "ramp": (
        {"x": 0.7 * np.where(T < 2, T**2 / 4, T - 1)},
        {
            "states": {"x": {"initial": 0, "rate": "k*u"}},
            "inputs": {"u": {"times": [0, 2], "values": [0, 1], "interpolation": "linear"}},
        },
    ),
    "algebraic state that jumps, at the end too": (
        {"z": np.where((T >= 1.1) & (T < 4), 1, 0) - 0.7 * RISE},
        {
            "states": {"x": {"initial": 0, "rate": "z"}, "z": {"equation": "z + k*x = u"}},
            "inputs": {"u": {"times": [0, 1.1, 4], "values": [0, 1, 0]}},
        },
    ),
    "corner": (
        {"x": np.where(T < 1 / 0.7, 2 - 0.7 * T, np.exp(1 - 0.7 * T))},
        {"states": {"x": {"initial": 2, "rate": "-k*min(x, 1)"}}},
    ),
    "root": ({"x": (2 - 0.35 * T) ** 2}, {"states": {"x": {"initial": 4, "rate": "-k*sqrt(x)", "positive": True}}}),
    "stiff": (
        {"y": 2 * 1e4 / (1e4 - 0.7) * (np.exp(-0.7 * T) - np.exp(-1e4 * T))},
        {"states": DECAY | {"y": {"initial": 0, "rate": "1e4*(x - y)"}}},
    ),
    "fast equilibrium": (
        {"y": np.where(T > 0, np.exp(-0.35 * T), 0)},
        {"states": {"x": {"initial": 2, "rate": "1e5*(y - x)"}, "y": {"initial": 0, "rate": "1e5*(x - y) - k*y"}}},
    ),
    "steady start": (
        {"x": (2 - np.exp(-0.7 * T)) / 0.7},
        {"states": LAG, "inputs": {"u": 2}, "run": {"steady_state": {"inputs": {"u": 1}}}},
    ),
    "late start": ({"x": 2 * np.exp(-0.7 * (T + 1))}, {"states": DECAY, "run": {"start": -1}}),
}


@pytest.mark.parametrize(("data", "tables"), CASES.values(), ids=CASES)
def test_the_rate_constant_is_recovered(smooth, data, tables):
    fit = smooth({"t": T} | data, parameters={"k": {"value": 2, "scale": "log"}}, **tables)
    assert fit.converged
    assert fit.values["k"] == approx(0.7, rel=1e-4)
    name, values = next(iter(data.items()))
    assert fit.trajectories[0][name] == approx(values, abs=1e-3)
    assert not {"too_few_knots", "undetermined"} & {warning.kind for warning in fit.warnings}


def test_each_response_has_its_own_times_and_each_experiment_its_own_parameters(client):
    def run(name, k, share):
        times = [3, 0.5, 1, 1, 2, 2.5]
        x = [2 * np.exp(-k * t) if t in (1, 3) else None for t in times]
        y = [share * 2 * (1 - np.exp(-k * t)) if t not in (1, 3) else None for t in times]
        return {"name": name, "data": {"t": times, "x": x, "y": y}}

    problem = plantfit.Problem(
        parameters={"k": {"value": 1, "per_experiment": True}, "share": 1, "x0": 1},
        states={"x": {"initial": "x0", "rate": "-k*x"}, "y": {"initial": 0, "rate": "share*k*x"}},
        experiments=[run("slow", 0.3, 0.6), run("fast", 1.2, 0.6), {"name": "first", "data": {"t": [0], "x": [2]}}],
        fit={"method": "smoothing"},
    )
    fit = client.fit(problem)
    expected = {"k[slow]": 0.3, "k[fast]": 1.2, "share": 0.6, "x0": 2}
    assert {name: fit.values[name] for name in expected} == approx(expected, rel=1e-4)
    assert fit.parameters["k[first]"].standard_error == np.inf


def test_a_bound_holds(smooth):
    fit = smooth({"t": T, "x": 2 * np.exp(-0.7 * T)}, parameters={"k": {"value": 2, "lower": 1}}, states=DECAY)
    assert (fit.converged, fit.values["k"]) == (True, 1)


@pytest.mark.parametrize(
    ("tables", "undetermined"),
    [
        ({"states": {"x": {"initial": 2, "rate": "-k*x"}, "y": {"initial": "a", "rate": "b*x"}}}, ["a", "b"]),
        ({"states": {"z": {"initial": "a", "rate": "-k*z"}}, "outputs": {"x": "b*z"}}, ["a", "b"]),
    ],
    ids=["unseen state", "product"],
)
def test_what_the_model_leaves_open_is_undetermined_and_does_not_run_away(smooth, tables, undetermined):
    data = {"t": T, "x": 2 * np.exp(-0.7 * T) + np.random.default_rng(0).normal(0, 0.02, 17)}
    fit = smooth(data, parameters={"k": 1, "a": 1, "b": 1}, **tables)
    assert fit.converged
    assert [each.name for each in fit.parameters if each.standard_error == np.inf] == undetermined
    assert all(0.1 < value < 10 for value in fit.values.values())
    assert fit.values["k"] == approx(0.7, abs=0.02)
    assert 0.002 < fit.parameters["k"].standard_error < 0.02


def test_the_curves_go_on_to_rows_without_measurements(smooth):
    exact = 2 * np.exp(-0.7 * T)
    fit = smooth({"t": T, "x": [*exact[:10], *[None] * 7]}, parameters={"k": 2}, states=DECAY)
    assert fit.trajectories[0]["x"] == approx(exact, rel=1e-3)
