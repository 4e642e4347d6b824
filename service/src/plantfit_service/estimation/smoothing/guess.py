"""Where the first search for the smooths starts."""

import numpy as np

from plantfit_service.errors import SolveError
from plantfit_service.estimation.smoothing.basis import Basis
from plantfit_service.estimation.smoothing.batch import Batch
from plantfit_service.model.spec import Floats
from plantfit_service.solver.solver import Solver

_RUNAWAY = 100.0  # times the largest measurement


def first_guesses(batch: Batch, basis: Basis, parameters: Floats, solver: Solver) -> list[Floats]:
    """Coefficients, the most promising first: the data where a state has any, then the model's solution alone.

    Where the model has no solution, or one that runs away from the data, its initial states stand in for it.
    """
    n, centres = len(batch.algebraic), basis.centres.clip(*basis.knots[[0, -1]])
    solution = _solve(batch, centres, parameters, solver)
    if solution is None or _runs_away(batch, solution):
        solution = _solve(batch, centres[:1], parameters, solver)
    table = np.empty((len(centres), n))
    table[:] = _stated_start(batch, parameters) if solution is None else solution[:, :n]
    modelled = basis.flatten(table)
    for state in np.unique(batch.rows[batch.rows < 2 * n]) - n:
        own = batch.rows == n + state
        times, which = np.unique(batch.times[own], return_inverse=True)
        means = np.bincount(which, batch.measured[own]) / np.bincount(which)
        if state in batch.pinned and times[0] > centres[0]:
            times, means = np.append(centres[0], times), np.append(table[0, state], means)
        table[:, state] = np.interp(centres, times, means)
    return [basis.flatten(table), modelled]


def _solve(batch: Batch, times: Floats, parameters: Floats, solver: Solver) -> Floats | None:
    try:
        run = solver.prepare(batch.experiment, batch.spec.measurable, times, allow_undefined=True)
        run.job.rtol = 1e-5
        return run.solve(parameters).values
    except SolveError:
        return None


def _runs_away(batch: Batch, solution: Floats) -> bool:
    columns = np.unique(batch.rows) - len(batch.algebraic)
    return bool(np.abs(solution[:, columns]).max() > _RUNAWAY * np.abs(batch.measured).max())


def _stated_start(batch: Batch, parameters: Floats) -> Floats:
    states = np.array([number or 0.0 for number in batch.numbers])
    states[batch.pinned] = batch.initial_states(parameters)[0]
    for j, state in batch.read_off.items():
        states[state] = parameters[batch.searched[batch.unknowns.index(j)]]
    return states
