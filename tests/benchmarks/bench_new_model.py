"""From the text of a model that a warm server has never seen to the first simulation, with sensitivities."""

import statistics

import plantfit
from tests.benchmarks.measuring import one_core, report, seconds
from tests.benchmarks.problems import chain, find
from tests.benchmarks.serving import remote_client


def first_result(client, problem, serial):
    """An unused definition of its own makes the model new."""
    message = type(problem.proto)()
    message.CopyFrom(problem.proto)
    message.model.definitions.add(name=f"unused{serial}", expression="0")
    new, results = plantfit.Problem.from_proto(message), []
    took = seconds(lambda: results.append(client.simulate(new, sensitivities=True)))
    if results[0].work.compilations != 1:
        raise SystemExit("the model was not new")
    return took


def run():
    cases = {"enzyme": (find("enzyme"), 50), "dow": (find("dow"), 200)}
    cases["chain-100"] = (find("chain-100") or chain(100, 20), 1000)
    with one_core(), remote_client() as client:
        for name, (problem, target) in cases.items():
            took = statistics.median(first_result(client, problem, serial) for serial in range(7))
            report(name, took * 1e3, "ms", at_most=target)
