"""Laws under which a gross error has a bounded pull: L1 and Huber.

Their errors assume no shape of the noise: the covariance is tau^2 (J'J)^-1, with tau taken from the residuals.
"""

import math

import numpy as np
from scipy import special

from plantfit_service.estimation.criteria.law import Groups, Spread, Weighed
from plantfit_service.model.spec import Floats

_QUARTILE = float(special.ndtri(0.75))
_FEWEST_RESIDUALS = 4  # that say anything about the shape of the noise


class Laplace:
    """A value costs 2 |z|/b + 2 log 2b. A known sigma is a standard deviation, so b = 1/sqrt(2)."""

    def __init__(self, groups: Groups) -> None:
        self.groups, self.parameters, self._counts = groups, groups.parameters, groups.sizes

    def weigh(self, table: Floats) -> Weighed:
        z = table[:, -1]
        sums = self.groups.total(np.abs(z))
        widths = np.full(len(sums), math.sqrt(0.5))
        if self.parameters:
            sums += self._counts * np.sqrt(self.groups.floors)
            widths = sums / self._counts
        gains = 1 / widths[self.groups.of]
        weighed = table * gains[:, None]
        weighed[:, -1] = np.sign(z)
        cost = 2 * float((sums / widths).sum() + self._counts @ np.log(2 * widths))
        return Weighed(cost, weighed, gains, z * gains)

    def spread(self, table: Floats, leverages: Floats) -> Spread:
        """tau = 1 / (2 f(0)) for the noise's density f. The residuals that the fit has made zero are left out."""
        groups, z, weighed = self.groups, table[:, -1], self.weigh(table)
        left = np.round(self._counts - groups.total(leverages))
        scales, taus = np.ones(len(left)), np.full(len(left), math.sqrt(math.pi / 2))
        for group, count in enumerate(left.astype(int)):
            own = z[groups.of == group]
            others = np.sort(own[np.argsort(-np.abs(own))[: max(count, 1)]])
            least = math.sqrt(groups.floors[group])
            if self.parameters:
                scales[group] = max(float(np.median(np.abs(others))) / _QUARTILE, least)
            tau = _sparsity(others) if count >= _FEWEST_RESIDUALS else 0.0
            # Rounded data may have no spread at all around their median.
            taus[group] = tau if tau > 0.1 * scales[group] else taus[group] * scales[group]
        return Spread(
            rows=table[:, :-1] / taus[groups.of, None],
            factors=scales[groups.of],
            whitened=z / scales[groups.of],
            log_density=-weighed.cost / 2,
            freedom=_freedom(left / 2, left, groups),
            dispersion=float(np.mean(taus[groups.of] * weighed.gains)),
            collapsed=groups.collapsed(scales**2),
        )


def _sparsity(ordered: Floats) -> float:
    """1 / (2 f(0)), from the slope of the quantiles around the median.

    The bandwidth has Hall and Sheather's rate. Theirs is half as wide again, which flattens the peak of Laplace's law.
    """
    count = len(ordered)
    reach = min(0.65 * count ** (-1 / 3), 0.35)
    low, high = np.interp([0.5 - reach, 0.5 + reach], np.arange(1, count + 1) / (count + 1), ordered)
    return float(high - low) / (4 * reach)


def _freedom(effective: Floats, left: Floats, groups: Groups) -> float | None:
    """Known sigmas stand in where the residuals are too few."""
    if not groups.estimated and left.min() < _FEWEST_RESIDUALS:
        return None
    return max(float(effective.min()), min(float(left.min()), 1.0))


def huber_loss(z: Floats, threshold: float) -> Floats:
    """rho(z): the square up to the threshold, and a straight line beyond."""
    cut = np.minimum(np.abs(z), threshold)
    return np.asarray(cut * (2 * np.abs(z) - cut))


class Huber:
    """A value costs rho(z/c), with the threshold k.

    An unknown c minimises Q = sum c rho(z/c) + (n - p) beta c (Huber's proposal 2), which a gross error cannot inflate,
    as it would the most likely scale. The cost is then 2 n log Q, which for large k is that of the normal law.
    """

    def __init__(self, groups: Groups, threshold: float, unknowns: int) -> None:
        self.groups, self.parameters, self.threshold, self._counts = groups, groups.parameters, threshold, groups.sizes
        k, density = threshold, math.exp(-threshold * threshold / 2) / math.sqrt(2 * math.pi)
        self._inside = math.erf(k / math.sqrt(2))
        tail = math.erfc(k / math.sqrt(2))
        beta = self._inside - 2 * k * density + k * k * tail  # the mean of psi^2 under normal noise
        self._targets = beta * self._counts * max(1 - unknowns / len(groups.of), 0.1)
        self._log_norm = math.log(math.sqrt(2 * math.pi) * (self._inside + 2 * density / k))
        self._mean_rho = 2 * self._inside - beta

    def weigh(self, table: Floats) -> Weighed:
        groups = self.groups
        scales = self._scales(table[:, -1])
        z = table[:, -1] / scales[groups.of]
        sums = groups.total(huber_loss(z, self.threshold))
        cost, weights = float(sums.sum()), np.ones(len(sums))
        if self.parameters:
            q = scales * (sums + self._targets * (1 + groups.floors / scales**2))
            cost = float(self._counts @ (2 * np.log(q / (2 * self._inside * self._counts)) + self._mean_rho))
            weights = 2 * self._counts / (q * scales)
        gains = np.sqrt(weights[groups.of] * self.threshold / np.maximum(np.abs(z), self.threshold))
        return Weighed(cost + 2 * len(z) * self._log_norm, table * gains[:, None], gains)

    def spread(self, table: Floats, leverages: Floats) -> Spread:
        """tau^2 = c^2 mean(psi^2) / mean(psi')^2, with Huber's correction for small samples."""
        groups, counts, k = self.groups, self._counts, self.threshold
        scales = self._scales(table[:, -1])
        z = table[:, -1] / scales[groups.of]
        left = counts - groups.total(leverages)
        inside = np.maximum(groups.total(np.where(np.abs(z) <= k, 1.0, 0.0)), 1.0) / counts
        pulls = groups.total(np.minimum(z * z, k * k)) / np.maximum(left, 0.5)
        taus = scales * np.sqrt(pulls) / inside * (1 + (1 - left / counts) * (1 - inside) / inside)
        trusted = (left >= _FEWEST_RESIDUALS) | groups.estimated
        taus = np.where(trusted & (taus > 1e-6 * scales), taus, scales / math.sqrt(self._inside))
        weights = self.weigh(table).gains ** 2 * np.maximum(np.abs(z), k) / k
        return Spread(
            rows=table[:, :-1] / taus[groups.of, None],
            factors=scales[groups.of],
            whitened=z,
            log_density=-float(huber_loss(z, self.threshold).sum() / 2 + counts @ (np.log(scales) + self._log_norm)),
            freedom=_freedom(left, left, groups),
            dispersion=float(np.mean((taus**2 * inside)[groups.of] * weights)),
            collapsed=groups.collapsed(scales**2),
        )

    def _scales(self, z: Floats) -> Floats:
        """Solves sum psi(z/c)^2 = (n - p) beta. It is piecewise linear in c^2, so Newton's method ends exactly."""
        groups, squares, limit = self.groups, z * z, self.threshold**2
        if not self.parameters:
            return np.ones(len(self._counts))
        outside = np.zeros(len(z), bool)
        while True:
            kept = groups.total(np.where(outside, 0.0, squares)) + self._targets * groups.floors
            variances = kept / (self._targets - limit * groups.total(1.0 * outside))
            more = ~outside & (squares > limit * variances[groups.of])
            if not more.any():
                return np.sqrt(variances)
            outside |= more
