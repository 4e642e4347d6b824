"""Keeping states from passing through zero where the model, or the user, says that they cannot.

A state whose rate is not negative at zero cannot cross it. A step that crosses all the same has leapt over
something, such as the pole of x/(K + x) with a small K, and would go on along a false solution.
"""

from plantfit_service.native.compiler import kernel
from plantfit_service.native.memory import Reals, call_model
from plantfit_service.solver.evaluation import clock, set_time
from plantfit_service.solver.structs import Job

_NEGATIVE = 3.0  # tolerances below zero that still count as zero


@kernel
def wrongly_negative(job: Job, time: float) -> int:
    """A state that the step to the point, at `time`, has taken below zero although it cannot go there; else -1."""
    s, w = job.system, job.work
    for i in range(s.n):
        limit = -_NEGATIVE * w.tolerance[i * w.width]
        if w.point[i * w.width] >= limit:
            continue
        if job.positive[i]:
            return i
        if w.state[i * w.width] >= limit and _holds_at_zero(job, i, w.point, time):
            if _holds_at_zero(job, i, w.state, w.time):
                return i
            set_time(job, clock(w, time))
    return -1


@kernel
def _holds_at_zero(job: Job, i: int, block: Reals, time: float) -> bool:
    s, w = job.system, job.work
    if s.algebraic[i]:
        return False
    set_time(job, clock(w, time))
    for j in range(s.n):
        w.variables[j] = 0.0 if j == i else block[j * w.width]
    call_model(s.rates.values_code, w.variables, w.values, w.partials)
    return w.values[i] >= 0


@kernel
def lift_to_zero(job: Job, i: int) -> bool:
    """Puts a state that has strayed just below zero back on it, if it would stay. Says whether it did."""
    w = job.work
    if w.state[i * w.width] < 0 and _holds_at_zero(job, i, w.state, w.time):
        w.state[i * w.width], w.was_lifted[i] = 0.0, 1.0
        return True
    return False
