"""The kernel of smoothing: residuals at points in time, and their normal equations as a band matrix.

A residual is r = weight * (row(x, p, t) - target), less weight * x' if the row is a rate, where x are the smooths.
With J = dr/dc for their coefficients c, the sums below are half the derivatives of |r|^2.
"""

import math
from enum import IntEnum

from plantfit_service.native.compiler import Entry, kernel
from plantfit_service.native.memory import Ints, Reals, Struct, call_model, caster

ORDER = 5  # of the splines: quartic pieces


class Depth(IntEnum):
    VALUES = 0
    GAUSS_NEWTON = 1
    NEWTON = 2


class Pattern(Struct):
    """The function's variables are the n states, the parameters, the time, the inputs, and the states' slacks.

    Its rows are each state's rate or equation, then the states, then the outputs. A row's derivatives lie
    between `starts[3 * row]` and `starts[3 * row + 3]`: by states, by parameters, and second ones.
    """

    code: int
    n: int
    parameter_count: int
    input_count: int
    differential: Ints  # [row]: whether the row is a rate, which is to equal its state's slope
    starts: Ints
    first: Ints  # [derivative], the variable
    second: Ints  # [derivative], the other variable of a second derivative, no earlier than the first


class Assembly(Struct):
    pattern: Pattern
    depth: int
    coefficients: Reals
    slots: Ints  # [spline, state]
    scales: Reals  # [state]
    variables: Reals  # the caller sets the parameters and the slacks
    columns: Ints  # [variable], a parameter's column in `mixed` and `direct`, or -1
    column_count: int

    points: int
    knowns: Reals  # [point, the time and the inputs]
    first_spline: Ints  # [point]
    splines: Reals  # [point, value or slope, ORDER]
    row_ranges: Ints  # [point, 2], the rows that have a residual there
    weights: Reals  # [residual], as are the next three
    targets: Reals
    residuals: Reals
    reaches: Reals  # Depth.VALUES: how far the row moves when each state moves by its scale

    kept: int  # the first residuals, whose derivatives are kept
    entry_starts: Ints  # [kept + 1]; the other rows of J pass through the entries after the last start
    entries: Reals
    indices: Ints
    direct: Reals  # [kept, column], dr/dp
    bandwidth: int
    gradient: Reals  # J'r
    band: Reals  # J'J: entry (i, j) for i >= j lies at [j, i - j]
    curvature: Reals  # the sum of r d2r/dc2, in the same layout
    mixed: Reals  # [coefficient, column]: J' dr/dp, and at Depth.NEWTON the sum of r d2r/dcdp too
    values: Reals  # scratch, as is the next
    partials: Reals


assembly_at = caster(Assembly)


@kernel
def _combine(job: Assembly, slots: Ints, splines: Reals, state: int) -> float:
    total = 0.0
    for a in range(ORDER):
        total += splines[a] * job.coefficients[slots[a * job.pattern.n + state]]
    return total


@kernel
def _reach(job: Assembly, row: int) -> float:
    pattern, total = job.pattern, 0.0
    for k in range(pattern.starts[3 * row], pattern.starts[3 * row + 1]):
        total += (job.partials[k] * job.scales[pattern.first[k]]) ** 2
    return math.sqrt(total)


@kernel
def _add_row(job: Assembly, slots: Ints, splines: Reals, row: int, residual: int) -> None:
    """One row of J, and its share of the Gauss-Newton sums."""
    pattern, weight, count = job.pattern, job.weights[residual], 0
    start = job.entry_starts[min(residual, job.kept)]
    entries, indices = job.entries + start, job.indices + start
    for a in range(ORDER):
        for k in range(pattern.starts[3 * row], pattern.starts[3 * row + 1]):
            state = pattern.first[k]
            slope = splines[ORDER + a] if state == row and pattern.differential[row] else 0.0
            entries[count] = weight * (job.partials[k] * splines[a] - slope)
            indices[count] = slots[a * pattern.n + state]
            count += 1
    for i in range(count):
        entry, index = entries[i], indices[i]
        job.gradient[index] += entry * job.residuals[residual]
        for j in range(i, count):
            job.band[min(index, indices[j]) * job.bandwidth + abs(indices[j] - index)] += entry * entries[j]
    for k in range(pattern.starts[3 * row + 1], pattern.starts[3 * row + 2]):
        column, partial = job.columns[pattern.first[k]], weight * job.partials[k]
        if column >= 0:
            for i in range(count):
                job.mixed[indices[i] * job.column_count + column] += entries[i] * partial
            if residual < job.kept:
                job.direct[residual * job.column_count + column] = partial


@kernel
def _add_curvature(job: Assembly, slots: Ints, splines: Reals, row: int, factor: float) -> None:
    pattern, n = job.pattern, job.pattern.n
    for k in range(pattern.starts[3 * row + 2], pattern.starts[3 * row + 3]):
        state, other = pattern.first[k], pattern.second[k]
        for a in range(ORDER):
            i, term = slots[a * n + state], factor * job.partials[k] * splines[a]
            if other < n:
                for b in range(a if other == state else 0, ORDER):
                    j = slots[b * n + other]
                    job.curvature[min(i, j) * job.bandwidth + abs(i - j)] += term * splines[b]
            elif job.columns[other] >= 0:
                job.mixed[i * job.column_count + job.columns[other]] += term


def _assemble(address: int) -> int:
    """Adds to the sums, which the caller clears."""
    job = assembly_at(address)
    pattern, residual = job.pattern, 0
    n, known_count = pattern.n, 1 + pattern.input_count
    for point in range(job.points):
        slots, splines = job.slots + job.first_spline[point] * n, job.splines + point * 2 * ORDER
        for state in range(n):
            job.variables[state] = _combine(job, slots, splines, state)
        for k in range(known_count):
            job.variables[n + pattern.parameter_count + k] = job.knowns[point * known_count + k]
        call_model(pattern.code, job.variables, job.values, job.partials)
        for row in range(job.row_ranges[2 * point], job.row_ranges[2 * point + 1]):
            target = _combine(job, slots, splines + ORDER, row) if pattern.differential[row] else job.targets[residual]
            job.residuals[residual] = job.weights[residual] * (job.values[row] - target)
            if job.depth == Depth.VALUES.value:
                job.reaches[residual] = _reach(job, row)
            else:
                _add_row(job, slots, splines, row, residual)
            if job.depth == Depth.NEWTON.value:
                _add_curvature(job, slots, splines, row, job.weights[residual] * job.residuals[residual])
            residual += 1
    return 0


ASSEMBLE = Entry(_assemble)
