"""The B-splines of one experiment, which all of its states share."""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.interpolate import BSpline

from plantfit_service.estimation.smoothing.assembly import ORDER
from plantfit_service.model.spec import Floats, Indices

_NODES, _NODE_WEIGHTS = legendre.leggauss(ORDER)
# Takes values at the Gauss points, times the roots of their weights, to the Legendre modes beyond the mean.
_RIPPLES = (legendre.legvander(_NODES, ORDER - 1) * np.sqrt(np.outer(_NODE_WEIGHTS, np.arange(ORDER) + 0.5)))[:, 1:]


class Basis:
    """Splines on `knots`, which include both ends and the `breaks`.

    At a break a differential state may have a kink, and an algebraic one a jump. The splines on either side
    are separate, and `slots[spline, state]`, the place of each coefficient in the vector of all of them, gives
    a differential state one place for the two that meet there. The first n places hold the initial states.
    """

    def __init__(self, knots: Floats, breaks: Floats, algebraic: NDArray[np.bool_]) -> None:
        self.knots, self.breaks, self.algebraic = knots, breaks, algebraic
        repeated = np.concatenate((knots[[0, -1]], breaks)).repeat(ORDER - 1)
        self._sequence = np.sort(np.concatenate((knots, repeated)))
        count = len(self._sequence) - ORDER
        tied = np.zeros((count, len(algebraic)), bool)
        tied[self._sequence.searchsorted(breaks)] = ~algebraic
        self.slots: Indices = (~tied).cumsum().reshape(tied.shape) - 1
        self.slots[tied] = np.roll(self.slots, 1, axis=0)[tied]
        self.size = int(self.slots.max()) + 1
        first = self._first_spline(knots[:-1])
        self.bandwidth = int((self.slots[first + ORDER - 1].max(axis=1) - self.slots[first].min(axis=1)).max()) + 1

    def at(self, times: Floats) -> tuple[Indices, Floats]:
        """The first spline that is not zero at each time, and [time, value or slope, spline] from that one on."""
        count = len(self.slots)
        # Splines that are ORDER apart never overlap, so ORDER sums of splines hold them all.
        sums = BSpline.construct_fast(self._sequence, np.eye(ORDER)[np.arange(count) % ORDER], ORDER - 1)
        first = self._first_spline(times)
        which = (first[:, None, None] + np.arange(ORDER)) % ORDER
        return first, np.take_along_axis(np.stack((sums(times), sums(times, nu=1)), axis=1), which, axis=2)

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """Gauss points and weights, interval after interval. None lies on a knot, where a slope may jump."""
        halves = np.diff(self.knots)[:, None] / 2
        return (self.knots[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _NODE_WEIGHTS).ravel()

    @property
    def centres(self) -> Floats:
        """[spline], Greville's points: a smooth is near its coefficients there."""
        return np.asarray(self._inner_knots().mean(axis=1))

    def flatten(self, table: Floats) -> Floats:
        """The vector of the coefficients [spline, state]."""
        coefficients = np.empty(self.size)
        coefficients[self.slots] = table
        return coefficients

    def refined(self, more: Floats, coefficients: Floats) -> tuple["Basis", Floats]:
        """The basis with more knots, and the same smooths in it, by the Oslo algorithm."""
        finer = Basis(np.union1d(self.knots, more), self.breaks, self.algebraic)
        splines = self._first_spline(finer._sequence[:-ORDER])[:, None] + np.arange(ORDER)
        table = coefficients[self.slots[splines]]
        for level, argument in enumerate(finer._inner_knots().T[::-1], start=1):
            left, right = self._sequence[splines[:, level:]], self._sequence[splines[:, level:] + ORDER - level]
            share = ((argument[:, None] - left) / (right - left))[:, :, None]
            table = table[:, :-1] + share * (table[:, 1:] - table[:, :-1])
        return finer, finer.flatten(table[:, 0])

    def _first_spline(self, times: Floats) -> Indices:
        return np.clip(self._sequence.searchsorted(times, side="right"), ORDER, len(self.slots)) - ORDER

    def _inner_knots(self) -> Floats:
        return np.lib.stride_tricks.sliding_window_view(self._sequence[1:-1], ORDER - 1)


def ripple(residuals: Floats) -> Floats:
    """[interval], the part of the sum of squares of residuals [Gauss point, state] that varies within the interval.

    What the model lacks changes slowly. What the splines cannot follow oscillates between each pair of knots.
    """
    modes = residuals.reshape(-1, ORDER, residuals.shape[1]).transpose(0, 2, 1) @ _RIPPLES
    return np.asarray((modes * modes).sum(axis=(1, 2)))
