"""The noise to expect of a sample, and the weight of the data at hand."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from plantfit_service.design.basis import basis_of
from plantfit_service.design.forecast import Forecast, accuracy_of
from plantfit_service.estimation.problem import Covariance, Problem
from plantfit_service.findings import Finding
from plantfit_service.model.spec import Floats


@dataclass(frozen=True, eq=False)
class Noise:
    sigmas: Mapping[str, float]
    factor: float = 1.0
    findings: tuple[Finding, ...] = ()

    def of_samples(self, names: Sequence[str], values: Floats) -> Floats:
        """The sigmas of values [..., name]."""
        return np.broadcast_to([self.factor * self.sigmas.get(name, 1.0) for name in names], values.shape)

    def of_data(self, problem: Problem, values: Floats) -> Floats:
        """The sigmas of the problem's measurements, whose predictions are values [draw, measurement]."""
        return np.broadcast_to(self.factor * problem.measurements.sigmas, values.shape) if values.size else values


def estimate_noise(problem: Problem, measured: Forecast) -> Noise:
    if not measured.values.size:
        return Noise(problem.sigmas)
    data = problem.measurements
    noise = Noise(problem.sigmas)
    if problem.options.covariance is Covariance.KNOWN:
        return noise
    freedom = len(data) - basis_of(measured.first[0] / data.sigmas[:, None], accuracy_of(problem)).rank
    squares = float((((data.values - measured.values[0]) / data.sigmas) ** 2).sum())
    return Noise(problem.sigmas, math.sqrt(squares / freedom)) if freedom and squares > 1e-20 else noise


def prior_rows(problem: Problem, draws: Floats) -> Floats:
    return np.zeros((len(draws), 0, len(problem.unknowns)))
