"""What the commands on problem files share: their arguments, output and exit codes."""

from __future__ import annotations

import math
import sys
import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import plantfit
from plantfit.cli import exporting
from plantfit.cli.access import access_options, add_access_flags, refuse_access_flags
from plantfit.errors import EXIT_FAILED, DataWarning, PlantfitError, UnavailableError
from plantfit.text import printable

if TYPE_CHECKING:
    from plantfit.results.base import Result

EXIT_CODES = (
    "exit codes: 0 success; 1 the computation failed or did not converge; 2 bad input; 3 the server cannot be used"
)


def file_parser(command: str, description: str | None) -> ArgumentParser:
    """A parser with the arguments that every command on problem files takes."""
    parser = ArgumentParser(f"plantfit {command}", description=description, epilog=EXIT_CODES, allow_abbrev=False)
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a problem file")
    add("--server", metavar="HOST:PORT", help="the server to call (default: one in this process)")
    add("--timeout", metavar="S", type=_seconds, help="the most seconds that each call may take")
    add("--json", action="store_true", help="print each response as one line of JSON")
    exporting.add_arguments(parser)
    add_access_flags(parser)
    return parser


def run_each(arguments: Namespace, call: Callable[[plantfit.Client, plantfit.Problem], Result]) -> int:
    """Makes one call for each file. A failure does not stop the rest; the highest code is kept."""
    titled = len(arguments.files) > 1

    def run(client: plantfit.Client, problem: plantfit.Problem) -> tuple[Result, int]:
        result = call(client, problem)
        return result, show(result, arguments, str(problem.path) if titled else "")

    return for_each_file(arguments, run)


def for_each_file(arguments: Namespace, run: Callable[[plantfit.Client, plantfit.Problem], tuple[Result, int]]) -> int:
    """`run` prints what it finds, and returns its result, to be exported, with an exit code."""
    exporting.check_targets(arguments)
    problems, code = load_all(arguments.files)
    if not problems:
        return code
    several = len(arguments.files) > 1
    outcomes = []
    with connect(arguments) as client:
        for problem in problems:
            try:
                result, own_code = run(client, problem)
            except UnavailableError as error:
                code = report(error)
                break
            except PlantfitError as error:
                code = max(code, report(error))
            else:
                code = max(code, own_code)
                position = [*map(Path, arguments.files)].index(problem.path or Path()) + 1
                outcomes.append(exporting.Outcome(result, [problem], position if several else None))
        exporting.export(outcomes, arguments, client)
    return code


def run_together(arguments: Namespace, call: Callable[[plantfit.Client, list[plantfit.Problem]], Result]) -> int:
    """Makes one call on all the files, if they all load."""
    exporting.check_targets(arguments)
    problems, code = load_all(arguments.files)
    if code:
        return code
    with connect(arguments) as client:
        result = call(client, problems)
        code = show(result, arguments)
        exporting.export([exporting.Outcome(result, problems)], arguments, client)
    return code


def load_all(files: list[str]) -> tuple[list[plantfit.Problem], int]:
    """The problems that load, and the exit code for those that do not, which are reported."""
    problems, code = [], 0
    for file in files:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            try:
                problems.append(plantfit.load(file))
            except PlantfitError as error:
                code = max(code, report(error))
        for warning in caught:
            print(f"warning: {printable(str(warning.message))}", file=sys.stderr)
    return problems, code


def connect(arguments: Namespace) -> plantfit.Client:
    """The client that the arguments ask for."""
    if arguments.server is None:
        refuse_access_flags(arguments)
        return plantfit.Client.embedded()
    return plantfit.Client(arguments.server, **access_options(arguments))


def show(result: Result, arguments: Namespace, title: str = "") -> int:
    """Prints a result, with its warnings on standard error, and returns its exit code."""
    title = printable(title)
    for line in result.warning_lines():
        print(f"{title}: {line}" if title else line, file=sys.stderr)
    if arguments.json:
        print(result.to_json(), flush=True)
    else:
        print(f"== {title} ==\n{result.summary()}\n" if title else result.summary(), flush=True)
    return 0 if getattr(result, "converged", True) else EXIT_FAILED


def report(error: PlantfitError) -> int:
    """Prints an error, and returns its exit code."""
    print(f"error: {printable(str(error))}", file=sys.stderr)
    return error.exit_code


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not seconds > 0:
        raise ArgumentTypeError(f"expected a positive number of seconds, found {text!r}")
    return seconds
