"""Bends a step along a curved valley (geodesic acceleration), with no extra evaluation.

The last step s shows what the linear model misses: q = r(x - s) - r(x) + J s, which is about half of the
residuals' second derivative along s. A step d near a s then misses a^2 q, and is corrected by the
damped least-squares answer to that.
"""

import math

from plantfit_service.estimation.optimiser.state import Search
from plantfit_service.estimation.optimiser.step import solve_factor
from plantfit_service.estimation.optimiser.triangle import add_multiple, clear, copy, dot
from plantfit_service.native.compiler import kernel

_LEAST_COSINE = 0.9  # between the two steps
_LARGEST_BEND = 0.5  # over the step's length


@kernel
def learn_bend(search: Search, stepped: bool) -> None:
    """Keeps s, J'q and the residuals of the system's point, just before it becomes the best."""
    system = search.system
    clear(search.bend, system.unknowns)
    for j in range(system.unknowns):
        search.last_step[j] = system.point[j] - search.best.position[j] if stepped else 0.0
    for block in range(system.blocks):
        top, first = system.row_start[block], system.start[system.lead[block]]
        rows, width = system.row_start[block + 1] - top, system.start[system.lead[block] + 1] - first - 1
        missed, jacobian = search.residuals + top, system.jacobian + system.block_start[block]
        add_multiple(missed, -1.0, system.residuals + top, rows)
        for k in range(width):
            add_multiple(missed, search.last_step[system.columns[first + k]], jacobian + k * rows, rows)
        for k in range(width):
            search.bend[system.columns[first + k]] += dot(jacobian + k * rows, missed, rows)
        copy(system.residuals + top, missed, rows)


@kernel
def bend_step(search: Search) -> None:
    """Corrects the step, if it continues the last one and the correction is modest."""
    system, correction = search.system, search.scratch
    along = last_squares = 0.0
    for j in range(system.unknowns):
        last = search.last_step[j] / search.sizes[j]
        along += last * search.step[j] / search.sizes[j]
        last_squares += last * last
    if not along > _LEAST_COSINE * math.sqrt(last_squares) * search.step_length:
        return
    for j in range(system.unknowns):
        correction[j] = 0.0 if search.pinned[j] else -((along / last_squares) ** 2) * search.bend[j]
    solve_factor(search, correction)
    squares = 0.0
    for j in range(system.unknowns):
        squares += (correction[j] / search.sizes[j]) ** 2
    if math.sqrt(squares) <= _LARGEST_BEND * search.step_length:
        add_multiple(search.step, 1.0, correction, system.unknowns)
