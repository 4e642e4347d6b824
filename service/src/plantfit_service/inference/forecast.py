"""What a model predicts, and how that depends on its unknowns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantfit_service.errors import SolveError
from plantfit_service.estimation.problem import Problem
from plantfit_service.model.spec import Experiment, Floats
from plantfit_service.solver.columns import ByParameter
from plantfit_service.solver.options import DEFAULT_RTOL
from plantfit_service.solver.second_order import SecondOrderRun
from plantfit_service.solver.solver import Solver
from plantfit_service.stop import Stop
from plantfit_service.work import Work


class Forecast(NamedTuple):
    """Derivatives are by the unknowns, on their search scale. What the model leaves undefined is NaN."""

    values: Floats  # [...]
    first: Floats  # [..., unknown]
    second: Floats | None = None  # [..., unknown, unknown]


def accuracy_of(problem: Problem) -> float:
    """The relative error of a forecast's derivatives."""
    return (problem.solver.rtol or DEFAULT_RTOL) if problem.model.spec.states else 0.0


class Forecaster:
    """Solves one problem's experiments, or variants of them. Each thread needs its own."""

    def __init__(self, problem: Problem, stop: Stop | None = None) -> None:
        self.problem, self.solver = problem, Solver(problem.model, problem.solver, stop)
        self._second_order_work = Work()

    @property
    def work(self) -> Work:
        return self.solver.work + self._second_order_work

    def values(
        self, position: int, experiment: Experiment, names: Sequence[str], times: Floats | None, draws: Floats
    ) -> Floats:
        """[draw, time, name] in a variant of the experiment at `position`, for the unknowns' values [draw, unknown]."""
        run = self.solver.prepare(experiment, names, times, allow_undefined=True)
        return np.array([run.solve(self.problem.parameter_values(position, draw)).values for draw in draws])

    def derivatives(
        self,
        position: int,
        experiment: Experiment,
        names: Sequence[str],
        times: Floats | None,
        draws: Floats,
        *,
        second_order: bool = False,
    ) -> Forecast:
        """The same, with derivatives."""
        problem, unknowns = self.problem, self.problem.unknowns
        columns = np.array(unknowns.of_experiment(position), np.int64)
        indices = [unknowns.parameter[column] for column in columns]
        run = self.solver.prepare(experiment, names, times, list(map(ByParameter, indices)), allow_undefined=True)
        parameters = [problem.parameter_values(position, draw) for draw in draws]
        solutions = [run.solve(each) for each in parameters]
        values = np.array([solution.values for solution in solutions])
        slopes = unknowns.slopes(draws)[:, None, None]
        first = np.zeros((*values.shape, len(unknowns)))
        first[..., columns] = [solution.sensitivities for solution in solutions]
        first *= slopes
        if not second_order:
            return Forecast(values, first)
        lifted = SecondOrderRun(
            problem.model, experiment, names, times, indices, problem.solver, self.solver.stop, allow_undefined=True
        )
        second = np.zeros((*first.shape, len(unknowns)))
        second[..., columns[:, None], columns] = [lifted.solve(each)[1] for each in parameters]
        self._second_order_work += lifted.solver.work
        second *= slopes[..., None] * slopes[..., None, :]
        second += first[..., None] * np.diag(unknowns.logarithmic)
        return Forecast(values, first, second)

    def measured(self, draws: Floats, *, second_order: bool = False) -> Forecast:
        """[draw, measurement], in the order of the problem's measurements."""
        count = len(self.problem.unknowns)
        parts = [[np.empty((len(draws), 0, *[count] * order)) for order in range(2 + second_order)]]
        for position, experiment in enumerate(self.problem.experiments):
            if names := [column.name for column in experiment.measurements]:
                forecast = self.derivatives(position, experiment, names, None, draws, second_order=second_order)
                for place, column in enumerate(experiment.measurements):
                    parts.append([each[:, column.rows, place] for each in forecast if each is not None])
                    if (wrong := np.argwhere(~np.isfinite(parts[-1][0] + parts[-1][1].sum(axis=-1)))).size:
                        time = experiment.times[column.rows[wrong[0, 1]]]
                        raise SolveError(experiment.name, time, f"{column.name} or its derivative is not finite")
        return Forecast(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))
