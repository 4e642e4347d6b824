"""The fitted curves: every state and output, at the times of each experiment's data."""

import numpy as np

from plantfit_service.errors import SolveError
from plantfit_service.estimation.problem import Problem
from plantfit_service.model.spec import Floats
from plantfit_service.solver.columns import ByParameter
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.solver.solver import Solver
from plantfit_service.stop import Stop

# A fit that was stopped still owes its curves, which cost less than one of its evaluations.
_NEVER = Stop()


def fitted_curves(problem: Problem, solver: Solver, values: Floats, rtol: float) -> tuple[Trajectory, ...]:
    """One trajectory for each experiment with measurements. An output that is undefined is NaN."""
    curves = []
    for index, count in enumerate(problem.measurements.counts):
        if not count:
            continue
        try:
            curves.append(_curve(problem, solver, index, values, rtol, []))
        except SolveError:
            # At the edge of what can be solved, only the steps that the search itself took are sure to pass.
            wrt = [ByParameter(problem.unknowns.parameter[j]) for j in problem.unknowns.of_experiment(index)]
            curves.append(_curve(problem, solver, index, values, rtol, wrt))
    return tuple(curves)


def _curve(
    problem: Problem, solver: Solver, index: int, values: Floats, rtol: float, wrt: list[ByParameter]
) -> Trajectory:
    experiment, names = problem.experiments[index], problem.model.spec.measurable
    run = solver.prepare(experiment, names, None, wrt, allow_undefined=True)
    run.job.stop, run.job.rtol = _NEVER.address, rtol
    solved = run.solve(problem.parameter_values(index, values)).values
    rows = np.empty(run.job.sample_count, np.int64)
    rows[run.sample_of] = np.arange(len(run.times))
    return Trajectory(experiment.name, run.times[rows], names, solved[rows], (), np.empty((len(rows), len(names), 0)))
