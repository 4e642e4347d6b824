"""The flag by which a command builds on an earlier fit."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import plantfit
from plantfit.errors import InputError


def add_fit_argument(parser: ArgumentParser, purpose: str) -> None:
    parser.add_argument("--fit", metavar="RESULT.json", help=f"a file from `plantfit fit --save`: {purpose}")


def load_fit(arguments: Namespace) -> plantfit.FitResult | None:
    if arguments.fit is None:
        return None
    result = plantfit.load_result(arguments.fit)
    if isinstance(result, plantfit.AssessResult):
        return result.fit
    if not isinstance(result, plantfit.FitResult):
        raise InputError(f"{arguments.fit}: holds no fit; write one with `plantfit fit --save`")
    return result
