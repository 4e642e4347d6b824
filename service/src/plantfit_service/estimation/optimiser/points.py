"""Turning an evaluation into a Point, and keeping the best one."""

import math

from plantfit_service.estimation.optimiser.bend import learn_bend
from plantfit_service.estimation.optimiser.secant import learn_secant
from plantfit_service.estimation.optimiser.state import Phase, Point, Search
from plantfit_service.estimation.optimiser.step import effect_of_step, pin_blocked, solve_damped
from plantfit_service.estimation.optimiser.system import ROUNDING
from plantfit_service.estimation.optimiser.triangle import clear, compress, copy
from plantfit_service.native.compiler import kernel

_LEAST_SHARE = 0.1  # of its start, below which an unknown's size does not fall, so that it can cross zero
_DOMINANCE = 10.0


@kernel
def cost_error(point: Point) -> float:
    return (2.0 * point.length + point.error) * point.error


@kernel
def _sum_columns(search: Search, point: Point) -> None:
    """The norms of the columns of [J | r], and J'r."""
    system = search.system
    clear(point.norms, system.unknowns)
    clear(point.gradient, system.unknowns)
    squares = 0.0
    for i in range(system.unknowns + 1):
        last = system.start[i + 1] - 1
        squares += point.triangle[last] ** 2
        for k in range(system.start[i], last):
            point.norms[system.columns[k]] += point.triangle[k] ** 2
            point.gradient[system.columns[k]] += point.triangle[k] * point.triangle[last]
    point.length = math.sqrt(squares)
    for j in range(system.unknowns):
        point.norms[j] = math.sqrt(point.norms[j])


@kernel
def read_trial(search: Search) -> bool:
    """Fills the trial point from the system. Returns whether all of it is finite."""
    system, trial = search.system, search.trial
    copy(system.point, trial.position, system.unknowns)
    compress(system, trial.triangle, search.scratch)
    _sum_columns(search, trial)
    trial.cost = system.cost
    trial.accuracy = system.accuracy
    trial.magnitude = max(system.magnitude, trial.length)
    trial.error = trial.accuracy * trial.magnitude
    for j in range(system.unknowns):
        trial.error += ROUNDING * trial.norms[j] * abs(trial.position[j])
    pin_blocked(search, trial)
    solve_damped(search, trial, 0.0)
    trial.gain = effect_of_step(search, trial)[0]
    return math.isfinite(trial.cost + trial.length + trial.error + trial.gain)


@kernel
def _update_sizes(search: Search) -> None:
    """A large change of an unknown is its own size, or less if that would change the predictions many times over."""
    system, best = search.system, search.best
    for j in range(system.unknowns):
        telling = best.magnitude / best.norms[j] if best.norms[j] > 0.0 and best.magnitude > 0.0 else math.inf
        if search.least_sizes[j] == 0.0:
            if best.position[j] != 0.0:
                search.least_sizes[j] = _LEAST_SHARE * abs(best.position[j])
            elif telling < math.inf:
                search.least_sizes[j] = telling
        size = max(abs(best.position[j]), search.least_sizes[j])
        if search.logarithmic[j] or size == 0.0:
            size = 1.0
        if system.start[j + 1] - system.start[j] - 1 > system.shared:
            # The blocks' own unknowns share the trust region, and more blocks should not mean shorter steps.
            size *= math.sqrt(system.blocks)
        search.sizes[j] = min(size, _DOMINANCE * telling)


@kernel
def keep_trial(search: Search) -> None:
    system, best, trial = search.system, search.best, search.trial
    learn_bend(search, search.phase == Phase.STEP.value)
    if search.phase == Phase.STEP.value:
        learn_secant(search)
    copy(trial.position, best.position, system.unknowns)
    copy(trial.norms, best.norms, system.unknowns)
    copy(trial.gradient, best.gradient, system.unknowns)
    copy(trial.triangle, best.triangle, system.start[system.unknowns + 1])
    copy(system.predictions, search.predictions, system.prediction_count)
    best.cost, best.length, best.magnitude = trial.cost, trial.length, trial.magnitude
    best.accuracy, best.error, best.gain = trial.accuracy, trial.error, trial.gain
    search.lowest_gain = min(search.lowest_gain, best.gain)
    _update_sizes(search)
