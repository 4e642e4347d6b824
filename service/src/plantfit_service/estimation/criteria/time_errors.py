"""Total least squares: each row's time may shift by u sigmas, at a cost of u^2.

The shifts are eliminated row by row (Stortelder 1998, chapter 2), so the optimiser sees only the parameters. One solve
serves all rows, and within a search each evaluation starts from the shifts that the best one predicts.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from plantfit_service.estimation.predictor import Predictor
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats

_MOST_SOLVES = 25
_LONGEST_STEP = 3.0  # in sigmas, beyond the shift so far
_STEP_SHARE = 1e-4  # of the squared effect of the optimiser's step: the gain that may be left in the shifts


@frozen(eq=False)
class Shifted:
    """The model at one set of shifts."""

    point: Floats
    shifts: Floats  # u [row]
    table: Floats  # [J | z]
    slopes: Floats  # g = dz/du [measurement]
    costs: Floats  # [row]
    gradients: Floats  # [row], half the derivative of its cost
    curvatures: Floats  # [row], 1 + g'g


class TimeErrors:
    def __init__(self, predictor: Predictor, whiten: Callable[[Floats], Floats]) -> None:
        problem = predictor.problem
        self._predictor, self._whiten, self._row_of = predictor, whiten, problem.measurements.row_of
        first = np.unique(self._row_of, return_index=True)[1]
        self._times, self._sigmas = problem.measurements.times[first], problem.measurements.time_sigmas[first]
        starts = np.array([each.start if problem.model.spec.states else -math.inf for each in problem.experiments])
        self._starts, limit = starts[predictor.experiment_of[first]], problem.options.max_time_shift
        divisors = np.where(self._sigmas > 0, self._sigmas, 1.0)
        self._lower, self._upper = np.maximum(self._starts - self._times, -limit) / divisors, limit / divisors
        self._best: Shifted | None = None
        self.latest: Shifted

    def forget(self) -> None:
        self._best = None

    @property
    def shifts(self) -> Floats:
        """[measurement], in units of time."""
        return (self.latest.shifts * self._sigmas)[self._row_of]

    def eliminate(self, point: Floats, accuracy: float, *, as_distances: bool) -> tuple[Floats, float] | None:
        """The table (I + g g')^-1/2 [J | z - g u], and the cost of the shifts that a bound holds.

        With `as_distances` that cost is in the table too. None if the model cannot be solved.
        """
        shifts, allowed = self._predict(point)
        here = self._solve(point, shifts, accuracy)
        if here is None and shifts.any():
            here = self._solve(point, 0 * shifts, accuracy)
        if here is None:
            return None
        noise = max(accuracy, 1e-14) * self._predictor.system.magnitude
        here, held = self._descend(here, accuracy, max(allowed, noise**2), noise)
        self.latest = here
        if self._best is None or here.costs.sum() <= self._best.costs.sum() * (1 + 1e-6):
            self._best = here
        slopes, table = here.slopes * ~held[self._row_of], here.table.copy()
        table[:, -1] -= slopes * here.shifts[self._row_of]
        along = np.column_stack([self._by_row(slopes * column) for column in table.T])
        roots = np.sqrt(here.curvatures)
        table -= slopes[:, None] * (along / (roots * (1 + roots))[:, None])[self._row_of]
        if not as_distances:
            return table, float(here.shifts[held] @ here.shifts[held])
        stretch = np.sqrt(1 + (held * here.shifts**2)[self._row_of] / (table[:, -1] ** 2 + 1e-200))
        table[:, :-1] /= stretch[:, None]
        table[:, -1] *= stretch
        return table, 0.0

    def _predict(self, point: Floats) -> tuple[Floats, float]:
        """The shifts that the best evaluation expects here, and the gain that may be left in them."""
        if (best := self._best) is None:
            return np.zeros(len(self._times)), 0.0
        moved = (best.table[:, :-1] * (point - best.point)[self._predictor.columns]).sum(axis=1)
        pulls = self._by_row(best.slopes * moved)
        step = np.clip(-(best.gradients + pulls) / best.curvatures, -_LONGEST_STEP, _LONGEST_STEP)
        effect = moved @ moved - pulls**2 @ (1 / best.curvatures)
        allowed = _STEP_SHARE * min(effect, best.costs.sum())
        return np.clip(best.shifts + step, self._lower, self._upper), float(allowed)

    def _descend(
        self, here: Shifted, accuracy: float, allowed: float, noise: float
    ) -> tuple[Shifted, NDArray[np.bool_]]:
        """Secant steps in every row at once, each within its own reach. Also says which rows cannot move on."""
        shifts, costs, gradients, curvatures = here.shifts, here.costs, here.gradients, here.curvatures
        reach = _LONGEST_STEP + np.abs(shifts)
        for _ in range(_MOST_SOLVES):
            steps = np.clip(shifts + np.clip(-gradients / curvatures, -reach, reach), self._lower, self._upper) - shifts
            if not curvatures @ steps**2 > allowed:
                break
            if (trial := self._solve(here.point, shifts + steps, accuracy)) is None:
                reach = np.abs(steps) / 4
                continue
            here, telling = trial, np.abs(steps) * np.sqrt(curvatures) > 1e3 * noise
            secants = np.where(telling, (trial.gradients - gradients) / np.where(telling, steps, 1.0), curvatures)
            curvatures = np.maximum(secants, 0.1 * trial.curvatures)
            better = trial.costs <= costs + 10 * noise * (np.sqrt(costs) + noise)
            reach = np.where(better, np.maximum(reach, 2 * np.abs(steps)), np.abs(steps) / 4)
            shifts, costs, gradients = np.where(
                better, (trial.shifts, trial.costs, trial.gradients), (shifts, costs, gradients)
            )
        if self._predictor.status or (shifts != here.shifts).any():
            here = self._solve(here.point, shifts, accuracy) or here
        # A row whose best time is a corner of the curve is as stuck as one on a bound.
        stuck = np.abs(here.gradients) / here.curvatures > 10 * reach
        at_bound = np.where(here.gradients > 0, here.shifts <= self._lower + 1e-12, here.shifts >= self._upper - 1e-12)
        return here, stuck | at_bound

    def _solve(self, point: Floats, shifts: Floats, accuracy: float) -> Shifted | None:
        predictor = self._predictor
        predictor.move_times(np.maximum(self._times + shifts * self._sigmas, self._starts)[self._row_of])
        if not predictor.solve(point, accuracy):
            return None
        slopes = predictor.time_slopes() * self._sigmas[self._row_of]
        both = self._whiten(np.column_stack([predictor.table(), slopes]))
        z, slopes = both[:, -2], both[:, -1]
        costs, gradients = self._by_row(z * z) + shifts**2, self._by_row(slopes * z) + shifts
        return Shifted(point, shifts, both[:, :-1], slopes, costs, gradients, 1 + self._by_row(slopes**2))

    def _by_row(self, terms: Floats) -> Floats:
        return np.asarray(np.bincount(self._row_of, terms), float)
