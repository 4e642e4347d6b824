"""A second point that fits as well as the estimates, where the data do not determine them.

Derivatives alone can be fooled: if only a b is known, a + b looks determined at a = b. Its value at the twin tells.
"""

import numpy as np
from numpy.typing import NDArray

from plantfit_service.inference.assessment.landscape import Landscape
from plantfit_service.model.spec import Floats

_CHANGES = (0.5, -0.5, 0.1, -0.1)  # relative, of the unknown that changes most
_AS_GOOD = 1e-3  # a statistic
_NOTICEABLE, _NUMERICAL = 0.2, 1e-5  # in standard errors, and relative


def find_twin(landscape: Landscape, _: None) -> Floats | None:
    """Its values, in the user's units."""
    optimum = landscape.optimum
    inverse, unknowns = optimum.uncertainty.inverse, optimum.problem.unknowns
    mixture = np.random.default_rng(0).normal(size=len(inverse.null_space)) @ inverse.null_space
    direction = np.divide(mixture, inverse.norms, out=np.zeros(len(mixture)), where=inverse.norms > 0)
    shares = np.abs(direction) / unknowns.sizes_at(optimum.point)
    landscape.tick()
    for change in _CHANGES if (shares * inverse.undetermined).any() else ():
        lead = int((shares * inverse.undetermined).argmax())
        start = optimum.point + change / shares[lead] * direction * inverse.undetermined
        if optimum.lower[lead] <= start[lead] <= optimum.upper[lead]:
            probe = landscape.refit(start, [lead])
            if abs(probe.statistic) < _AS_GOOD:
                return unknowns.to_values(probe.point)
    return None


def differ(values: Floats, at_twin: Floats, errors: Floats) -> NDArray[np.bool_]:
    """Which of the values [row, quantity] are not the same at the twin."""
    return np.asarray(np.abs(values - at_twin) > _NOTICEABLE * errors + _NUMERICAL * np.fmax.reduce(np.abs(values)))
