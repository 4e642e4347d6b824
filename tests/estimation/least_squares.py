"""The optimiser on a plain Python function."""

import math

import numpy as np

from plantfit_service.estimation.optimiser.minimiser import MAX_ITERATIONS, Minimiser
from plantfit_service.estimation.optimiser.system import ROUNDING, block_of, new_system


def least_squares(
    function,
    start,
    rows,
    lower=-math.inf,
    upper=math.inf,
    logarithmic=False,
    accuracy=ROUNDING,
    max_iterations=MAX_ITERATIONS,
    stop=None,
    progress=None,
):
    """Minimises |r|^2 for a function that gives r [row] and J [row, unknown], or None where it has no value.

    The result's `predictions` are the residuals.
    """
    system = new_system(range(np.size(start)), [()], [rows], rows)
    residuals, jacobian = block_of(system, 0)

    def evaluate(_):
        point = system.array("point").copy()
        if (answer := function(point)) is None:
            return False
        residuals[:], jacobian[:] = answer
        system.array("predictions")[:] = residuals
        with np.errstate(over="ignore", invalid="ignore"):
            system.cost = float(residuals @ residuals)
            # The terms that cancel in r are hidden, and about as large as J x.
            system.magnitude = float(np.linalg.norm(jacobian @ point))
        return True

    minimiser = Minimiser(system, lower, upper, logarithmic, (accuracy, accuracy), stop)
    return minimiser.run(evaluate, start, max_iterations=max_iterations, progress=progress)
