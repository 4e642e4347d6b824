"""The call of CheckModel."""

from plantfit.calls.base import Call, problem_call
from plantfit.problem import Problem
from plantfit.results.check import CheckResult


def check(problem: Problem, *, timeout: float | None = None) -> Call[CheckResult]:
    """Checks a problem and compiles its model, so that later calls start at once."""
    return problem_call("CheckModel", CheckResult, problem, timeout)
