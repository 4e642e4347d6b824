"""The call of Fit."""

from plantfit.calls.base import Call, problem_call
from plantfit.problem import Problem
from plantfit.results.fit import FitResult
from plantfit.results.progress import OnProgress


def fit(problem: Problem, *, timeout: float | None = None, progress: OnProgress | None = None) -> Call[FitResult]:
    """Estimates the parameters. A search that stops short is a result: see `converged`."""
    return problem_call("Fit", FitResult, problem, timeout, progress)
