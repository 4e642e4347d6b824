"""Finding where, within a step, a trigger first changes sign.

A "margin" is a trigger's value times its mode: positive while the mode is right. The step is scanned in strides
short enough for every margin to look like a gentle parabola, so that two crossings in one step are not
missed. A margin within its `band`, a small part of the integration's error, has not crossed yet.
"""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.native.lanes import LANES
from plantfit_service.native.memory import Reals, call_model
from plantfit_service.solver.evaluation import resolution, take_states
from plantfit_service.solver.stepping import interpolate
from plantfit_service.solver.structs import EPSILON, Job

BAND = 0.01  # tolerances
_PROBE = 0.382  # where a stride is probed: off centre, so that symmetry cannot hide anything
_GENTLE = 0.25
_SHORTEST_STRIDE = 1e-6  # steps


@kernel
def update_bands(job: Job) -> None:
    """Evaluates the triggers at the point, into `values` and `other_partials`, and sets their bands."""
    s, w = job.system, job.work
    take_states(job)
    call_model(s.triggers.code, w.variables, w.values, w.other_partials)
    for k in range(s.triggers.rows):
        band = 0.0
        for e in range(s.triggers.starts[k], s.triggers.starts[k + 1]):
            if s.triggers.columns[e] < s.n:
                band += BAND * abs(w.other_partials[e]) * w.tolerance[s.triggers.columns[e] * w.width]
        w.band[k] = band if math.isfinite(band) else 0.0


@kernel
def to_margins(job: Job, out: Reals) -> None:
    """From the triggers' `values`. A timed event is never scanned for."""
    s, w = job.system, job.work
    for k in range(s.triggers.rows):
        out[k] = 1.0 if s.timed[k] else w.values[k] * w.variables[s.modes_at + k]


@kernel
def _margins_at(job: Job, time: float, out: Reals) -> None:
    w = job.work
    interpolate(job, time, LANES)
    take_states(job)
    call_model(job.system.triggers.values_code, w.variables, w.values, w.other_partials)
    to_margins(job, out)


@kernel
def first_crossing(job: Job) -> tuple[int, float]:
    """The trigger that crosses first in the last step, and when; -1 and the step's end if none does."""
    w, count = job.work, job.system.triggers.rows
    update_bands(job)
    start, step = w.previous_time, w.time - w.previous_time
    shortest = max(_SHORTEST_STRIDE * step, 4 * resolution(w.time))
    while start < w.time:
        stride = max(w.stride or 1e-3 * step, shortest)
        end = min(start + stride, w.time)
        probe = start + _PROBE * (end - start)
        _margins_at(job, probe, w.middle)
        _margins_at(job, end, w.right)
        if stride > shortest and not _is_resolved(job):
            w.stride = (end - start) / 2
            continue
        trigger, time = _earliest(job, start, probe, w.middle)
        if trigger < 0:
            trigger, time = _earliest(job, start, end, w.right)
        if trigger >= 0:
            return trigger, time
        for k in range(count):
            w.left[k] = w.right[k]
        start, w.stride = end, max(stride, 1.7 * (end - start))
    return -1, w.time


@kernel
def _is_resolved(job: Job) -> bool:
    w = job.work
    for k in range(job.system.triggers.rows):
        left, right = w.left[k], w.right[k]
        bend = abs(w.middle[k] - left - _PROBE * (right - left)) / (_PROBE * (1 - _PROBE))
        if bend > _GENTLE * max(abs(right - left), min(abs(left), abs(right))) + w.band[k]:
            return False
    return True


@kernel
def _has_crossed(job: Job, k: int, margin: float, band: float) -> bool:
    """A test is false at zero, so reaching zero ends a positive mode."""
    is_tie = margin == 0.0 and band == 0.0 and job.work.variables[job.system.modes_at + k] > 0
    return is_tie or margin < -band


@kernel
def _earliest(job: Job, start: float, end: float, margins: Reals) -> tuple[int, float]:
    w, trigger = job.work, -1
    for k in range(job.system.triggers.rows):
        if _has_crossed(job, k, margins[k], w.band[k]) and margins[k] < w.left[k]:
            trigger, end = k, _root(job, k, start, end, margins[k])
            _margins_at(job, end, margins)
    return trigger, end


@kernel
def _foothold(job: Job, k: int, start: float, end: float) -> tuple[float, float]:
    """A margin that starts at or just below zero may rise before it falls. Gives such a time, or else the start."""
    w = job.work
    for halvings in range(1, 40):
        time = start + (end - start) * 0.5**halvings
        _margins_at(job, time, w.probe)
        if w.probe[k] > 0:
            return time, w.probe[k]
    return start, w.left[k]


@kernel
def _root(job: Job, k: int, start: float, end: float, right: float) -> float:
    """The Illinois variant of regula falsi. Gives a time just after the crossing."""
    w, left, last_side = job.work, job.work.left[k], 0
    if left <= 0:
        start, left = _foothold(job, k, start, end)
        if left < 0:
            return start
    accuracy = max(resolution(abs(w.now) + end) / 2, EPSILON * (end - start))
    for iteration in range(200):
        if end - start <= accuracy:
            break
        share = left / (left - right) if iteration % 8 != 7 else 0.5
        time = start + (end - start) * (share if 0 <= share <= 1 else 0.5)
        time = min(max(time, start + accuracy / 2), end - accuracy / 2)
        _margins_at(job, time, w.probe)
        if _has_crossed(job, k, w.probe[k], 0.0):
            end, right, left, last_side = time, w.probe[k], left / 2 if last_side > 0 else left, 1
        else:
            start, left, right, last_side = time, w.probe[k], right / 2 if last_side < 0 else right, -1
    return end
