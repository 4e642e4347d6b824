"""The call of Simulate."""

from collections.abc import Sequence

from plantfit.calls.base import Call, problem_call
from plantfit.problem import Problem
from plantfit.results.simulate import SimulateResult


def simulate(
    problem: Problem,
    *,
    times: Sequence[float] | None = None,
    sensitivities: bool | None = None,
    timeout: float | None = None,
) -> Call[SimulateResult]:
    """Computes the states and outputs. The options override the problem's `[simulate]`."""
    return problem_call("Simulate", SimulateResult, problem, timeout, times=times, sensitivities=sensitivities)
