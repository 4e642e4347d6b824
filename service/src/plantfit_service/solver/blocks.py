"""Arithmetic on blocks, and on the sparse Jacobians of compiled functions."""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.native.lanes import LANES, load, splat, store, total, with_first
from plantfit_service.native.memory import Reals
from plantfit_service.solver.structs import Function


@kernel
def copy(target: Reals, source: Reals, size: int) -> None:
    for e in range(0, size, LANES):
        store(target, e, load(source, e))


@kernel
def fill(target: Reals, value: float, count: int) -> None:
    for e in range(count):
        target[e] = value


@kernel
def is_finite(entries: Reals, count: int) -> bool:
    zeros = 0.0
    for e in range(count):
        zeros += 0.0 * entries[e]
    return zeros == 0.0


@kernel
def chain_rule(function: Function, values: Reals, partials: Reals, point: Reals, width: int, out: Reals) -> bool:
    """out = partials @ point, with `values` in column 0. Says whether all of that is finite."""
    starts, columns = function.starts, function.columns
    check = splat(0.0)
    for i in range(function.rows):
        for c in range(0, width, LANES):
            row = splat(0.0)
            for k in range(starts[i], starts[i + 1]):
                row += partials[k] * load(point, columns[k] * width + c)
            if c == 0:
                row = with_first(row, values[i])
            store(out, i * width + c, row)
            check += row
    if math.isfinite(total(check)):
        return True
    for i in range(function.rows):
        for c in range(1, width):
            out[i * width + c] = along(function, i, partials, point + c, width)
    return is_finite(out, function.rows * width)


@kernel
def along(function: Function, row: int, partials: Reals, direction: Reals, stride: int) -> float:
    """One row's derivative along a direction. What does not move has no effect, even at an infinite slope."""
    change = 0.0
    for k in range(function.starts[row], function.starts[row + 1]):
        move = direction[function.columns[k] * stride]
        if move != 0.0 and partials[k] != 0.0:
            change += partials[k] * move
    return change
