"""The time that DesignExperiment takes, through the client, and what its plans gain."""

import plantfit
from tests.benchmarks.measuring import interleaved, report, seconds
from tests.benchmarks.problems import ROOT, find


def run():
    with plantfit.Client.embedded() as client:
        start = find("dow")
        fitted = start.with_values(client.fit(start))
        calls = {
            "fitted, D": lambda: client.design(fitted, samples=20),
            "fitted, A": lambda: client.design(fitted, samples=20, criterion="A"),
            "fitted, E": lambda: client.design(fitted, samples=20, criterion="E"),
            "at its starting values, D": lambda: client.design(start, samples=20),
        }
        for label, median in interleaved(calls, rounds=3).items():
            report(f"20 samples for dow, {label}", median, "s", at_most=1)
        report("  efficiency of the first against even spacing", calls["fitted, D"]().efficiency)
        feed = plantfit.load(ROOT / "examples" / "fermenter" / "feed.toml")
        report("30 samples and a feed of 8 steps for the fermenter", seconds(lambda: client.design(feed)), "s")
