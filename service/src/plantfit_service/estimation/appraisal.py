"""What an optimum says of the noise, and how much it says of the parameters."""

import math

import numpy as np

from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats, Indices

OUTLIER = 3.0  # standard deviations


@frozen(eq=False)
class Appraisal:
    """Arrays are by measurement. Estimated sigmas are corrected for the degrees of freedom that the fit has used."""

    sum_of_squares: float
    initial_sum_of_squares: float
    log_likelihood: float
    log_prior: float
    noise_parameters: int
    given_sigmas: Floats  # at the fitted values
    factors: Floats  # the estimated standard deviation over the given one
    whitened: Floats  # measured - fitted, with unit variance and no correlation
    freedom: float | None  # of the noise's estimate, where the fit's errors rest on one
    dispersion: float | None = None  # under a robust loss: the rise in deviance for each squared standard error
    correlation: Floats | None = None  # [name, name], estimated or given
    determinant: float | None = None
    shifts: Floats | None = None  # of the times
    time_factor: float = 1.0  # as `factors`, for the times

    @property
    def sigmas(self) -> Floats:
        return self.given_sigmas * self.factors

    @property
    def outliers(self) -> Indices:
        return np.flatnonzero(np.abs(self.whitened) > OUTLIER)


def column_space(rows: Floats, accuracy: float) -> Floats:
    """An orthonormal basis [row, rank] of the directions that a Jacobian of this relative accuracy resolves."""
    norms = np.linalg.norm(rows, axis=0)
    basis, sizes, _ = np.linalg.svd(rows / np.where(norms > 0, norms, 1.0), full_matrices=False)
    return np.asarray(basis[:, sizes > max(10 * accuracy, 2e-12)], float)


def noise_factor(sum_of_squares: float, freedom: float) -> float:
    return math.sqrt(sum_of_squares / freedom) if freedom > 0 else math.inf
