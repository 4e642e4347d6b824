"""Estimate a model's parameters from its data."""

from __future__ import annotations

import plantfit
from plantfit.cli.progress import ProgressLine
from plantfit.cli.running import file_parser, run_each


def main(argv: list[str]) -> int:
    arguments = file_parser("fit", __doc__).parse_intermixed_args(argv)

    def fit(client: plantfit.Client, problem: plantfit.Problem) -> plantfit.FitResult:
        with ProgressLine() as progress:
            return client.fit(problem, timeout=arguments.timeout, progress=progress)

    return run_each(arguments, fit)
