"""The step d that minimises |r + J d| within the bounds and the trust region |d / sizes| <= radius."""

import math

from plantfit_service.estimation.optimiser.state import Point, Search
from plantfit_service.estimation.optimiser.system import ROUNDING
from plantfit_service.estimation.optimiser.triangle import UNDERFLOW, absorb, clear, dot, row_times
from plantfit_service.native.compiler import kernel
from plantfit_service.native.memory import Reals

LONGEST_LOG_STEP = 7.0
VANISHED = 1e-8  # the effect of doubling an unknown, over the norm of the residuals
_REMOTE = 1e6
_RADIUS_SLACK = 1.1
_DAMPING_ITERATIONS = 30


@kernel
def _resolution(point: Point) -> float:
    """Directions in which the Jacobian, with columns of length 1, is weaker than this are its own error."""
    return max(10.0 * point.accuracy, 1e4 * ROUNDING)


@kernel
def is_remote(search: Search, point: Point, j: int) -> bool:
    """Whether an unknown is a million times its start, or on the log scale as much below it."""
    if search.logarithmic[j]:
        return abs(point.position[j] - search.origin[j]) > math.log(_REMOTE)
    return 0.0 < _REMOTE * abs(search.origin[j]) < abs(point.position[j])


@kernel
def effect_of(search: Search, point: Point, j: int) -> float:
    """On the residuals, of a change of one unknown by its own size."""
    return point.norms[j] * (1.0 if search.logarithmic[j] else abs(point.position[j]))


@kernel
def _has_vanished(search: Search, point: Point, j: int) -> bool:
    """Whether it has run off to where it has no effect, and still pulls outwards: infinity is its bound."""
    least = min(max(point.error, VANISHED * point.length), search.first_effects[j])
    outwards = point.gradient[j] * (point.position[j] - search.origin[j]) < 0.0
    return outwards and effect_of(search, point, j) <= least and is_remote(search, point, j)


@kernel
def pin_blocked(search: Search, point: Point) -> None:
    """Pins the unknowns that are held, have no effect, or press against a bound."""
    for j in range(search.system.unknowns):
        below = point.position[j] <= search.lower[j] and point.gradient[j] >= 0.0
        above = point.position[j] >= search.upper[j] and point.gradient[j] <= 0.0
        search.pinned[j] = below or above or search.held[j] != 0 or point.norms[j] ** 2 < UNDERFLOW
        search.pinned[j] |= _has_vanished(search, point, j)
        search.step[j] = 0.0


@kernel
def solve_damped(search: Search, point: Point, damping: float) -> None:
    """Minimises |r + J d|^2 + damping |d / sizes|^2 over the unknowns that are not pinned."""
    system, factor, row = search.system, search.factor, search.scratch
    count = system.unknowns
    clear(factor, system.start[count + 1])
    root, resolution = math.sqrt(damping), _resolution(point)
    for j in range(count):
        factor[system.start[j]] = 1.0 if search.pinned[j] else max(root / search.sizes[j], resolution * point.norms[j])
    for i in range(count):
        first = system.start[i]
        last = system.start[i + 1] - first - 1
        row[last] = point.triangle[first + last]
        for k in range(last):
            j = system.columns[first + k]
            row[k] = point.triangle[first + k]
            if search.pinned[j]:
                row[last] += row[k] * search.step[j]
                row[k] = 0.0
        absorb(system, factor, i, row, 1)
    for place in range(count - 1, -1, -1):
        j = system.order[place]
        if not search.pinned[j]:
            search.step[j] = 0.0
            known = factor[system.start[j + 1] - 1] + row_times(system, factor, j, search.step)
            search.step[j] = -known / factor[system.start[j]]


@kernel
def effect_of_step(search: Search, point: Point) -> tuple[float, float]:
    """|J d|^2, and the predicted fall |r|^2 - |r + J d|^2."""
    system = search.system
    change = fall = 0.0
    for i in range(system.unknowns):
        moved = row_times(system, point.triangle, i, search.step)
        change += moved * moved
        fall -= moved * (2.0 * point.triangle[system.start[i + 1] - 1] + moved)
    return change, fall


@kernel
def scaled_length(search: Search) -> float:
    squares = 0.0
    for j in range(search.system.unknowns):
        squares += (search.step[j] / search.sizes[j]) ** 2
    return math.sqrt(squares)


@kernel
def solve_transposed(search: Search, vector: Reals) -> None:
    """Solves F'x = vector in place, for the damped triangle F."""
    system = search.system
    for place in range(system.unknowns):
        j = system.order[place]
        vector[j] /= search.factor[system.start[j]]
        for k in range(system.start[j] + 1, system.start[j + 1] - 1):
            vector[system.columns[k]] -= search.factor[k] * vector[j]


@kernel
def solve_factor(search: Search, vector: Reals) -> None:
    """Solves F'F x = vector in place."""
    system = search.system
    solve_transposed(search, vector)
    for place in range(system.unknowns - 1, -1, -1):
        j = system.order[place]
        given, vector[j] = vector[j], 0.0
        vector[j] = (given - row_times(system, search.factor, j, vector)) / search.factor[system.start[j]]


@kernel
def _length_slope(search: Search, length: float) -> float:
    """-d log(length) / d damping."""
    count, work = search.system.unknowns, search.scratch
    for j in range(count):
        work[j] = 0.0 if search.pinned[j] else search.step[j] / search.sizes[j] / length / search.sizes[j]
    solve_transposed(search, work)
    return dot(work, work, count)


@kernel
def _fit_radius(search: Search) -> float:
    """Raises the damping from 0 by Newton's method on 1 / length (Hebden), until the step fits the region."""
    damping = 0.0
    for _ in range(_DAMPING_ITERATIONS):
        solve_damped(search, search.best, damping)
        length = scaled_length(search)
        if not length > _RADIUS_SLACK * search.radius:
            break
        damping += (length / search.radius - 1.0) / _length_slope(search, length)
    return damping


@kernel
def _pin_overshoots(search: Search) -> bool:
    """Cuts the step of each unknown that would go too far, and pins it there."""
    found = False
    for j in range(search.system.unknowns):
        reach = LONGEST_LOG_STEP if search.logarithmic[j] else math.inf
        least = max(search.lower[j] - search.best.position[j], -reach)
        most = min(search.upper[j] - search.best.position[j], reach)
        if search.step[j] < least or search.step[j] > most:
            search.step[j] = min(max(search.step[j], least), most)
            search.pinned[j] = 1
            found = True
    return found


@kernel
def find_step(search: Search) -> bool:
    """Sets the step from the best point, its length and its promise. Returns whether the region limited it."""
    pin_blocked(search, search.best)
    damping = _fit_radius(search)
    while _pin_overshoots(search):
        solve_damped(search, search.best, damping)
    search.step_length = scaled_length(search)
    search.predicted = effect_of_step(search, search.best)[1]
    return damping > 0.0


@kernel
def place_step(search: Search) -> None:
    """Sets the system's point. A step to a bound lands exactly on it."""
    for j in range(search.system.unknowns):
        here, step = search.best.position[j], search.step[j]
        if step <= search.lower[j] - here:
            search.system.point[j] = search.lower[j]
        elif step >= search.upper[j] - here:
            search.system.point[j] = search.upper[j]
        else:
            search.system.point[j] = here + step
