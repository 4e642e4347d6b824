"""A problem made ready to be evaluated and minimised, any number of times."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.estimation.criterion import Criterion, choose_criterion
from plantfit_service.estimation.optimiser.minimiser import EXACT, Minimiser, Minimum, Progress
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.optimiser.system import dense_jacobian, new_system
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.residuals import EVALUATE, REFUSED, Shooting
from plantfit_service.model.spec import Floats
from plantfit_service.solver.columns import ByParameter
from plantfit_service.solver.driver import SOLVE
from plantfit_service.solver.options import DEFAULT_RTOL
from plantfit_service.solver.solver import Run, Solver
from plantfit_service.stop import Stop

_RTOL_RANGE = (1e-6, 1e-10)
_FEW_RESULTS = 1000  # so few cost less, over a whole search, than one more run for the fitted curves


@dataclass(frozen=True, eq=False)
class Evaluation:
    """For least squares, residuals = (predictions - measured) / sigma, and cost is their sum of squares."""

    cost: float
    predictions: Floats  # [measurement]
    residuals: Floats  # [row]
    jacobian: Floats  # [row, unknown], on the search scale


class Objective:
    """The criterion as a function of the point, by single shooting. Each thread needs its own.

    Points are on the search scale (see Unknowns). Between calls `measured` and `weights` may be overwritten
    in place, as a bootstrap does. No call depends on an earlier one.
    """

    def __init__(self, problem: Problem, stop: Stop | None = None, criterion: Criterion | None = None) -> None:
        unknowns, measurements = problem.unknowns, problem.measurements
        self.problem, self.criterion = problem, criterion or choose_criterion(problem)
        self.solver = Solver(problem.model, problem.solver, stop)
        self.start = unknowns.to_point(unknowns.start)
        rows = [count + self.criterion.extra_rows(index) for index, count in enumerate(measurements.counts)]
        self.system = new_system(unknowns.shared, unknowns.own, rows, len(measurements))
        self._shooting = Shooting(
            system=self.system,
            solve_code=SOLVE.address,
            jobs=len(rows),
            measurement_start=len(rows) + 1,
            **dict.fromkeys(("sources", "measured", "weights"), len(measurements)),
            **dict.fromkeys(("parameter", "logarithmic"), len(unknowns)),
        )
        self.measured, self.weights = self._shooting.array("measured"), self._shooting.array("weights")
        self.measured[:], self.weights[:] = measurements.values, 1 / measurements.sigmas
        self._shooting.array("measurement_start")[1:] = list(accumulate(measurements.counts))
        self._shooting.array("parameter")[:] = unknowns.parameter
        self._shooting.array("logarithmic")[:] = unknowns.logarithmic
        self._runs = {index: self._prepare(index) for index, count in enumerate(measurements.counts) if count}
        self._solved = False  # whether the runs hold the last evaluation of a search
        self.criterion.attach(self._shooting)
        lower, upper = unknowns.to_point(unknowns.lower), unknowns.to_point(unknowns.upper)
        self.minimiser = Minimiser(self.system, lower, upper, unknowns.logarithmic, _accuracy_range(problem), stop)

    def _prepare(self, index: int) -> Run:
        experiment, unknowns = self.problem.experiments[index], self.problem.unknowns
        names = list(dict.fromkeys(column.name for column in experiment.measurements))
        wrt = [ByParameter(unknowns.parameter[j]) for j in unknowns.of_experiment(index)]
        unmeasured = [state.name for state in self.problem.model.spec.states if state.name not in names]
        if len(unmeasured) * len(experiment.times) * (1 + len(wrt)) <= _FEW_RESULTS:
            names += unmeasured
        run = self.solver.prepare(experiment, names, None, wrt)
        run.job.array("parameters")[:] = experiment.parameter_values(self.problem.model.spec)
        self._shooting.array("jobs")[index] = run.job.address
        sources, first = self._shooting.array("sources"), self._shooting.array("measurement_start").item(index)
        for column in experiment.measurements:
            last = first + len(column.rows)
            sources[first:last] = run.sample_of[column.rows] * len(names) + names.index(column.name)
            first = last
        return run

    def fill(self, point: Floats, rtol: float | None = None) -> None:
        """Leaves the cost, residuals and Jacobian in `system`, block by block. Raises SolveError or StoppedError."""
        self.system.array("point")[:] = point
        self.system.accuracy = rtol or self.problem.solver.rtol or DEFAULT_RTOL
        self._solved = False
        if status := EVALUATE.call(self._shooting.address):
            raise self._failure(status)

    def evaluate(self, point: Floats, rtol: float | None = None) -> Evaluation:
        """Like `fill`, but returns copies, with a dense Jacobian."""
        self.fill(point, rtol)
        system = self.system
        predictions, residuals = system.array("predictions").copy(), system.array("residuals").copy()
        return Evaluation(system.cost, predictions, residuals, dense_jacobian(system))

    def minimise(
        self, start: Floats | None = None, held: Sequence[int] = (), progress: Progress | None = None
    ) -> Minimum:
        """Searches from `start`, or the problem's own, with the unknowns `held` staying there.

        Raises SolveError if the model cannot be solved at the start, and StoppedError if there was no time to.
        """
        minimum = self.minimiser.run_compiled(
            EVALUATE.address,
            self._shooting.address,
            self.start if start is None else start,
            held,
            self.problem.options.max_iterations,
            progress,
        )
        self._solved = self.minimiser.search.status == 0
        if minimum.outcome is Outcome.BAD_START:
            raise self._failure(self.minimiser.search.status)
        return minimum

    def runs_at(self, minimum: Minimum) -> dict[int, Run]:
        """The runs, by experiment, if they still hold the results of this minimum. Otherwise none."""
        same = self._solved and self.system.array("point").tobytes() == minimum.point.tobytes()
        return self._runs if same else {}

    def _failure(self, status: int) -> Exception:
        if status in (0, REFUSED):
            return InputError("parameters", self._describe_overflow())
        return self._runs[self._shooting.failed_block].error(status)

    def _describe_overflow(self) -> str:
        measurements = self.problem.measurements
        predictions = self.system.array("predictions")
        with np.errstate(all="ignore"):
            worst = int(np.abs((predictions - self.measured) * self.weights).argmax())
        series = next(series for series in measurements.series if worst < series.span.stop)
        return (
            f"the criterion or its derivatives are not finite at these values; the worst prediction is "
            f"{series.name} = {predictions[worst]:.3g} at t = {measurements.times[worst]:.9g} in experiment "
            f"{self.problem.experiments[series.experiment].name!r}"
        )


def _accuracy_range(problem: Problem) -> tuple[float, float]:
    if not problem.model.spec.states:
        return EXACT
    return _RTOL_RANGE if problem.solver.rtol is None else (problem.solver.rtol, problem.solver.rtol)
