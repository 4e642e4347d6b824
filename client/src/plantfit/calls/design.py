"""The call of DesignExperiment."""

from typing import Any

from plantfit.calls.base import Call, checked
from plantfit.calls.earlier import estimates_for
from plantfit.errors import naming
from plantfit.problem import Problem
from plantfit.results.design import DesignResult
from plantfit.results.fit import FitResult
from plantfit.results.progress import OnProgress
from plantfit.v1.design_pb2 import DesignExperimentRequest


def design(
    problem: Problem,
    rival: Problem | None = None,
    *,
    fit: FitResult | None = None,
    timeout: float | None = None,
    progress: OnProgress | None = None,
    **options: Any,
) -> Call[DesignResult]:
    """Plans what to measure next, at the estimates of a `fit`, or else at the problem's parameter values.

    The options are the keys of `[design]`, and override the problem's. The criterion "discriminate" needs a `rival`.
    """
    with naming(checked(problem).path):
        if fit is not None:
            problem = problem.with_values(estimates_for(problem, fit))
        request = problem.request(DesignExperimentRequest, **options)
    if rival is not None:
        request.rival.CopyFrom(checked(rival).proto)
    return Call("DesignExperiment", request, DesignResult, timeout, progress, problem.path)
