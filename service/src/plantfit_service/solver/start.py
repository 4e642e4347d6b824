"""The first point of a solve, and the test for a steady state."""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.solver.algebraic_tolerances import adopt_small_sizes
from plantfit_service.solver.assumptions import assume_sizes
from plantfit_service.solver.blocks import copy, fill, is_finite
from plantfit_service.solver.evaluation import evaluate, evaluate_rates, fail, pass_knots, resolution, update_inputs
from plantfit_service.solver.jumps import choose_modes
from plantfit_service.solver.status import SOLVED, Status
from plantfit_service.solver.structs import BY_INITIAL, BY_PARAMETER, Job
from plantfit_service.solver.tolerances import update_tolerances

_AT_REST = 1e-13  # a rate against the size of its terms


@kernel
def seed(job: Job) -> None:
    """Clears the workspace, and sets the parameters with their derivatives."""
    s, w = job.system, job.work
    fill(w.variables, 0.0, s.variable_count)
    fill(w.point, 0.0, s.variable_count * w.width)
    for j in range(s.parameter_count):
        w.variables[s.parameters_at + j] = job.parameters[j]
    for c in range(1, job.column_count):
        if job.column_kinds[c] == BY_PARAMETER:
            w.point[(s.parameters_at + job.column_indices[c]) * w.width + c] = 1.0
    w.next_sample = w.steps_since_sample = w.quick_switches = w.is_settling = w.is_ramping = 0
    w.iteration.has_pattern = w.constraint.has_pattern = 0
    w.step = w.stride = job.misfit = 0.0
    w.votes = w.stalls = 0


@kernel
def start(job: Job) -> int:
    """Makes the point the consistent initial value, under the steady inputs if there are any."""
    s, w = job.system, job.work
    seed(job)
    fill(w.peak, 0.0, w.size)
    fill(w.worst_error, 0.0, w.size)
    fill(w.growth, 0.0, s.n)
    fill(w.was_lifted, 0.0, s.n)
    fill(w.peak_terms, 0.0, s.n)
    fill(w.output_peak, 0.0, s.outputs.rows)
    w.now = w.variables[s.n] = job.start
    w.variables[s.slacks_at] = 100 * resolution(max(abs(job.start), abs(job.times[job.sample_count - 1])))
    w.is_settling = job.starts_steady
    for k in range(s.input_count):
        w.knots[k] = job.knot_starts[k] - 1
    for k in range(s.triggers.rows):
        w.fired[k] = 0
    pass_knots(job)
    update_inputs(job)
    if s.initials.rows:
        evaluate(job, s.initials)
    for i in range(s.n):
        row = w.point + i * w.width
        if job.initial_rows[i] < 0:
            row[0] = job.initial_values[i]
        else:
            copy(row, w.rows + job.initial_rows[i] * w.width, w.width)
        fill(row + 1, 0.0, w.width - 1 if s.algebraic[i] else 0)
        if not is_finite(row, w.width):
            return fail(w, Status.INITIAL_NOT_FINITE, i)
        if job.positive[i] and row[0] < 0 and not s.algebraic[i]:
            return fail(w, Status.NEGATIVE, i)
    for c in range(1, job.column_count):
        if job.column_kinds[c] == BY_INITIAL:
            w.point[job.column_indices[c] * w.width + c] += 1.0
    if not w.has_sizes:
        assume_sizes(job)
    update_tolerances(job, w.point)
    status = choose_modes(job)
    if status == SOLVED:
        adopt_small_sizes(job)
    fill(w.peak, 0.0, w.size)  # a guess says nothing about a state's size
    fill(w.variables + s.slacks_at + 1, 0.0, s.n)
    update_tolerances(job, w.point)
    return status


@kernel
def restless_state(job: Job) -> int:
    """A state whose rate, or whose sensitivity's rate, is more than rounding error in its terms; else -1."""
    s, w = job.system, job.work
    copy(w.point, w.state, w.size)
    evaluate_rates(job, w.residual)
    for i in range(s.n):
        for c in range(0 if s.algebraic[i] else job.column_count):
            terms = 0.0
            for k in range(s.rates.starts[i], s.rates.starts[i + 1]):
                j = s.rates.columns[k]
                size = (
                    w.tolerance[j * w.width + c] / job.rtol
                    if j < s.n
                    else w.point[j * w.width + c]
                    if c
                    else w.variables[j]
                )
                if j != s.n and math.isfinite(w.partials[k] * size):
                    terms += abs(w.partials[k] * size)
            if not abs(w.residual[i * w.width + c]) <= _AT_REST * terms:
                return i
    return -1
