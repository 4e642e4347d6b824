"""The errors of anything that is computed from the parameters, by the linearised model."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.estimation.optimiser.dense import tangent_space
from plantfit_service.estimation.result import Fit
from plantfit_service.frozen import frozen
from plantfit_service.inference.quantiles import half_width
from plantfit_service.inference.rank import LARGEST_LEAK
from plantfit_service.inference.uncertainty import Uncertainty
from plantfit_service.model.spec import Floats

_ROUNDED = 1e-4  # by which a correlation matrix that was typed in may miss being one


@frozen(eq=False)
class Propagation:
    """A quantity with gradient g has the variance h'C h for h = g * scales, unless h has a part along `blind`.

    An infinite scale marks a parameter of which nothing is known.
    """

    names: tuple[str, ...]
    scales: Floats
    covariance: Floats
    blind: Floats  # [direction, name], orthonormal
    leak: float  # how much of such a part is numerical error, for each standard error
    quantile: float  # the half-width of an interval, in standard errors

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.names)}

    def errors(self, labels: Sequence[str], gradients: Floats) -> Floats:
        """The standard errors [row, quantity] for gradients [row, quantity, label]. Other parameters are exact.

        The rows of one quantity, such as its times, share one numerical error.
        """
        known = [k for k, label in enumerate(labels) if label in self._places]
        places, gradients = [self._places[labels[k]] for k in known], gradients[..., known]
        endless = np.isinf(self.scales[places])
        with np.errstate(all="ignore"):
            scaled = gradients * np.where(endless, 0.0, self.scales[places])
            errors = np.sqrt(((scaled @ self.covariance[np.ix_(places, places)]) * scaled).sum(axis=-1).clip(0))
            if len(self.blind) and len(errors):
                largest = np.fmax.reduce(np.linalg.norm(scaled, axis=-1))
                allowed = np.fmin(self.leak * np.fmax.reduce(errors), LARGEST_LEAK * largest)
                errors[np.linalg.norm(scaled @ self.blind[:, places].T, axis=-1) > allowed] = math.inf
        return np.where(gradients[..., endless].any(axis=-1), math.inf, errors)

    def root(self, labels: Sequence[str]) -> Floats:
        """L [label, direction] with L L' the covariance of these parameters, as far as that is finite."""
        known = [k for k, label in enumerate(labels) if label in self._places]
        places = [self._places[labels[k]] for k in known]
        variances, directions = np.linalg.eigh(self.covariance[np.ix_(places, places)])
        root = np.zeros((len(labels), len(known)))
        root[known] = np.nan_to_num(self.scales[places, None], posinf=0.0) * directions * np.sqrt(variances.clip(0))
        return root


def propagation_of_fit(fit: Fit, uncertainty: Uncertainty) -> Propagation:
    """It gives finite errors to all that the data determine, even if they do not determine each parameter."""
    inverse, unknowns, minimum = uncertainty.inverse, fit.problem.unknowns, fit.minimum
    if minimum.normals is None:
        divisors = np.where(inverse.norms > 0, inverse.norms, 1.0)
    else:
        divisors = tangent_space(minimum.factor, minimum.normals)[0]
    scales = math.sqrt(uncertainty.variance) * unknowns.slopes(fit.values) / divisors
    scales[inverse.undetermined & (inverse.norms == 0)] = math.inf
    leak = 100 * max(minimum.accuracy, 1e-12)
    quantile = half_width(fit.problem.options.confidence, uncertainty.noise_freedom)
    covariance = inverse.matrix * divisors * divisors[:, None]
    return Propagation(unknowns.names, scales, covariance, inverse.null_space, leak, quantile)


def propagation_of_matrix(
    names: tuple[str, ...], covariance: Floats, confidence: float, freedom: float, field: str
) -> Propagation:
    """Refuses a matrix that is no covariance."""
    variances = covariance.diagonal()
    if (variances < 0).any():
        raise InputError(field, f"gives {names[variances.argmin()]} a negative variance")
    scales = np.sqrt(variances)
    with np.errstate(all="ignore"):
        correlation = np.where(covariance == 0, 0.0, covariance / scales / scales[:, None])
    if not np.abs(correlation).max() <= 1 + _ROUNDED:
        raise InputError(field, "has a covariance that is larger than the product of its two standard errors")
    if np.abs(correlation - correlation.T).max() > _ROUNDED:
        raise InputError(field, "is not symmetric")
    if np.linalg.eigvalsh(correlation)[0] < -_ROUNDED:
        raise InputError(field, "gives some combination of the parameters a negative variance")
    return Propagation(names, scales, correlation, np.empty((0, len(names))), 0.0, half_width(confidence, freedom))
