"""The fit at one weight after another, each starting from the one before."""

import contextlib
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from plantfit_service.errors import StoppedError
from plantfit_service.estimation.optimiser.minimiser import Iteration, Minimum
from plantfit_service.estimation.optimiser.state import Outcome
from plantfit_service.estimation.problem import Covariance, Problem
from plantfit_service.estimation.smoothing.basis import Basis
from plantfit_service.estimation.smoothing.delta import Response, respond
from plantfit_service.estimation.smoothing.outcome import Step
from plantfit_service.estimation.smoothing.profile import Profile, Smoothed
from plantfit_service.estimation.smoothing.redundancy import choose_held, model_jacobian
from plantfit_service.estimation.smoothing.refinement import Resolution, resolve
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats
from plantfit_service.progress import Progress, Report
from plantfit_service.stop import Stop
from plantfit_service.work import Work

_LEAST_NOISE = 1e-5  # of the data's size: data without noise must not call for a perfect basis
_FAR = 10.0  # times its start, and its error times its size
_KINK_GAIN = 0.1  # in standard errors
_REWEIGHTINGS, _SIGMA_TOLERANCE = 30, 0.01


@frozen(eq=False)
class Stage:
    """All that is known at one weight."""

    step: Step
    minimum: Minimum
    response: Response
    resolution: Resolution
    smoothed: Smoothed
    bases: tuple[Basis, ...]
    sigmas: Floats  # [measurement]
    deviation: float  # of a weighted residual, as the residuals give it
    lost: NDArray[np.bool_]  # [unknown], whether it has run off to where it has next to no effect

    @property
    def too_coarse(self) -> bool:
        return self.step.converged and not self.resolution.fine


class Stages(list[Stage]):
    """The stages so far."""

    def __init__(self, problem: Problem, weight: float, stop: Stop, report: Report | None) -> None:
        self.problem, self.profile, self._report = problem, Profile(problem, weight, stop), report
        self.initial_cost, self.work = self.profile.best.cost, Work()

    def advance(self, weight: float, iterations: float = math.inf) -> Stage:
        """Fits at a weight, in at most so many iterations a search. Raises SolveError or StoppedError."""
        profile = self.profile
        profile.reweigh(weight)
        if self:
            profile.recall(self[-1].lost)
            resolve(profile, self[-1].deviation)
        minimum, response, deviation = self._search(iterations)
        knots, resolution = profile.knots, Resolution(True, ())
        with contextlib.suppress(StoppedError):  # what has been found is still a result
            resolution = resolve(profile, deviation)
        if profile.knots > knots:
            minimum, response, deviation = self._search(iterations)
        if any(each.too_coarse and each.step.weight < weight and each.step.knots >= profile.knots for each in self):
            # A smooth that the weight has pressed flat has no ripple left to show.
            resolution = replace(resolution, fine=False)
        measurements = self.problem.measurements
        squares = float((((minimum.predictions - measurements.values) / measurements.sigmas) ** 2).sum())
        step = Step(weight, squares, profile.penalty / weight, profile.knots, minimum.converged, profile.values())
        bases = tuple(smoother.basis for smoother in profile.smoothers)
        sigmas, lost = profile.sigmas.copy(), self._lost(response.errors * deviation)
        self.append(Stage(step, minimum, response, resolution, profile.best, bases, sigmas, deviation, lost))
        profile.stop.check()
        return self[-1]

    def _lost(self, errors: Floats) -> NDArray[np.bool_]:
        start, point, logarithmic = self.profile.start, self.profile.best.point, self.problem.unknowns.logarithmic
        far = np.where(logarithmic, np.abs(point - start) > math.log(_FAR), np.abs(point) > _FAR * np.abs(start))
        idle = errors > _FAR * np.where(logarithmic, 1.0, np.abs(point))
        return np.asarray(far & idle & (logarithmic | (start != 0)))

    def _search(self, iterations: float) -> tuple[Minimum, Response, float]:
        """The minimum; where each measured name has an unknown variance, by iterative reweighting."""
        profile = self.profile
        for _ in range(_REWEIGHTINGS):
            minimum, jacobian = self._minimise_determined(iterations)
            response = respond(profile, jacobian)
            floor = _LEAST_NOISE * profile.magnitude / math.sqrt(len(profile.sigmas))
            deviation = max(math.sqrt(minimum.cost / max(response.freedom.sum(), 1.0)), floor)
            minimum = self._forgive_kink(minimum, deviation)
            if self.problem.options.covariance is not Covariance.DIAGONAL or not minimum.converged:
                return minimum, response, deviation
            factors = self._sigma_factors(response)
            if np.abs(np.log(factors)).max() <= _SIGMA_TOLERANCE:
                return minimum, response, deviation
            profile.sigmas *= factors
            profile.reweigh(profile.weight)
        message = f"the sigmas still change after {_REWEIGHTINGS} reweightings"
        return replace(self._minimise(iterations), outcome=Outcome.STALLED, message=message), response, deviation

    def _minimise_determined(self, iterations: float) -> tuple[Minimum, Floats | None]:
        """Searches, and again if it held other unknowns than the model's Jacobian then calls for. Gives that too."""
        profile, origin, holding = self.profile, self.profile.best, True
        while True:
            minimum = self._minimise(iterations)
            if (jacobian := model_jacobian(profile)) is None:
                return minimum, None
            held = choose_held(jacobian, profile)
            if holding and not set(held) <= set(profile.held):
                profile.best, holding = origin, False
            elif len(held) >= len(profile.held):
                return minimum, jacobian
            profile.held = held

    def _minimise(self, iterations: float) -> Minimum:
        done = self.work.iterations

        def tell(iteration: Iteration) -> None:
            if self._report:
                stage = f"weight {self.profile.weight:.3g}, iteration"
                self._report(Progress(stage, done + iteration.number, criterion=iteration.cost))

        minimum = self.profile.minimise(int(min(iterations, self.problem.options.max_iterations - done)), tell)
        self.work += Work(
            iterations=minimum.iterations,
            evaluations=minimum.evaluations,
            failed_evaluations=minimum.failed_evaluations,
        )
        return minimum

    def _forgive_kink(self, minimum: Minimum, deviation: float) -> Minimum:
        """The criterion has a kink wherever a smooth just touches its limit, and the minimum may lie in one."""
        shift = self.profile.promised_change / deviation
        if minimum.outcome is not Outcome.STALLED or shift > _KINK_GAIN:
            return minimum
        message = f"no step lowers the criterion, and the derivatives promise no more than {shift:.2g} standard errors"
        return replace(minimum, outcome=Outcome.AT_NOISE, message=message)

    def _sigma_factors(self, response: Response) -> Floats:
        """[measurement]: for each name, the root of its sum of squares over its degrees of freedom."""
        measurements, sigmas = self.problem.measurements, self.profile.sigmas
        group = measurements.name_of
        residuals = np.concatenate([smooth.residuals for smooth in self.profile.best.smooths])
        variances = np.bincount(group, residuals**2) / np.bincount(group, response.freedom).clip(1.0)
        floors = _LEAST_NOISE**2 * np.bincount(group, (measurements.values / sigmas) ** 2) / np.bincount(group)
        return np.sqrt(np.where(floors > 0, np.maximum(variances, floors), 1.0))[group]
