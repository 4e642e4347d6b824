"""The linear least-squares problem of a window, solved by a Kalman filter and its smoother.

    x[0] ~ N(offsets[0], covariance)
    x[k] = transitions[k] x[k-1] + offsets[k] + N(0, diag(noise[k]))
    residuals[k, j] = slopes[k, j] . x[k] + N(0, variances[k, j])

Observations enter one at a time (Koopman and Durbin 2000). Nothing is inverted, so any covariance may be singular.
"""

import math
from typing import NamedTuple

import numpy as np

from plantfit_service.model.spec import Floats
from plantfit_service.native.compiler import compiled, kernel


class Chain(NamedTuple):
    covariance: Floats  # [variable, variable]
    transitions: Floats  # [node, variable, variable]
    offsets: Floats  # [node, variable], as is the next
    noise: Floats
    slopes: Floats  # [node, observation, variable]
    residuals: Floats  # [node, observation], as is the next
    variances: Floats  # infinite for no observation


class Smoothed(NamedTuple):
    points: Floats  # [node, variable], given all observations
    adjoints: Floats  # [node, variable]: times the noise, or the first covariance, they are the random steps
    means: Floats  # [node, variable], given the observations of earlier nodes
    covariances: Floats  # [node, variable, variable], likewise
    last_covariance: Floats  # [variable, variable], given all observations
    gains: Floats  # [node, observation, variable]
    multipliers: Floats  # [node, observation]: the residual left over, divided by its variance


def smooth(chain: Chain) -> tuple[Smoothed, float]:
    """The solution, and the deviance of the observations: -2 ln of their likelihood, less a constant."""
    nodes, observations, n = chain.slopes.shape
    points, adjoints, means = np.empty((3, nodes, n))
    covariances, gains = np.empty((nodes, n, n)), np.zeros((nodes, observations, n))
    result = Smoothed(points, adjoints, means, covariances, np.empty((n, n)), gains, np.zeros((nodes, observations)))
    return result, sweep(chain, result, np.zeros(n), np.zeros(n), np.empty((n, n)))


@compiled
def sweep(chain: Chain, result: Smoothed, vector: Floats, spare: Floats, product: Floats) -> float:
    deviance, covariance = 0.0, result.last_covariance
    for k in range(len(chain.offsets)):
        _predict(chain, result, k, vector, product)
        for i in range(len(vector)):
            vector[i] = result.means[k, i]
            for j in range(len(vector)):
                covariance[i, j] = result.covariances[k, i, j]
        for row in range(chain.residuals.shape[1]):
            if chain.variances[k, row] < math.inf:
                deviance += _observe(chain, result, k, row, vector, spare)
    for i in range(len(vector)):
        vector[i] = 0.0
    for k in range(len(chain.offsets) - 1, -1, -1):
        _look_back(chain, result, k, vector)
    return deviance


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _predict(chain: Chain, result: Smoothed, k: int, mean: Floats, product: Floats) -> None:
    """Carries the filtered mean and covariance of the node before on to node k."""
    transition, predicted = chain.transitions[k], result.covariances[k]
    for i in range(len(mean)):
        result.means[k, i] = chain.offsets[k, i] + (_dot(transition[i], mean) if k else 0.0)
        for j in range(len(mean) if k else 0):
            product[i, j] = _dot(transition[i], result.last_covariance[j])
        for j in range(i + 1):
            predicted[i, j] = predicted[j, i] = _dot(product[i], transition[j]) if k else chain.covariance[i, j]
        predicted[i, i] = max(predicted[i, i], 0.0) + (chain.noise[k, i] if k else 0.0)


@kernel
def _observe(chain: Chain, result: Smoothed, k: int, row: int, mean: Floats, spare: Floats) -> float:
    """Takes in an observation, and gives its deviance. Joseph's form keeps a sharp one from spoiling the covariance."""
    slope, gain, covariance = chain.slopes[k, row], result.gains[k, row], result.last_covariance
    for i in range(len(mean)):
        spare[i] = _dot(covariance[i], slope)
    variance: float = max(_dot(slope, spare), 0.0) + chain.variances[k, row]
    if variance == 0.0:
        return 0.0
    innovation: float = chain.residuals[k, row] - _dot(slope, mean)
    result.multipliers[k, row] = innovation / variance
    for i in range(len(mean)):
        gain[i] = spare[i] / variance
        mean[i] += gain[i] * innovation
        for j in range(len(mean)):
            covariance[i, j] -= gain[i] * spare[j]
    for i in range(len(mean)):
        spare[i] = chain.variances[k, row] * gain[i] - _dot(covariance[i], slope)
    for i in range(len(mean)):
        for j in range(i + 1):
            both = covariance[i, j] + spare[i] * gain[j] + covariance[j, i] + spare[j] * gain[i]
            covariance[i, j] = covariance[j, i] = both / 2
    return innovation * innovation / variance + math.log(variance)


@kernel
def _look_back(chain: Chain, result: Smoothed, k: int, adjoint: Floats) -> None:
    """Takes the adjoint back through the observations of node k, and on to the node before."""
    for row in range(chain.residuals.shape[1] - 1, -1, -1):
        if chain.variances[k, row] < math.inf:
            result.multipliers[k, row] -= _dot(result.gains[k, row], adjoint)
            for i in range(len(adjoint)):
                adjoint[i] += chain.slopes[k, row, i] * result.multipliers[k, row]
    for i in range(len(adjoint)):
        result.adjoints[k, i] = adjoint[i]
        result.points[k, i] = result.means[k, i] + _dot(result.covariances[k, i], adjoint)
    for i in range(len(adjoint)):
        adjoint[i] = 0.0
        for j in range(len(adjoint)):
            adjoint[i] += chain.transitions[k, j, i] * result.adjoints[k, j]


def deviations(slopes: Floats, covariance: Floats) -> Floats:
    """The standard deviation of slopes [..., row, variable] times variables of this covariance."""
    spread: Floats = np.sqrt(np.maximum(((slopes @ covariance) * slopes).sum(axis=-1), 0.0))
    return spread
