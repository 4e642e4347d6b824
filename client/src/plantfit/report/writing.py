"""Assembles a report: the warnings of all results, then the sections of each."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from plantfit.calls.base import checked
from plantfit.client import Client
from plantfit.errors import InputError, writing
from plantfit.optional import optional_module
from plantfit.problem import Problem
from plantfit.report import page
from plantfit.report.subject import Subject
from plantfit.results.base import Result
from plantfit.text import counted

# By response: its title, and the module whose `sections` draw it. Any other result shows its tables.
KINDS = {
    "AssessResponse": ("Assessment", "assess"),
    "CheckModelResponse": ("Check", "check"),
    "DesignExperimentResponse": ("Design", "design"),
    "DiscriminateResponse": ("Discrimination", "discriminate"),
    "FitResponse": ("Fit", "fit"),
    "SimulateResponse": ("Simulation", "simulate"),
    "TrackHistory": ("Tracking", "track"),
    "TrackResponse": ("Tracking", "track"),
}


def write_report(
    path: str | os.PathLike[str],
    result: Result,
    problem: Problem | Sequence[Problem] | Mapping[str, Problem] = (),
    client: Client | None = None,
) -> None:
    """Writes a result as an HTML page. With its problem and a `Client`, fitted curves are smooth and have bands."""
    if not isinstance(result, Result):
        raise InputError(f"expected a result, such as client.fit(problem), found a {type(result).__name__}")
    if client is not None and not isinstance(client, Client):
        raise InputError(f"a report needs a blocking Client, or none; found a {type(client).__name__}")
    named = problem if isinstance(problem, Mapping) else None
    given: Any = named.values() if named else problem if isinstance(problem, list | tuple) else [problem]
    write(Path(path), [Subject(result, list(map(checked, given)), client, named=named)])


def write(path: Path, subjects: list[Subject], errors: Sequence[str] = ()) -> None:
    """`errors` are those of the files that gave no result."""
    optional_module("matplotlib", "a report")
    bodies = ["".join(_sections(subject)) for subject in subjects]  # drawing may add remarks
    titles = list(map(_title, subjects))
    alerts = [("error", error) for error in errors]
    for subject, title in zip(subjects, titles, strict=True):
        alerts += [(kind, f"{title}: {text}" if len(subjects) > 1 else text) for kind, text in _alerts(subject)]
    if len(subjects) == 1:
        text = page.document(titles[0], page.alerts(alerts) + bodies[0])
    else:
        articles = (page.tag("h1", page.text(title)) + body for title, body in zip(titles, bodies, strict=True))
        text = page.document("plantfit", page.alerts(alerts) + "".join(articles))
    with writing(path):
        path.write_text(text, encoding="utf-8", errors="replace")


def _title(subject: Subject) -> str:
    kind = subject.result.proto.DESCRIPTOR.name
    files = ", ".join(str(problem.path) for problem in subject.problems if problem.path)
    return KINDS.get(kind, [kind])[0] + (f" of {files}" if files else "")


def _alerts(subject: Subject) -> Iterator[tuple[str, str]]:
    result = subject.result
    if not getattr(result, "converged", True):
        yield "error", f"Not converged: {getattr(result, 'stop_message', 'the results below are not final')}"
    lines = [line.removeprefix("warning: ") for line in result.warning_lines()]
    lines += _recurring(getattr(result, "updates", ()))
    remarks = [remark for problem in subject.problems for remark in problem.remarks]
    yield from (("warning", text) for text in dict.fromkeys([*remarks, *lines, *subject.remarks]))


def _recurring(updates: Sequence[Any]) -> list[str]:
    """Each kind of warning in a replay, where it first arose, and how often."""
    found: dict[tuple[Any, ...], list[tuple[Any, str]]] = {}
    for update in updates:
        for warning in update.proto.warnings:
            found.setdefault((update.experiment, warning.kind, *warning.names), []).append((update, warning.message))
    lines = []
    for (update, message), *later in found.values():
        again = (
            f" ({counted(len(later), 'more update')} had the like, up to t = {later[-1][0].time:g}.)" if later else ""
        )
        lines.append(f"Experiment {update.experiment or 1}, t = {update.time:g}: {message}{again}")
    return lines


def _sections(subject: Subject) -> Iterator[str]:
    result = subject.result
    if kind := KINDS.get(result.proto.DESCRIPTOR.name):
        sections: Callable[[Any], Iterator[str]] = import_module(f"plantfit.report.{kind[1]}").sections
        yield from sections(subject)
    else:
        yield from (page.section(name, page.result_table(result, name)) for name in result.tables())
    models = [import_module("plantfit.report.check").model(problem) for problem in subject.problems]
    yield page.section(
        "Details", *models, page.folded("The result as the command prints it", page.listing(result.summary()))
    )
