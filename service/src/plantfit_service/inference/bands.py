"""Pointwise confidence and prediction bands around simulated curves."""

from collections.abc import Mapping

import numpy as np

from plantfit_service.frozen import frozen
from plantfit_service.inference.fitted_noise import NewNoise
from plantfit_service.inference.propagation import Propagation
from plantfit_service.model.spec import Floats
from plantfit_service.solver.simulate import Trajectory


@frozen(eq=False)
class Bands:
    """Half-widths around one trajectory's values."""

    standard_errors: Floats  # [time, name]
    confidence: Floats  # [time, name]
    prediction: Mapping[str, Floats]  # [time], for the names whose noise is known


def bands_around(
    trajectory: Trajectory, propagation: Propagation, noise: Mapping[str, NewNoise], errors: Floats | None = None
) -> Bands:
    """q se and q sqrt(se^2 + sigma^2). Unless given, the `errors` come from the trajectory's sensitivities."""
    if errors is None:
        errors = propagation.errors(trajectory.parameters, trajectory.sensitivities)
    prediction = {
        name: propagation.quantile * np.hypot(errors[:, k], noise[name].at(trajectory.values[:, k]))
        for k, name in enumerate(trajectory.names)
        if name in noise
    }
    return Bands(errors, propagation.quantile * errors, prediction)
