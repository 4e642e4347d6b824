"""One experiment as smoothing sees it: its data, its inputs, and what is known about its start."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from plantfit_service.errors import InputError, SolveError
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.smoothing.code import smoothing_code
from plantfit_service.estimation.smoothing.options import Shape
from plantfit_service.estimation.smoothing.shapes import Limits
from plantfit_service.model.parser import as_number
from plantfit_service.model.spec import Floats
from plantfit_service.solver.columns import ByParameter
from plantfit_service.solver.schedule import inputs_of, sample_times
from plantfit_service.solver.solver import Solver

_TRENDS = {Shape.INCREASING: 1, Shape.DECREASING: -1}
_START_RTOL = 1e-10


class Batch:
    """`read_off` has the state whose initial value each of some unknowns is. Those smooths start where they fit best.

    The other differential states are `pinned`: their smooths start where the model says.
    """

    def __init__(self, problem: Problem, index: int, read_off: dict[int, int], solver: Solver) -> None:
        measurements, unknowns = problem.measurements, problem.unknowns
        self.experiment, self.spec = problem.experiments[index], problem.model.spec
        self.index, self.name, self.read_off = index, self.experiment.name, read_off
        self.code, self.inputs = smoothing_code(problem.model.program), inputs_of(self.spec, self.experiment)
        series = [each for each in measurements.series if each.experiment == index]
        self.span = slice(series[0].span.start, series[-1].span.stop)
        self.times, self.measured = measurements.times[self.span], measurements.values[self.span]
        sample_times(self.spec, self.experiment, self.experiment.times, f"experiments.{self.name}.data")
        states = self.spec.states
        rows = [len(states) + self.spec.measurable.index(each.name) for each in series]
        self.rows = np.repeat(rows, [each.span.stop - each.span.start for each in series])
        self.unknowns = list(unknowns.of_experiment(index))
        self.searched = [unknowns.parameter[j] for j in self.unknowns]
        self.algebraic = np.array([state.algebraic for state in states])
        self.pinned = np.setdiff1d(np.flatnonzero(~self.algebraic), list(read_off.values()))

        self.limits = _limits(problem)
        self.start_limits = replace(self.limits, lower=self.limits.lower.copy(), upper=self.limits.upper.copy())
        for j, state in read_off.items():
            least = max(unknowns.lower[j], 1e-12 * unknowns.start[j] if unknowns.logarithmic[j] else -math.inf)
            self.start_limits.lower[state], self.start_limits.upper[state] = least, unknowns.upper[j]
            if not max(least, self.limits.lower[state]) < min(unknowns.upper[j], self.limits.upper[state]):
                cause = f"its bounds leave no room within the limits of the smooth of {states[state].name}"
                raise InputError(f"parameters.{unknowns.plain_names[j]}", cause)
        self.numbers = [as_number(self.experiment.initial.get(state.name, state.initial)) for state in states]
        self._start = None
        if self.experiment.steady_inputs is not None or any(self.numbers[i] is None for i in self.pinned):
            names, wrt = [states[i].name for i in self.pinned], [ByParameter(p) for p in self.searched]
            self._start = solver.prepare(self.experiment, names, np.array([self.experiment.start]), wrt)
            self._start.job.rtol = problem.solver.rtol or _START_RTOL

    def initial_states(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The pinned states and their derivatives [pinned, searched]. Raises SolveError if one lacks its shape."""
        if self._start is None:
            values = np.array([self.numbers[i] for i in self.pinned], float)
            slopes = np.zeros((len(values), len(self.searched)))
        else:
            values, slopes = (each[0] for each in self._start.solve(parameters))
        allowed = values.clip(self.limits.lower[self.pinned], self.limits.upper[self.pinned])
        for k in np.flatnonzero(np.abs(values - allowed) > _START_RTOL * np.abs(values).max(initial=0)):
            cause = f"{self.spec.states[self.pinned[k]].name} starts at {values[k]:.6g}"
            raise SolveError(self.name, self.experiment.start, f"{cause}, beyond its smooth's limit of {allowed[k]:g}")
        return allowed, slopes


def prepare_batches(problem: Problem, solver: Solver) -> list[Batch]:
    """One for each experiment with measurements."""
    measured = [index for index, count in enumerate(problem.measurements.counts) if count]
    read_off = _find_read_off(problem, measured)
    return [Batch(problem, index, read_off[index], solver) for index in measured]


def _find_read_off(problem: Problem, experiments: list[int]) -> dict[int, dict[int, int]]:
    """By experiment, the unknowns that are one state's initial value there, and have no other part in the problem."""
    program, unknowns = problem.model.program, problem.unknowns
    code = smoothing_code(program)
    uses = defaultdict(list)
    for index in experiments:
        experiment = problem.experiments[index]
        unknown_of = {unknowns.parameter[j]: j for j in unknowns.of_experiment(index)}
        for i, state in enumerate(problem.model.spec.states):
            row = program.initial_rows.get(experiment.initial.get(state.name, state.initial))
            if row is not None and not state.algebraic:
                free = code.bare_initials[row] and experiment.steady_inputs is None
                for parameter in code.initial_parameters[row] & unknown_of.keys() - code.dynamic_parameters:
                    uses[unknown_of[parameter]].append((index, i, free))
    found: dict[int, dict[int, int]] = {index: {} for index in experiments}
    for j, ((index, i, free), *others) in uses.items():
        if free and not others and unknowns.lower[j] < unknowns.upper[j]:
            found[index][j] = i
    return found


def _limits(problem: Problem) -> Limits:
    options, rows = problem.smoothing, []
    for state in problem.model.spec.states:
        shape = options.shapes.get(state.name)
        lower, upper = options.bounds.get(state.name, (0, 1) if shape is Shape.BOUNDED else (-math.inf, math.inf))
        if shape is Shape.POSITIVE or (state.positive and shape is not Shape.FREE):
            lower = max(lower, 0)
        rows.append((lower, upper, _TRENDS.get(shape or Shape.FREE, 0)))
    lowers, uppers, trends = np.array(rows, float).T
    return Limits(lowers, uppers, trends.astype(int))
