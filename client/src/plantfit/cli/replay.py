"""`plantfit track`: one update, and one line, for each time in a record."""

import sys
from argparse import Namespace
from collections.abc import Iterator

from plantfit.cli.earlier import load_fit
from plantfit.cli.running import for_each_file
from plantfit.client import Client
from plantfit.errors import EXIT_FAILED
from plantfit.problem import Problem, experiment_names
from plantfit.results.fit import FitResult
from plantfit.results.shared import TIME_DIGITS
from plantfit.results.track import TrackHistory, TrackResult
from plantfit.text import number, printable
from plantfit.tracker import Tracker

_WIDTH, _ERROR_DIGITS = 22, 2


def replay_files(arguments: Namespace) -> int:
    """Replays each file, and returns the exit code."""
    fit = load_fit(arguments)

    def run(client: Client, problem: Problem) -> tuple[TrackHistory, int]:
        history = TrackHistory.of(_replay(client, problem, fit, arguments))
        return history, 0 if all(each.converged for each in history.updates) else EXIT_FAILED

    return for_each_file(arguments, run)


def _replay(client: Client, problem: Problem, fit: FitResult | None, arguments: Namespace) -> Iterator[TrackResult]:
    """Prints each update as it comes. A warning that persists is printed when it begins."""
    experiments = zip(experiment_names(problem.proto), problem.proto.experiments, strict=True)
    recorded = [name for name, each in experiments if each.data.times] or experiment_names(problem.proto)[:1]
    chosen: list[str | None] = [arguments.experiment] if arguments.experiment else [*recorded] or [None]
    for name in chosen:
        before: list[str] = []
        tracker = Tracker(client, problem, fit=fit, experiment=name)
        for count, result in enumerate(tracker.replay(timeout=arguments.timeout)):
            if not count and not arguments.json:
                print(printable(f"== {problem.path}, experiment {name} =="))
                print(_aligned(["t", *(f"{each.name} (error)" for each in result.estimates)]))
            print(result.to_json() if arguments.json else _line(result), flush=True)
            warnings = result.warning_lines()
            for line in warnings:
                if line not in before:
                    print(f"t = {result.time:.{TIME_DIGITS}g}: {line}", file=sys.stderr)
            before = warnings
            yield result


def _line(result: TrackResult) -> str:
    cells = [f"{number(each.value)} ({number(each.standard_error, _ERROR_DIGITS)})" for each in result.estimates]
    remark = "" if result.converged else f"  {result.outcome.replace('_', ' ')}"
    return _aligned([f"{result.time:.{TIME_DIGITS}g}", *cells]) + remark


def _aligned(cells: list[str]) -> str:
    return " ".join([cells[0].rjust(TIME_DIGITS), *(printable(cell).rjust(_WIDTH) for cell in cells[1:])])
