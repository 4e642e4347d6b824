"""The noise that a fit expects of a new measurement."""

import math
from typing import NamedTuple

import numpy as np

from plantfit_service.estimation.problem import Covariance
from plantfit_service.estimation.result import Fit
from plantfit_service.inference.uncertainty import Uncertainty
from plantfit_service.model.spec import Floats


class NewNoise(NamedTuple):
    """A new measurement of y has the standard deviation hypot(sigma, relative * y)."""

    sigma: float
    relative: float = 0.0

    def at(self, values: Floats) -> Floats:
        return np.hypot(self.sigma, self.relative * values)


def noise_factors(fit: Fit, uncertainty: Uncertainty) -> dict[str, float]:
    """The fitted noise over the sigmas of `fit.problem`, for each name of which that is known."""
    problem, appraisal = fit.problem, fit.given_appraisal
    if appraisal is None or problem.settled:
        return dict.fromkeys(problem.model.spec.measurable, math.sqrt(uncertainty.variance))
    if problem.options.covariance in (Covariance.DIAGONAL, Covariance.FULL):
        firsts = np.unique(problem.measurements.name_of, return_index=True)
        return {problem.measurements.names[k]: appraisal.factors.item(i) for k, i in zip(*firsts, strict=True)}
    return dict.fromkeys(problem.model.spec.measurable, appraisal.factors.item(0))


def fitted_noise(fit: Fit, uncertainty: Uncertainty) -> dict[str, NewNoise]:
    """For each name that was measured, or has its noise declared.

    Without a declaration, the sigmas in the data count by their root mean square.
    """
    problem, factors = fit.problem, noise_factors(fit, uncertainty)
    totals: dict[str, tuple[float, int]] = {}
    for series, column in problem.measurements.columns():
        if count := len(column.values):
            squares, before = totals.get(series.name, (0.0, 0))
            squares += count if column.sigmas is None else float(column.sigmas @ column.sigmas)
            totals[series.name] = (squares, before + count)
    sigmas = {name: math.sqrt(squares / count) for name, (squares, count) in totals.items()} | dict(problem.sigmas)
    return {
        name: NewNoise(factors[name] * sigma, factors[name] * problem.relative.get(name, 0.0))
        for name, sigma in sigmas.items()
        if name in factors
    }
