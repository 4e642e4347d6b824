"""A problem made ready to be evaluated and minimised, any number of times."""

import math
from collections.abc import Sequence

import numpy as np

from plantfit_service.estimation.criteria.likelihood import Likelihood, explain_failure
from plantfit_service.estimation.criterion import Criterion
from plantfit_service.estimation.optimiser.dense import square_factor
from plantfit_service.estimation.optimiser.minimiser import EXACT, Minimiser, Minimum, Progress
from plantfit_service.estimation.optimiser.region import Region
from plantfit_service.estimation.optimiser.sqp import Local, Sqp
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.optimiser.step import LONGEST_LOG_STEP
from plantfit_service.estimation.optimiser.subproblem import Linear
from plantfit_service.estimation.optimiser.system import dense_jacobian
from plantfit_service.estimation.predictor import Predictor
from plantfit_service.estimation.problem import Loss, Problem
from plantfit_service.estimation.residuals import EVALUATE
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats
from plantfit_service.solver.options import DEFAULT_RTOL
from plantfit_service.solver.solver import Run
from plantfit_service.stop import Stop

_RTOL_RANGE = (1e-6, 1e-10)
_LOOSEST_RTOL = 1e-4


@frozen(eq=False)
class Evaluation:
    """The cost has gradient 2 J'r and Hessian near 2 J'J. A plain r is (predictions - measured) / sigma."""

    cost: float
    predictions: Floats  # [measurement]
    residuals: Floats  # [row]
    jacobian: Floats  # [row, unknown], on the search scale


class Objective:
    """The criterion as a function of the point, by single shooting. Each thread needs its own.

    Points are on the search scale (see Unknowns). Between calls `measured` and `weights` may be overwritten
    in place, as a bootstrap does. No call depends on an earlier one. Passing `Criterion(problem)` gives plain
    least squares, whatever the problem asks for.
    """

    def __init__(self, problem: Problem, stop: Stop | None = None, criterion: Criterion | None = None) -> None:
        is_plain = criterion is not None or problem.is_plain
        if not is_plain:
            problem = _with_known_weights(problem, stop)
        unknowns = problem.unknowns
        self.problem, self.predictor = problem, (predictor := Predictor(problem, stop))
        self.solver, self.measured, self.weights = predictor.solver, predictor.measured, predictor.weights
        self.likelihood = None if is_plain else Likelihood(predictor)
        self.criterion = self.likelihood or criterion or Criterion(problem)
        self.system = self.likelihood.layout.system if self.likelihood else predictor.system
        self.start = unknowns.to_point(unknowns.start)
        self._solved = False  # whether the runs hold the last evaluation of a search
        lower, upper = unknowns.point_bounds()
        accuracy = _accuracy_range(problem)
        loosest = _LOOSEST_RTOL if accuracy is _RTOL_RANGE else 0.0
        self.minimiser = Minimiser(self.system, lower, upper, unknowns.logarithmic, accuracy, stop, loosest)

    def fill(self, point: Floats, rtol: float | None = None) -> None:
        """Leaves the cost, residuals and Jacobian in `system`, block by block. Raises SolveError or StoppedError."""
        accuracy, self._solved = rtol or self.problem.solver.rtol or DEFAULT_RTOL, False
        if self.likelihood:
            self.likelihood.forget()
            self.system.array("point")[:], self.system.accuracy = point, accuracy
            if not self.likelihood.fill():
                raise explain_failure(self.likelihood)
        elif not self.predictor.solve(point, accuracy):
            raise self.predictor.failure(self.predictor.status)

    def evaluate(self, point: Floats, rtol: float | None = None) -> Evaluation:
        """Like `fill`, but returns copies, with a dense Jacobian."""
        self.fill(point, rtol)
        system = self.system
        predictions, residuals = system.array("predictions").copy(), system.array("residuals").copy()
        return Evaluation(system.cost, predictions, residuals, dense_jacobian(system))

    def minimise(
        self,
        start: Floats | None = None,
        held: Sequence[int] = (),
        progress: Progress | None = None,
        max_iterations: int | None = None,
    ) -> Minimum:
        """Searches from `start`, or the problem's own, with the unknowns `held` staying there.

        Where the constraints cannot be met, the outcome is INFEASIBLE and the cost infinite.
        Raises SolveError if the model cannot be solved at the start, and StoppedError if there was no time to.
        """
        start = self.start if start is None else start
        limit = self.problem.options.max_iterations if max_iterations is None else max_iterations
        if likelihood := self.likelihood:
            likelihood.forget()
            if self.problem.options.constraints or self.problem.options.loss is Loss.L1:
                search = Sqp(self._local, self.region(held), self.minimiser.accuracy, self.solver.stop)
                minimum = search.run(start, limit, progress)
            else:
                minimum = self.minimiser.run(lambda _: likelihood.fill(), start, held, limit, progress)
            if minimum.outcome is Outcome.BAD_START:
                raise explain_failure(likelihood)
            return minimum
        argument = self.predictor.shooting.address
        minimum = self.minimiser.run_compiled(EVALUATE.address, argument, start, held, limit, progress)
        self._solved = self.minimiser.search.status == 0
        if minimum.outcome is Outcome.BAD_START:
            raise self.predictor.failure(self.minimiser.search.status)
        return minimum

    def is_feasible(self, point: Floats) -> bool:
        """Whether it meets the constraints. That takes no solve."""
        return not self.problem.options.constraints or self.region().contains(point, self.problem.unknowns.sizes)

    def region(self, held: Sequence[int] = ()) -> Region:
        lower, upper, constraints = self.minimiser.lower, self.minimiser.upper, self.problem.constraints
        free = lower < upper
        free[list(held)] = False
        reach = np.where(self.problem.unknowns.logarithmic, LONGEST_LOG_STEP, math.inf)
        return Region(constraints, constraints.equalities, lower, upper, free, reach)

    def runs_at(self, minimum: Minimum) -> dict[int, Run]:
        """The runs, by experiment, if they still hold the results of this minimum. Otherwise none."""
        same = self._solved and self.system.array("point").tobytes() == minimum.point.tobytes()
        return self.predictor.runs if same else {}

    def _local(self, point: Floats, accuracy: float) -> Local | None:
        system, likelihood = self.system, self.likelihood
        system.array("point")[:], system.accuracy = point, accuracy
        if likelihood is None or not likelihood.fill():
            return None
        table = np.column_stack([dense_jacobian(system), system.array("residuals")])[likelihood.layout.places]
        whole = square_factor(table)
        kinks, smooth = None, whole
        if likelihood.kinks is not None:
            count = len(likelihood.kinks)
            kinks, smooth = Linear(likelihood.kinks, table[:count, :-1]), table[count:]
        squares, length = Linear(smooth[:, -1], smooth[:, :-1]), float(np.linalg.norm(whole[:, -1]))
        predictions = system.array("predictions").copy()
        return Local(
            point, accuracy, system.cost, system.magnitude, predictions, squares, kinks, whole[:-1, :-1], length
        )


def _with_known_weights(problem: Problem, stop: Stop | None) -> Problem:
    # That module fits with Objectives of its own.
    from plantfit_service.estimation.time_weights import settle_weights

    return settle_weights(problem, stop)


def _accuracy_range(problem: Problem) -> tuple[float, float]:
    if not problem.model.spec.states:
        return EXACT
    return _RTOL_RANGE if problem.solver.rtol is None else (problem.solver.rtol, problem.solver.rtol)
