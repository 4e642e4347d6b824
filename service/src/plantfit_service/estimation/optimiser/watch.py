"""Signs that a search has gone astray: it crawls, or an unknown has run away or lost its effect."""

import math

from plantfit_service.estimation.optimiser.state import Outcome, Search
from plantfit_service.estimation.optimiser.step import is_remote
from plantfit_service.native.compiler import kernel

WINDOW = 25  # iterations
FAR = math.log(100.0)  # from the start, as the logarithm of a ratio
FAINT = 1e-4  # the effect of a large change of an unknown, over the norm of the residuals
_NEGLIGIBLE_FALL = 0.01  # in variances: a tenth of a standard error
_LEAST_PACE = 0.01  # of the promised fall, in a window


@kernel
def judge_pace(search: Search) -> None:
    """Ends a search whose last window of iterations brought neither a fall nor the end any nearer."""
    best, system = search.best, search.system
    fall, variance = search.window_cost - best.cost, best.length**2 / system.rows
    if best.gain > 0.1 * search.window_gain:
        # Noise alone promises about one variance in each direction that the data hardly fix.
        if best.gain > system.unknowns * variance:
            if fall < _LEAST_PACE * best.gain:
                search.outcome = Outcome.CRAWLING.value
        elif fall < _NEGLIGIBLE_FALL * variance:
            search.outcome = Outcome.IN_VALLEY.value
    search.window_fall = fall
    open_window(search)


@kernel
def open_window(search: Search) -> None:
    search.window_end = search.iterations + WINDOW
    search.window_cost, search.window_gain = search.best.cost, search.best.gain


@kernel
def is_doubtful(search: Search) -> bool:
    """A quick test that `remedies` refines: whether any unknown has grown a hundredfold, or has a faint effect."""
    best = search.best
    for j in range(search.system.unknowns):
        here, origin = best.position[j], search.origin[j]
        if search.held[j] or not search.lower[j] < search.upper[j]:
            continue
        if search.logarithmic[j]:
            far = abs(here - origin) > FAR
        else:
            far = origin != 0.0 and abs(here) > math.exp(FAR) * abs(origin)
        if far or best.norms[j] * search.sizes[j] <= FAINT * best.length:
            return True
    return False


@kernel
def has_run_away(search: Search) -> bool:
    """Whether an unknown has leapt to a remote value, where its effect is faint and still fading.

    Nothing is to be gained further on, and the model may be very slow to solve there.
    """
    best, trial = search.best, search.trial
    for j in range(search.system.unknowns):
        size, before = abs(trial.position[j]), abs(best.position[j])
        if not search.logarithmic[j] and size > 10.0 * before and is_remote(search, trial, j):
            effect = trial.norms[j] * size
            if effect <= best.norms[j] * before and effect <= FAINT * trial.length:
                return True
    return False
