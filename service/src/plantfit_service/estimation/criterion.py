"""What a good fit means: the cost that is minimised, and the likelihood behind it."""

import math

import numpy as np

from plantfit_service.estimation.problem import Covariance, Problem


class Criterion:
    """Weighted least squares with normal noise, and the base of `criteria.likelihood`, which is every other."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # Whether the cost is -2 log L only after division by a variance that the residuals must give.
        self.scaled = problem.options.covariance is Covariance.SCALED

    def deviance(self, cost: float) -> float:
        """-2 (log-likelihood + log-prior), constants included, with any unknown noise at its most likely value."""
        sigmas = self.problem.measurements.sigmas
        count = len(sigmas)
        constant = count * math.log(2 * math.pi) + 2 * float(np.log(sigmas).sum())
        if not self.scaled:
            return constant + cost
        return constant + count * (1 + math.log(cost / count)) if cost > 0 else -math.inf
