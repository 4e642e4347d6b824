"""QR factorisation in the pattern of a System, at a cost linear in its rows and its blocks."""

import math

from plantfit_service.estimation.optimiser.system import System
from plantfit_service.native.compiler import kernel
from plantfit_service.native.lanes import LANES, load, splat, store, total
from plantfit_service.native.memory import Reals

CHUNK = 128  # rows reflected at once: few enough to stay in the processor's cache
UNDERFLOW = 1e-290


@kernel
def copy(source: Reals, target: Reals, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@kernel
def clear(target: Reals, count: int) -> None:
    for i in range(count):
        target[i] = 0.0


@kernel
def dot(a: Reals, b: Reals, count: int) -> float:
    whole = count - count % LANES
    sums = splat(0.0)
    for i in range(0, whole, LANES):
        sums = sums + load(a, i) * load(b, i)
    result = total(sums)
    for i in range(whole, count):
        result += a[i] * b[i]
    return result


@kernel
def add_multiple(target: Reals, factor: float, source: Reals, count: int) -> None:
    whole = count - count % LANES
    for i in range(0, whole, LANES):
        store(target, i, load(target, i) + factor * load(source, i))
    for i in range(whole, count):
        target[i] += factor * source[i]


@kernel
def absorb(system: System, triangle: Reals, lead: int, matrix: Reals, height: int) -> None:
    """Folds matrix[column, row], which has the columns of row `lead`, into the triangle by Householder reflections."""
    first = system.start[lead]
    width = system.start[lead + 1] - first
    for k in range(width):
        pivot = matrix + k * height
        squares = dot(pivot, pivot, height)
        if squares < UNDERFLOW:
            continue
        row = triangle + system.start[system.columns[first + k]]
        diagonal = -math.copysign(math.sqrt(row[0] * row[0] + squares), row[0])
        head = row[0] - diagonal
        inverse = 1.0 / (diagonal * head)
        row[0] = diagonal
        for j in range(1, width - k):
            column = pivot + j * height
            factor = (head * row[j] + dot(pivot, column, height)) * inverse
            row[j] += factor * head
            add_multiple(column, factor, pivot, height)


@kernel
def compress(system: System, triangle: Reals, scratch: Reals) -> None:
    """The triangle of [J | r]. The system is left as it is."""
    clear(triangle, system.start[system.unknowns + 1])
    for block in range(system.blocks):
        lead = system.lead[block]
        width = system.start[lead + 1] - system.start[lead] - 1
        rows = system.row_start[block + 1] - system.row_start[block]
        for top in range(0, rows, CHUNK):
            height = min(CHUNK, rows - top)
            for k in range(width):
                copy(system.jacobian + (system.block_start[block] + k * rows + top), scratch + k * height, height)
            copy(system.residuals + (system.row_start[block] + top), scratch + width * height, height)
            absorb(system, triangle, lead, scratch, height)


@kernel
def row_times(system: System, triangle: Reals, unknown: int, vector: Reals) -> float:
    """One entry of R times a vector."""
    result = 0.0
    for k in range(system.start[unknown], system.start[unknown + 1] - 1):
        result += triangle[k] * vector[system.columns[k]]
    return result
