"""Normal noise whose covariance V between the responses is estimated. With no value missing, this minimises det Z'Z."""

import math

import numpy as np

from plantfit_service.estimation.criteria.law import Groups, Spread, Weighed
from plantfit_service.estimation.criteria.patterns import Pattern, Whitening
from plantfit_service.model.spec import Floats

_SCORING_ITERATIONS = 200
_HALVINGS = 30


class Correlated:
    """A row costs z'V^-1 z + log det V, over the responses that it holds. The groups are the measured names.

    With a `correlation`, only the variances are unknown.
    """

    def __init__(self, groups: Groups, patterns: list[Pattern], correlation: Floats | None) -> None:
        self.groups, self.patterns, self.correlation = groups, patterns, correlation
        count = len(groups.floors)
        self._together = np.zeros((count, count), bool)  # whether any row holds both
        for pattern in patterns:
            self._together[pattern.names[:, None], pattern.names] = True
        self.parameters = int(np.triu(self._together).sum()) if correlation is None else count
        self._is_determinant = correlation is None and len(patterns) == 1

    def weigh(self, table: Floats) -> Weighed:
        moments = self._moments(table[:, -1])
        covariance = self._estimate(moments)
        whitening = Whitening(self.patterns, covariance)
        cost = self._cost(covariance, moments) + len(table) * math.log(2 * math.pi)
        return Weighed(cost, whitening(table), whitening.gains())

    def spread(self, table: Floats, leverages: Floats) -> Spread:
        """The Hessian of the cost with V eliminated, and n - p degrees of freedom for n rows (Bates and Watts)."""
        groups, weighed = self.groups, self.weigh(table)
        covariance = self._estimate(self._moments(table[:, -1]))
        rows = sum(len(pattern.places) for pattern in self.patterns)
        # Each entry of V rests on the rows that hold both of its names, and the weakest counts.
        held, used = np.zeros((2, *covariance.shape))
        for names, places in self.patterns:
            held[names[:, None], names] += len(places)
            used[names[:, None], names] += leverages[places].sum() / (1 if self.correlation is None else len(names))
        estimated = self._together if self.correlation is None else np.eye(len(covariance), dtype=bool)
        left = (held - used)[estimated]
        shrinkage = math.sqrt((np.maximum(left, 0.5) / held[estimated]).min())
        deviations = np.sqrt(covariance.diagonal())
        return Spread(
            rows=weighed.table[:, :-1] * shrinkage,
            factors=deviations[groups.of] / shrinkage,
            whitened=weighed.table[:, -1] * shrinkage,
            log_density=-weighed.cost / 2,
            freedom=float(left.min()),
            shared=self._shared_information(table, covariance) * shrinkage,
            correlation=np.where(self._together, covariance / deviations / deviations[:, None], math.nan),
            determinant=float(np.linalg.det(rows * covariance)) if self._is_determinant else None,
            collapsed=groups.collapsed(deviations**2),
        )

    def _moments(self, z: Floats) -> list[Floats]:
        """Z'Z of each pattern, above a floor that keeps it regular through rounding."""
        moments = []
        for names, places in self.patterns:
            moment = z[places].T @ z[places]
            moments.append(moment + np.diag(len(places) * self.groups.floors[names] + 1e-14 * moment.diagonal()))
        return moments

    def _cost(self, covariance: Floats, moments: list[Floats]) -> float:
        try:
            whitening = Whitening(self.patterns, covariance)
        except np.linalg.LinAlgError:
            return math.inf
        misfits = (
            np.vdot(inverse @ moment, inverse) for inverse, moment in zip(whitening.inverses, moments, strict=True)
        )
        return whitening.log_determinant + float(sum(misfits))

    def _estimate(self, moments: list[Floats]) -> Floats:
        """The most likely V, from the variances alone: by Fisher's scoring, and near the end by Newton's method."""
        if self._is_determinant:
            return moments[0] / len(self.patterns[0].places)
        squares = np.zeros(len(self._together))
        for pattern, moment in zip(self.patterns, moments, strict=True):
            squares[pattern.names] += moment.diagonal()
        deviations = np.sqrt(squares / self.groups.sizes)
        covariance = np.eye(len(squares)) if self.correlation is None else self.correlation
        covariance = covariance * deviations * deviations[:, None]
        cost = self._cost(covariance, moments)
        for _ in range(_SCORING_ITERATIONS):
            directions = self._directions(covariance)
            information, score = self._score(covariance, directions, moments)
            step = np.asarray(np.linalg.lstsq(information, score, rcond=1e-15)[0], float)
            if not step @ score > 1e-18 * len(self.groups.of):
                break
            for _ in range(_HALVINGS):
                trial = self._moved(covariance, directions, step)
                if (trial_cost := self._cost(trial, moments)) <= cost + 1e-13 * len(self.groups.of):
                    break
                step = step / 2
            else:
                break
            covariance, cost = trial, trial_cost
        return covariance

    def _directions(self, covariance: Floats) -> Floats:
        """dV by each of its parameters: [parameter, name, name]."""
        count = len(covariance)
        directions = np.zeros((self.parameters, count, count))
        if self.correlation is None:
            first, second = np.nonzero(np.triu(self._together))
            deviations = np.sqrt(covariance.diagonal())
            directions[np.arange(self.parameters), first, second] = deviations[first] * deviations[second]
        else:
            directions[np.arange(count), np.arange(count)] = covariance
        return directions + directions.transpose(0, 2, 1)

    def _moved(self, covariance: Floats, directions: Floats, step: Floats) -> Floats:
        if self.correlation is None:
            return covariance + np.tensordot(step, directions, 1)
        return np.asarray(covariance * np.exp(step + step[:, None]))

    def _score(self, covariance: Floats, directions: Floats, moments: list[Floats]) -> tuple[Floats, Floats]:
        """The information on V's parameters, observed if that is positive and else expected, and their score."""
        expected, misfit = np.zeros((2, self.parameters, self.parameters))
        score, inverses = np.zeros(self.parameters), Whitening(self.patterns, covariance).inverses
        for (names, places), inverse, moment in zip(self.patterns, inverses, moments, strict=True):
            white = inverse @ directions[:, names[:, None], names] @ inverse.T
            excess = inverse @ moment @ inverse.T - len(places) * np.eye(len(names))
            flat = white.reshape(self.parameters, -1)
            expected += len(places) / 2 * flat @ flat.T
            misfit += flat @ (white @ excess).reshape(self.parameters, -1).T
            score += flat @ excess.ravel() / 2
        is_safe = np.linalg.eigvalsh(0.8 * expected + misfit)[0] > 0
        return expected + misfit if is_safe else expected, score

    def _shared_information(self, table: Floats, covariance: Floats) -> Floats:
        """I^-1/2 C, for the information I on V's parameters and their mixed derivatives C with the unknowns."""
        directions, count = self._directions(covariance), len(covariance)
        mixed = np.zeros((count, count, table.shape[1] - 1))
        for pattern in self.patterns:
            pulls = np.linalg.inv(pattern.part_of(covariance)) @ table[pattern.places]
            mixed[pattern.names[:, None], pattern.names] += np.tensordot(pulls[:, :, -1].T, pulls[:, :, :-1], 1)
        sizes, axes = np.linalg.eigh(self._score(covariance, directions, self._moments(table[:, -1]))[0])
        return np.asarray((axes / np.sqrt(np.maximum(sizes, 1e-15 * sizes[-1]))).T @ np.tensordot(directions, mixed, 2))
