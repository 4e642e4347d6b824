"""The nylon example, and data for it that SciPy simulates."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import plantfit

EXAMPLE = Path(__file__).parents[3] / "examples" / "nylon" / "problem.toml"
TRUTH = {"kp0": 20.5, "gamma": 26.7, "Ka0": 50.35, "H": -36.6}
STARTS = [(12, 216), (5, 229), (60, 55), (110, 40), (25, 120), (45, 76)]  # A and C; W starts at the steam's level


def _rates(_, states, temperature, steam):
    a, c, w = states
    kt = 20.97 * np.exp(-9.624 + 3613 / temperature)
    warmth = np.exp(-TRUTH["H"] * 1000 / 8.314 * (1 / temperature - 1 / 549.15))
    ka = (1 + TRUTH["gamma"] / 1000 * steam) * kt * TRUTH["Ka0"] * warmth
    rate = TRUTH["kp0"] / 1000 * (c * a - (6447 - a) * w / ka)
    return [-rate, -rate, rate - 24.3 * (w - steam)]


def _run(experiment, start, times, gauge):
    """A and C [2, time]. The steam's middle level is `gauge` times what the experiment says."""
    inputs = {each.name: each for each in experiment.inputs}
    edges, levels = [*inputs["Weq"].times, times[-1] + 1], np.array(inputs["Weq"].values) * [1, gauge, 1]
    states, found = [*start, levels[0]], np.empty((2, len(times)))
    for begin, end, steam in zip(edges, edges[1:], levels, strict=False):
        arguments = (inputs["T"].values[0], steam)
        piece = solve_ivp(
            _rates, (begin, end), states, "LSODA", args=arguments, rtol=1e-8, atol=1e-8, dense_output=True
        )
        inside = (times >= begin) & (times < end)
        found[:, inside], states = piece.sol(times[inside])[:2], piece.y[:, -1]
    return found


def exact_runs(gauges=(1,) * 6):
    """(times, A and C) of each of the example's six runs, without noise."""
    problem, runs = plantfit.load(EXAMPLE), []
    for experiment, start, gauge in zip(problem.proto.experiments, STARTS, gauges, strict=True):
        times = np.loadtxt(EXAMPLE.with_name(f"{experiment.name}.csv"), delimiter=",", skiprows=1, usecols=0)
        runs.append((times, _run(experiment, start, times, gauge)))
    return runs


def simulated(runs, random, sigmas=(0.6, 2.4)):
    """The example with these runs, plus noise, as its data. As there, C is missing from every third row."""
    example, experiments = plantfit.load(EXAMPLE), []
    for experiment, (times, exact) in zip(example.proto.experiments, runs, strict=True):
        a, c = exact + random.normal(size=exact.shape) * np.array(sigmas)[:, None]
        data = {"t": times, "A": a, "C": [None if row % 3 == 1 else value for row, value in enumerate(c)]}
        inputs = {each.name: {"times": each.times[:], "values": each.values[:]} for each in experiment.inputs}
        experiments.append({"name": experiment.name, "inputs": inputs, "data": data})
    noise = {name: {"sigma": sigma} for name, sigma in zip("AC", sigmas, strict=True)}
    return example.with_tables(experiments=experiments, noise=noise)


def by_shooting(problem):
    return problem.with_tables(fit={"method": "single_shooting"})
