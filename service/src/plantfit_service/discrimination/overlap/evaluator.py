"""The model's value at each measurement, with its derivatives by the point on the search scale."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plantfit_service.errors import SolveError
from plantfit_service.estimation.problem import Problem
from plantfit_service.model.spec import Floats, Indices
from plantfit_service.solver.columns import ByParameter
from plantfit_service.solver.second_order import SecondOrderRun
from plantfit_service.solver.solver import Run, Solver
from plantfit_service.stop import Stop

_DIFFERENCE = 1e-4  # relative


class _Block(NamedTuple):
    """One experiment: its measurements `span` are the cells (rows, columns) of a solution."""

    experiment: int
    names: list[str]
    span: slice
    cells: tuple[Indices, Indices]
    unknowns: Indices
    parameters: Indices  # the index of each of those unknowns among the model's parameters
    values: Floats  # all of the model's parameters, as given


class Evaluator:
    """Each thread needs its own. Its methods raise SolveError or StoppedError."""

    def __init__(self, problem: Problem, stop: Stop) -> None:
        self.problem, self.stop = problem, stop
        self._solver = Solver(problem.model, problem.solver, stop)
        self._blocks = list(_lay_out(problem))
        self._plain = [self._prepare(block, []) for block in self._blocks]
        self._first = [self._prepare(block, block.parameters.tolist()) for block in self._blocks]

    def predict(self, values: Floats) -> Floats:
        """[measurement], for values [unknown] in the user's units."""
        parts = [
            run.solve(_parameters(block, values)).values[block.cells]
            for block, run in zip(self._blocks, self._plain, strict=True)
        ]
        return np.concatenate(parts)

    def linearise(self, values: Floats) -> tuple[Floats, Floats]:
        """The predictions, and their Jacobian J [measurement, unknown]."""
        predictions = np.empty(len(self.problem.measurements))
        jacobian = np.zeros((len(predictions), len(values)))
        for block, run in zip(self._blocks, self._first, strict=True):
            solution = run.solve(_parameters(block, values))
            predictions[block.span] = solution.values[block.cells]
            jacobian[block.span, block.unknowns] = solution.sensitivities[block.cells]
        return predictions, jacobian * self.problem.unknowns.slopes(values)

    def bend(self, values: Floats, jacobian: Floats, weights: Floats) -> Floats:
        """The sum over j of weights[i, j] dJ[i, j] / d point[k], as [measurement i, unknown k]."""
        try:
            return self._exact_bend(values, jacobian, weights)
        except SolveError:
            # Second derivatives can be infinite where first ones are not, as when S^0.7 runs dry.
            return self._differenced_bend(values, jacobian, weights)

    def _differenced_bend(self, values: Floats, jacobian: Floats, weights: Floats) -> Floats:
        unknowns, total = self.problem.unknowns, np.zeros_like(jacobian)
        point, upper = unknowns.to_point(values), unknowns.to_point(unknowns.upper)
        steps = _DIFFERENCE * unknowns.sizes_at(point)
        for k, step in enumerate(np.where(point + steps > upper, -steps, steps)):
            moved = self.linearise(unknowns.to_values(point + step * (np.arange(len(point)) == k)))[1]
            total[:, k] = (weights * (moved - jacobian)).sum(axis=1) / step
        return total

    def _exact_bend(self, values: Floats, jacobian: Floats, weights: Floats) -> Floats:
        unknowns = self.problem.unknowns
        slopes, total = unknowns.slopes(values), np.zeros_like(jacobian)
        for block, run in zip(self._blocks, self._second, strict=True):
            second = run.solve(_parameters(block, values))[1][block.cells]
            scaled = (weights[block.span] * slopes)[:, block.unknowns]
            total[block.span, block.unknowns] = np.einsum("ij,ijk->ik", scaled, second)
        return np.asarray(total * slopes + unknowns.logarithmic * weights * jacobian)

    @cached_property
    def _second(self) -> list[SecondOrderRun]:
        problem = self.problem
        return [
            SecondOrderRun(
                problem.model,
                problem.experiments[block.experiment],
                block.names,
                None,
                block.parameters.tolist(),
                problem.solver,
                self.stop,
            )
            for block in self._blocks
        ]

    def _prepare(self, block: _Block, wrt: list[int]) -> Run:
        experiment = self.problem.experiments[block.experiment]
        return self._solver.prepare(experiment, block.names, None, [ByParameter(index) for index in wrt])


def _lay_out(problem: Problem) -> Iterator[_Block]:
    first = 0
    for index, experiment in enumerate(problem.experiments):
        if columns := experiment.measurements:
            names = list(dict.fromkeys(column.name for column in columns))
            rows = np.concatenate([column.rows for column in columns])
            places = np.concatenate([np.full(len(column.rows), names.index(column.name)) for column in columns])
            unknowns = np.array(problem.unknowns.of_experiment(index), np.int64)
            parameters = np.array(problem.unknowns.parameter, np.int64)[unknowns]
            values = experiment.parameter_values(problem.model.spec)
            yield _Block(index, names, slice(first, first + len(rows)), (rows, places), unknowns, parameters, values)
            first += len(rows)


def _parameters(block: _Block, values: Floats) -> Floats:
    parameters = block.values.copy()
    parameters[block.parameters] = values[block.unknowns]
    return parameters
