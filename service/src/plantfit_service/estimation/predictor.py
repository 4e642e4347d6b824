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

# Keeping the states that nobody measured spares one more run for the fitted curves. This many numbers may go to that:
_SPARE_IN_ALL, _SPARE_IN_EACH = 2**16, 1000


class Predictor:
    """`system` has a block for each experiment, with z = (predicted - measured) * weights and its Jacobian."""

    def __init__(self, problem: Problem, stop: Stop | None) -> None:
        unknowns, measurements = problem.unknowns, problem.measurements
        self.problem, self.solver = problem, Solver(problem.model, problem.solver, stop)
        self.system = new_system(unknowns.shared, unknowns.own, measurements.counts, len(measurements))
        starts = [0, *accumulate(measurements.counts)]
        self.measured, self.weights = measurements.values.copy(), 1 / measurements.sigmas
        self._sources = np.empty(starts[-1], np.int64)
        self.runs: dict[int, Run] = {}
        jobs, most_results = [0] * len(measurements.counts), 0
        for index, count in enumerate(measurements.counts):
            if count:
                self.runs[index] = run = self._prepare(index, starts[index])
                jobs[index], most_results = run.job.address, max(most_results, len(run.times) * len(run.names))
        self._targets, self.status = np.empty(2 * most_results), 0
        self.shooting = Shooting(
            system=self.system,
            solve_code=SOLVE.address,
            targets_at=address_of(self._targets),
            jobs=jobs,
            measurement_start=starts,
            sources=self._sources,
            measured=self.measured,
            weights=self.weights,
            parameter=list(unknowns.parameter),
            logarithmic=unknowns.logarithmic.tolist(),
        )

    def _prepare(self, index: int, first: int) -> Run:
        """`first` is the experiment's first measurement."""
        problem = self.problem
        experiment, unknowns, spec = problem.experiments[index], problem.unknowns, problem.model.spec
        measured = {column.name: None for column in experiment.measurements}
        wrt: list[By] = [ByParameter(unknowns.parameter[j]) for j in unknowns.of_experiment(index)]
        names = [name for k, name in enumerate(spec.measurable) if name in measured or k < len(spec.states)]
        spare = (len(names) - len(measured)) * len(experiment.times) * (1 + len(wrt))
        if spare > _SPARE_IN_EACH and spare * len(problem.experiments) > _SPARE_IN_ALL:
            names = list(measured)
        if experiment.time_sigmas is None:
            run = self.solver.prepare(experiment, names, None, wrt)
        else:
            run = self._prepare_movable(index, names, [*wrt, ByTime()])
        offsets = run.sample_of * len(names)
        for column in experiment.measurements:
            last = first + len(column.rows)
            self._sources[first:last] = offsets[column.rows] + names.index(column.name)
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
        sources = self._sources
        for run, span, rows, row_times in self._movable:
            row_times[rows] = times[span]
            sample_of = np.arange(len(row_times))
            if self.problem.model.spec.states:
                sample_of[np.argsort(row_times)] = sample_of.copy()
            run.job.array("times")[sample_of] = row_times
            sources[span] = sample_of[rows] * len(run.names) + sources[span] % len(run.names)

    def time_slopes(self) -> Floats:
        """dz/dt of the latest solve; 0 in an experiment whose times are exact."""
        slopes, sources = np.zeros(len(self.weights)), self._sources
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
