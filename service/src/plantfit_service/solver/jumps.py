"""What happens at an instant: switches flip, events assign states, inputs step.

If the instant T moves with the parameters, the sensitivities first become those of y(T(p)), by adding y' dT/dp.
In that form they pass through assignments and algebraic equations by the chain rule alone. Subtracting
the new y' dT/dp afterwards leaves their jump.
"""

import math

from plantfit_service.native.compiler import kernel
from plantfit_service.solver.blocks import along, copy, fill, is_finite
from plantfit_service.solver.consistency import make_consistent, update_motion
from plantfit_service.solver.crossings import BAND, update_bands
from plantfit_service.solver.evaluation import evaluate, fail, resolution, update_constants, update_inputs
from plantfit_service.solver.status import SOLVED, Status
from plantfit_service.solver.structs import Job

_ENTER, _ACTION, _LEAVE = 0, 1, 2
_MOST_ROUNDS = 50


@kernel
def choose_modes(job: Job) -> int:
    """Makes the point consistent while every test chooses for itself, and adopts those choices. Fires nothing."""
    s, w = job.system, job.work
    modes = w.variables + s.modes_at
    fill(modes, math.nan, s.triggers.rows)
    update_constants(job)
    if make_consistent(job):
        return w.failure
    if s.triggers.rows:
        update_bands(job)
        for k in range(s.triggers.rows):
            modes[k] = 1.0 if w.values[k] > 0 else -1.0
        update_constants(job)
    return SOLVED


@kernel
def remember_triggers(job: Job) -> None:
    w = job.work
    if job.system.triggers.rows:
        update_bands(job)
        for k in range(job.system.triggers.rows):
            w.before[k] = w.values[k]


@kernel
def settle(job: Job) -> int:
    """After a jump: restores consistency, and flips each trigger that the jump took across, with its event.

    One that merely happens to cross at the same time is left to be located, with a dT/dp of its own.
    """
    s, w = job.system, job.work
    modes, flipped = w.variables + s.modes_at, -1
    for _ in range(_MOST_ROUNDS + s.triggers.rows):
        if make_consistent(job) and not (s.triggers.rows and _solve_unheld(job)):
            return w.failure
        if not s.triggers.rows:
            return SOLVED
        update_bands(job)
        flipped = -1
        for k in range(s.triggers.rows):
            is_wrong = w.values[k] > 0 if modes[k] < 0 else w.values[k] <= 0
            if is_wrong and not s.timed[k] and not abs(w.values[k] - w.before[k]) <= w.band[k] / BAND:
                flipped = k  # switches come after events, and so are flipped first
        if flipped < 0:
            return SOLVED
        w.before[flipped] = math.nan
        if _flip(job, flipped):
            return w.failure
    return fail(w, Status.CHATTERING, flipped)


@kernel
def _solve_unheld(job: Job) -> bool:
    """The held branches may have no solution after a jump. Tries with every test choosing for itself."""
    s, w = job.system, job.work
    modes = w.variables + s.modes_at
    for k in range(s.triggers.rows):
        w.probe[k], modes[k] = modes[k], math.nan
    update_constants(job)
    status = make_consistent(job)
    for k in range(s.triggers.rows):
        modes[k] = w.probe[k]
    update_constants(job)
    return status == SOLVED


@kernel
def _flip(job: Job, k: int) -> int:
    s, w = job.system, job.work
    w.switches += 1
    mode = 1.0 if s.timed[k] else -w.variables[s.modes_at + k]
    w.variables[s.modes_at + k] = mode
    update_constants(job)
    return _assign(job, k, _ACTION) if mode == s.fires_on[k] else SOLVED


@kernel
def _assign(job: Job, k: int, stage: int) -> int:
    s, w = job.system, job.work
    first, end = s.assignment_starts[3 * k + stage], s.assignment_starts[3 * k + stage + 1]
    if first == end:
        return SOLVED
    evaluate(job, s.assignments)
    for row in range(first, end):
        if not is_finite(w.rows + row * w.width, w.width):
            return fail(w, Status.EVENT_NOT_FINITE, k)
        copy(w.point + s.assigned_states[row] * w.width, w.rows + row * w.width, w.width)
    return SOLVED if stage == _ACTION else make_consistent(job)


@kernel
def cross(job: Job, k: int) -> int:
    """Takes the point across trigger k."""
    s, w = job.system, job.work
    if make_consistent(job) or update_motion(job):
        return w.failure
    remember_triggers(job)
    speed = along(s.triggers, k, w.other_partials, w.motion, 1)
    if s.fires_on[k] and not s.timed[k] and speed * w.variables[s.modes_at + k] > 0:
        return SOLVED  # still on its way up from a bounce too small to be seen: the event must wait
    for c in range(1, w.width):
        change = along(s.triggers, k, w.other_partials, w.point + c, w.width)
        w.delay[c] = -change / speed if speed != 0.0 else 0.0
    _follow_instant(job, 1.0)
    if _assign(job, k, _ENTER) or _flip(job, k) or settle(job) or _assign(job, k, _LEAVE) or update_motion(job):
        return w.failure
    _follow_instant(job, -1.0)
    if s.fires_on[k] and not s.timed[k]:
        _rearm(job, k)
    return SOLVED


@kernel
def _follow_instant(job: Job, sign: float) -> None:
    w = job.work
    for i in range(job.system.n + 1):  # the states and the time
        for c in range(1, w.width):
            w.point[i * w.width + c] += sign * w.motion[i] * w.delay[c]
    update_inputs(job)


@kernel
def _rearm(job: Job, k: int) -> None:
    """An event that turns the motion round at its threshold, such as a bounce, is at once ready again."""
    s, w = job.system, job.work
    update_bands(job)
    mode = w.variables[s.modes_at + k]
    heads_back = mode * along(s.triggers, k, w.other_partials, w.motion, 1) < 0
    if mode == s.fires_on[k] and heads_back and abs(w.values[k] - w.before[k]) <= w.band[k] / BAND:
        w.variables[s.modes_at + k] = -mode


@kernel
def next_timed_event(job: Job) -> tuple[int, float]:
    """The first timed event that is still to come, and its time. One whose time has passed never happens."""
    s, w = job.system, job.work
    trigger, earliest = -1, math.inf
    if s.triggers.rows and not w.is_settling:
        update_bands(job)
        for k in range(s.triggers.rows):
            time = w.now - w.values[k]
            if s.timed[k] and not w.fired[k] and w.now - resolution(w.now) <= time < earliest:
                trigger, earliest = k, time
    return trigger, earliest
