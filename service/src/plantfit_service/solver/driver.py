"""A whole solve: from one instant at which something jumps to the next, recording samples on the way."""

import math

from plantfit_service.native.compiler import Entry, kernel
from plantfit_service.native.memory import is_raised
from plantfit_service.solver.assumptions import correct_assumptions
from plantfit_service.solver.blocks import copy
from plantfit_service.solver.choice import better_method, first_method, method_for_segment
from plantfit_service.solver.crossings import first_crossing, to_margins, update_bands
from plantfit_service.solver.evaluation import (
    clock,
    fail,
    pass_knots,
    resolution,
    set_time,
    update_constants,
    update_inputs,
)
from plantfit_service.solver.jumps import cross, next_timed_event, remember_triggers, settle
from plantfit_service.solver.sampling import record
from plantfit_service.solver.start import restless_state, seed, start
from plantfit_service.solver.status import SOLVED, Status
from plantfit_service.solver.stepping import (
    interpolate,
    start_method,
    take_step,
)
from plantfit_service.solver.structs import AUTO, BDF, BY_INPUT, Job, job_at
from plantfit_service.solver.tolerances import worst_state

_ATTEMPTS = 4
_MOST_STALLS = 2
_STEPS_TO_RECOVER = 1000
_SETTLING_TIME = 1e30
_LEAST_STEPS = 32  # over a run whose rates contain the time, lest a smooth pulse be stepped over
_QUICK = 1e-9  # of the time so far, between two switches
_MOST_QUICK_SWITCHES = 100


def _solve(address: int) -> int:
    job = job_at(address)
    w = job.work
    w.has_sizes, status = 0, SOLVED
    if not job.sample_count:
        return SOLVED
    for _ in range(_ATTEMPTS):
        status = _integrate(job) if job.system.n else _tabulate(job)
        w.failure_time = w.variables[job.system.n]
        if status in (Status.STOPPED.value, Status.ABANDONED.value) or not w.has_sizes or not correct_assumptions(job):
            break
    return status


SOLVE = Entry(_solve)


@kernel
def _tabulate(job: Job) -> int:
    """The outputs of a model without states, row by row."""
    s, w = job.system, job.work
    seed(job)
    for c in range(1, job.column_count):
        if job.column_kinds[c] == BY_INPUT:
            w.point[(s.inputs_at + job.column_indices[c]) * w.width + c] = 1.0
    for sample in range(job.sample_count):
        changed = sample == 0
        for k in range(s.input_count):
            changed |= w.variables[s.inputs_at + k] != job.knot_values[sample * s.input_count + k]
            w.variables[s.inputs_at + k] = job.knot_values[sample * s.input_count + k]
        if changed:
            update_constants(job)
        w.variables[s.n] = job.times[sample]
        if is_raised(job.stop):
            return Status.STOPPED.value
        if record(job):
            return w.failure
    return SOLVED


@kernel
def _integrate(job: Job) -> int:
    w, last = job.work, job.times[job.sample_count - 1]
    if start(job):
        return w.failure
    w.method, next_knot = first_method(job), math.inf if w.is_settling else pass_knots(job)
    while True:
        if not w.is_settling:
            trigger, next_event = next_timed_event(job)
            if next_event <= w.now + resolution(w.now):
                w.fired[trigger] = 1
                if cross(job, trigger):
                    return w.failure
                continue
            if _record_instant(job):
                return w.failure
            if w.next_sample == job.sample_count:
                return SOLVED
            w.segment_end = min(next_knot, next_event, last)
        was_settling = w.is_settling
        if _advance(job):
            return w.failure
        if was_settling != w.is_settling:
            w.method, w.step, next_knot = first_method(job), 0.0, w.now
        if next_knot <= w.now + resolution(w.now):
            remember_triggers(job)
            next_knot, w.steps_since_sample = pass_knots(job), 0
            update_inputs(job)
            if settle(job):
                return w.failure


@kernel
def _record_instant(job: Job) -> int:
    w = job.work
    copy(w.state, w.point, w.size)
    while w.next_sample < job.sample_count and job.times[w.next_sample] <= w.now + resolution(w.now):
        if record(job):
            return w.failure
        copy(w.point, w.state, w.size)
    return SOLVED


@kernel
def _advance(job: Job) -> int:
    """Integrates from the point to the end of the segment, across the first switch, or to rest."""
    w = job.work
    _restart(job)
    method, is_new = method_for_segment(job), True
    while w.time < w.duration:
        if is_raised(job.stop):
            return fail(w, Status.STOPPED, 0)
        if (is_new or method != w.method) and start_method(job, method):
            return w.failure
        if w.is_settling and restless_state(job) < 0:
            w.is_settling = 0
            return SOLVED
        if w.steps_since_sample >= job.max_steps or _is_stuck(job):
            return _give_up(job)
        is_new = False
        if take_step(job):
            return _try_afresh(job)
        trigger, reached = first_crossing(job) if w.is_scanning else (-1, w.time)
        if not w.is_settling and _record_step(job, clock(w, reached)):
            return w.failure
        if trigger >= 0:
            return _switch(job, trigger, reached)
        method = better_method(job)
    if w.is_settling:
        return _give_up(job)
    copy(w.point, w.state, w.size)
    w.now = w.segment_end
    set_time(job, w.now)
    return SOLVED


@kernel
def _restart(job: Job) -> None:
    s, w = job.system, job.work
    copy(w.state, w.point, w.size)
    w.time, w.duration, w.longest_step = 0.0, _SETTLING_TIME, math.inf
    if not w.is_settling:
        w.duration = w.segment_end - w.now
        if not s.is_autonomous:
            w.longest_step = (job.times[job.sample_count - 1] - job.start) / _LEAST_STEPS
    w.is_scanning = s.triggers.rows and (s.has_moving_triggers or w.is_ramping)
    if w.is_scanning:
        update_bands(job)
        to_margins(job, w.left)


@kernel
def _try_afresh(job: Job) -> int:
    """No step was short enough. Time counted from here resolves shorter ones, and BDF copes with more."""
    w = job.work
    w.stalls += 1
    if w.stalls > _MOST_STALLS:
        return w.failure
    copy(w.point, w.state, w.size)
    w.now, w.step = clock(w, w.time), 0.0
    set_time(job, w.now)
    if job.integrator == AUTO:
        w.method = BDF
    return SOLVED


@kernel
def _is_stuck(job: Job) -> bool:
    """Whether the steps since a stall have been many, and have hardly moved the clock."""
    w = job.work
    return w.stalls > 0 and w.method_steps > _STEPS_TO_RECOVER and w.time < 1e3 * resolution(w.now)


@kernel
def _give_up(job: Job) -> int:
    if _is_stuck(job):
        return job.work.failure
    if job.work.is_settling:
        return fail(job.work, Status.NO_STEADY_STATE, max(restless_state(job), 0))
    return fail(job.work, Status.TOO_MANY_STEPS, worst_state(job, job.work.error))


@kernel
def _record_step(job: Job, until: float) -> int:
    """Records the samples before `until`. One at that very time waits for whatever jumps there."""
    w = job.work
    while w.next_sample < job.sample_count and job.times[w.next_sample] < until - resolution(until):
        interpolate(job, job.times[w.next_sample] - w.now, w.width)
        if record(job):
            return w.failure
    return SOLVED


@kernel
def _switch(job: Job, trigger: int, elapsed: float) -> int:
    w = job.work
    interpolate(job, elapsed, w.width)
    w.now = clock(w, elapsed)
    w.quick_switches = w.quick_switches + 1 if elapsed <= _QUICK * max(w.now - job.start, w.time) else 0
    if w.quick_switches > _MOST_QUICK_SWITCHES + job.system.triggers.rows:
        return fail(w, Status.CHATTERING, trigger)
    return cross(job, trigger)
