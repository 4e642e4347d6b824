"""A cooled stirred tank with an exothermic reaction, and simulated records of it, integrated by SciPy."""

import numpy as np
from scipy.integrate import solve_ivp

import plantfit

SCAN, SIGMA, CLEAN = 0.05, 0.1, 2.0


def problem(*, noise=True, **tables):
    return plantfit.Problem(
        parameters={"UA": {"value": CLEAN, "lower": 0}},
        inputs={"Tc": 290},
        definitions={"r": "7.2e10*exp(-8750/T)*c"},
        states={
            "c": {"initial": 0.95, "rate": "1 - c - r"},
            "T": {"initial": 314, "rate": "350 - T + 209*r + UA*(Tc - T)"},
        },
        noise={"T": SIGMA} if noise else {},
        **tables,
    )


def _rates(_, state, transfer, coolant):
    c, temperature = state
    r = 7.2e10 * np.exp(-8750 / temperature) * c
    return [1 - c - r, 350 - temperature + 209 * r + transfer * (coolant - temperature)]


def simulate(transfer):
    """The times, coolant temperatures and true states [scan, state], for a coefficient per scan."""
    times = SCAN * np.arange(len(transfer))
    coolant = 275 + 4.0 * (np.arange(len(times)) // 25 % 2)
    states = [np.array([0.95, 314.0])]
    for k in range(len(times) - 1):
        states.append(solve_ivp(_rates, (0, SCAN), states[-1], args=(transfer[k], coolant[k]), rtol=1e-9).y[:, -1])
    return times, coolant, np.array(states)


def follow(tracker, record, seed):
    times, coolant, states = record
    measured = states[:, 1] + SIGMA * np.random.default_rng(seed).standard_normal(len(times))
    return [tracker.update(t, {"Tc": u, "T": y}) for t, u, y in zip(times, coolant, measured, strict=True)]


def estimates(results, name):
    """The values and standard errors of a parameter or a state."""
    found = [next(each for each in result.estimates if each.name == name) for result in results]
    return np.array([[each.value, each.standard_error] for each in found]).T
