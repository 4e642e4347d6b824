"""How compiling and solving grow with the model, and with the length of an input series."""

import re
import resource
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

import plantfit
from plantfit_service.estimation.objective import Objective
from plantfit_service.solver.warm import warm_up
from tests.benchmarks.measuring import interleaved, one_core, report, seconds
from tests.benchmarks.problems import chain, compiled

RTOL = 1e-6


def evaluation(problem):
    objective = Objective(compiled(problem))
    return partial(objective.fill, objective.start, RTOL)


def heater(rows, exchange):
    """A heater and its sensor, with a new power on every row; stiff if they exchange heat fast."""
    times = np.arange(rows, dtype=float)
    return plantfit.Problem(
        parameters={"loss": 0.01, "exchange": exchange},
        inputs={"power": 0},
        states={
            "heater": {"initial": 20, "rate": "power + loss*(20 - heater)"},
            "sensor": {"initial": 20, "rate": "exchange*(heater - sensor)"},
        },
        experiments=[{"data": {"t": times, "power": 1 + np.sin(times / 50), "sensor": np.zeros(rows)}}],
    )


def run():
    warm_up()
    with one_core():
        large = chain(1000, 20)
        report(
            "a chain of 1,000 states and 20 parameters: compiling", seconds(lambda: compiled(large)), "s", at_most=10
        )
        times = interleaved({"large": evaluation(large), "small": evaluation(chain(100, 20))})
        report("its evaluation, against 100 states", times["large"] / times["small"], "times", at_most=30)
        peak = subprocess.run([sys.executable, "-m", __name__], capture_output=True, text=True, check=True).stdout
        report("the peak memory of a process that does both", float(peak), "MB", at_most=500)
        for kind, exchange in (("not stiff", 0.1), ("stiff", 1e5)):
            times = interleaved({rows: evaluation(heater(rows, exchange)) for rows in (1000, 10_000)})
            report(f"an input series ten times longer, {kind}", times[10_000] / times[1000], "times", at_most=12)


def peak_megabytes():
    """On Linux, `getrusage` would count the peak of the process that started this one."""
    if sys.platform == "linux":
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    evaluation(chain(1000, 20))()
    print(peak_megabytes())
