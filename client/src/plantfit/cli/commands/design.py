"""Plan what to measure next, when, and under which conditions.

Where a file has data, its parameters are fitted first. With criterion = "discriminate", the second file is the rival.
"""

from __future__ import annotations

import sys
from argparse import Namespace
from importlib import import_module
from pathlib import Path

import plantfit
from plantfit.cli.earlier import add_fit_argument, load_fit
from plantfit.cli.progress import ProgressLine
from plantfit.cli.running import file_parser, run_each, run_together
from plantfit.errors import EXIT_FAILED, InputError
from plantfit.text import printable


def main(argv: list[str]) -> int:
    parser = file_parser("design", __doc__)
    add_fit_argument(parser, "design at its estimates, and do not fit the model again")
    parser.add_argument("--no-fit", action="store_true", help="fit nothing, and take the file's parameter values")
    parser.add_argument(
        "--write", metavar="PLAN.toml", type=Path, help="write a problem file with the plan, and its empty data sheets"
    )
    arguments = parser.parse_intermixed_args(argv)
    if arguments.write:
        import_module("plantfit.files.plan").check_target(arguments.write)
    command = _Command(arguments)
    code = command.discriminate() if _discriminates(arguments.files[0]) else command.each()
    return code or command.code


def _discriminates(file: str) -> bool:
    """Whether the file asks for that criterion. One that cannot be read is reported when it is loaded."""
    try:
        table = import_module("plantfit.files.reading").read_toml(Path(file)).get("design")
    except InputError:
        return False
    return isinstance(table, dict) and str(table.get("criterion")).lower() == "discriminate"


class _Command:
    """`code` is the exit code that the fits leave: a plan around values that are no optimum is suspect."""

    def __init__(self, arguments: Namespace) -> None:
        self.arguments, self.saved, self.code = arguments, load_fit(arguments), 0

    def each(self) -> int:
        if self.arguments.write and len(self.arguments.files) > 1:
            raise InputError("--write takes the plan of one problem file")
        return run_each(self.arguments, lambda client, problem: self._design(client, [problem]))

    def discriminate(self) -> int:
        if len(self.arguments.files) != 2:
            raise InputError('the criterion "discriminate" takes two problem files: the model, then its rival')
        return run_together(self.arguments, self._design)

    def _design(self, client: plantfit.Client, problems: list[plantfit.Problem]) -> plantfit.DesignResult:
        model, *others = problems
        fits = [self.saved or self._fit(client, model), *(self._fit(client, rival) for rival in others)]
        if not all(fit.converged for fit in fits if fit):
            self.code = EXIT_FAILED
        rivals = [rival.with_values(fit) if fit else rival for rival, fit in zip(others, fits[1:], strict=True)]
        with ProgressLine() as progress:
            design = client.design(model, *rivals, fit=fits[0], timeout=self.arguments.timeout, progress=progress)
        for whose, fit in zip(("today's data", "the rival"), fits, strict=False):
            for warning in fit.proto.warnings if fit else ():
                message = f"In the fit of {whose}: {warning.message}"
                design.proto.warnings.add(kind=warning.kind, message=message, names=warning.names)
        if self.arguments.write:
            files = import_module("plantfit.files.plan").write_plan(model, design.proto, self.arguments.write)
            print(f"wrote {printable(', '.join(map(str, files)))}", file=sys.stderr)
        return design

    def _fit(self, client: plantfit.Client, problem: plantfit.Problem) -> plantfit.FitResult | None:
        model = problem.proto.model
        inputs = {each.name for each in model.inputs}
        columns = (column for experiment in problem.proto.experiments for column in experiment.data.columns)
        has_data = any(column.values and column.name not in inputs for column in columns)
        if self.arguments.no_fit or not has_data or all(parameter.fixed for parameter in model.parameters):
            return None
        with ProgressLine() as progress:
            return client.fit(problem, timeout=self.arguments.timeout, progress=progress)
