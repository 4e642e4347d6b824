"""The time and memory of a whole Fit through gRPC, with ten times the measurements or the experiments."""

import tracemalloc
from functools import partial

import numpy as np

import plantfit
from tests.benchmarks.measuring import interleaved, one_core, report


def decays(experiments, rows):
    """Simulated runs of one decay, each from an unknown level of its own."""
    times, random = np.linspace(0.1, 5, rows), np.random.default_rng(1)
    levels = random.uniform(1, 3, experiments)
    return plantfit.Problem(
        parameters={"k": 1, "x0": {"value": 1, "per_experiment": True}},
        states={"x": {"initial": "x0", "rate": "-k*x"}},
        experiments=[{"data": {"t": times, "x": random.normal(level * np.exp(-times / 2), 0.01)}} for level in levels],
    )


def peak_memory(call):
    """What Python and NumPy allocate, in client and server; the kernels allocate nothing."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run():
    pairs = {
        "10,000 to 100,000 measurements": (decays(1, 10_000), decays(1, 100_000)),
        "10 to 100 experiments": (decays(10, 20), decays(100, 20)),
        "90 to 900 experiments": (decays(90, 20), decays(900, 20)),
    }
    with one_core(), plantfit.Client.embedded() as client:
        for label, problems in pairs.items():
            calls = dict(enumerate(partial(client.fit, problem) for problem in problems))
            if not all(call().converged for call in calls.values()):
                raise SystemExit(f"{label}: a fit did not converge")
            times = interleaved(calls, budget=2)
            report(f"{label}: time", times[1] / times[0], "times", at_most=12)
            report(f"{label}: memory", peak_memory(calls[1]) / peak_memory(calls[0]), "times", at_most=12)
