"""Independent normal noise, with known or unknown scales, where some values may be censored."""

import math

import numpy as np
from scipy import special

from plantfit_service.estimation.criteria.law import Groups, Spread, Weighed
from plantfit_service.model.spec import Floats, Indices

_NEWTON_ITERATIONS = 60


class Normal:
    """A value costs (z/c)^2 + 2 log c for its group's scale c, and a censored one -2 log Phi(+-z/c)."""

    def __init__(self, groups: Groups, censoring: Indices) -> None:
        self.groups, self.parameters = groups, groups.parameters
        self._censored = np.flatnonzero(censoring)
        self._sides = censoring[self._censored]
        self._counts = groups.total(1.0 * (censoring == 0))
        self.constant = float(self._counts.sum()) * math.log(2 * math.pi)

    def weigh(self, table: Floats) -> Weighed:
        inverse_scales = self._inverse_scales(table[:, -1])
        gains = inverse_scales[self.groups.of]
        weighed = table * gains[:, None]
        costs, slopes, curvatures = self._terms(weighed[:, -1])
        cost = self.constant + costs.sum()
        if self.parameters:
            cost += self._counts @ (self.groups.floors * inverse_scales**2 - 2 * np.log(inverse_scales))
        if len(self._censored):
            roots = np.sqrt(curvatures)
            weighed *= roots[:, None]
            weighed[:, -1], gains = slopes / roots, gains * roots
        return Weighed(float(cost), weighed, gains)

    def spread(self, table: Floats, leverages: Floats) -> Spread:
        """The observed information, with each variance corrected for the residuals that its group has lost."""
        groups, weighed = self.groups, self.weigh(table)
        if not self.parameters:
            return Spread(weighed.table[:, :-1], np.ones(len(table)), table[:, -1], -weighed.cost / 2, None)
        inverse_scales = self._inverse_scales(table[:, -1])
        scaled = table * inverse_scales[groups.of, None]
        z = scaled[:, -1]
        _, slopes, curvatures = self._terms(z)
        mixed = slopes + curvatures * z
        shared = (groups.of == np.arange(self.parameters)[:, None]) * mixed @ scaled[:, :-1]
        shared /= np.sqrt(np.maximum(groups.total(mixed * z), self._counts))[:, None]
        left = self._counts - groups.total(leverages)
        shrinkage = np.sqrt(np.maximum(left, 0.5) / self._counts)
        return Spread(
            rows=weighed.table[:, :-1] * shrinkage[groups.of, None],
            factors=1 / (inverse_scales * shrinkage)[groups.of],
            whitened=z * shrinkage[groups.of],
            log_density=-weighed.cost / 2,
            freedom=float(left.min()),
            shared=shared * shrinkage[:, None],
            collapsed=groups.collapsed(inverse_scales**-2),
        )

    def _terms(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Each value's cost, and half its first and second derivatives."""
        costs, slopes, curvatures = z * z, z.copy(), np.ones(len(z))
        if len(self._censored):
            inside = self._sides * z[self._censored]
            hazard = math.sqrt(2 / math.pi) / special.erfcx(-inside / math.sqrt(2))
            costs[self._censored] = -2 * special.log_ndtr(inside)
            slopes[self._censored] = -self._sides * hazard
            # Far outside, the sum cancels to noise, and the limit is 1.
            curvatures[self._censored] = np.where(inside < -1e3, 1.0, np.maximum(hazard * (hazard + inside), 1e-200))
        return costs, slopes, curvatures

    def _inverse_scales(self, z: Floats) -> Floats:
        """The cost is convex in 1/c. Without censoring, the first guess is its minimum."""
        groups, counts = self.groups, self._counts
        if not self.parameters:
            return np.ones(len(counts))
        misses = z.copy()
        misses[self._censored] = np.minimum(self._sides * z[self._censored], 0.0)
        inverse = 1 / np.sqrt(groups.total(misses**2) / counts + groups.floors)
        for _ in range(_NEWTON_ITERATIONS if len(self._censored) else 0):
            _, slopes, curvatures = self._terms(z * inverse[groups.of])
            slope = groups.total(slopes * z) + counts * (groups.floors * inverse - 1 / inverse)
            step = slope / (groups.total(curvatures * z * z) + counts * (groups.floors + inverse**-2))
            inverse = np.maximum(inverse - step, inverse / 4)
            if not (np.abs(step) > 1e-10 * inverse).any():
                break
        return inverse
