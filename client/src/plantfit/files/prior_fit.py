"""`prior_fit`: an earlier fit's estimates and covariance, from its result or from the file that it was saved to."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from plantfit.errors import InputError
from plantfit.files.spelling import Spelling
from plantfit.matrix import Entries
from plantfit.v1 import fit_pb2, problem_pb2


def fill_prior_fit(message: problem_pb2.PriorFit, value: Any, place: str, *, problem_path: Path | None) -> None:
    if isinstance(value, Mapping):
        Spelling({}).fill(message, value, place)
        return
    if isinstance(value, str | os.PathLike):
        from plantfit import load_result  # results are built on this package

        value = load_result(Path(problem_path.parent if problem_path else "", value))
    fit = getattr(value, "proto", value)
    if not isinstance(fit, fit_pb2.FitResponse):
        raise InputError(f"{place}: expected the result of a fit, or the file that `--save` wrote it to")
    if not fit.converged:
        raise InputError(f"{place}: that fit did not converge, so its covariance means nothing")
    if unknown := [each.name for each in fit.parameters if not math.isfinite(each.standard_error)]:
        raise InputError(f"{place}: that fit could not determine {', '.join(unknown)}; fit both sets of data together")
    message.names[:], message.covariance[:] = fit.covariance.names, Entries(fit.covariance).whole()
    message.values[:] = [each.value for each in fit.parameters]
