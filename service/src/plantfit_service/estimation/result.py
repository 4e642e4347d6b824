"""What every method of fitting returns."""

from dataclasses import dataclass

from plantfit_service.estimation.optimiser.minimiser import Minimum
from plantfit_service.estimation.problem import Problem
from plantfit_service.estimation.smoothing.outcome import Smoothing
from plantfit_service.findings import Finding
from plantfit_service.model.spec import Floats
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.work import Work


@dataclass(frozen=True, eq=False)
class Fit:
    """`minimum` is on the search scale, and has the predictions in the order of the problem's measurements.

    The point's covariance is (R'R)^-1 for R = minimum.factor; if `scaled`, times cost / degrees of freedom.
    """

    problem: Problem
    minimum: Minimum
    values: Floats  # [unknown], in the user's units
    scaled: bool
    deviance: float  # -2 log-likelihood
    trajectories: tuple[Trajectory, ...]
    findings: tuple[Finding, ...]
    work: Work
    smoothing: Smoothing | None = None

    @property
    def residuals(self) -> Floats:
        """(measured - fitted) / sigma."""
        measurements = self.problem.measurements
        return (measurements.values - self.minimum.predictions) / measurements.sigmas
