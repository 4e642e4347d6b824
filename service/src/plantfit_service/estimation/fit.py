"""The front door of estimation."""

from collections.abc import Callable

from plantfit_service.estimation.optimiser.minimiser import Progress
from plantfit_service.estimation.problem import Method, Problem
from plantfit_service.estimation.result import Fit
from plantfit_service.estimation.single_shooting import fit_by_single_shooting
from plantfit_service.stop import Stop

_METHODS: dict[Method, Callable[[Problem, Stop | None, Progress | None], Fit]] = {
    Method.SINGLE_SHOOTING: fit_by_single_shooting,
}


def fit(problem: Problem, stop: Stop | None = None, progress: Progress | None = None) -> Fit:
    """Fits by the method of the problem's options. A search that stops short is a result too.

    Raises InputError; SolveError if the model cannot be solved at the start; StoppedError if there was no time to.
    """
    return _METHODS[problem.options.method](problem, stop, progress)
