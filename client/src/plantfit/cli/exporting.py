"""The files that a command writes beside what it prints: a report, CSV tables and saved results."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from plantfit.errors import InputError
from plantfit.optional import optional_module

if TYPE_CHECKING:
    import plantfit
    from plantfit.results.base import Result


EXPECTED = {"report": "name an .html file", "save": "name a .json file", "csv": "name a folder for the tables"}


@dataclass(frozen=True)
class Outcome:
    """A result, the problems that it answers, and its place among the command's files, counted from 1."""

    result: Result
    problems: list[plantfit.Problem]
    position: int | None = None  # None if the command has one result


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--report", metavar="PAGE.html", type=Path, help="write one self-contained page, with plots")
    add("--csv", metavar="FOLDER", type=Path, help="write each table of the result as a CSV file")
    add("--save", metavar="RESULT.json", type=Path, help="save the result, for --fit or plantfit.load_result")


def check_targets(arguments: Namespace) -> None:
    """Refuses a place that cannot take its file now, and not after a long computation."""
    if arguments.report:
        optional_module("matplotlib", "a report")
    for flag in ("report", "save", "csv"):
        if (path := getattr(arguments, flag)) is None:
            continue
        if flag != "csv" and not path.parent.is_dir():
            raise InputError(f"--{flag} {path}: there is no folder {path.parent}")
        if path.exists() and path.is_dir() != (flag == "csv"):
            raise InputError(f"--{flag} {path}: is {'a folder' if path.is_dir() else 'not a folder'}")
        if path.suffix.lower() in (".toml", ".csv", ".tsv", ".xlsx"):
            raise InputError(f"--{flag} {path}: that is the name of a problem or a table; {EXPECTED[flag]}")


def export(outcomes: list[Outcome], arguments: Namespace, client: plantfit.Client) -> None:
    """Writes what the arguments ask for. Several results share a report, and number their other files."""
    for outcome in outcomes:
        if arguments.csv:
            outcome.result.to_csv(arguments.csv / str(outcome.position or ""))
        if arguments.save:
            number = f"-{outcome.position}" if outcome.position else ""
            outcome.result.save(arguments.save.with_stem(arguments.save.stem + number))
    if arguments.report and outcomes:
        from plantfit.report.subject import Subject
        from plantfit.report.writing import write

        answered = {problem.path for outcome in outcomes for problem in outcome.problems}
        failed = [
            f"{file} gave no result; the command printed why" for file in arguments.files if Path(file) not in answered
        ]
        write(
            arguments.report,
            [Subject(each.result, each.problems, client, arguments.timeout) for each in outcomes],
            failed,
        )
