"""Rates of success from bad starts, and what time errors and shooting segments cost."""

import numpy as np

import plantfit
from tests.benchmarks.measuring import interleaved, report
from tests.benchmarks.problems import find
from tests.estimation.oscillator import TRUTH, finds_truth, oscillator, starts
from tests.estimation.reactions import curves, reaction

STARTS = 40


def run():
    with plantfit.Client.embedded() as client:
        oscillator_rates(client)
        enzyme_rates(client)
        costs(client)


def oscillator_rates(client):
    for method in ("single_shooting", "multiple_shooting"):
        results = [client.fit(oscillator(start, method=method, remedies=False)) for start in starts(STARTS)]
        report(f"FitzHugh-Nagumo, {STARTS} starts off by up to 10, {method}", sum(map(finds_truth, results)), "found")
        report("  evaluations, median", np.median([result.work.evaluations for result in results]))


def enzyme_rates(client):
    problem = find("enzyme")
    for remedies in (False, True):
        problem.proto.fit.remedies, random, found = remedies, np.random.default_rng(0), 0
        for _ in range(200):
            start = {each.name: each.value * 30 ** random.uniform(-1, 1) for each in problem.proto.model.parameters}
            found += client.fit(problem.with_values(start)).sum_of_squares < 5.14e-4
        report(f"enzyme, 200 starts off by up to 30, remedies = {remedies}", found, "found")


def costs(client):
    times, random = np.linspace(0.3, 8, 2000), np.random.default_rng(0)
    values = curves([0.8, 0.3], times + random.normal(0, 0.05, 2000)) + random.normal(0, 0.01, (2000, 2))
    exact, shifted = (reaction(values, times, noise={"A": 0.01, "B": 0.01}) for _ in range(2))
    shifted.proto.experiments[0].data.time_sigmas[:] = [0.05] * 2000
    steps = [client.fit(problem).work.steps for problem in (exact, shifted)]
    seconds = interleaved({"exact": lambda: client.fit(exact), "shifted": lambda: client.fit(shifted)})
    report("2000 times with errors over exact ones: integration steps", steps[1] / steps[0], "times")
    report("2000 times with errors over exact ones: time", seconds["shifted"] / seconds["exact"], "times")
    problems = {count: oscillator(TRUTH, method="multiple_shooting", segments=count) for count in (50, 200)}
    seconds = interleaved({count: lambda each=each: client.fit(each) for count, each in problems.items()})
    report("multiple shooting, 200 segments over 50: time", seconds[200] / seconds[50], "times", at_most=4.5)
