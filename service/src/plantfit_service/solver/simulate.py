"""Simulation of whole experiments at the model's own parameter values."""

from collections.abc import Sequence

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.frozen import frozen
from plantfit_service.model.cache import CompiledModel
from plantfit_service.model.spec import Experiment, Floats
from plantfit_service.solver.columns import ByParameter, ByTime
from plantfit_service.solver.options import SolverOptions
from plantfit_service.solver.solver import Solver
from plantfit_service.stop import Stop
from plantfit_service.work import Work


@frozen(eq=False)
class Trajectory:
    experiment: str
    times: Floats
    names: tuple[str, ...]
    values: Floats  # [time, name]
    parameters: tuple[str, ...]
    sensitivities: Floats  # [time, name, parameter]

    @staticmethod
    def of_values(experiment: str, times: Floats, names: tuple[str, ...], values: Floats) -> "Trajectory":
        """Without sensitivities."""
        return Trajectory(experiment, times, names, values, (), np.empty((*values.shape, 0)))


def simulate(
    model: CompiledModel,
    experiments: Sequence[Experiment],
    times: Floats | None,
    sensitivities: bool,
    options: SolverOptions,
    stop: Stop | None = None,
) -> tuple[list[Trajectory], Work]:
    """Without `times`, each experiment is reported at the times of its data."""
    spec, solver = model.spec, Solver(model, options, stop)
    free = [j for j, parameter in enumerate(spec.parameters) if sensitivities and not parameter.fixed]
    trajectories = []
    for experiment in experiments:
        if times is None and not len(experiment.times):
            raise InputError(
                "simulate.times", f"is needed, because experiment {experiment.name!r} has no data to take times from"
            )
        run = solver.prepare(experiment, spec.measurable, times, [ByParameter(j) for j in free])
        values, derivatives = run.solve(experiment.parameter_values(spec))
        rows = np.unique(run.sample_of, return_index=True)[1] if times is None else slice(None)
        labels = tuple(spec.parameters[j].label(experiment.name) for j in free)
        trajectories.append(
            Trajectory(experiment.name, run.times[rows], spec.measurable, values[rows], labels, derivatives[rows])
        )
    return trajectories, solver.work


def check_start(
    model: CompiledModel, experiments: Sequence[Experiment], options: SolverOptions, stop: Stop | None = None
) -> None:
    """Raises what a solve would raise before its first step."""
    spec, solver = model.spec, Solver(model, options, stop)
    for experiment in experiments:
        solver.prepare(experiment, ())
        if spec.states:
            # The derivative by time makes the solver evaluate the rates.
            solver.prepare(experiment, (), np.array([experiment.start]), [ByTime()]).solve(
                experiment.parameter_values(spec)
            )
