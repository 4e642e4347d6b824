"""The nonlinear overlap, from trajectories at seeded draws of the parameters (Lorenz et al. 2006, section 2.5).

For a measurement with density D and a model with density M there, F = <M, D> / (|M| |D|). The inner product is the
mean of D over the trajectories, and |M|^2 comes from a histogram whose bins hold equal shares of them.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special
from scipy.stats import qmc

from plantfit_service.discrimination.overlap.evaluator import Evaluator
from plantfit_service.discrimination.overlap.result import Estimate, Scatter
from plantfit_service.errors import SolveError
from plantfit_service.model.spec import Floats

_BINS = 24
_LEAST_SOLVED = 4 * _BINS
_MAX_EVALUATIONS = 100
_CONVERGED = 1e-5  # the gain in the mean overlap, far below its sampling error


def sampled_overlap(misfits: Floats) -> tuple[Floats, Floats]:
    """F [measurement] and dF / d misfit, for the trajectories' misfits [sample, measurement] in units of sigma."""
    count, order = len(misfits), misfits.argsort(axis=0)
    # Each edge is the mean of the draws around it, which keeps F smooth while draws change places.
    ranks = np.linspace(0, count - 1, _BINS + 1)
    hats = np.maximum(1 - np.abs(np.arange(count) - ranks[:, None]) / (ranks[1] / 4), 0)
    hats /= hats.sum(axis=1, keepdims=True)
    shares = np.diff(hats @ np.arange(count))[:, None] / count
    widths = np.diff(hats @ np.take_along_axis(misfits, order, axis=0), axis=0)
    spread_out = (widths > 0).all(axis=0)  # M with a point mass has an infinite norm, and no overlap
    widths[:, ~spread_out] = 1.0
    norms = (shares**2 / widths).sum(axis=0)
    densities = np.exp(-(misfits**2) / 2)
    factors = spread_out / np.sqrt(math.sqrt(math.pi) * norms)
    overlaps = factors * densities.mean(axis=0)
    by_rank = hats.T @ np.diff((shares / widths) ** 2, axis=0, prepend=0, append=0)
    norm_slopes = np.empty_like(misfits)
    np.put_along_axis(norm_slopes, order, by_rank, axis=0)
    return overlaps, -factors * misfits * densities / count - overlaps / (2 * norms) * norm_slopes


class Ensemble:
    """One set of quasi-random draws, which serves every distribution: the overlap is then a continuous function."""

    def __init__(self, evaluator: Evaluator, draws: int, seed: int) -> None:
        self.evaluator, self.unknowns = evaluator, evaluator.problem.unknowns
        self.lower, self.upper = self.unknowns.point_bounds()
        sobol = qmc.Sobol(max(len(self.unknowns), 1), seed=np.random.default_rng(seed))
        uniform = sobol.random_base2(math.ceil(math.log2(draws)))[:draws, : len(self.unknowns)]
        self.uniform = uniform.clip(1e-12, 1 - 1e-12)

    def estimate(self, scatter: Scatter, converged: bool) -> Estimate:
        problem = self.evaluator.problem
        predictions, solved = self._trajectories(self._draw(scatter)[0])
        overlaps = np.minimum(sampled_overlap(self._misfits(predictions))[0], 1.0) * solved.mean()
        tail = (1 - problem.options.confidence) / 2
        lower, upper = np.quantile(predictions, (tail, 1 - tail), axis=0)
        return Estimate(scatter, converged, overlaps, predictions.mean(axis=0), lower, upper, int((~solved).sum()))

    def total_and_gradient(self, scatter: Scatter) -> tuple[float, Floats]:
        """The mean overlap, and its derivatives by the means and then the spreads."""
        values, by_mean, by_spread = self._draw(scatter)
        predictions, solved = self._trajectories(values)
        overlaps, slopes = sampled_overlap(self._misfits(predictions))
        by_point = np.zeros_like(values)
        for sample, slope in zip(
            np.flatnonzero(solved), slopes / self.evaluator.problem.measurements.sigmas, strict=True
        ):
            try:
                by_point[sample] = slope @ self.evaluator.linearise(values[sample])[1]
            except SolveError:
                continue  # the trajectory exists, but is too wild for derivatives; it then lies far from the data
        gradient = np.concatenate(((by_point * by_mean).sum(axis=0), (by_point * by_spread).sum(axis=0)))
        return float(overlaps.mean() * solved.mean()), gradient * solved.mean() / len(overlaps)

    def _draw(self, scatter: Scatter) -> tuple[Floats, Floats, Floats]:
        """Values [sample, unknown] from normals cut off at the bounds; and d point / d mean, d point / d spread."""
        spreads, uniform = np.maximum(scatter.spreads, 1e-300), self.uniform
        with np.errstate(over="ignore"):
            low, high = (((bound - scatter.means) / spreads).clip(-30, 30) for bound in (self.lower, self.upper))
        z = special.ndtri((1 - uniform) * special.ndtr(low) + uniform * special.ndtr(high))
        from_low, from_high = (1 - uniform) * np.exp((z**2 - low**2) / 2), uniform * np.exp((z**2 - high**2) / 2)
        values = self.unknowns.to_values(scatter.means + scatter.spreads * z)
        return values, 1 - from_low - from_high, z - low * from_low - high * from_high

    def _trajectories(self, values: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """The predictions [solved draw, measurement], and which draws were solved."""
        predictions = np.empty((len(values), len(self.evaluator.problem.measurements)))
        solved, failure = np.ones(len(values), bool), None
        for sample, row in enumerate(values):
            self.evaluator.stop.check()
            try:
                predictions[sample] = self.evaluator.predict(row)
            except SolveError as error:
                solved[sample], failure = False, error
        if failure and solved.sum() < _LEAST_SOLVED:
            raise failure
        return predictions[solved], solved

    def _misfits(self, predictions: Floats) -> Floats:
        data = self.evaluator.problem.measurements
        with np.errstate(over="ignore"):
            return ((predictions - data.values) / data.sigmas).clip(-1e100, 1e100)


def maximise_sampled(ensemble: Ensemble, start: Estimate) -> Estimate:
    """By L-BFGS-B with exact derivatives, in units that move the trajectories by about one sigma."""
    problem, count = ensemble.evaluator.problem, len(ensemble.unknowns)
    jacobian = ensemble.evaluator.linearise(ensemble.unknowns.to_values(start.scatter.means))[1]
    effects = np.sqrt(np.mean((jacobian / problem.measurements.sigmas[:, None]) ** 2, axis=0))
    units = np.tile(1 / np.where(effects > 0, effects, 1.0), 2)
    # A spread of 0 has no slope, and would stay there.
    origin = np.concatenate((start.scatter.means, np.maximum(start.scatter.spreads, units[:count] / (10 * count))))
    lower = np.concatenate((ensemble.lower, np.zeros(count)))
    upper = np.concatenate((ensemble.upper, np.full(count, np.inf)))
    best_total, best = start.total, start.scatter

    def loss(shift: Floats) -> tuple[float, Floats]:
        nonlocal best_total, best
        scatter = Scatter(*np.split((origin + units * shift).clip(lower, upper), 2))
        try:
            total, gradient = ensemble.total_and_gradient(scatter)
        except SolveError:
            return 0.0, np.zeros_like(shift)
        if total > best_total:
            best_total, best = total, scatter
        return -total, -gradient * units

    bounds = optimize.Bounds((lower - origin) / units, (upper - origin) / units)
    limits = {"ftol": _CONVERGED, "gtol": 10 * _CONVERGED, "maxfun": _MAX_EVALUATIONS}
    end = optimize.minimize(loss, np.zeros(2 * count), jac=True, method="L-BFGS-B", bounds=bounds, options=limits)
    return ensemble.estimate(best, converged=bool(end.success))
