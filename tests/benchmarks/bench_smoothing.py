"""Generalised smoothing: the nylon example through the server, and the cost of more knots."""

import plantfit
from tests.benchmarks.measuring import interleaved, report, seconds
from tests.benchmarks.serving import remote_client
from tests.estimation.smoothing.nylon import EXAMPLE, TRUTH, by_shooting


def run():
    problem = plantfit.load(EXAMPLE)
    with remote_client() as client:
        report("nylon by smoothing, first call, with compilation", seconds(lambda: client.fit(problem)), "s", at_most=5)
        fit = client.fit(problem)
        errors = [abs(fit.values[name] - value) / fit.parameters[name].standard_error for name, value in TRUTH.items()]
        report("nylon, farthest estimate from the truth, in standard errors", max(errors), at_most=3)

        variants = {"smoothing": problem, "shooting": by_shooting(problem)}
        variants |= {
            density: problem.with_tables(smoothing={"weight": 1, "knot_density": density}) for density in (20, 160)
        }
        times = interleaved({name: lambda each=each: client.fit(each) for name, each in variants.items()}, rounds=3)
        report("nylon by smoothing, later calls", times["smoothing"], "s", at_most=5)
        report("nylon, smoothing over single shooting", times["smoothing"] / times["shooting"], "x")

        few, many = (client.fit(variants[density]).smoothing.path[-1].knots for density in (20, 160))
        report(f"time per knot, {many} knots over {few}", times[160] / many / (times[20] / few), "x", at_most=1.3)
