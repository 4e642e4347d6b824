"""A problem's experiments, prepared so that one kernel call gives every weighted residual and its derivatives."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.estimation.optimiser.system import new_system
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.residuals import EVALUATE, Shooting
from plantfit_service.model.spec import Floats, Indices
from plantfit_service.native.memory import address_of
from plantfit_service.solver.columns import By, ByParameter, ByTime
from plantfit_service.solver.driver import SOLVE
from plantfit_service.solver.solver import Run, Solver
from plantfit_service.stop import Stop

_FEW_RESULTS = 1000  # so few cost less, over a whole search, than one more run for the fitted curves


class Predictor:
    """`system` has a block for each experiment, with z = (predicted - measured) * weights and its Jacobian."""

    def __init__(self, problem: Problem, stop: Stop | None) -> None:
        unknowns, measurements = problem.unknowns, problem.measurements
        self.problem, self.solver = problem, Solver(problem.model, problem.solver, stop)
        self.system = new_system(unknowns.shared, unknowns.own, measurements.counts, len(measurements))
        self.shooting = shooting = Shooting(
            system=self.system,
            solve_code=SOLVE.address,
            jobs=len(measurements.counts),
            measurement_start=len(measurements.counts) + 1,
            **dict.fromkeys(("sources", "measured", "weights"), len(measurements)),
            **dict.fromkeys(("parameter", "logarithmic"), len(unknowns)),
        )
        self.measured, self.weights = shooting.array("measured"), shooting.array("weights")
        self.measured[:], self.weights[:] = measurements.values, 1 / measurements.sigmas
        shooting.array("measurement_start")[1:] = list(accumulate(measurements.counts))
        shooting.array("parameter")[:] = unknowns.parameter
        shooting.array("logarithmic")[:] = unknowns.logarithmic
        self.runs = {index: self._prepare(index) for index, count in enumerate(measurements.counts) if count}
        self._targets = np.empty(2 * max(len(run.times) * len(run.names) for run in self.runs.values()))
        shooting.targets_at, self.status = address_of(self._targets), 0

    def _prepare(self, index: int) -> Run:
        problem = self.problem
        experiment, unknowns = problem.experiments[index], problem.unknowns
        names = list(dict.fromkeys(column.name for column in experiment.measurements))
        wrt: list[By] = [ByParameter(unknowns.parameter[j]) for j in unknowns.of_experiment(index)]
        unmeasured = [state.name for state in problem.model.spec.states if state.name not in names]
        if len(unmeasured) * len(experiment.times) * (1 + len(wrt)) <= _FEW_RESULTS:
            names += unmeasured
        if experiment.time_sigmas is None:
            run = self.solver.prepare(experiment, names, None, wrt)
        else:
            run = self._prepare_movable(index, names, [*wrt, ByTime()])
        run.job.array("parameters")[:] = experiment.parameter_values(problem.model.spec)
        self.shooting.array("jobs")[index] = run.job.address
        sources, first = self.shooting.array("sources"), self.shooting.array("measurement_start").item(index)
        for column in experiment.measurements:
            last = first + len(column.rows)
            sources[first:last] = run.sample_of[column.rows] * len(names) + names.index(column.name)
            first = last
        return run

    def _prepare_movable(self, index: int, names: list[str], wrt: list[By]) -> Run:
        """A run with a sample of its own for each row, whose time `move_times` overwrites."""
        experiment = self.problem.experiments[index]
        if not self.problem.model.spec.states:
            return self.solver.prepare(replace(experiment, times=experiment.times.copy()), names, None, wrt)
        self.solver.prepare(experiment, names)  # refuses times before the start
        distinct = experiment.start + (1 + abs(experiment.start)) * np.arange(len(experiment.times))
        return self.solver.prepare(experiment, names, distinct, wrt)

    def solve(self, point: Floats, accuracy: float) -> bool:
        self.system.array("point")[:] = point
        self.system.accuracy = accuracy
        self.status = EVALUATE.call(self.shooting.address)
        return not self.status

    def table(self) -> Floats:
        """[J | z] of the latest solve. A row of J has only the unknowns of its experiment: see `columns`."""
        return np.column_stack([self.system.array("jacobian")[self._entries], self.system.array("residuals")])

    @cached_property
    def experiment_of(self) -> Indices:
        """[measurement]."""
        return np.repeat(np.arange(self.system.blocks), self.problem.measurements.counts)

    @cached_property
    def columns(self) -> Indices:
        """[measurement, column of the table], the unknown."""
        by_experiment = [self.problem.unknowns.of_experiment(index) for index in range(self.system.blocks)]
        return np.array(by_experiment, np.int64)[self.experiment_of]

    @cached_property
    def _entries(self) -> Indices:
        block, rows = self.experiment_of, self.system.array("row_start")
        first = self.system.array("block_start")[block] + np.arange(len(block)) - rows[block]
        return np.asarray(first[:, None] + np.diff(rows)[block, None] * np.arange(self.columns.shape[1]))

    def move_times(self, times: Floats) -> None:
        """Gives each measurement a new time, in the experiments whose times have errors."""
        sources = self.shooting.array("sources")
        for run, span, rows, row_times in self._movable:
            row_times[rows] = times[span]
            sample_of = np.arange(len(row_times))
            if self.problem.model.spec.states:
                sample_of[np.argsort(row_times)] = sample_of.copy()
            run.job.array("times")[sample_of] = row_times
            sources[span] = sample_of[rows] * len(run.names) + sources[span] % len(run.names)

    def time_slopes(self) -> Floats:
        """dz/dt of the latest solve; 0 in an experiment whose times are exact."""
        slopes, sources = np.zeros(len(self.weights)), self.shooting.array("sources")
        for run, span, _, _ in self._movable:
            slopes[span] = run.job.array("results")[sources[span] * run.job.width + run.job.time_column]
        return np.asarray(slopes * self.weights)

    @cached_property
    def _movable(self) -> list[tuple[Run, slice, Indices, Floats]]:
        starts, experiments = self.shooting.array("measurement_start"), self.problem.experiments
        return [
            (run, slice(*starts[k : k + 2]), np.concatenate([c.rows for c in each.measurements]), each.times.copy())
            for k, run in self.runs.items()
            if (each := experiments[k]).time_sigmas is not None
        ]

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """For what a stopped fit still owes, which costs about one evaluation. Only the final stop ends that."""
        final = self.solver.stop.final
        for run in self.runs.values():
            run.job.stop = final.address
        try:
            yield
        finally:
            for run in self.runs.values():
                run.job.stop = self.solver.stop.address

    def failure(self, status: int) -> Exception:
        """What to raise for an evaluation without a value. A status of 0 says that the model itself was solved."""
        if status:
            return self.runs[self.shooting.failed_block].error(status)
        measurements, predictions = self.problem.measurements, self.system.array("predictions")
        with np.errstate(all="ignore"):
            worst = int(np.abs((predictions - self.measured) * self.weights).argmax())
        experiment, name = measurements.locate(worst)
        cause = (
            f"the criterion or its derivatives are not finite at these values; the worst prediction is "
            f"{name} = {predictions[worst]:.3g} at t = {measurements.times[worst]:.9g} in experiment "
            f"{self.problem.experiments[experiment].name!r}"
        )
        return InputError("parameters", cause)
