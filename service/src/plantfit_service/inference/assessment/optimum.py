"""The fit that is assessed, and the yardstick for any other point."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plantfit_service.estimation.optimiser.loop import ERROR_SAFETY
from plantfit_service.estimation.optimiser.minimiser import cost_noise
from plantfit_service.estimation.result import Fit
from plantfit_service.inference.quantiles import joint_level
from plantfit_service.inference.uncertainty import Uncertainty, deviance_threshold
from plantfit_service.model.spec import Floats

_NEGLIGIBLE = 0.01  # in the statistic: a tenth of a standard error


class NotAssessedError(Exception):
    """An analysis has no meaning for this fit. The text says why."""


class Optimum:
    """Vectors and matrices are on the search scale, except `ranges`. It travels to other processes."""

    def __init__(self, fit: Fit, uncertainty: Uncertainty) -> None:
        self.fit, self.uncertainty, self.problem = replace(fit, trajectories=()), uncertainty, fit.problem
        unknowns, minimum = fit.problem.unknowns, fit.minimum
        self.point, self.factor, self.variance = minimum.point, minimum.factor, uncertainty.variance
        self.lower, self.upper = unknowns.point_bounds()
        # [lower or upper, unknown]: the values that each can take
        self.ranges = np.array([unknowns.lowest, unknowns.upper])
        self.spare = uncertainty.degrees_of_freedom
        self.freedom = uncertainty.noise_freedom  # behind the noise's estimate; 0 if the noise is known
        with np.errstate(invalid="ignore"):
            self.covariance = self.variance * uncertainty.inverse.matrix
        self.spreads = np.where(uncertainty.inverse.undetermined, math.inf, np.sqrt(self.covariance.diagonal()))
        self._unit = self.variance  # the rise in cost for each squared standard error
        if not fit.scaled:
            self._unit = deviance_threshold(fit, uncertainty, fit.problem.options.confidence) / self.level(1)
        self.twin: Floats | None = None  # other values that fit as well

    def statistic(self, cost: float) -> float:
        """The squared distance from the estimates in standard errors, as the criterion measures it."""
        return (cost - self.fit.minimum.cost) / (self._unit or math.inf)

    def cost_at(self, statistic: float) -> float:
        return self.fit.minimum.cost + statistic * self._unit

    def is_beaten_by(self, statistic: float) -> bool:
        """Whether a point with this statistic fits better, by enough to matter and by more than numerical error."""
        minimum = self.fit.minimum
        length = self.problem.residual_length(minimum.cost)
        noise = cost_noise(length, minimum.error)
        return statistic < -_NEGLIGIBLE and -statistic * self._unit > noise

    def level(self, dimensions: int) -> float:
        """The statistic on the edge of the joint region of so many parameters."""
        return joint_level(self.problem.options.confidence, dimensions, self.freedom)

    def follow(self, held: Sequence[int], changes: Floats) -> Floats:
        """How the linearised model moves all unknowns when those `held` change so. Undetermined ones stay."""
        held = list(held)
        if not (np.isfinite(self.spreads[held]) & (self.spreads[held] > 0)).all():
            return np.zeros(len(self.point))
        columns = self.covariance[:, held] / self.spreads[held]
        correlation = columns[held] / self.spreads[held, None]
        return np.asarray(columns @ np.linalg.lstsq(correlation, changes / self.spreads[held])[0])

    def cautious_step(self, j: int, errors: float) -> float:
        """So many standard errors of one unknown, but no leap if the data say little about it."""
        unknowns, norm = self.problem.unknowns, self.uncertainty.inverse.norms[j]
        alone = math.sqrt(self.variance) / norm if norm else 0.0  # its error with the others held
        size = 1.0 if unknowns.logarithmic[j] else max(abs(self.point[j]), alone) or abs(unknowns.start[j]) or 1.0
        return float(min(errors * max(self.spreads[j], alone) or math.inf, size / 2))

    def require_stability(self) -> None:
        if any(finding.kind == "UNSTABLE" for finding in self.fit.findings):
            raise NotAssessedError("it solves each experiment in one piece, and the model is too unstable for that")

    def require_likelihood(self) -> None:
        """That other points can be judged against the estimates."""
        self.require_stability()
        if math.isinf(self.variance):
            raise NotAssessedError("no measurement is left over to estimate the noise from")
        if self.fit.scaled and math.sqrt(self.fit.minimum.cost) <= ERROR_SAFETY * self.fit.minimum.error:
            raise NotAssessedError(
                "the fit is exact to within its numerical error, so the residuals show no noise; "
                'give the sigmas and set covariance = "known"'
            )

    def require_no_active_constraint(self) -> None:
        if self.fit.minimum.normals is not None:
            raise NotAssessedError("a constraint holds the estimates; write it into the model, or use the profiles")

    def require_full_rank(self) -> None:
        if len(undetermined := np.flatnonzero(self.uncertainty.inverse.undetermined)):
            names = ", ".join(self.problem.unknowns.names[j] for j in undetermined)
            raise NotAssessedError(f"the data do not determine {names}; fix some of these first")
