"""What a good fit means: the cost that is minimised, and the likelihood behind it."""

import math

import numpy as np

from plantfit_service.estimation.problem import Covariance, Problem
from plantfit_service.estimation.residuals import Shooting


class Criterion:
    """Weighted least squares with normal noise, and the base of every other criterion.

    Another criterion adds a compiled stage that runs after each solve. It finds the predictions, the
    weighted residuals r and their Jacobian J in the system, and reworks them in place: it may reweight or
    mix rows, and it fills its own extra rows. It leaves `system.cost` at what is to be minimised, with
    gradient 2 J'r and Hessian near 2 J'J, and `system.magnitude` at the norm of the reweighted predictions.
    An instance belongs to one Objective.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # Whether the cost is -2 log L only after division by a variance that the residuals must give.
        self.scaled = problem.options.covariance is Covariance.SCALED

    def extra_rows(self, experiment: int) -> int:
        """How many rows the stage needs in this experiment's block, after its measurements."""
        return 0

    def attach(self, shooting: Shooting) -> None:
        """Sets `criterion_code` and `criterion_argument`, if there is a stage."""

    def deviance(self, cost: float) -> float:
        """-2 log-likelihood, constants included, with any unknown noise at its most likely value."""
        sigmas = self.problem.measurements.sigmas
        count = len(sigmas)
        constant = count * math.log(2 * math.pi) + 2 * float(np.log(sigmas).sum())
        if not self.scaled:
            return constant + cost
        return constant + count * (1 + math.log(cost / count)) if cost > 0 else -math.inf


def choose_criterion(problem: Problem) -> Criterion:
    """The criterion that the problem's options ask for."""
    return Criterion(problem)
