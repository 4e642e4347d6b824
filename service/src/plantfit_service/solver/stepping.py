"""One accepted step by any method, and the size of the next."""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.native.roots import rough_root
from plantfit_service.solver.algebraic_tolerances import tighten_algebraic
from plantfit_service.solver.assumptions import note_step
from plantfit_service.solver.bdf import accept_bdf, attempt_bdf, interpolate_bdf, reject_bdf, start_bdf
from plantfit_service.solver.blocks import copy, fill
from plantfit_service.solver.consistency import update_motion
from plantfit_service.solver.evaluation import clock, evaluate_rates, fail, resolution, set_time
from plantfit_service.solver.positivity import lift_to_zero, wrongly_negative
from plantfit_service.solver.runge_kutta import attempt_esdirk, attempt_explicit, interpolate_runge_kutta
from plantfit_service.solver.status import SOLVED, Status
from plantfit_service.solver.structs import BDF, ESDIRK, EXPLICIT, Job
from plantfit_service.solver.tolerances import size_of, update_tolerances, worst_state

_MOST_REJECTIONS = 60


@kernel
def start_method(job: Job, method: int) -> int:
    """Starts a method from `state`. A one-step method that goes on keeps its step."""
    s, w = job.system, job.work
    copy(w.point, w.state, w.size)
    set_time(job, clock(w, w.time))
    update_tolerances(job, w.state)
    if evaluate_rates(job, w.history):
        return w.failure
    if s.algebraic_count:
        if update_motion(job):
            return w.failure
        tighten_algebraic(job, w.constraint)
        for i in range(s.n):
            fill(w.history + i * w.width, 0.0, w.width if s.algebraic[i] else 0)
            w.history[i * w.width] = w.motion[i]
    if method == BDF or w.step == 0.0:
        w.step = min(_first_step(job, method), w.step or math.inf)
    if method == BDF:
        start_bdf(job)
    w.votes = w.votes if method == w.method == EXPLICIT else 0
    w.method, w.method_steps = method, 0
    return SOLVED


@kernel
def _first_step(job: Job, method: int) -> float:
    """A step over which the fastest relative change, raised to the method's order, is about the tolerance."""
    w, speed = job.work, 0.0
    for i in range(job.system.n):
        size = size_of(w, i)
        for c in range(job.column_count):
            e = i * w.width + c
            speed = max(speed, abs(w.history[e]) / (abs(w.state[e]) + size * w.assumed_effect[c]))
    remaining = 1.0 if w.is_settling and speed == 0.0 else w.duration - w.time
    if method != BDF:
        return min(0.5 * job.rtol ** (0.2 if method == EXPLICIT else 0.25) / speed, 0.1 * remaining)
    if not job.system.algebraic_count:
        return min(0.03 * math.sqrt(job.rtol) / speed, 0.01 * remaining)
    if not w.is_settling and w.next_sample < job.sample_count:
        remaining = min(remaining, job.times[w.next_sample] - clock(w, w.time))
    return 0.03 * math.sqrt(job.rtol) * min(1 / speed, 10 * remaining)


@kernel
def take_step(job: Job) -> int:
    """Advances `state` and `time` by one step that meets the tolerances."""
    w = job.work
    if w.method != BDF and w.method_steps:
        stages = job.system.explicit.stages if w.method == EXPLICIT else job.system.esdirk.stages
        copy(w.history, w.history + (stages - 1) * w.size, w.size)
    for rejections in range(_MOST_REJECTIONS):
        time = _next_time(job)
        error = _attempt(job, time)
        if error <= 1.0:
            _accept(job, time, error, rejections)
            return SOLVED
        w.rejected_steps += 1
        shrink = 0.25
        if not math.isnan(error):
            fail(w, Status.STEP_TOO_SMALL, worst_state(job, w.error))
            shrink = max(0.8 / rough_root(error, _error_order(job)), 0.2 if w.method_steps else 0.01)
        w.step = (time - w.time) * shrink
        if w.method == BDF:
            reject_bdf(job, rejections + 1, error)
        if w.step <= resolution(w.time):
            break
    return w.failure


@kernel
def _next_time(job: Job) -> float:
    """Never past the end of the segment, where the model may be undefined, and never just short of it."""
    w = job.work
    step, remaining = max(min(w.step, w.longest_step), resolution(w.time)), w.duration - w.time
    if remaining <= 1.05 * step:
        return w.duration
    return w.time + (step if remaining > 2 * step else remaining / 2)


@kernel
def _error_order(job: Job) -> int:
    method = job.work.method
    return 5 if method == EXPLICIT else 4 if method == ESDIRK else job.work.order + 1


@kernel
def _attempt(job: Job, time: float) -> float:
    w = job.work
    if w.method == EXPLICIT:
        error = attempt_explicit(job, time)
    else:
        error = attempt_bdf(job, time) if w.method == BDF else attempt_esdirk(job, time, _is_interpolated(job, time))
    negative = wrongly_negative(job, time) if error <= 1.0 else -1
    if negative >= 0:
        if lift_to_zero(job, negative):
            start_method(job, w.method)
        if job.positive[negative]:
            fail(w, Status.NEGATIVE, negative)
        else:
            fail(w, Status.STEP_TOO_SMALL, negative)
        return math.nan
    return error


@kernel
def _is_interpolated(job: Job, time: float) -> bool:
    """Whether anything will look inside a step that ends at `time`."""
    w, end = job.work, clock(job.work, time)
    return w.is_scanning != 0 or job.times[w.next_sample] < end - resolution(end)


@kernel
def _accept(job: Job, time: float, error: float, rejections: int) -> None:
    w, step = job.work, time - job.work.time
    note_step(job, step)
    if w.method == BDF:
        growth = accept_bdf(job, time, error)
    else:
        copy(w.previous, w.state, w.size)
        growth = min(0.85 / rough_root(max(error, 1e-10), _error_order(job)), 8.0)
    # A step that was cut to fit the segment says nothing against the longer one.
    is_cut = w.method != BDF and growth > 1.0
    w.step = max(step * min(growth, 1.0 if rejections else math.inf), min(w.step, w.longest_step) if is_cut else 0.0)
    copy(w.state, w.point, w.size)
    w.previous_time, w.time = w.time, time
    w.steps += 1
    w.method_steps += 1
    w.steps_since_sample += 1
    update_tolerances(job, w.state)
    tighten_algebraic(job, w.iteration)


@kernel
def interpolate(job: Job, time: float, columns: int) -> None:
    """Puts the leading columns of the solution at a time within the last step into the point."""
    s, w = job.system, job.work
    if w.method == BDF:
        interpolate_bdf(job, time, columns)
    else:
        interpolate_runge_kutta(job, s.explicit if w.method == EXPLICIT else s.esdirk, time, columns)
    set_time(job, clock(w, time))
