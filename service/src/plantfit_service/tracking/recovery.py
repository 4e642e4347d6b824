"""What a window goes on from when the model cannot be solved over its last interval."""

import numpy as np

from plantfit_service.errors import InputError, SolveError
from plantfit_service.tracking.options import Plant
from plantfit_service.tracking.shooting import Shooter
from plantfit_service.tracking.start import first_window
from plantfit_service.tracking.variables import Variables
from plantfit_service.tracking.window import NEVER, Window


def recover(plant: Plant, variables: Variables, window: Window, shooter: Shooter) -> str:
    """Restarts the window at its last node, and says in a sentence from what.

    The estimates are kept, unless they are to blame: that is, unless the problem's own values can be solved. The
    states become as uncertain as at the start, and so do parameters that return to their start.
    """
    is_state = np.arange(len(variables)) < variables.state_count
    restarted, account = np.zeros(len(variables), bool), "The states keep their last values."
    window.points[-1], window.guesses[-1] = window.points[-2], window.guesses[-2]
    fresh = _fresh(plant, variables, window, shooter)
    for chosen, what in ((is_state, "states"), (~is_state, "parameters"), (is_state | True, "states and parameters")):
        if fresh is None:
            break
        points, guesses = window.points.copy(), window.guesses.copy()
        points[-2, chosen], guesses[-2] = fresh.points[0, chosen], fresh.guesses[0]
        try:
            shooter.follow(points, guesses, len(window) - 2)
        except SolveError:
            continue
        window.points[-1], window.guesses[-1] = points[-2], guesses[-2]
        restarted, account = chosen, f"It can from the problem's own {what}, so they return to those."
        break
    kept = ~(is_state | restarted)
    covariance = np.diag(variables.default_uncertainty(window.sizes, window.points[-1]) ** 2)
    covariance[np.ix_(kept, kept)] = window.covariance[np.ix_(kept, kept)]
    window.covariance = covariance + np.diag(window.noise[-1])
    window.collapse()
    return account


def _fresh(plant: Plant, variables: Variables, window: Window, shooter: Shooter) -> Window | None:
    """A new start at the last node but one, if there is any."""
    logged = zip(plant.model.spec.inputs, window.inputs[-2].tolist(), window.input_times[-2].tolist(), strict=True)
    inputs = {each.name: value for each, value, time in logged if time != NEVER}
    try:
        return first_window(plant, variables, window.times.item(-2), inputs, None, shooter.stop)
    except (SolveError, InputError):
        return None
