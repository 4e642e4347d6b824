"""Calls of the model: inputs and constants at a time, and rates with their sensitivities at a point."""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.native.memory import Reals, call_model
from plantfit_service.solver.blocks import chain_rule, fill, is_finite
from plantfit_service.solver.status import SOLVED, Status
from plantfit_service.solver.structs import EPSILON, Function, Job, Workspace


@kernel
def fail(w: Workspace, status: Status, culprit: int) -> int:
    """Notes a failure. It becomes the solve's own if no shorter step gets past it."""
    w.failure, w.culprit = status.value, culprit
    return w.failure


@kernel
def resolution(time: float) -> float:
    """Times that differ by no more than this are the same time."""
    return 4 * EPSILON * abs(time)


@kernel
def clock(w: Workspace, elapsed: float) -> float:
    """The model's time, `elapsed` after the last restart."""
    if w.is_settling:
        return w.now
    return w.segment_end if elapsed >= w.duration else min(w.now + elapsed, w.segment_end)


@kernel
def set_time(job: Job, time: float) -> None:
    job.work.variables[job.system.n] = time
    if job.work.is_ramping:
        update_inputs(job)


@kernel
def pass_knots(job: Job) -> float:
    """Moves every input on to the piece that holds from now. Gives the time of the next knot."""
    w, following = job.work, math.inf
    w.is_ramping = 0
    for k in range(job.system.input_count):
        first, end = job.knot_starts[k], job.knot_starts[k + 1]
        while w.knots[k] + 1 < end and job.knot_times[w.knots[k] + 1] <= w.now + resolution(w.now):
            w.knots[k] += 1
        if not job.linear[k]:
            w.knots[k] = max(w.knots[k], first)
        if w.knots[k] + 1 < end:
            following = min(following, job.knot_times[w.knots[k] + 1])
            if job.linear[k] and w.knots[k] >= first and not w.is_settling:
                w.is_ramping = 1
    return following


@kernel
def update_inputs(job: Job) -> None:
    """The inputs at the current time, their slopes and derivatives, and all that is computed from them."""
    s, w = job.system, job.work
    for k in range(s.input_count):
        row = w.point + (s.inputs_at + k) * w.width
        knot = max(w.knots[k], job.knot_starts[k])
        value, slope, share = job.knot_values[knot], 0.0, 0.0
        fill(row, 0.0, w.width)
        if job.linear[k] and knot == w.knots[k] and knot + 1 < job.knot_starts[k + 1]:
            length, target = job.knot_times[knot + 1] - job.knot_times[knot], job.knot_values[knot + 1]
            share = min(max((w.variables[s.n] - job.knot_times[knot]) / length, 0.0), 1.0)
            slope = 0.0 if w.is_settling else (target - value) / length
            value = (1 - share) * value + share * target
            for c in range(w.width):
                row[c] = slope * w.point[s.n * w.width + c]
            row[job.knot_columns[knot + 1]] += share
        row[job.knot_columns[knot]] += 1 - share
        if w.is_settling and not math.isnan(job.steady_inputs[k]):
            value = job.steady_inputs[k]
            fill(row, 0.0, w.width)
        w.variables[s.inputs_at + k], w.variables[s.slopes_at + k] = value, slope
    update_constants(job)


@kernel
def update_constants(job: Job) -> None:
    s, w = job.system, job.work
    if s.constants.rows:
        values = w.variables + s.constants_at
        call_model(s.constants.code, w.variables, values, w.constant_partials)
        chain_rule(s.constants, values, w.constant_partials, w.point, w.width, w.point + s.constants_at * w.width)


@kernel
def take_states(job: Job) -> None:
    """Makes column 0 of the point the states that the model sees."""
    variables, point, width = job.work.variables, job.work.point, job.work.width
    for i in range(job.system.n):
        variables[i] = point[i * width]


@kernel
def evaluate(job: Job, function: Function) -> None:
    """Puts a function other than the rates, with its sensitivities at the point, into `rows`."""
    w = job.work
    take_states(job)
    call_model(function.code, w.variables, w.values, w.other_partials)
    chain_rule(function, w.values, w.other_partials, w.point, w.width, w.rows)


@kernel
def evaluate_values(job: Job) -> None:
    """Puts the rates at the point, without derivatives, into `values`."""
    w = job.work
    w.rate_evaluations += 1
    take_states(job)
    call_model(job.system.rates.values_code, w.variables, w.values, w.partials)


@kernel
def evaluate_rates(job: Job, out: Reals) -> int:
    """Puts the rates at the point into the block `out`, and their Jacobian into `partials`."""
    rates, w = job.system.rates, job.work
    w.rate_evaluations += 1
    take_states(job)
    call_model(rates.code, w.variables, w.values, w.partials)
    if chain_rule(rates, w.values, w.partials, w.point, w.width, out):
        return SOLVED
    return _blame_rates(job, out)


@kernel
def _blame_rates(job: Job, out: Reals) -> int:
    w = job.work
    for i in range(job.system.n):
        if not math.isfinite(w.values[i]):
            return fail(w, Status.RATE_NOT_FINITE, i)
    i = 0
    while is_finite(out + i * w.width, w.width):
        i += 1
    return fail(w, Status.SLOPE_NOT_FINITE, i)
