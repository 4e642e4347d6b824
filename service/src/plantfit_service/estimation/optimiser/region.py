"""The points that bounds and constraints allow, and the way back to them."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from plantfit_service.estimation.optimiser.subproblem import Linear, Step, solve_step
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats

_TOLERANCE = 1e-14  # of a violation, over the size of its constraint's terms
_ACCEPTABLE = 1e-9
_HALVINGS = 12
_NUDGES = (0.1, 0.1, 0.5, 0.5, 1.0, 1.0, 3.0, 3.0)  # in sizes


@frozen(eq=False)
class Region:
    """`constraints(point)` gives c and its Jacobian. Steps are over the `free` unknowns alone."""

    constraints: Callable[[Floats], tuple[Floats, Floats]]
    equalities: NDArray[np.bool_]
    lower: Floats
    upper: Floats
    free: NDArray[np.bool_]
    reach: Floats  # the longest step of each unknown

    def linearise(self, point: Floats) -> Linear:
        return (
            Linear(*self.constraints(point)) if len(self.equalities) else Linear(np.empty(0), np.empty((0, len(point))))
        )

    def contains(self, point: Floats, sizes: Floats) -> bool:
        return self._violation(point, self.linearise(point), sizes) <= _ACCEPTABLE

    def step(self, point: Floats, limits: Linear, squares: Linear, kinks: Linear | None = None) -> Step | None:
        """The solution of the subproblem within the bounds, on which it lands exactly, over all unknowns."""
        free, count = self.free, len(self.equalities)
        ends = np.append(
            np.minimum(self.upper - point, self.reach)[free], np.maximum(self.lower - point, -self.reach)[free]
        )
        finite, signs = np.isfinite(ends), np.repeat([1.0, -1.0], free.sum())
        box = np.vstack([np.eye(free.sum()), -np.eye(free.sum())])[finite]
        # A constraint on held unknowns alone is met already, or cannot be.
        values = np.where(limits.matrix[:, free].any(axis=1), limits.values, 0.0)
        rows = Linear(np.append(values, -(signs * ends)[finite]), np.vstack([limits.matrix[:, free], box]))
        if (answer := solve_step(squares, kinks, rows, np.append(self.equalities, np.zeros(len(box), bool)))) is None:
            return None
        step, reached = np.zeros(len(point)), np.flatnonzero(finite)[answer.multipliers[count:] > 0]
        step[free] = answer.step
        step[np.tile(np.flatnonzero(free), 2)[reached]] = ends[reached]
        return Step(step, answer.multipliers[:count])

    def move(self, point: Floats, step: Floats) -> Floats:
        inside = np.where(step >= self.upper - point, self.upper, point + step)
        return np.where(step <= self.lower - point, self.lower, inside)

    def restore(self, point: Floats, metric: Floats, sizes: Floats, iterations: int) -> Floats | None:
        """A feasible point nearby, by damped Newton steps of least |metric d|. The model is never solved for this."""
        limits = self.linearise(point)
        for _ in range(iterations):
            if not _TOLERANCE < (violation := self._violation(point, limits, sizes)) < math.inf:
                break
            if (step := self._newton_step(point, limits, metric, sizes)) is None:
                break
            weights = 1 / (np.linalg.norm(limits.matrix * sizes, axis=1) + 1e-300)
            before = np.linalg.norm(weights * self._excess(limits))
            for _ in range(_HALVINGS if violation > _ACCEPTABLE else 1):
                moved = self.linearise(trial := self.move(point, step))
                if np.linalg.norm(weights * self._excess(moved)) < 0.999 * before and np.isfinite(moved.matrix).all():
                    break
                step = step / 2
            else:
                break
            point, limits = trial, moved
        return point if self._violation(point, limits, sizes) <= _ACCEPTABLE else None

    def enter(self, start: Floats, sizes: Floats) -> Floats | None:
        """A feasible point near any start. One with no way downhill, such as a circle's centre, is nudged."""
        metric, random = np.diag(1 / sizes[self.free]), np.random.default_rng(0)
        for nudge in (0.0, *_NUDGES):
            nudged = self.move(start, nudge * self.free * sizes * random.standard_normal(len(start)))
            if (point := self.restore(nudged, metric, sizes, 100)) is not None:
                return point
        return None

    def play(self, point: Floats, multipliers: Floats) -> float:
        """By how much the cost may change as a point moves within the tolerance of its active constraints."""
        if not multipliers.any():
            return 0.0
        limits = self.linearise(point)
        return float(np.abs(multipliers) @ (np.abs(limits.values) + _TOLERANCE * np.abs(limits.matrix) @ np.abs(point)))

    def violated(self, point: Floats) -> NDArray[np.bool_]:
        return np.asarray(self._excess(self.linearise(point)) != 0)

    def _newton_step(self, point: Floats, limits: Linear, metric: Floats, sizes: Floats) -> Floats | None:
        """Where the linearised constraints cannot all be met, the step that brings them nearest."""
        if not self.free.any():
            return None
        if answer := self.step(point, limits, Linear(np.zeros(len(metric)), metric)):
            return answer.step
        wrong = self._excess(limits) != 0
        weights = 1e3 / (np.linalg.norm(limits.matrix[wrong] * sizes, axis=1) + 1e-300)
        squares = Linear(
            np.append(weights * limits.values[wrong], np.zeros(self.free.sum())),
            np.vstack([weights[:, None] * limits.matrix[wrong][:, self.free], np.diag(1 / sizes[self.free])]),
        )
        answer = self.step(point, Linear(0 * limits.values, 0 * limits.matrix), squares)
        return None if answer is None else answer.step

    def _excess(self, limits: Linear) -> Floats:
        return np.where(self.equalities, limits.values, np.maximum(limits.values, 0.0))

    def _violation(self, point: Floats, limits: Linear, sizes: Floats) -> float:
        terms = np.abs(limits.matrix) @ np.maximum(np.abs(point), 1e-3 * sizes) + 1e-300
        worst = float((np.abs(self._excess(limits)) / terms).max(initial=0.0))
        return worst if math.isfinite(worst + terms.sum()) else math.inf
