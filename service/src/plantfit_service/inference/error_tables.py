"""The kernels that turn an inverse of J'J into errors, intervals, correlations and covariances."""

import math

import numpy as np
from numpy.typing import NDArray

from plantfit_service.model.spec import Floats
from plantfit_service.native.compiler import compiled

Flags = NDArray[np.bool_]

# The rows of the table. The ends of the interval are on the search scale, the rest in the user's units.
STANDARD_ERROR, LOWER, UPPER, INDEPENDENT, DEPENDENT = range(5)
HEIGHT = 5


@compiled
def fill_errors(
    diagonal: Floats,
    norms: Floats,
    undetermined: Flags,
    point: Floats,
    values: Floats,
    logarithmic: Flags,
    widths: tuple[float, float, float],
    table: Floats,
) -> None:
    """`widths` are the residuals' deviation, and the half-widths of an interval and of the joint region."""
    deviation, single, joint = widths
    for j in range(len(point)):
        error = math.inf if undetermined[j] else deviation * math.sqrt(diagonal[j]) if diagonal[j] > 0 else 0.0
        slope = values[j] if logarithmic[j] else 1.0
        table[STANDARD_ERROR, j] = error * slope
        table[LOWER, j], table[UPPER, j] = point[j] - single * error, point[j] + single * error
        table[INDEPENDENT, j] = joint * table[STANDARD_ERROR, j]
        table[DEPENDENT, j] = joint * deviation * slope / norms[j]


@compiled
def fill_matrices(
    inverse: Floats, undetermined: Flags, errors: Floats, correlation: Floats, covariance: Floats
) -> float:
    """Gives the strongest correlation. An unknown that constraints fix entirely has none."""
    strongest = 0.0
    for i in range(len(errors)):
        for j in range(i):
            spreads = math.sqrt(inverse[i, i]) * math.sqrt(inverse[j, j])
            entry = math.nan if undetermined[i] or undetermined[j] else inverse[i, j] / spreads if spreads > 0 else 0.0
            correlation[i, j] = correlation[j, i] = entry
            covariance[i, j] = covariance[j, i] = entry * (errors[i] * errors[j])
            if abs(entry) > strongest:
                strongest = abs(entry)
        correlation[i, i], covariance[i, i] = 1.0, errors[i] * errors[i]
    return strongest
