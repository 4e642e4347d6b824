"""A quasi-Newton correction for large residuals, where J'J alone misses much of the Hessian.

Each step s shows what was missed: y = change of J'r - J'J s. Symmetric updates of rank one keep S = sum v v'/d with
S s = y, as a few vectors, so the Jacobian's blocks keep their cost. S is used only while it foresees part of y.
"""

import math

from plantfit_service.estimation.optimiser.state import MEMORY, Point, Search
from plantfit_service.estimation.optimiser.step import effect_of_step, scaled_length, solve_factor, solve_transposed
from plantfit_service.estimation.optimiser.triangle import add_multiple, copy, dot, row_times
from plantfit_service.native.compiler import kernel
from plantfit_service.native.memory import Reals

_FAST_FALL = 0.2  # of the sum of squares, at which Gauss-Newton needs no help (Fletcher and Xu, 1987)
_LEAST_MISS = 0.05  # of J'J s
_LEAST_CURVATURE = 0.02  # the share of J'J that a correction may leave in any direction


@kernel
def _subtract_half_image(search: Search, point: Point, missed: Reals) -> float:
    """Subtracts J'J s / 2, and returns |J s|^2."""
    system, squares = search.system, 0.0
    for i in range(system.unknowns):
        moved = row_times(system, point.triangle, i, search.last_step)
        squares += moved * moved
        for k in range(system.start[i], system.start[i + 1] - 1):
            missed[system.columns[k]] -= 0.5 * point.triangle[k] * moved
    return squares


@kernel
def _effect(search: Search, gradient: Reals) -> float:
    """By how much the step that answers this gradient would change the residuals."""
    count, work = search.system.unknowns, search.scratch
    for j in range(count):
        work[j] = 0.0 if search.pinned[j] else gradient[j]
    solve_transposed(search, work)
    return math.sqrt(dot(work, work, count))


@kernel
def learn_secant(search: Search) -> None:
    """Takes in the step from the best point to the trial, whose undamped factor is in the search."""
    best, trial, count = search.best, search.trial, search.system.unknowns
    missed, unforeseen = search.scratch + count, search.scratch + 2 * count
    search.secant_trusted = 0
    if best.cost - trial.cost > _FAST_FALL * best.length**2:
        search.secant_count = 0
        return
    for j in range(count):
        missed[j] = trial.gradient[j] - best.gradient[j]
    _subtract_half_image(search, best, missed)
    moved = math.sqrt(_subtract_half_image(search, trial, missed))
    copy(missed, unforeseen, count)
    for k in range(search.secant_count):
        vector = search.secant_vectors + k * count
        add_multiple(unforeseen, -dot(vector, search.last_step, count) / search.secant_divisors[k], vector, count)
    without, left = _effect(search, missed), _effect(search, unforeseen)
    search.secant_trusted = left < without and without > _LEAST_MISS * moved
    if left > 2.0 * without or search.secant_count == MEMORY:
        search.secant_count, left = 0, without
        copy(missed, unforeseen, count)
    divisor = dot(unforeseen, search.last_step, count)
    if abs(divisor) > 1e-2 * left * moved:
        copy(unforeseen, search.secant_vectors + search.secant_count * count, count)
        search.secant_divisors[search.secant_count] = divisor
        search.secant_count += 1


@kernel
def _correct(search: Search, vector: Reals, updates: int) -> None:
    """Turns B^-1 x into (B + S)^-1 x for the first updates of S, by Sherman and Morrison's formula."""
    count = search.system.unknowns
    for k in range(updates):
        along = dot(search.secant_vectors + k * count, vector, count)
        add_multiple(vector, -along / search.secant_pivots[k], search.secant_answers + k * count, count)


@kernel
def correct_step(search: Search) -> bool:
    """Solves for the step again with S added, if that leaves a minimum within the bounds. Returns whether it did."""
    count, plain, length = search.system.unknowns, search.scratch, search.step_length
    for k in range(search.secant_count):
        vector, answer = search.secant_vectors + k * count, search.secant_answers + k * count
        for j in range(count):
            answer[j] = 0.0 if search.pinned[j] else vector[j]
        solve_factor(search, answer)
        _correct(search, answer, k)
        search.secant_pivots[k] = search.secant_divisors[k] + dot(vector, answer, count)
        if not search.secant_pivots[k] / search.secant_divisors[k] > _LEAST_CURVATURE:
            search.secant_count = search.secant_trusted = 0
            return False
    copy(search.step, plain, count)
    _correct(search, search.step, search.secant_count)
    shrinkage = min(1.0, max(search.radius, length) / scaled_length(search))
    inside = True
    for j in range(count):
        search.step[j] *= shrinkage
        inside &= search.lower[j] <= search.best.position[j] + search.step[j] <= search.upper[j]
    predicted = effect_of_step(search, search.best)[1]
    for k in range(search.secant_count):
        predicted -= dot(search.secant_vectors + k * count, search.step, count) ** 2 / search.secant_divisors[k]
    if not (inside and predicted > 0.0):
        copy(plain, search.step, count)
        return False
    search.predicted, search.step_length = predicted, max(length, scaled_length(search))
    return True
