"""The most probable points of a window, by Gauss-Newton steps with multiple shooting.

    minimise  |z[0] - arrival mean|^2 / arrival covariance + sum |z[k] - F(z[k-1])|^2 / noise[k]
              + sum |reading - h(z[k])|^2 / sigma^2                                  within the bounds

The random steps are written as noise * adjoint, so that a variance of zero needs no inverse.
"""

import math
from typing import NamedTuple

import numpy as np

from plantfit_service.errors import SolveError
from plantfit_service.model.spec import Floats
from plantfit_service.tracking.bounds import within_bounds
from plantfit_service.tracking.shooting import Shooter, Shots
from plantfit_service.tracking.smoother import Chain, Smoothed, smooth
from plantfit_service.tracking.variables import Variables
from plantfit_service.tracking.window import Window
from plantfit_service.work import Work

# A step this short, in standard deviations, is the last. The next update starts from its end, so a search that crawls
# along a flat valley is allowed more with each iteration, up to _NEAR.
_SHORT, _NEAR = 0.05, 0.3
_MOST_ITERATIONS = 30
_SHORTEST_SHARE = 1e-3
_LONGEST_LOG_STEP = 2.0
_MERIT_NOISE = 1e-6
_SOLVER_NOISE = 1e-5  # of a variable's size, in the deviation against which its step is measured


class SearchError(Exception):
    """No estimate was found. Its text says why."""


class Iterate(NamedTuple):
    points: Floats  # [node, variable], as is the next
    adjoints: Floats
    shots: Shots
    chain: Chain  # in steps from the points


class Search:
    """Leaves the window alone until `run` has succeeded."""

    def __init__(self, window: Window, variables: Variables, shooter: Shooter) -> None:
        self.window, self.variables, self.shooter = window, variables, shooter
        self.iterations = self.evaluations = self.failed_evaluations = 0

    @property
    def work(self) -> Work:
        return Work(
            iterations=self.iterations, evaluations=self.evaluations, failed_evaluations=self.failed_evaluations
        )

    def start(self) -> Iterate:
        """The window as it stands."""
        self._variances = self.window.variances()
        self._used = self._variances < math.inf
        return self._evaluate(self.variables.clip(self.window.points), np.zeros(self.window.points.shape))

    def run(self, here: Iterate) -> bool:
        """Moves the window to its optimum, and cuts it to the horizon. Says whether the search converged."""
        lower, upper = self.variables.lower, self.variables.upper
        final = self.shooter.final  # a step whose solves are done is worth finishing
        while True:
            self.iterations += 1
            free, deviance = smooth(here.chain)
            if not math.isfinite(deviance + free.points.sum() + free.last_covariance.sum()):
                raise SearchError("a measured output, its derivative or a variance is not finite")
            step, adjoints = within_bounds(here.chain, free, lower - here.points, upper - here.points, final)
            length = self._length(here, free, step)
            if length <= min(_SHORT * self.iterations, _NEAR):
                self._adopt(here, free, step)
                return True
            better = self._line_search(here, step, adjoints) if self.iterations < _MOST_ITERATIONS else None
            if better is None and self.iterations == 1 and length > _NEAR:
                raise SearchError("no step towards the readings could be solved, or fitted them better")
            if better is None:
                self._adopt(here, free, np.zeros(step.shape))
                return length <= _NEAR
            here = better

    def _evaluate(self, points: Floats, adjoints: Floats) -> Iterate:
        window = self.window
        self.evaluations += 1
        shots = self.shooter.shoot(points, window.guesses)
        shots.ends[0] = window.arrival_mean
        offsets, residuals = shots.ends - points, np.where(self._used, window.readings - shots.values, 0.0)
        chain = Chain(
            window.arrival_covariance,
            shots.transitions,
            offsets,
            window.noise,
            shots.slopes,
            residuals,
            self._variances,
        )
        return Iterate(points, adjoints, shots, chain)

    def _length(self, here: Iterate, free: Smoothed, step: Floats) -> float:
        """The largest change that a step makes to a variable or a measured value, in standard deviations."""
        variances = free.covariances.diagonal(axis1=1, axis2=2) + (_SOLVER_NOISE * here.points) ** 2 + 1e-300
        changes = (here.chain.slopes @ step[:, :, None])[:, :, 0]
        return math.sqrt(
            max((step**2 / variances).max(), (changes**2 / self._variances).max(where=self._used, initial=0))
        )

    def _line_search(self, here: Iterate, step: Floats, adjoints: Floats) -> Iterate | None:
        penalties = 2 * np.abs(adjoints)  # above the multipliers of the gaps, which makes the penalty exact
        merit = _merit(here, penalties)
        share = _LONGEST_LOG_STEP / np.abs(step).max(where=self.variables.logarithmic, initial=_LONGEST_LOG_STEP)
        shortest = _SHORTEST_SHARE * share
        while share >= shortest:
            points = self.variables.clip(here.points + share * step)
            try:
                trial = self._evaluate(points, here.adjoints + share * (adjoints - here.adjoints))
            except SolveError:
                self.failed_evaluations += 1
            else:
                if _merit(trial, penalties) <= merit + _MERIT_NOISE:
                    return trial
            share /= 3
        return None

    def _adopt(self, here: Iterate, free: Smoothed, step: Floats) -> None:
        """The arrival cost is the filter's prediction for the new first node, linearised at the estimates."""
        window = self.window
        window.points, window.covariance = self.variables.clip(here.points + step), free.last_covariance
        window.guesses = np.ascontiguousarray(here.shots.values[:, self.variables.algebraic])
        if (first := len(window) - self.variables.options.horizon) > 0:
            window.start_at(first, here.points[first] + free.means[first], free.covariances[first])


def _merit(iterate: Iterate, penalties: Floats) -> float:
    """Half the cost, and a penalty on the gaps between the intervals that the random steps do not explain."""
    chain, adjoints = iterate.chain, iterate.adjoints
    steps = chain.noise * adjoints
    steps[0] = chain.covariance @ adjoints[0]
    cost = np.vdot(steps, adjoints) + np.vdot(chain.residuals, chain.residuals / chain.variances)
    return float(cost / 2 + np.vdot(penalties, np.abs(chain.offsets + steps)))
