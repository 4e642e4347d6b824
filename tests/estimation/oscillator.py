"""FitzHugh and Nagumo's oscillator over eleven periods, with data simulated by SciPy."""

import functools

import numpy as np
from scipy.integrate import solve_ivp

import plantfit

TRUTH = np.array([0.2, 0.2, 3.0])
TIMES = np.linspace(0, 100, 201)


@functools.cache
def _data():
    def rates(_, x):
        return [3 * (x[0] - x[0] ** 3 / 3 + x[1]), -(x[0] - 0.2 + 0.2 * x[1]) / 3]

    exact = solve_ivp(rates, (0, 100), [-1, 1], t_eval=TIMES, method="DOP853", rtol=1e-9, atol=1e-11).y
    return dict(zip("VR", exact + np.random.default_rng(0).normal(0, 0.1, exact.shape), strict=True))


def oscillator(start, measured="VR", **options):
    return plantfit.Problem(
        parameters={"a": start[0], "b": start[1], "c": {"value": start[2], "lower": 0.01}},
        states={"V": {"initial": -1, "rate": "c*(V - V^3/3 + R)"}, "R": {"initial": 1, "rate": "-(V - a + b*R)/c"}},
        experiments=[{"data": {"t": TIMES} | {name: _data()[name] for name in measured}}],
        fit=options,
    )


def starts(count):
    """Each parameter is off by up to a factor of 10."""
    return TRUTH * 10 ** np.random.default_rng(0).uniform(-1, 1, (count, 3))


def finds_truth(result):
    errors = [abs(each.value - true) / each.standard_error for each, true in zip(result.parameters, TRUTH, strict=True)]
    return result.converged and result.noise_factor < 0.12 and max(errors) < 4
