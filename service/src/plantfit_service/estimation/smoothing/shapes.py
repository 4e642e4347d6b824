"""Shapes as linear inequalities on the coefficients, and the Newton step that respects them.

A B-spline lies within the range of its coefficients, and rises or falls wherever they do. So the inequalities
hold at every time, and a state can still reach its bound, which exp(spline) could not.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from plantfit_service.estimation.smoothing.band import Factor, multiply
from plantfit_service.estimation.smoothing.basis import Basis
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats, Indices

Flags = NDArray[np.bool_]

_MARGIN = 1e-9  # of a state's size: it keeps a logarithm or a root of the state defined
# Of the springs that enforce the inequalities, relative to the Hessian's diagonal. One between two
# coefficients must stay softer, or rounding would wipe out what else is known about their sum.
_BOUND_STIFFNESS, _TREND_STIFFNESS = 1e9, 1e5
_FREE_SWAPS, _MOST_SWAPS = 12, 300


@frozen(eq=False)
class Limits:
    """By state. `trend` is +1 for a state that never falls, -1 for one that never rises, and else 0."""

    lower: Floats
    upper: Floats
    trend: Indices


class Shapes:
    """Each inequality is slack = sign * (c[place] - c[other] - offset) >= 0, where a bound has no other.

    Stiff springs hold them during the search, and `project` removes the trace of violation that is left.
    `at_start` are further limits for the initial states. Those that are `pinned` have none.
    """

    def __init__(self, basis: Basis, limits: Limits, at_start: Limits, sizes: Floats, pinned: Indices) -> None:
        margins, n = _MARGIN * np.minimum(sizes, limits.upper - limits.lower), len(sizes)
        self._lower, self._upper = basis.flatten(limits.lower + margins), basis.flatten(limits.upper - margins)
        self._lower[:n] = np.fmax(self._lower[:n], at_start.lower)
        self._upper[:n] = np.fmin(self._upper[:n], at_start.upper)
        self._lower[pinned], self._upper[pinned] = -math.inf, math.inf
        self._chains = [(np.unique(basis.slots[:, i]), limits.trend[i]) for i in np.flatnonzero(limits.trend)]
        low, high = np.flatnonzero(np.isfinite(self._lower)), np.flatnonzero(np.isfinite(self._upper))
        self._place = np.concatenate([low, high, *(chain[1:] for chain, _ in self._chains)])
        self._other = np.concatenate([low, high, *(chain[:-1] for chain, _ in self._chains)])
        signs = [np.ones(len(low)), -np.ones(len(high)), *(np.full(len(c) - 1, trend) for c, trend in self._chains)]
        self._sign, self._paired = np.concatenate(signs), self._place != self._other
        self._offset = np.concatenate((self._lower[low], self._upper[high], np.zeros(self._paired.sum())))
        self._pinned, self._springs = pinned, np.zeros(len(self._place))
        self.active: Flags = np.zeros(len(self._place), bool)  # as the last step found them

    def project(self, coefficients: Floats) -> Floats:
        """Nearby coefficients that have the shapes exactly."""
        projected = np.minimum(np.maximum(coefficients, self._lower), self._upper)
        for chain, trend in self._chains:
            projected[chain] = trend * np.maximum.accumulate(trend * projected[chain])
        return projected

    def tighten(self, diagonal: Floats) -> None:
        """Suits the springs to the stiffness [coefficient] of what pulls at them."""
        weaker = np.minimum(diagonal[self._place], diagonal[self._other])
        self._springs = weaker * np.where(self._paired, _TREND_STIFFNESS, _BOUND_STIFFNESS)

    def energy(self, coefficients: Floats) -> float:
        """What the springs add to the cost."""
        return float(self._springs @ np.minimum(self._slack(coefficients), 0.0) ** 2)

    def step(self, coefficients: Floats, band: Floats, gradient: Floats, semidefinite: bool) -> tuple[Floats, Factor]:
        """The d that minimises 2 g'd + d'Hd + energy(c + d), and the factor of H with the springs that then act.

        Swapping all wrong springs at once mostly ends in a few rounds, but can cycle. So later rounds
        move only as far as the cost falls.
        """
        slack, step = self._slack(coefficients), np.zeros(len(gradient))
        for swap in range(_MOST_SWAPS):
            factor = Factor(self._stiffened(band), self._pinned, semidefinite)
            goal = -factor.solve(gradient + self._spread(self._springs * self.active * slack))
            violated = slack + self._change(goal) < 0
            if np.array_equal(violated, self.active):
                return goal, factor
            if swap < _FREE_SWAPS:
                self.active = violated if swap < _FREE_SWAPS - 1 else slack < 0
                continue
            length = self._line_search(band, gradient + multiply(band, step), slack + self._change(step), goal - step)
            step += length * (goal - step)
            before, self.active = self.active, slack + self._change(step) < 0
            if np.array_equal(before, self.active):
                break
        return step, factor

    def _line_search(self, band: Floats, gradient: Floats, slack: Floats, direction: Floats) -> float:
        slope, curvature, change = gradient @ direction, direction @ multiply(band, direction), self._change(direction)

        def derivative(length: float) -> float:
            return float(slope + length * curvature + self._springs * change @ np.minimum(slack + length * change, 0))

        if derivative(1.0) <= 0:
            return 1.0
        # A little beyond the minimum, so that rounding cannot hide the spring that ended the step.
        return 0.0 if derivative(0.0) >= 0 else (1 + 1e-9) * float(brentq(derivative, 0, 1, xtol=1e-15, disp=False))

    def _slack(self, coefficients: Floats) -> Floats:
        return np.asarray(self._change(coefficients) - self._sign * self._offset)

    def _change(self, step: Floats) -> Floats:
        return np.asarray(self._sign * (step[self._place] - self._paired * step[self._other]))

    def _spread(self, forces: Floats) -> Floats:
        """The transpose of `_change`."""
        forces, size = self._sign * forces, len(self._lower)
        spread = np.bincount(self._place, forces, size) - np.bincount(self._other, self._paired * forces, size)
        return spread.astype(float)

    def _stiffened(self, band: Floats) -> Floats:
        if not self.active.any():
            return band
        band, paired = band.copy(), self.active & self._paired
        np.add.at(band[:, 0], self._place[self.active], self._springs[self.active])
        place, other, springs = self._place[paired], self._other[paired], self._springs[paired]
        band[other, 0] += springs
        band[other, place - other] -= springs
        return band
