"""One experiment, cut at nodes. Each segment after the first starts from states that are unknowns of their own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plantfit_service.estimation.problem import Problem
from plantfit_service.model.spec import Floats, Indices
from plantfit_service.solver.columns import By, ByInitial, ByParameter
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.solver.solver import Run, Solver

_TIMES_PER_SEGMENT, _MOST_SEGMENTS = 3, 100
# A node lies just after a measurement: its states are then known, and a dose at that time is not given twice.
_NODE_OFFSET = 6.18e-4


class Piece(NamedTuple):
    """A solved segment. The columns are its node's differential states, the experiment's unknowns, and the value."""

    misfits: Floats  # [measurement, column], weighted
    end: Floats  # [differential state, column]
    values: Floats  # [time, name], at the times of its data and then at its end


class Segment(NamedTuple):
    run: Run
    measurements: Indices
    samples: Indices  # [measurement], into the run's times
    names: Indices  # [measurement], into the model's measurable names


def count_segments(problem: Problem, times: int) -> int:
    """For an experiment that is measured at so many distinct times."""
    return max(1, min(problem.options.segments or min(times // _TIMES_PER_SEGMENT, _MOST_SEGMENTS), times - 1))


class Chain:
    """Nodes are [node, state]. The values of algebraic states are only guesses."""

    def __init__(self, problem: Problem, index: int, solver: Solver, weights: Floats) -> None:
        spec, measurements = problem.model.spec, problem.measurements
        self._problem, self._index, self._weights = problem, index, weights
        self.unknowns = np.array(problem.unknowns.of_experiment(index), np.int64)
        self.differential = np.flatnonzero([not state.algebraic for state in spec.states])
        self.floors = np.array([0.0 if state.positive else -np.inf for state in spec.states])
        first = sum(measurements.counts[:index])
        self._own = own = np.arange(first, first + measurements.counts[index])
        self._names = np.array([spec.measurable.index(name) for name in measurements.names])[measurements.name_of]
        distinct = np.unique(measurements.times[own])
        count = count_segments(problem, len(distinct))
        before = np.arange(1, count) * (len(distinct) - 1) // count
        self._node_times = distinct[before] + _NODE_OFFSET * np.diff(distinct)[before]
        segment_of = np.searchsorted(self._node_times, measurements.times[own])
        self.segments = [self._cut(solver, k, own[segment_of == k]) for k in range(count)]

    def _cut(self, solver: Solver, k: int, measurements: Indices) -> Segment:
        problem, experiment = self._problem, self._problem.experiments[self._index]
        times, samples = np.unique(problem.measurements.times[measurements], return_inverse=True)
        wrt: list[By] = [ByParameter(problem.unknowns.parameter[j]) for j in self.unknowns]
        if k:
            experiment = replace(experiment, start=self._node_times.item(k - 1), steady_inputs=None)
            wrt = [*map(ByInitial, self.differential.tolist()), *wrt]
        times = np.append(times, self._node_times[k] if k < len(self._node_times) else times[-1])
        run = solver.prepare(experiment, problem.model.spec.measurable, times, wrt, allow_undefined=True)
        return Segment(run, measurements, samples, self._names[measurements])

    def first_nodes(self, values: Floats, rtol: float) -> Floats:
        """Measured states start from the data. The others carry on from the segment before."""
        measurements, count = self._problem.measurements, len(self.floors)
        nodes = np.full((len(self._node_times), count), np.nan)
        for state in np.unique(self._names[self._own]):
            seen = self._own[self._names[self._own] == state]
            if state < count:
                times, at = np.unique(measurements.times[seen], return_inverse=True)
                means = np.bincount(at, measurements.values[seen]) / np.bincount(at)
                nodes[:, state] = np.interp(self._node_times, times, means, left=np.nan, right=np.nan)
        nodes[:, np.setdiff1d(np.arange(count), self.differential)] = np.nan
        parameters = self._problem.parameter_values(self._index, values)
        for k, node in enumerate(nodes):
            end = self._solve(k, parameters, nodes, rtol)[-1, :count, -1]
            node[:] = np.maximum(np.where(np.isnan(node), end, node), self.floors)
        return nodes

    def solve(self, values: Floats, nodes: Floats, rtol: float) -> list[Piece]:
        """Raises SolveError or StoppedError."""
        parameters, measured = self._problem.parameter_values(self._index, values), self._problem.measurements.values
        slopes = np.concatenate(
            [np.ones(len(self.differential)), self._problem.unknowns.slopes(values)[self.unknowns], [1]]
        )
        pieces = []
        for k, segment in enumerate(self.segments):
            results = self._solve(k, parameters, nodes, rtol) * slopes
            misfits = results[segment.samples, segment.names]
            misfits[:, -1] -= measured[segment.measurements]
            misfits *= self._weights[segment.measurements, None]
            pieces.append(Piece(misfits, results[-1, self.differential], results[:, :, -1]))
        return pieces

    def _solve(self, k: int, parameters: Floats, nodes: Floats, rtol: float) -> Floats:
        """[time, name, column]."""
        run = self.segments[k].run
        if k:
            run.set_initial(nodes[k - 1])
        run.job.rtol = rtol
        values, sensitivities = run.solve(parameters)
        no_node = np.zeros((*values.shape, 0 if k else len(self.differential)))
        return np.concatenate([no_node, sensitivities, values[:, :, None]], axis=2)

    def trajectory(self, pieces: list[Piece]) -> Trajectory:
        times = np.concatenate([segment.run.times[:-1] for segment in self.segments])
        values = np.concatenate([piece.values[:-1] for piece in pieces])
        name, names = self.segments[0].run.experiment, self._problem.model.spec.measurable
        return Trajectory.of_values(name, times, names, values)
