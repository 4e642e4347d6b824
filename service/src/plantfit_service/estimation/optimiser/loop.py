"""The optimiser's loop: judge the evaluated point, test for the end, propose the next.

Near an optimum the cost changes by less than its own error long before the derivatives stop being
informative. There a step is judged by whether it lowers the gain that is left.
"""

import math

from plantfit_service.estimation.optimiser.bend import bend_step
from plantfit_service.estimation.optimiser.points import cost_error, keep_trial, read_trial
from plantfit_service.estimation.optimiser.secant import correct_step
from plantfit_service.estimation.optimiser.state import Outcome, Phase, Search
from plantfit_service.estimation.optimiser.step import (
    effect_of,
    effect_of_step,
    find_step,
    pin_blocked,
    place_step,
    solve_damped,
)
from plantfit_service.estimation.optimiser.triangle import copy
from plantfit_service.estimation.optimiser.watch import has_run_away, is_doubtful, judge_pace, open_window
from plantfit_service.native.compiler import Entry, kernel
from plantfit_service.native.memory import call_entry, caster, is_raised

LEAST_OFFSET = 1e-9  # |J d| / |r| that ends a search, however accurate the residuals
ERROR_SAFETY = 10.0  # an integration's global error, over its tolerance
_ERROR_SHARE = 1e-5  # the error aimed at in the residuals, over their norm
_LOOSE_SHARE = 1e-3  # the same, for a step that promises much
_GREAT_PROMISE = 0.5  # of the sum of squares
_NEGLIGIBLE_SHIFT = 0.01  # in standard errors
_SMALL_CHANGE = 0.01  # in sizes
_FIRST_RADIUS = 0.5
_BLUR = 1e3  # an error of so many times all that was to be explained
_PATIENCE = 3
_RESIZINGS = 60

search_at = caster(Search)


@kernel
def _wanted_accuracy(search: Search, length: float) -> float:
    """The accuracy at which a sum of squares of length^2 is good to about five digits."""
    coarsest = max(min(search.best.accuracy, search.coarsest), search.finest)
    if search.best.magnitude == 0.0:
        return coarsest
    return min(max(_ERROR_SHARE * length / search.best.magnitude, search.finest), coarsest)


@kernel
def _refine(search: Search, accuracy: float) -> None:
    search.phase = Phase.REFINE.value
    search.system.accuracy = accuracy
    copy(search.best.position, search.system.point, search.system.unknowns)


@kernel
def _judge_anchor(search: Search) -> None:
    """Takes in the start, or the best point at a new accuracy."""
    search.idle, search.trusted, search.lowest_gain = 0, 1, math.inf
    if search.phase == Phase.START.value:
        for j in range(search.system.unknowns):
            search.origin[j], search.least_sizes[j], search.sizes[j] = search.system.point[j], 0.0, 1.0
    if search.status == 0 and read_trial(search):
        keep_trial(search)
        search.radius = max(search.radius, _SMALL_CHANGE)
        if search.phase == Phase.START.value:
            search.initial_cost, search.radius = search.best.cost, _FIRST_RADIUS
            search.initial_length = search.best.length
            search.secant_count = search.secant_trusted = 0
            for j in range(search.system.unknowns):
                search.first_effects[j] = effect_of(search, search.best, j)
            open_window(search)
    elif search.phase == Phase.START.value:
        search.outcome = Outcome.BAD_START.value
    else:
        search.finest = search.best.accuracy


@kernel
def _judge_step(search: Search) -> None:
    """Accepts or rejects the step, and resizes the trust region."""
    noise = ERROR_SAFETY * cost_error(search.best)
    fall = search.best.cost - search.system.cost
    usable = search.status == 0 and fall > -noise and read_trial(search) and not has_run_away(search)
    ratio = fall / search.predicted if usable else -math.inf
    blind = search.predicted <= noise
    closer = usable and blind and search.trial.gain < 0.99 * search.lowest_gain
    search.trusted = ratio > 0.75
    if search.trusted:
        search.radius = max(search.radius, 2.0 * search.step_length)
    elif ratio < 0.25 and not closer:
        search.radius = (0.25 if search.status != 0 or blind else 0.5) * min(search.radius, search.step_length)
    search.idle = search.idle + 1 if blind and not closer and not 0.25 < ratio < 2.0 else 0
    if ratio > 1e-4 or closer:
        if not blind:
            search.lowest_gain = math.inf
        keep_trial(search)
        search.iterations += 1
        if search.iterations >= search.window_end:
            judge_pace(search)
    else:
        search.secant_trusted = 0


@kernel
def _is_flat(search: Search, least_effect: float) -> bool:
    """Whether there is a misfit and something to move, but nothing that moves the residuals by more than this."""
    movable = False
    for j in range(search.system.unknowns):
        if not search.held[j] and search.lower[j] < search.upper[j]:
            movable = True
            if search.best.norms[j] * search.sizes[j] > least_effect:
                return False
    return movable and search.best.length > search.best.error


@kernel
def _is_level(search: Search, noise: float) -> bool:
    """Whether the slope is as small as a search can make it, if it sees the cost only to within `noise`.

    This tells an optimum at which the Jacobian is singular, where Gauss-Newton promises much from a step
    of absurd length.
    """
    allowed = _SMALL_CHANGE * math.sqrt(noise) * search.best.length
    pin_blocked(search, search.best)
    solve_damped(search, search.best, allowed / _SMALL_CHANGE**2)
    return effect_of_step(search, search.best)[1] <= allowed


@kernel
def _conclude_idle(search: Search) -> None:
    """No step helps. That is an optimum only if the derivatives promise nothing that could be seen."""
    best, system = search.best, search.system
    noise = ERROR_SAFETY * cost_error(best)
    variance = best.length**2 / system.rows
    wanted = _wanted_accuracy(search, best.length)
    if best.gain <= min(noise, _NEGLIGIBLE_SHIFT**2 * variance) and best.accuracy <= 3.0 * wanted:
        search.outcome = Outcome.AT_NOISE.value
    elif best.accuracy > search.finest:
        _refine(search, max(min(0.01 * best.accuracy, wanted), search.finest))
    elif best.gain <= noise:
        search.outcome = Outcome.AT_NOISE.value
    elif search.status != 0 or not _is_level(search, noise):
        search.outcome = Outcome.STALLED.value
    else:
        search.outcome = Outcome.FLAT.value if _is_flat(search, math.sqrt(noise)) else Outcome.AT_NOISE.value


@kernel
def _choose_step(search: Search) -> bool:
    """Finds a step that promises a fall, and if it can, one that shows above the cost's error."""
    visible = 10.0 * ERROR_SAFETY * cost_error(search.best)
    growing = search.trusted != 0 and search.best.gain > 10.0 * visible
    for _ in range(_RESIZINGS):
        limited = find_step(search)
        if not search.predicted > 0.0:
            growing = False
            search.radius = 0.5 * min(search.radius, search.step_length)
        elif growing and limited and search.predicted < visible:
            search.radius *= 10.0
        else:
            return True
    return search.predicted > 0.0


@kernel
def _step_accuracy(search: Search) -> float:
    """Loose where the last step went as predicted, and this one promises a fall that dwarfs the error."""
    best = search.best
    # A linear model's promise of a perfect fit is not yet worth the finest integration.
    expected = math.sqrt(max(best.length**2 - search.predicted, 0.01 * best.length**2))
    wanted = _wanted_accuracy(search, expected)
    accuracy = wanted if 2.0 * wanted < best.accuracy else best.accuracy
    if search.trusted and best.gain > _GREAT_PROMISE * best.length**2 and best.magnitude > 0.0:
        return max(accuracy, min(_LOOSE_SHARE * expected / best.magnitude, search.loosest))
    return accuracy


@kernel
def _propose(search: Search) -> None:
    """Ends the search, or sets the next point to evaluate."""
    best = search.best
    if best.length > 0.0 and best.error > _BLUR * max(best.magnitude, search.initial_length):
        search.outcome = Outcome.BLURRED.value
    elif math.sqrt(best.gain) <= max(best.error, LEAST_OFFSET * best.length):
        wanted = _wanted_accuracy(search, best.length)
        if best.accuracy > 3.0 * wanted:
            _refine(search, wanted)
        else:
            search.outcome = Outcome.FLAT.value if _is_flat(search, 0.0) else Outcome.CONVERGED.value
    elif search.iterations >= search.max_iterations:
        search.outcome = Outcome.ITERATION_LIMIT.value
    elif search.idle >= _PATIENCE or not _choose_step(search):
        _conclude_idle(search)
    else:
        corrected = search.secant_trusted != 0 and correct_step(search)
        if not corrected and search.predicted > ERROR_SAFETY * cost_error(best):
            bend_step(search)
        place_step(search)
        search.phase = Phase.STEP.value
        search.system.accuracy = _step_accuracy(search)
        search.system.ceiling = best.cost + ERROR_SAFETY * cost_error(best)


def _advance(address: int) -> int:
    """Takes in one evaluation, whose status is in the search, and returns the outcome so far."""
    search = search_at(address)
    stopping = is_raised(search.stop)
    search.evaluations += 1
    search.system.ceiling = 0.0
    if search.status != 0 and not stopping:
        search.failed_evaluations += 1
    if search.phase == Phase.STEP.value:
        _judge_step(search)
    else:
        _judge_anchor(search)
    if search.outcome == Outcome.RUNNING.value:
        if stopping:
            search.outcome = Outcome.STOPPED.value
        else:
            _propose(search)
    if search.outcome != Outcome.RUNNING.value:
        search.doubtful = is_doubtful(search)
    return search.outcome


def _run(address: int) -> int:
    """Evaluates and advances in turn, to the end or to the next pause."""
    search = search_at(address)
    iterations = search.iterations
    while search.outcome == Outcome.RUNNING.value and not (search.pausing and search.iterations > iterations):
        search.status = call_entry(search.evaluate_code, search.evaluate_argument)
        call_entry(search.advance_code, address)
    return search.outcome


ADVANCE = Entry(_advance)
RUN = Entry(_run)
