"""The front door of estimation."""

from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.optimiser.minimiser import Progress as Watcher
from plantfit_service.estimation.problem import Method, Problem
from plantfit_service.estimation.result import Fit
from plantfit_service.estimation.single_shooting import conclude
from plantfit_service.parallel import Map, serial_map
from plantfit_service.progress import Progress, Report
from plantfit_service.stop import Stop


def fit(problem: Problem, stop: Stop | None = None, report: Report | None = None, spread: Map = serial_map) -> Fit:
    """Fits by the method of the problem's options. A search that stops short is a result too.

    Raises InputError; SolveError if the model cannot be solved at the start; StoppedError if there was no time to.
    """
    if problem.options.method is Method.SMOOTHING:
        # Only this method needs SciPy's splines and band solvers, which are slow to load.
        from plantfit_service.estimation.smoothing.method import fit_by_smoothing

        return fit_by_smoothing(problem, stop or Stop(), report)
    watcher: Watcher | None = (
        None if report is None else lambda step: report(Progress("iteration", step.number, criterion=step.cost))
    )
    objective = Objective(problem, stop)
    return conclude(objective, objective.minimise(progress=watcher))
