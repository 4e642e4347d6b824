"""What every method of fitting returns."""

from functools import cached_property

import numpy as np

from plantfit_service.estimation.appraisal import Appraisal, column_space, noise_factor
from plantfit_service.estimation.optimiser.minimiser import Minimum
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.record import Record
from plantfit_service.estimation.smoothing.outcome import Smoothing
from plantfit_service.findings import Finding
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.work import Work


@frozen(eq=False)
class Fit:
    """`minimum` is on the search scale, and has the predictions in the order of the problem's measurements.

    The point's covariance is (R'R)^-1 for R = minimum.factor; if `scaled`, times cost / degrees of freedom.
    """

    problem: Problem
    minimum: Minimum
    values: Floats  # [unknown], in the user's units
    scaled: bool
    deviance: float  # -2 (log-likelihood + log-prior)
    trajectories: tuple[Trajectory, ...]
    findings: tuple[Finding, ...]
    work: Work
    smoothing: Smoothing | None = None
    given_appraisal: Appraisal | None = None  # None for plain least squares, whose own is made on demand
    record: Record | None = None

    @property
    def residuals(self) -> Floats:
        """(measured - fitted) / sigma, with the given sigma."""
        measurements = self.problem.measurements
        sigmas = self.given_appraisal.given_sigmas if self.given_appraisal else measurements.sigmas
        return (measurements.values - self.minimum.predictions) / sigmas

    @cached_property
    def appraisal(self) -> Appraisal:
        if self.given_appraisal:
            return self.given_appraisal
        minimum, sigmas = self.minimum, self.problem.measurements.sigmas
        freedom = len(sigmas) - column_space(minimum.factor, minimum.accuracy).shape[1]
        factor = noise_factor(minimum.cost, freedom) if self.scaled else 1.0
        squares, whitened = (minimum.cost, minimum.initial_cost), self.residuals / (factor or 1.0)
        factors, estimated = np.full(len(sigmas), factor), int(self.scaled)
        return Appraisal(*squares, self.log_likelihood, 0.0, estimated, sigmas, factors, whitened, None)

    @property
    def sum_of_squares(self) -> float:
        return self.given_appraisal.sum_of_squares if self.given_appraisal else self.minimum.cost

    @property
    def initial_sum_of_squares(self) -> float:
        return self.given_appraisal.initial_sum_of_squares if self.given_appraisal else self.minimum.initial_cost

    @property
    def log_likelihood(self) -> float:
        return self.given_appraisal.log_likelihood if self.given_appraisal else -self.deviance / 2

    @property
    def log_prior(self) -> float:
        return self.given_appraisal.log_prior if self.given_appraisal else 0.0

    @property
    def noise_parameters(self) -> int:
        """How many were estimated."""
        return self.given_appraisal.noise_parameters if self.given_appraisal else int(self.scaled)

    @property
    def whitened(self) -> Floats:
        """Measured - fitted, with unit variance and no correlation under the fitted noise."""
        return self.appraisal.whitened
