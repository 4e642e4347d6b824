"""The fitted curves: every state and output, at the times of each experiment's data."""

from collections.abc import Mapping

from plantfit_service.errors import SolveError, StoppedError
from plantfit_service.estimation.problem import Problem
from plantfit_service.model.spec import Floats
from plantfit_service.solver.columns import ByParameter
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.solver.solver import Run, Solver


def fitted_curves(
    problem: Problem, solver: Solver, values: Floats, rtol: float, solved: Mapping[int, Run]
) -> tuple[Trajectory, ...]:
    """One trajectory for each experiment with measurements. An output that is undefined is NaN.

    `solved` may have runs, by experiment, that hold results at these values. One with every name is used.
    A fit that was stopped still gets its curves, unless even the time for answering runs out.
    """
    names, curves = problem.model.spec.measurable, []
    for index, count in enumerate(problem.measurements.counts):
        if not count:
            continue
        run = solved.get(index)
        if run is None or len(run.names) < len(names):
            try:
                run = _solve(problem, solver, index, values, rtol)
            except StoppedError:
                return ()
        curves.append(_read(run, names))
    return tuple(curves)


def _solve(problem: Problem, solver: Solver, index: int, values: Floats, rtol: float) -> Run:
    def attempt(wrt: list[ByParameter]) -> Run:
        run = solver.prepare(problem.experiments[index], problem.model.spec.measurable, None, wrt, allow_undefined=True)
        run.job.stop, run.job.rtol = solver.stop.final.address, rtol
        run.solve(problem.parameter_values(index, values))
        return run

    try:
        return attempt([])
    except SolveError:
        # At the edge of what can be solved, only the steps that the search itself took are sure to pass.
        return attempt([ByParameter(problem.unknowns.parameter[j]) for j in problem.unknowns.of_experiment(index)])


def _read(run: Run, names: tuple[str, ...]) -> Trajectory:
    """A run that has every name has them in the model's order."""
    job = run.job
    values = job.array("results")[:: job.width].reshape(-1, len(names)).copy()
    return Trajectory.of_values(run.experiment, job.array("times"), names, values)
