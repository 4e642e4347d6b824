"""Arithmetic on blocks, and on the sparse Jacobians of compiled functions."""

import math

from plantfit_service.native.compiler import inlined, kernel
from plantfit_service.native.lanes import (
    LANES,
    Lanes,
    load,
    load_like,
    splat,
    store,
    total,
    with_first,
    zeros_8,
    zeros_12,
)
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
def panel_width(columns_left: int) -> int:
    return 2 * LANES if columns_left == 4 * LANES else min(columns_left, 3 * LANES)


@inlined
def _chain_panel(
    zeros: Lanes, function: Function, values: Reals, partials: Reals, point: Reals, width: int, c: int, out: Reals
) -> float:
    """The columns from c on. Gives the sum of their entries."""
    starts, columns, check, source, k = function.starts, function.columns, zeros, point + c, 0
    for i in range(function.rows):
        row, end = zeros, starts[i + 1]
        while k < end:
            row += partials[k] * load_like(zeros, source, columns[k] * width)
            k += 1
        if c == 0:
            row = with_first(row, values[i])
        store(out, i * width + c, row)
        check += row
    return total(check)


@kernel
def chain_rule(function: Function, values: Reals, partials: Reals, point: Reals, width: int, out: Reals) -> bool:
    """out = partials @ point, with `values` in column 0. Says whether all of that is finite."""
    check, c = 0.0, 0
    while c < width:
        panel = panel_width(width - c)
        if panel == LANES:
            check += _chain_panel(splat(0.0), function, values, partials, point, width, c, out)
        elif panel == 2 * LANES:
            check += _chain_panel(zeros_8(), function, values, partials, point, width, c, out)
        else:
            check += _chain_panel(zeros_12(), function, values, partials, point, width, c, out)
        c += panel
    if math.isfinite(check):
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
