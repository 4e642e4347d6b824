"""The outer problem: the misfit of the data as a function of the parameters, with the smooths at their best."""

import contextlib
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from plantfit_service.errors import SolveError, StoppedError
from plantfit_service.estimation.optimiser.minimiser import Minimiser, Minimum, Progress
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.optimiser.system import System, block_of, new_system
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.smoothing.batch import prepare_batches
from plantfit_service.estimation.smoothing.guess import first_guesses
from plantfit_service.estimation.smoothing.knots import first_basis
from plantfit_service.estimation.smoothing.scales import equation_weights, state_sigmas, state_sizes
from plantfit_service.estimation.smoothing.smoother import Smooth, Smoother, Weights
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats
from plantfit_service.solver.solver import Solver
from plantfit_service.stop import Stop

ACCURACY_RANGE = (1e-6, 1e-9)  # of the fitted values, relative to their norm
_ROUNDING = 0.01  # of the states' sizes: over so much the model's corners are rounded, up to a weight of 1
_ON_BOUND = 1e-7  # of a state's size: a smooth keeps a margin from its limit
_PATIENCE, _TRIAL_PATIENCE = 200, 40  # Newton steps: a shorter step of the parameters is the cheaper remedy


@frozen(eq=False)
class Smoothed:
    """The smooths of all experiments with measurements, at one point on the search scale."""

    point: Floats
    smooths: list[Smooth]
    cost: float


class Profile:
    """Holds the weight, the sigmas and the bases, which change between searches, and the `best` smooths under them.

    Points have all of the problem's unknowns. Those that are read off the smooths stay at their start.
    """

    def __init__(self, problem: Problem, weight: float, stop: Stop) -> None:
        self.problem, self.weight, self.stop = problem, weight, stop
        unknowns, measurements = problem.unknowns, problem.measurements
        self.solver = Solver(problem.model, problem.solver, stop)
        self.batches = prepare_batches(problem, self.solver)
        self.read_off = [j for batch in self.batches for j in batch.read_off]
        self.held: list[int] = []  # for being redundant
        self.sigmas, self.start = measurements.sigmas.copy(), unknowns.to_point(unknowns.start)
        self._system = new_system(unknowns.shared, unknowns.own, measurements.counts, len(measurements))
        lower, upper = unknowns.point_bounds()
        self._minimiser = Minimiser(self._system, lower, upper, unknowns.logarithmic, ACCURACY_RANGE, stop)
        self._retired_steps = 0  # Newton steps of the smoothers that were replaced

        longest = max(batch.times.max() - batch.experiment.start for batch in self.batches)
        self._guesses = []
        bases, density = [], problem.smoothing.knot_density
        for batch in self.batches:
            parameters = problem.parameter_values(batch.index, unknowns.start)
            bases.append(first_basis(batch, parameters, density, longest))
            self._guesses.append(first_guesses(batch, bases[-1], parameters, self.solver))
        tables = [guesses[0][basis.slots] for guesses, basis in zip(self._guesses, bases, strict=True)]
        self.sizes = state_sizes(tables, np.array(np.abs(measurements.values).max() or 1.0))
        self.smoothers = [Smoother(batch, b, self.sizes, stop) for batch, b in zip(self.batches, bases, strict=True)]
        self.best = self._first_smooths()

    @property
    def magnitude(self) -> float:
        """The norm of the weighted data."""
        return float(np.linalg.norm(self.problem.measurements.values / self.sigmas)) or 1.0

    @property
    def tolerance(self) -> float:
        return 0.1 * ACCURACY_RANGE[0] * self.magnitude

    @property
    def knots(self) -> int:
        return sum(len(smoother.basis.knots) for smoother in self.smoothers)

    @property
    def penalty(self) -> float:
        """That of the best smooths, times the weight."""
        return sum(float(np.vdot(each.equation_residuals, each.equation_residuals)) for each in self.best.smooths)

    @property
    def newton_steps(self) -> int:
        return self._retired_steps + sum(smoother.steps for smoother in self.smoothers)

    @property
    def promised_change(self) -> float:
        """By how much Gauss-Newton's step from the last search's minimum would change the weighted residuals."""
        return math.sqrt(self._minimiser.search.best.gain)

    def _first_smooths(self) -> Smoothed:
        """The smooths at the starting values, from the first guesses."""
        values, smooths = self.problem.unknowns.start, []
        sigmas = state_sigmas(self.batches, self.sigmas, self.sizes)
        for smoother, guesses in zip(self.smoothers, self._guesses, strict=True):
            parameters, errors = self.problem.parameter_values(smoother.batch.index, values), []
            for guess in guesses:
                self._weigh(smoother, smoother.shapes.project(guess), parameters, sigmas)
                try:
                    smooths.append(smoother.solve(parameters, guess, self.tolerance, _PATIENCE))
                    break
                except SolveError as error:
                    errors.append(error)
            else:
                raise errors[0]
        return _gather(self.start, smooths)

    def reweigh(self, weight: float) -> None:
        """Takes up a weight, the current sigmas, and the sizes of the best smooths. Then smooths again."""
        pairs = list(zip(self.smoothers, self.best.smooths, strict=True))
        self.weight = weight
        self.sizes = state_sizes([smooth.coefficients[each.basis.slots] for each, smooth in pairs], self.sizes)
        sigmas = state_sigmas(self.batches, self.sigmas, self.sizes)
        for smoother, smooth in pairs:
            self._weigh(smoother, smooth.coefficients, smooth.parameters, sigmas)
        self.best = self.smooth(self.best.point, self.tolerance, _PATIENCE)

    def recall(self, unknowns: NDArray[np.bool_]) -> None:
        """Puts some unknowns back to their start, if the smooths can be found there."""
        if unknowns.any():
            point = np.where(unknowns, self.start, self.best.point)
            with contextlib.suppress(SolveError):
                self.best = self.smooth(point, self.tolerance, extrapolate=False)

    def refine(self, position: int, knots: Floats) -> None:
        """Adds knots to the basis of one of the `batches`, and smooths it again."""
        coarse, smooth = self.smoothers[position], self.best.smooths[position]
        basis, coefficients = coarse.basis.refined(knots, smooth.coefficients)
        fine = Smoother(coarse.batch, basis, self.sizes, self.stop)
        fine.weigh(coarse.weights)
        smooths = list(self.best.smooths)
        smooths[position] = fine.solve(smooth.parameters, coefficients, self.tolerance, _PATIENCE)
        self.smoothers[position], self.best = fine, _gather(self.best.point, smooths)
        self._retired_steps += coarse.steps

    def smooth(self, point: Floats, tolerance: float, patience: int = _PATIENCE, extrapolate: bool = True) -> Smoothed:
        """The smooths at a point, starting from the best ones, or from where their derivatives lead."""
        values, smooths = self.problem.unknowns.to_values(point), []
        for smoother, near in zip(self.smoothers, self.best.smooths, strict=True):
            parameters = self.problem.parameter_values(smoother.batch.index, values)
            change = (parameters - near.parameters)[smoother.batch.searched]
            guess = near.coefficients + extrapolate * near.sensitivities @ change
            smooths.append(smoother.solve(parameters, guess, tolerance, patience))
        return _gather(point, smooths)

    def minimise(self, max_iterations: int, progress: Progress | None = None) -> Minimum:
        """Searches from the best point, and leaves `best` at the minimum."""
        accepted = [self.best]

        def evaluate(system: System) -> bool:
            best = self._minimiser.search.best.array("position")
            self.best = next((each for each in accepted[::-1] if np.array_equal(each.point, best)), self.best)
            try:
                point = system.array("point").copy()
                same = np.array_equal(point, self.best.point) and len(accepted) == 1
                trial = self.best if same else self.smooth(point, system.accuracy * self.magnitude, _TRIAL_PATIENCE)
            except (SolveError, StoppedError):
                return False
            accepted[:] = [self.best, trial]
            self._fill(system, trial)
            return True

        minimum = self._minimiser.run(evaluate, self.best.point, self.read_off + self.held, max_iterations, progress)
        if minimum.outcome is Outcome.BAD_START:
            batch = self.batches[0]
            raise SolveError(batch.name, batch.experiment.start, "the smooths' derivatives by the parameters overflow")
        self.best = next(each for each in accepted[::-1] if np.array_equal(each.point, minimum.point))
        return replace(minimum, cost=self.best.cost)

    def values(self) -> Floats:
        """All unknowns at the best point, in the user's units, with the initial values read off the smooths."""
        unknowns = self.problem.unknowns
        values = unknowns.to_values(self.best.point)
        for batch, smooth in zip(self.batches, self.best.smooths, strict=True):
            for j, state in batch.read_off.items():
                values[j] = smooth.coefficients[state]
                lower = unknowns.lower[j] if unknowns.lower[j] > 0 or not unknowns.logarithmic[j] else -math.inf
                for bound in (lower, unknowns.upper[j]):
                    if abs(values[j] - bound) < _ON_BOUND * self.sizes[state]:
                        values[j] = bound
        return values

    def _weigh(self, smoother: Smoother, coefficients: Floats, parameters: Floats, sigmas: Floats) -> None:
        weights = equation_weights(smoother.batch, smoother.basis, coefficients, parameters, sigmas)
        slacks = _ROUNDING * self.sizes / math.sqrt(max(self.weight, 1.0))
        smoother.weigh(Weights(self.sigmas[smoother.batch.span], sigmas, math.sqrt(self.weight) * weights, slacks))

    def _fill(self, system: System, smoothed: Smoothed) -> None:
        unknowns = self.problem.unknowns
        slopes = unknowns.slopes(unknowns.to_values(smoothed.point))
        for batch, smooth in zip(self.batches, smoothed.smooths, strict=True):
            residuals, jacobian = block_of(system, batch.index)
            residuals[:], jacobian[:] = smooth.residuals, smooth.jacobian * slopes[batch.unknowns]
            system.array("predictions")[batch.span] = batch.measured + smooth.residuals * self.sigmas[batch.span]
        system.cost, system.magnitude = smoothed.cost, self.magnitude


def _gather(point: Floats, smooths: list[Smooth]) -> Smoothed:
    return Smoothed(point, smooths, sum(float(each.residuals @ each.residuals) for each in smooths))
